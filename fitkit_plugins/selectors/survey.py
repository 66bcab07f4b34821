"""Least-squares candidates, and their errors at sites that are left out one at a time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import exp

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.convex.noise import resolution
from fitkit_core.linalg.arrays import IntArray, lengths, middle, rounding_error, sum_of_squares
from fitkit_core.optimize.net_support import HELD, amplification, sampled
from fitkit_core.optimize.nets import unjoined
from fitkit_core.optimize.surrogate import across
from fitkit_core.plugin import FloatArray, Roughness, Space, Task
from fitkit_core.splines.bending import BENDING
from fitkit_core.splines.oscillation import oscillation
from fitkit_core.splines.smoother import Smoothed, Smoother
from fitkit_core.splines.support import is_supported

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
    def edf(self) -> float:
        """The effective degrees of freedom."""
        return float(np.add.reduce(self.fit.leverages))

    @cached_property
    def residuals(self) -> FloatArray:
        """The `discounted` residuals at the sites."""
        return self.discounted(self.fit.residuals)

    def discounted(self, offsets: FloatArray) -> FloatArray:
        """Offsets at the sites, with less of their part along the curve if it has foot points."""
        if not self.survey.has_feet:
            return offsets
        return across(self.fit.shape, self.survey.sites, offsets, _ALONG)

    @cached_property
    def errors(self) -> FloatArray:
        """Each row's leave-one-out residual r / (1 - h), inflated for the `choices`.

        Those were made with the row in sight, so each is charged as a degree of freedom is in AIC.
        """
        survey, spare = self.survey, 1 - self.fit.leverages
        if survey.has_ends:  # They are never left out, since that would extrapolate.
            spare[0] = spare[-1] = 1.0
        missed = self.residuals / np.maximum(spare, _UNPREDICTED)[:, None]
        if spare.min() < _UNPREDICTED:
            lost = self.discounted(np.full(missed.shape, survey.task.extent))
            missed = np.where((spare < _UNPREDICTED)[:, None], lost, missed)
        return survey.at_rows(missed) * exp(self.choices / survey.count)

    @cached_property
    def score(self) -> float:
        """The mean square of the errors, which guides the searches."""
        return sum_of_squares(self.errors, self.survey.weights) / self.survey.weight

    @cached_property
    def usual_error(self) -> float:
        """The median length of the errors, which a feature in a few rows does not show in."""
        return middle(lengths(self.errors))

    @cached_property
    def oscillation(self) -> float:
        """Above 1, the fit overshoots between its sites, where no error can show it."""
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
        self.sites, self.means, self.site_weights = t, task.points, self.weights
        self._site_of, self._scatter, self._spread = None, np.zeros(0), (0, 0.0)
        if t.ndim > 1 or not (t[1:] > t[:-1]).all():
            _, first, self._site_of = np.unique(keys, return_index=True, return_inverse=True)
            self.sites = t[first]
            self.site_weights = np.bincount(self._site_of, self.weights).astype(float)
            self.means = _means(task.points, self._site_of, self.weights)
            self._scatter = task.points - self.means[self._site_of]
            squares = sum_of_squares(self._scatter, self.weights)
            self._spread = (len(t) - len(first), squares)
        self.count, self.weight = len(self.sites), float(self.weights.sum())
        self._last: Smoother | None = None
        self.has_ends = t.ndim == 1 and not task.requests[0].closed
        self.has_feet = task.freedom < task.points.shape[1]
        self.predicted = np.ones(len(t), bool)
        if self.has_ends and self.count > 2:
            self.predicted = (t > self.sites[0]) & (t < self.sites[-1])

    def smoother(self, space: Space) -> Smoother:
        """The fits of the sites' means in this space."""
        plain = unjoined(space) if len(space.axes) == 2 else space
        if self._last is None:
            self._last = Smoother(plain, self.sites, self.means, self.site_weights, self._spread)
        else:
            self._last = self._last.in_space(plain)
        return self._last

    def at_rows(self, offsets: FloatArray) -> FloatArray:
        """The offsets of the rows, given those of their sites' means."""
        if self._site_of is None:
            return offsets
        spread: FloatArray = offsets.T.take(self._site_of, axis=1).T + self._scatter
        return spread

    def unpenalised(self, space: Space, choices: float = 0.0) -> Candidate:
        """The plain least-squares fit."""
        return Candidate(self, space, self.smoother(space).fit(), None, choices + _SIZING)

    def penalised(
        self, space: Space, roughness: Roughness = BENDING, choices: float = 0.0
    ) -> Candidate:
        """The fit under this penalty, with the weight that REML picks."""
        return self.under_each(space, [(roughness, choices)])[0]

    def under_each(
        self, space: Space, penalties: Sequence[tuple[Roughness, float]]
    ) -> list[Candidate]:
        """The same for several penalties, each with the number of choices that it stands for."""
        smoother = self.smoother(space)
        found = [
            Candidate(self, space, smoother.penalised(roughness).reml(), roughness, choices)
            for roughness, choices in penalties
        ]
        # Among many precise points even the lightest penalty outweighs their errors.
        is_ample = 2 * space.size <= self.count and self.sites.ndim == 1
        if self.task.options.smooth or not is_ample or not any(c.fit.is_lightest for c in found):
            return found
        plain = Candidate(self, space, smoother.fit())
        if not is_supported(space, self.sites) or plain.oscillation > 1:
            return found
        return [replace(plain, choices=c.choices) if c.fit.is_lightest else c for c in found]


def surveys(task: Task) -> list[Survey]:
    """A survey for each of the task's starts, of so few rows that a fit is quick."""
    finest = max(_FINEST * task.extent, rounding_error(task.points), 1e-150)
    floor = max(finest, _ROUNDING * resolution(task.points))
    few = sampled(task) if task.t.ndim == 2 else _binned(task)
    return [Survey(replace(few, t=t), start, floor) for start, t in enumerate(few.starts)]


def _binned(task: Task) -> Task:
    """The weighted means of neighbouring rows, to which least squares gives almost the same fit."""
    count = len(task.t)
    if count <= 2 * _BINS:
        return task
    if not (task.t[1:] >= task.t[:-1]).all():
        anchors = task.anchors or (task.t, task.points)
        task = replace(task.take(np.argsort(task.t, kind="stable")), anchors=anchors)
    # A bin ends at a gap, which its mean would lie in. Where sites are few, each has a gap.
    gaps = np.flatnonzero(np.diff(task.t) > (task.t[-1] - task.t[0]) / _BINS) + 1
    firsts = np.union1d(-(-np.arange(_BINS) * count // _BINS), gaps)
    weights = np.add.reduceat(task.weights, firsts)

    def means(values: FloatArray) -> FloatArray:
        found: FloatArray = np.add.reduceat(values * task.weights, firsts) / weights
        return found

    # Means of a repeated site differ by rounding, so they are kept within their bins' ranges.
    starts = tuple(
        means(t).clip(np.minimum.reduceat(t, firsts), np.maximum.reduceat(t, firsts))
        for t in task.starts
    )
    points = np.array([means(column) for column in task.points.T]).T
    anchors = task.anchors or (task.t, task.points)
    return replace(
        task, points=points, weights=weights, t=starts[0], starts=starts, anchors=anchors
    )


def _means(values: FloatArray, groups: IntArray, weights: FloatArray) -> FloatArray:
    totals = np.bincount(groups, weights)
    return np.array([np.bincount(groups, column * weights) / totals for column in values.T]).T
