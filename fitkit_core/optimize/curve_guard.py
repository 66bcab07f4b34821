"""Finds where a curve has begun to misbehave between its points.

Orthogonal distances see only the feet of the points. Everywhere else a loop, a spike or a
cusp is free, and an optimiser will use one as soon as it gains the slightest thing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fitkit_core.linalg.arrays import TINY, FloatArray, IntArray, lengths
from fitkit_core.linalg.ordering import distinct
from fitkit_core.linalg.pieces import transposed
from fitkit_core.linalg.switch import KERNEL_ROWS
from fitkit_core.splines.knots import multiplicities, span_of
from fitkit_core.splines.shape import Shape, sample_parameters
from fitkit_core.splines.space import Axis, Space

# Empirical, all of them. A third of a circle is 1.21 times as long as its chord.
_DETOUR = 1.25
# A gap may always grow by the first factor, and a bend tighten by the second.
_LONGER, _TIGHTER = 1.05, 1.2
# A curve stalls below this share of its first speed. It folds where its unit heading changes by
# this much, which is a turn of 102 degrees.
_SLOWEST, _FOLD = 0.1, 2.4**0.5
# Points show nothing of a curve that is smaller than so many of their median distances from it.
_BLUR = 3.75
_SAMPLES = 8
# An arc that turns through less than this, in radians, is too near its chord to be a detour.
_LEAST_TURN = 1.0


class Scatter(NamedTuple):
    """The median `distance` of points from a curve, and the part that is `noise`, not misfit."""

    distance: float = 0.0
    noise: float = 0.0


_EXACT = Scatter()


class CurveGuard:
    """Judges later curves against a first one, whose own bends and speeds are allowed.

    Points that `scatter` about it are no evidence for a new bend within their blur, and two points
    within the blur of their noise have no order.
    """

    def __init__(
        self, shape: Shape, t: FloatArray, samples: Samples | None = None, scatter: Scatter = _EXACT
    ) -> None:
        axis = shape.space.axes[0]
        self._period, self._blur = axis.length * axis.closed, _BLUR * scatter.distance
        self._first = first = _Polyline(samples or Samples(shape.space), shape)
        self._limits = _Limits(first.samples, first, self._blur)
        order = t.argsort(kind="stable")
        ranked = t[order]
        feet = self._around(ranked)
        gaps, self._most_arcs = first.samples.gaps(feet), np.zeros(len(feet) - 1)
        self._most_arcs[gaps] = _LONGER * first.between(feet[gaps], feet[gaps + 1])[0]
        (sparse,) = (ranked[1:] - ranked[:-1] > axis.length / (10 * axis.size)).nonzero()
        speeds = np.interp(axis.wrap(ranked[sparse]), first.samples.middles, first.speeds)
        sparse = sparse[speeds * (ranked[sparse + 1] - ranked[sparse]) >= _BLUR * scatter.noise]
        self._sparse_pairs = np.array([order[sparse], order[sparse + 1]])

    def violations(
        self, shape: Shape, t: FloatArray, taylor: FloatArray | None = None
    ) -> FloatArray:
        """The parameters at which this curve stalls, folds, detours or swaps sparse points.

        Given the curve's `taylor` series, a kernel saves NumPy's fixed costs among few points.
        """
        if self._limits.samples.space is not shape.space:
            self._limits = _Limits(Samples(shape.space), self._first, self._blur)
        feet = self._around(np.sort(t))
        if taylor is None or len(t) >= KERNEL_ROWS:
            found = self._by_numpy(shape, t, feet)
        else:
            found = self._by_kernel(taylor, transposed(t), feet)
        return shape.space.axes[0].wrap(found)

    def _by_numpy(self, shape: Shape, t: FloatArray, feet: FloatArray) -> FloatArray:
        limits, samples = self._limits, self._limits.samples
        line = _Polyline(samples, shape)
        stalls = samples.middles[line.chords < limits.chords]
        kinks = samples.corners[(line.bends > limits.bends) | (line.turns > limits.turns)]
        pairs = t[self._sparse_pairs]
        swaps = pairs[:, pairs[1] <= pairs[0]]
        detours = self._detours(line, feet, samples.gaps(feet))
        return np.concatenate([stalls, kinks, *detours, *swaps])

    def _by_kernel(self, taylor: FloatArray, t: FloatArray, feet: FloatArray) -> FloatArray:
        from fitkit_core.optimize import guard_kernel

        limits, samples, pairs = self._limits, self._limits.samples, self._sparse_pairs
        curve, sites = (samples.space.axes[0].breaks, self._period, taylor), samples.sites
        work, running = np.zeros((3, taylor.shape[1])), np.zeros((2, len(sites)))
        found = np.empty(2 * len(sites) + 2 * len(feet) + pairs.size)
        bounds = (limits.chords, limits.bends, limits.turns, self._most_arcs)
        rule = (samples.least_step, _LEAST_TURN, _DETOUR)
        given = (curve, sites, t, feet, pairs, bounds, rule)
        return found[: guard_kernel.violations(*given, work, running, found)]

    def _around(self, ranked: FloatArray) -> FloatArray:
        return np.append(ranked, ranked[0] + self._period) if self._period else ranked

    def _detours(self, line: _Polyline, feet: FloatArray, gaps: IntArray) -> list[FloatArray]:
        """The feet before and after each gap in which the curve takes a long way."""
        if not len(gaps):
            return []
        before, after = feet[gaps], feet[gaps + 1]
        arcs, turns = line.between(before, after)
        is_suspect = (turns > _LEAST_TURN) & (arcs > self._most_arcs[gaps])
        if not is_suspect.any():
            return []
        before, after = before[is_suspect], after[is_suspect]
        is_detour = arcs[is_suspect] > _DETOUR * line.straight(before, after)
        return [before[is_detour], after[is_detour]]


def spans_from(axis: Axis, t: FloatArray, places: FloatArray) -> FloatArray:
    """How many spans each parameter lies from the nearest of some places."""
    count = len(axis.breaks) - 1
    marked = np.sort(span_of(axis, places)).astype(np.float64)
    if axis.closed:
        marked = np.concatenate([marked[-1:] - count, marked, marked[:1] + count])
    return _to_nearest(marked, np.arange(count, dtype=np.float64))[span_of(axis, t)]


def _to_nearest(rising: FloatArray, places: FloatArray) -> FloatArray:
    """The distance from each place to the nearest of some rising values."""
    above = rising.searchsorted(places)
    before, after = rising.take(above - 1, mode="clip"), rising.take(above, mode="clip")
    return np.minimum(np.abs(places - before), np.abs(places - after))


class Samples:
    """The parameters at which the curves of one space are looked at."""

    def __init__(self, space: Space) -> None:
        self.space, self.sites = space, distinct(sample_parameters(space, _SAMPLES)[:, 0])
        self.design, self.steps = space.design(self.sites), np.diff(self.sites)
        self.middles, self.corners = (self.sites[:-1] + self.sites[1:]) / 2, self.sites[1:-1]
        self.least_step, (axis,) = float(self.steps.min()), space.axes
        # A knot that is repeated so often is there for a corner.
        self.is_smooth = multiplicities(axis, self.corners) < axis.degree

    def gaps(self, feet: FloatArray) -> IntArray:
        """Those of the rising feet after which there is room for a chord."""
        return (feet[1:] - feet[:-1] > self.least_step).nonzero()[0]


class _Polyline:
    """A curve's samples, with the `chords` between them, and the `turns` and `bends` of those."""

    def __init__(self, samples: Samples, shape: Shape) -> None:
        self.samples, self.shape, self._axis = samples, shape, shape.space.axes[0]
        places = samples.design.apply_once(shape.coefficients)
        moves = places[1:] - places[:-1]
        self.chords = lengths(moves)
        self.speeds = self.chords / samples.steps
        sizes = self.chords + TINY**0.5
        headings = moves / sizes[:, None]
        swerves = headings[1:] - headings[:-1]
        self.turns = lengths(swerves)
        self.bends = 2 * self.turns / (sizes[:-1] + sizes[1:])

    def between(self, before: FloatArray, after: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The way along the curve from each parameter to its partner, and the angle turned.

        The way counts as 0 if it is very short, and the angle as infinite across the seam.
        """
        sites, count = self.samples.sites, len(before)
        reached, turned = np.zeros((2, len(sites) + 1))
        np.add.accumulate(self.chords, out=reached[1:-1])
        np.add.accumulate(self.turns, out=turned[2:-1])
        turned[-1] = turned[-2]
        ends = np.concatenate([before, after])
        within = self._axis.wrap(ends)
        along, ranks = np.interp(within, sites, reached[:-1]), sites.searchsorted(within)
        angles = turned[ranks]
        turns = angles[count:] - angles[:count]
        if within is not ends:
            laps = np.rint((ends - within) / self._axis.length)
            along, ranks = along + laps * reached[-2], ranks + laps * len(sites)
            turns[laps[count:] != laps[:count]] = np.inf
        return (along[count:] - along[:count]) * (ranks[count:] - ranks[:count] >= 2), turns

    def straight(self, before: FloatArray, after: FloatArray) -> FloatArray:
        """The distance from each parameter's place to its partner's."""
        places, count = self.shape.at(np.concatenate([before, after])), len(before)
        return lengths(places[count:] - places[:count]) + 1e-9 * float(self.chords.sum())


class _Limits:
    """The least chords, and the most bends and turns, that the first curve allows at samples."""

    def __init__(self, samples: Samples, first: _Polyline, blur: float) -> None:
        from scipy.ndimage import maximum_filter1d

        own, bends = first.samples, maximum_filter1d(first.bends, _SAMPLES + 1, mode="nearest")
        speeds = np.interp(samples.middles, own.middles, first.speeds)
        self.samples, self.chords = samples, _SLOWEST * speeds * samples.steps
        bends = _TIGHTER * np.interp(samples.corners, own.corners, bends)
        self.bends = np.maximum(bends, 1 / blur if blur else np.inf)
        (axis,), may_fold = samples.space.axes, ~samples.is_smooth
        if len(folds := own.corners[(first.turns > _FOLD) & own.is_smooth]):
            may_fold |= _to_nearest(folds, samples.corners) <= axis.length / axis.size
        self.turns = np.where(may_fold, np.inf, _FOLD)
