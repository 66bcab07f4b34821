"""Fits a smooth curve among clutter by expectation maximisation (EM), from a rough polyline.

The points are a Poisson process whose intensity at a distance d from the foot s is

    clutter + rate(s) * normal(d; sigma(s)).

The E step gives each point its chance of being the curve's, and the M step smooths the points
against their feet with those weights. Stanford and Raftery (2000) round the chances to 0 or 1. Here
they are kept, and d is taken from a curve fitted without the point, since a detour through clutter
would otherwise confirm itself.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import pi

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.linalg.arrays import EPSILON, TINY, BoolArray, FloatArray, IntArray
from fitkit_plugins._shared.tracing.clutter import Clutter
from fitkit_plugins._shared.tracing.skeleton import THICK, Skeleton
from fitkit_plugins._shared.tracing.spline import smoothing_spline
from fitkit_plugins._shared.tracing.tails import LEAST_CHANCE, tail

_FEWEST_ROUNDS, _MOST_ROUNDS, _PATIENCE, _LEAST_GAIN = 3, 40, 3, 2.0
_FEWEST_LINKS, _MOST_LINKS = 32, 1500
FEWEST_POINTS, _NEGLIGIBLE = 20, 1e-3
# Empirical: the points over which sigma and the rate are averaged.
_WINDOW = 40
# Empirical: the length of a tail, in spacings of the points or in sigmas.
_TAIL_SPACINGS, _TAIL_SIGMAS = 10, 8
# Empirical: the largest sigma over the usual one, and the least over the points' spacing.
_WIDEST, _FINEST = 8.0, 1 / 6
# Empirical: the bandwidths over which gains are averaged, and what clutter may gain by chance.
_SUPPORT_WIDTHS, _CHANCE_GAIN = 1.5, 40.0
# The share of the curve's points that lie outside its tube.
_LOST = 1e-3


@dataclass(frozen=True, eq=False)
class Intensity:
    """A curve, with its `sigmas` and `rates` at the vertices, among `clutter` of this intensity.

    `across` is the number of directions across the curve that the clutter fills.
    """

    line: Skeleton
    sigmas: FloatArray
    rates: FloatArray
    clutter: float
    across: int

    def odds(self, arc: FloatArray, distances: FloatArray) -> FloatArray:
        """The curve's intensity over the clutter's."""
        sigmas, rates = (np.interp(arc, self.line.arc, each) for each in (self.sigmas, self.rates))
        peaks = rates / (self.clutter * (2 * pi * sigmas**2) ** (self.across / 2))
        odds: FloatArray = peaks * np.exp(-((distances / sigmas) ** 2) / 2)
        return odds


@dataclass(frozen=True, eq=False)
class Mixture:
    """An intensity, and the points' feet, distances and `chances` of being the curve's.

    `gains` are each link's share of twice the penalised log likelihood, less that of clutter
    alone. `end_doubts` are the chances that the `ends`, which are arc lengths, are far off.
    """

    intensity: Intensity
    arc: FloatArray
    distances: FloatArray
    chances: FloatArray
    bandwidth: float
    gains: FloatArray
    ends: tuple[float, float] = (-np.inf, np.inf)
    end_doubts: tuple[float, float] = (0.0, 0.0)

    @property
    def line(self) -> Skeleton:
        """The curve."""
        return self.intensity.line

    @property
    def gain(self) -> float:
        """The criterion by which mixtures are ranked."""
        return float(self.gains.sum())

    @cached_property
    def supported(self) -> BoolArray:
        """The links of those stretches whose points gain more than the curve costs there."""
        from scipy.ndimage import gaussian_filter1d

        links = self.bandwidth * len(self.gains) / self.line.arc[-1]
        mode = "wrap" if self.line.closed else "reflect"
        pays = gaussian_filter1d(self.gains, _SUPPORT_WIDTHS * links, mode=mode) > 0
        stretch = np.cumsum(~pays)
        found: BoolArray = pays & (np.bincount(stretch, self.gains * pays)[stretch] > _CHANCE_GAIN)
        return found

    def holds(self, points: FloatArray) -> BoolArray:
        """The points that are likelier the curve's than clutter, or that its noise explains."""
        (arc, distances), model = self.line.project(points), self.intensity
        radii = radius(model.across, _LOST) * np.interp(arc, self.line.arc, model.sigmas)
        is_near = (distances <= radii) | (model.odds(arc, distances) > 1)
        return is_near & (arc >= self.ends[0]) & (arc <= self.ends[1])


def radius(across: int, beyond: float) -> float:
    """The distance in sigmas that this share of normal points exceed."""
    from scipy.special import chdtri

    return float(chdtri(across, beyond) ** 0.5)


def fit_mixture(
    start: Skeleton, points: FloatArray, own: BoolArray, clutter: Clutter, sigma: float = 0.0
) -> Mixture | None:
    """The best mixture on the way from a polyline and its `own` points; None if it loses them."""
    arc, chances = start.project(points)[0], own.astype(float)
    line = replace(start, width=sigma, widths=None)
    best, waited = None, 0
    for turn in range(_MOST_ROUNDS):
        if chances.sum() < FEWEST_POINTS or waited == _PATIENCE:
            break
        found = _step(points, line, arc, chances, clutter)
        line, arc, chances = found.line, found.arc, found.chances
        if turn + 1 >= _FEWEST_ROUNDS:
            waited = 0 if best is None or found.gain > best.gain + _LEAST_GAIN else waited + 1
            best = found if best is None or found.gain > best.gain else best
    return best


def _step(
    points: FloatArray, line: Skeleton, arc: FloatArray, chances: FloatArray, clutter: Clutter
) -> Mixture:
    """An M step and an E step. A line of no width has a sigma that is not known yet."""
    closed, sigma, across = line.closed, line.width, clutter.dimension - 1
    rows, count = _in_order(arc, chances), chances.sum()
    low, length = (0.0, line.arc[-1]) if closed else (arc[rows[0]], np.ptp(arc[rows]))
    spacing, weights = length / count, chances[rows]
    links = int(np.clip(length / max(spacing / 2, sigma), _FEWEST_LINKS, _MOST_LINKS))
    if line.widths is not None:  # A thick stretch counts for less, or the curve chases its noise.
        weights *= np.minimum(THICK * sigma / line.widths[line.links_at(arc[rows])], 1) ** 2
    t = ((arc[rows] - low) / length).clip(0, 1)
    spline = smoothing_spline(t, points[rows], weights, count, links, closed)
    line = Skeleton(spline.nodes, closed, sigma, is_thin=True)
    arc, distances = line.project(points)
    left_out = distances.copy()
    left_out[rows] /= np.maximum(1 - spline.leverages, EPSILON)
    model = _intensity(line, arc, left_out, chances, clutter)
    odds = model.odds(arc, left_out)
    # A penalty on derivatives of order m = 3 leaves a degree of freedom for each 3 bandwidths, and
    # the log determinant in REML's criterion is 2m times their number.
    edf = spline.leverages.sum()
    penalties = spline.roughness / (sigma or spacing) ** 2 + 6 * across * edf / links
    found = Mixture(model, arc, distances, odds / (1 + odds), length / (3 * edf), penalties)
    found = found if closed else _with_tails(found, points)
    odds = model.odds(arc, distances) * (arc >= found.ends[0]) * (arc <= found.ends[1])
    logs = np.bincount(line.links_at(arc), np.log1p(odds), links)
    expected = np.diff(line.arc.clip(*found.ends)) * model.rates[:links]
    return replace(found, gains=2 * (logs - expected) - penalties)


def _in_order(arc: FloatArray, chances: FloatArray) -> IntArray:
    """The rows that may be the curve's, in order along it."""
    rows = np.flatnonzero(chances > _NEGLIGIBLE)
    return rows[np.argsort(arc[rows], kind="stable")]


def _intensity(
    line: Skeleton, arc: FloatArray, distances: FloatArray, chances: FloatArray, clutter: Clutter
) -> Intensity:
    """Sigma and the rate at each vertex, as means over the nearest points along the curve."""
    across, length, total = clutter.dimension - 1, line.arc[-1], chances.sum()
    rows = _in_order(arc, chances)
    laps = np.array([-1, 0, 1] if line.closed else [0])
    feet, rows = (arc[rows] + length * laps[:, None]).ravel(), np.tile(rows, len(laps))
    counts, window = chances[rows].cumsum(), min(max(_WINDOW, total / 50), total / 2)
    first = (np.interp(line.arc, feet, counts) - window / 2).clip(counts[0], counts[-1] - window)

    def mean(sums: FloatArray) -> FloatArray:
        low, high = np.interp([first, first + window], counts, sums)
        return np.asarray((high - low) / window)

    sigmas = np.sqrt(mean((chances * distances**2)[rows].cumsum()) / across)
    sigma = float(max(np.median(np.interp(arc[rows], line.arc, sigmas)), _FINEST * length / total))
    sigmas, rates = sigmas.clip(sigma, _WIDEST * sigma), 1 / np.maximum(mean(feet), TINY)
    line = replace(line, width=sigma, widths=sigmas[: len(line.nodes)])
    return Intensity(line, sigmas, rates, clutter.rate, across)


def _with_tails(found: Mixture, points: FloatArray) -> Mixture:
    """An open curve's mixture, with the points near its ends judged by `tail`."""
    model, line, length = found.intensity, found.line, found.line.arc[-1]
    arc, chances, ends, doubts = found.arc.copy(), found.chances.copy(), [0.0, length], [1.0, 1.0]
    own = np.sort(arc[chances > 0.5]) if (chances > 0.5).any() else np.array([0, length])
    for end, sign in ((0, -1), (-1, 1)):
        # The rate is taken from behind the tail, whose clutter would lower it and draw more in.
        inner = own[::-sign][min(_TAIL_SPACINGS + _WINDOW // 2, len(own) // 2)]
        sigma, rate = (
            float(np.interp(inner, line.arc, each)) for each in (model.sigmas, model.rates)
        )
        back = min(max(_TAIL_SPACINGS / rate, _TAIL_SIGMAS * sigma), length / 4)
        start = own[end] - sign * back
        start = sign * min(sign * start, sign * own[::-sign][min(_TAIL_SPACINGS, len(own) // 2)])
        is_past = sign * (found.arc - start) > 0
        others = model.clutter / np.where(is_past, 1, np.maximum(1 - found.chances, 1e-9))
        approach = line.at(start - sign * back * np.array([1, 0.5, 0]))
        chances[is_past] = 0
        if ahead := tail(approach, points, others, rate, sigma, model.across):
            is_taken = ahead.chances > np.maximum(chances[ahead.rows], LEAST_CHANCE)
            rows = ahead.rows[is_taken]
            chances[rows], arc[rows] = ahead.chances[is_taken], start + sign * ahead.ahead[is_taken]
            if is_past[ahead.last]:  # Otherwise its foot is on another part of the curve.
                ends[end] = found.arc[ahead.last] + sign * 1e-6 * sigma
            doubts[end] = ahead.doubt
    return replace(
        found, arc=arc, chances=chances, ends=(ends[0], ends[1]), end_doubts=(doubts[0], doubts[1])
    )
