"""Least-squares candidates, and their errors at sites that are left out one at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import exp, sqrt
from operator import attrgetter

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.convex.losses import is_robust
from fitkit_core.convex.noise import clipped
from fitkit_core.linalg.arrays import (
    TINY,
    IntArray,
    inner,
    largest,
    lengths,
    median_high,
    rounding_error,
    row_dots,
    sum_of_squares,
)
from fitkit_core.linalg.switch import prefers_kernels
from fitkit_core.noise import Noise
from fitkit_core.optimize.nets import unjoined
from fitkit_core.optimize.smoothing import correlation_of
from fitkit_core.optimize.support import (
    MOST_ROWS,
    STABLE,
    amplification,
    noise_of,
    sampled,
    without_copies,
)
from fitkit_core.plugin import Errors, FloatArray, Roughness, Shape, Space, Task, suits
from fitkit_core.splines.bending import BENDING
from fitkit_core.splines.oscillation import oscillation
from fitkit_core.splines.sites import Sites
from fitkit_core.splines.smoother import Smoothed, Smoother, fit_with_edf, long_run, under_noise
from fitkit_core.splines.support import is_supported
from fitkit_plugins._shared.sizes import GROWTH, Limits, growing_spaces
from fitkit_plugins.selectors.validated.bins import binned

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
# Empirical: among fewer sites than this, the noise is at most so many times a stated sigma.
_FEW_SITES, _UNDERSTATED = 30, 2.0
# White noise without its lowest frequencies has at most this negative correlation at lag 2.
_MOST_OPPOSED = 0.22
# No penalty leaves a fit all of its degrees of freedom. It comes this near.
_NEARLY = 1e-3
# Figures that agree to this share are equal, so that rounding never decides between two fits.
TIE = 1e-6


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fit in a space, whose `smoother` has no penalty.

    `choices` counts what the data decided beyond its coefficients.
    """

    pool: Pool
    space: Space
    smoother: Smoother
    fit: Smoothed
    roughness: Roughness | None = None
    choices: float = 0.0

    def under(self, roughness: Roughness, choices: float = 0.0) -> Candidate:
        """The fit in the same space under this penalty."""
        return self.pool.penalised(self.space, roughness, choices, self.smoother)

    @cached_property
    def edf(self) -> float:
        """The effective degrees of freedom, rounded so that a whole number of them is whole."""
        return round(float(np.add.reduce(self.fit.leverages)), 3)

    @cached_property
    def residuals(self) -> FloatArray:
        """The `discounted` residuals at the sites."""
        return self.discounted(self.fit.residuals)

    def discounted(self, offsets: FloatArray) -> FloatArray:
        """Offsets at the sites, with less of their part along the curve if it has foot points."""
        if not self.pool.has_feet:
            return offsets
        return across(self.fit.shape, self.pool.sites, offsets, _ALONG)

    @cached_property
    def errors(self) -> FloatArray:
        """Each row's leave-one-out residual r / (1 - h), inflated for the `choices`.

        Those were made with the row in sight, so each is charged as a degree of freedom.
        """
        pool, spare = self.pool, 1 - self.absorbed
        if pool.has_ends:  # They are never left out, since that would extrapolate.
            spare[0] = spare[-1] = 1.0
        missed = self.residuals / np.maximum(spare, _UNPREDICTED)[:, None]
        if spare[spare.argmin()] < _UNPREDICTED:
            lost = self.discounted(np.full(missed.shape, pool.task.extent))
            missed = np.where((spare < _UNPREDICTED)[:, None], lost, missed)
        errors = pool.at_rows(missed) * sqrt(pool.charge(self.choices))
        if pool.variance:  # They may be small by luck, but not below Mallows's (1973) estimate.
            least = sum_of_squares(pool.at_rows(self.residuals), pool.weights)
            least += 2 * pool.variance * (self.absorbed.sum() + self.choices)
            errors *= max(least / (sum_of_squares(errors, pool.weights) or least), 1) ** 0.5
        return errors

    @property
    def absorbed(self) -> FloatArray:
        """The share of its error that the fit takes in at each site, by default its leverage h.

        A smoother passes the lowest h of the frequencies, which hold more of correlated noise.
        """
        if not self.pool.correlation:
            return self.fit.leverages
        angles = np.pi / 2 * self.fit.leverages
        return np.arctan2(self.pool.long_run * np.sin(angles), np.cos(angles)) * (2 / np.pi)

    @cached_property
    def score(self) -> float:
        """The mean square of the errors, which guides the searches. All exact fits tie."""
        pool = self.pool
        return max(sum_of_squares(self.errors, pool.weights) / pool.weight, pool.floor**2)

    @property
    def is_exact(self) -> bool:
        """Whether the errors are as small as the data are precise."""
        return self.score <= self.pool.floor**2

    @property
    def keeps_to_sigma(self) -> bool:
        """Whether its residuals are as small as any stated sigma demands."""
        pool = self.pool
        return sum_of_squares(self.residuals, pool.site_weights) <= pool.most_variance * pool.count

    @property
    def averages(self) -> bool:
        """Whether it has two sites for each degree of freedom, to tell noise from shape."""
        return 2 * self.edf <= self.pool.count

    @cached_property
    def pattern(self) -> float:
        """The correlation of neighbours' residuals, less any outliers of a robust norm."""
        pool, found = self.pool, self.residuals
        return pool.correlation_in(clipped(found) if is_robust(pool.task.norm) else found)

    @cached_property
    def is_white(self) -> bool:
        """Whether the residuals of neighbours are correlated no more than the noise and chance.

        A pattern of about four sites to a period shows only in the next but one, which it opposes.
        """
        residuals, pool = self.residuals, self.pool
        if pool.correlation_in(residuals) > pool.correlation + pool.chance:
            return False
        if pool.sites.ndim == 2:
            return True
        # A fit takes the lowest frequencies out of the noise, which opposes them a little too.
        most = min(self.edf / pool.count, _MOST_OPPOSED) + pool.chance
        return bool(-inner(residuals[2:], residuals[:-2]) <= most * inner(residuals, residuals))

    @cached_property
    def leaves_noise(self) -> bool:
        """Whether its residuals have measured the noise, and hold nothing else."""
        return self.averages and self.is_white

    @cached_property
    def usual_error(self) -> float:
        """The median length of the errors, which a feature in a few rows does not show in."""
        return median_high(lengths(self.errors))

    @cached_property
    def oscillation(self) -> float:
        """Above 1, the fit overshoots between its sites, where no error can show it."""
        pool = self.pool
        if len(self.space.axes) == 2:
            weight = float(pool.weights.mean())
            return 0.0 if self.roughness else amplification(self.fit, weight) / STABLE
        noise = median_high(lengths(self.fit.residuals))
        ratios = oscillation(self.fit.shape, pool.sites, noise, pool.task.is_function)
        return largest(ratios)


def best_of(
    candidates: Sequence[Candidate], key: Callable[[Candidate], float] = attrgetter("score")
) -> Candidate:
    """The first of those that tie for the least score."""
    scores = list(map(key, candidates))
    enough = (1 + TIE) * min(scores)
    return candidates[[each <= enough for each in scores].index(True)]


class Pool:
    """A task's rows at one of its starts, pooled by site. `shares` of their weights count.

    An error below the `floor` is as good as none. One of weight 1 has at least this `variance`.
    With their `correlation`, the sites are worth so many `independent` ones. A measured correlation
    may be off by so much by `chance`. The sizes may reach so many times their usual limits, if the
    `lead` of an earlier search has proved too small.
    """

    lead: Candidate | None = None

    def __init__(
        self, task: Task, start: int, floor: float, shares: FloatArray | None = None, reach: int = 1
    ) -> None:
        self.task, self.start, self.floor, self.reach = task, start, floor, reach
        self.weights = task.weights if shares is None else task.weights * shares
        is_curve, is_closed = task.t.ndim == 1, task.requests[0].closed
        self._sites = sites = Sites(task.t, task.domains[0] if is_curve and is_closed else None)
        self.sites, self.site_weights = sites.t, sites.sums(self.weights)
        self.count, self.weight = len(sites), float(self.weights.sum())
        self._means = sites.means(task.points, self.weights)
        self._scatter = task.points - sites.at_rows(self._means)
        self._last: Smoother | None = None
        self.correlation = correlation_of(task)
        self.long_run, self.chance = long_run(self.correlation), 0.01 + 2 / sqrt(self.count)
        self.independent = max(self.count / self.long_run, self.count**0.5)
        self.variance = task.freedom * task.options.variance
        # Only many sites or repeated ones can show that the noise is larger than was stated.
        is_believed = self.variance and len(task.t) == self.count < _FEW_SITES and is_curve
        is_believed = is_believed and suits(task.norm) is not Errors.OUTLIERS
        self.most_variance = _UNDERSTATED**2 * self.variance if is_believed else np.inf
        self.has_ends = is_curve and not is_closed
        self.has_feet = task.freedom < task.points.shape[1]
        # A penalty shrinks a closed curve, and with less than an ellipse's freedom it is no loop.
        self.least_edf = min(3, self.count) if is_curve and is_closed and self.has_feet else 0
        self.predicted = np.ones(len(task.t), bool)
        if self.has_ends and self.count > 2:
            self.predicted = (task.t > self.sites[0]) & (task.t < self.sites[-1])

    @cached_property
    def neighbours(self) -> IntArray | slice:
        """A neighbour of each site but the first."""
        if self.sites.ndim == 1:
            return slice(-1)
        from scipy.spatial import KDTree

        unit = self.sites / np.ptp(self.sites, axis=0)
        return np.asarray(KDTree(unit).query(unit[1:], 2)[1][:, 1])

    def correlation_in(self, residuals: FloatArray) -> float:
        """That of the sites with their neighbours."""
        together = inner(residuals[1:], residuals[self.neighbours])
        return together / (inner(residuals, residuals) or 1.0)

    def charge(self, edf: float) -> float:
        """What so many degrees of freedom multiply a score by, as in AIC."""
        return exp(2 * edf / self.independent)

    def reweighted(self, shares: FloatArray) -> Pool:
        """The same rows, of whose weights these shares count."""
        other = Pool(self.task, self.start, self.floor, shares, self.reach)
        other.lead = self.lead
        return other

    @cached_property
    def limits(self) -> Limits:
        """Those of the sizes."""
        return Limits(self.task, self.reach)

    @cached_property
    def least_space(self) -> Space:
        """The smallest that the data determine."""
        return next(growing_spaces(self.task, limits=self.limits))

    def spaces(self, growth: float = GROWTH, least: float = 0) -> Iterator[Space]:
        """Growing spaces from this size on, as far as the limits allow."""
        return self.untried(growing_spaces(self.task, growth, self.limits, least))

    def untried(self, spaces: Iterator[Space]) -> Iterator[Space]:
        """A search with a longer reach passes over the small sizes, which have failed before."""
        least = Limits(self.task).total // 2 if self.reach > 1 else 0
        for space in spaces:
            if space.size >= least:
                break
        yield space
        yield from spaces

    def smoother(self, space: Space) -> Smoother:
        """The fits of the sites' means in this space."""
        space = unjoined(space)
        if self._last is None:
            scatter = len(self.weights) - self.count, sum_of_squares(self._scatter, self.weights)
            plain = Smoother(space, self.sites, self._means, self.site_weights, scatter)
            self._last = under_noise(plain, self.correlation, self.variance, self.most_variance)
        else:
            self._last = self._last.in_space(space)
        return self._last

    def at_rows(self, offsets: FloatArray) -> FloatArray:
        """The offsets of the rows, given those of their sites' means."""
        return self._sites.at_rows(offsets) + self._scatter

    def unpenalised(self, space: Space, choices: float = 0.0) -> Candidate:
        """The plain least-squares fit."""
        smoother = self.smoother(space)
        return Candidate(self, space, smoother, smoother.fit(), None, choices + _SIZING)

    def penalised(
        self,
        space: Space,
        roughness: Roughness = BENDING,
        choices: float = 0.0,
        smoother: Smoother | None = None,
    ) -> Candidate:
        """The fit under this penalty, with the weight that REML picks or that `df` asks for."""
        smoother = smoother or self.smoother(space)
        fit = self._weighed(smoother.penalised(roughness))
        # REML's range ends in no penalty, if the sites alone keep the fit calm. Among many precise
        # points even the lightest penalty outweighs their errors.
        is_ample = 2 * space.size <= self.count and self.sites.ndim == 1
        if fit.is_lightest and is_ample and not self.task.options.smooth:
            plain = Candidate(self, space, smoother, smoother.fit(), None, choices)
            if is_supported(space, self.sites) and plain.oscillation <= 1:
                return plain
        return Candidate(self, space, smoother, fit, roughness, choices)

    def _weighed(self, smoother: Smoother) -> Smoothed:
        if df := self.task.options.df:
            return fit_with_edf(smoother, df, precision=0.1)
        fit, least = smoother.reml(), self.least_edf - _NEARLY
        if least > 0 and fit.leverages.sum() < least:
            return fit_with_edf(smoother, least, precision=0.1)
        return fit


def pools(task: Task, reach: int = 1) -> list[Pool]:
    """A pool for each of the task's starts, of so few rows, times `reach`, that a fit is quick."""
    finest = max(_FINEST * task.extent, rounding_error(task.points), 1e-150)
    noise = noise_of(task)
    task = without_copies(task, noise)
    few = sampled(task, reach * MOST_ROWS) if task.t.ndim == 2 else binned(task, reach)
    floor = max(finest, _rounding_floor(noise, task.t.ndim == 1 and len(few.t) < len(task.t)))
    tasks = [few if t is few.t else replace(few, t=t) for t in few.starts]
    return [Pool(each, start, floor, None, reach) for start, each in enumerate(tasks)]


def _rounding_floor(noise: Noise, is_binned: bool) -> float:
    """The error that rounding explains. It never hides the signal, as among rare counts."""
    if not noise.step:
        return 0.0
    flicker = (
        inner(noise.pseudo_residuals, noise.pseudo_residuals) / noise.weights[noise.rows].sum()
    )
    signal = max(noise.points.var(axis=0).sum() - flicker, 0.0)
    square = _ROUNDING**2 * min(noise.step**2, signal)
    # The means of bins have lost the flicker between levels already.
    return float(max(square - flicker * is_binned, 0.0) ** 0.5)


def across(shape: Shape, t: FloatArray, residuals: FloatArray, kept: float = 0.0) -> FloatArray:
    """The (n, d) residuals, with only the share `kept` of their parts along the shape at t."""
    if t.ndim == 1 and prefers_kernels(len(t)):
        from fitkit_plugins.selectors.validated import across_kernel

        return across_kernel.across(shape.space.design(t, 1), shape.coefficients, residuals, kept)
    directions: list[FloatArray] = []
    for axis in range(len(shape.space.axes)):
        directions.append(_less_along(directions, shape.at(t, axis), 1.0))
    return _less_along(directions, residuals, 1 - kept)


def _less_along(directions: list[FloatArray], vectors: FloatArray, share: float) -> FloatArray:
    for each in directions:
        along = row_dots(vectors, each) / (row_dots(each, each) + TINY)
        vectors = vectors - each * (share * along)[:, None]
    return vectors
