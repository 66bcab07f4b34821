"""Least-squares candidates, and their errors at sites that are left out one at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import exp

import numpy as np

from fitkit_core.plugin import FloatArray, Roughness, Space, Task
from fitkit_core.toolkit.arrays import IntArray, lengths, middle, rounding_error, row_dots
from fitkit_core.toolkit.running import cached_property
from fitkit_core.toolkit.selecting import (
    BENDING,
    HELD,
    Distance,
    Smoothed,
    Smoother,
    across,
    amplification,
    is_supported,
    oscillation,
    resolution,
    sampled,
    unjoined,
)

# Beyond twice this many rows, a curve's are replaced by this many means.
_BINS = 12_000
# Clean data are followed to this share of their extent, and no further.
_FINEST = 1e-6
# Rounding to a lattice is an error that neighbours share, so it would pass for detail. This is
# the share of a step that it explains.
_ROUNDING = 0.35
# Empirical: the share of an error along the curve that counts. Foot points take up the rest,
# except at a tip.
_ALONG = 0.3
# Empirical: the degrees of freedom that a fit without a penalty owes to the choice of its size.
_SIZING = 3.0
# A site whose leverage is closer than this to 1 is not predicted by the others at all.
_UNPREDICTED = 1e-7


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fit in a space. `choices` counts what the data decided beyond its coefficients."""

    survey: Survey
    space: Space
    fit: Smoothed
    roughness: Roughness | None = None
    choices: float = 0.0

    @cached_property
    def freedom(self) -> float:
        """The effective degrees of freedom."""
        return float(self.fit.leverages.sum())

    @cached_property
    def errors(self) -> FloatArray:
        """How far each row is missed without its site, and more for the choices that saw it."""
        return self.survey.left_out(self.fit) * exp(self.choices / self.survey.count)

    @cached_property
    def score(self) -> float:
        """The mean square of the errors, which guides the searches."""
        weights = self.survey.weights
        return float(row_dots(self.errors, self.errors) @ weights / weights.sum())

    @cached_property
    def oscillation(self) -> float:
        """Above 1, the fit strays too far between its sites, where no error can show it."""
        survey = self.survey
        if len(self.space.axes) == 2:
            weight = float(survey.weights.mean())
            return 0.0 if self.roughness else amplification(self.fit, weight) / HELD
        noise = middle(lengths(self.fit.residuals))
        ratios = oscillation(self.fit.shape, survey.sites, noise, survey.task.is_function)
        return float(ratios.max(initial=0))


class Survey:
    """A task's rows at one of its starts, pooled by site. `shares` of their weights count."""

    def __init__(
        self, task: Task, start: int, floor: float, shares: FloatArray | None = None
    ) -> None:
        self.task, self.start, self.floor = task, start, floor
        self.weights = task.weights if shares is None else task.weights * shares
        t = task.t
        if task.requests[0].closed and t.ndim == 1:
            t = np.where(t < task.domains[0][1], t, task.domains[0][0])
        keys = t if t.ndim == 1 else t[:, 0] + 1j * t[:, 1]
        _, first, self._site_of = np.unique(keys, return_index=True, return_inverse=True)
        self.sites, self.count = t[first], len(first)
        self.site_weights = np.bincount(self._site_of, self.weights).astype(float)
        self.means = _means(task.points, self._site_of, self.weights)
        # The ends are never left out, since that would extrapolate.
        self._ends = [0, self.count - 1] if t.ndim == 1 and not task.requests[0].closed else []
        self.predicted = ~np.isin(self._site_of, self._ends) | (self.count < 3)
        self._scatter = task.points - self.means[self._site_of]

    def smoother(self, space: Space) -> Smoother:
        """The fits of the sites' means in this space."""
        scatter = (
            len(self.weights) - self.count,
            float(row_dots(self._scatter, self._scatter) @ self.weights),
        )
        plain = unjoined(space) if len(space.axes) == 2 else space
        return Smoother(plain, self.sites, self.means, self.site_weights, scatter)

    def unpenalised(self, space: Space, choices: float = 0.0) -> Candidate:
        """The plain least-squares fit."""
        return Candidate(self, space, self.smoother(space).fit(), None, choices + _SIZING)

    def penalised(
        self, space: Space, roughness: Roughness = BENDING, choices: float = 0.0
    ) -> Candidate:
        """The fit under this penalty, with the weight that REML picks."""
        fit = self.smoother(space).penalised(roughness).reml()
        # Among many precise points even the lightest penalty outweighs their errors.
        if fit.is_lightest and 2 * space.size <= self.count and not self.task.options.smooth:
            plain = Candidate(self, space, self.smoother(space).fit(), None, choices)
            if self.sites.ndim == 1 and is_supported(space, self.sites) and plain.oscillation <= 1:
                return plain
        return Candidate(self, space, fit, roughness, choices)

    def left_out(self, fit: Smoothed) -> FloatArray:
        """Each row's residual from the fit without its site."""
        spare = 1 - fit.leverages
        spare[self._ends] = 1.0
        missed = fit.residuals / np.maximum(spare, _UNPREDICTED)[:, None]
        missed[spare < _UNPREDICTED] = self.task.extent
        return self.felt(fit, missed)[self._site_of] + self._scatter

    def felt(self, fit: Smoothed, offsets: FloatArray) -> FloatArray:
        """Offsets at the sites as the distance sees them: less along the curve, if it has feet."""
        task = self.task
        if task.distance is Distance.PARAMETRIC or task.points.shape[1] <= len(task.requests):
            return offsets
        return _ALONG * offsets + (1 - _ALONG) * across(fit.shape, self.sites, offsets)


def surveys(task: Task) -> list[Survey]:
    """A survey for each of the task's starts, of so few rows that a fit is quick."""
    finest = max(_FINEST * task.extent, rounding_error(task.points), 1e-150)
    floor = max(finest, _ROUNDING * resolution(task.points))
    few = sampled(task) if task.t.ndim == 2 else _binned(task)
    return [Survey(replace(few, t=t), start, floor) for start, t in enumerate(few.starts)]


def _binned(task: Task) -> Task:
    """Means of neighbouring rows, which least squares cannot tell from the rows themselves."""
    count = len(task.t)
    if count <= 2 * _BINS:
        return task
    order = np.argsort(task.t, kind="stable")
    is_first = np.diff(np.arange(count) * _BINS // count, prepend=-1) > 0
    # A bin ends at a gap, which its mean would lie in. Where sites are few, each has a gap.
    is_first[1:] |= np.diff(task.t[order]) > np.ptp(task.t) / _BINS
    bins = np.empty(count, np.intp)
    bins[order] = np.cumsum(is_first) - 1
    # Means of a repeated site differ by rounding, so each is taken from its bin's first row.
    firsts = order[is_first]
    starts = tuple(
        t[firsts] + _means((t - t[firsts][bins])[:, None], bins, task.weights)[:, 0]
        for t in task.starts
    )
    points = _means(task.points, bins, task.weights)
    weights = np.bincount(bins, task.weights).astype(float)
    anchors = task.anchors or (task.t, task.points)
    return replace(
        task, points=points, weights=weights, t=starts[0], starts=starts, anchors=anchors
    )


def _means(values: FloatArray, groups: IntArray, weights: FloatArray) -> FloatArray:
    totals = np.bincount(groups, weights)
    return np.array([np.bincount(groups, column * weights) / totals for column in values.T]).T
