"""Robust local scales of a path through points, against which the screen measures a detour."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fitkit_core.linalg.arrays import BoolArray, IntArray, extent, lengths, row_dots
from fitkit_core.linalg.ordering import spread_rows
from fitkit_core.linalg.threads import by_rows
from fitkit_core.plugin import FloatArray
from fitkit_core.splines.oscillation import from_segments
from fitkit_plugins._shared.paths import spans, take, typical, units
from fitkit_plugins._shared.samples import MANY

# All these constants are empirical.
# A "long" step is this percentile of the steps nearby. A step of LEAP long steps is a leap.
_LONG, LEAP = 85, 2.0
# A piece of the path between two leaps is "solid" if it has at least this many rows.
SOLID = 4
# Rows are a detour if the steps through them are this many times the step that skips them. An
# outlier is likelier where they are common, and there the second factor suffices for one row.
DETOUR, _LIKELY_DETOUR = 2.0, 1.5
# Outliers are rare below the first of these shares, and common from the second.
_RARE, _COMMON = 0.02, 0.05
# Where they are rare, an end stays if it heads into the path within this cosine.
_STRAIGHT_ON = 0.95
# A curve is sparsely sampled if its steps exceed this share of its extent.
_SPARSE = 0.05
# In normal noise, a long step is this many times a long offset from the neighbours' chord.
_STEPS_PER_OFFSET = 1.25
# The rounds of sigma clipping in the first guess.
_CLIPPINGS = 3


class Line:
    """Points in order without repeats, the `steps` between them, and those `past` each one.

    `noise_steps` is the length of a long step at each row under the least possible noise.
    """

    def __init__(self, points: FloatArray, noise_steps: FloatArray) -> None:
        self.points, self.steps, self.past = points, spans(points), spans(points, 2)
        self.noise_steps = noise_steps
        self.least_steps = np.minimum(self.steps[1:], self.steps[:-1])

    def __len__(self) -> int:
        return len(self.points)

    def has_neighbour(self, reach: FloatArray) -> BoolArray:
        """The rows that are within their reach of one of the two rows before or after them."""
        found = np.zeros(len(self), bool)
        for lag, distances in ((1, self.steps), (2, self.past)):
            is_near = distances <= reach[lag:]
            found[lag:] |= is_near
            found[:-lag] |= is_near
        return found

    def at_least_noise(self, scale: FloatArray) -> FloatArray:
        """A scale at each row, raised to the `noise_steps`."""
        return np.maximum(scale, self.noise_steps)


@dataclass(frozen=True, eq=False)
class Scales:
    """The usual distances along a path, with one entry for each row.

    Attributes
    ----------
    long
        The length of a long step there.
    scatter
        How far noise or a turn takes a row aside. On a sparse curve this is less than a step.
    into, out
        The steps by which the path arrives at the row and leaves it, for each row that they span.
    share
        The probability that an outlier follows an inlier.
    detour
        The factor that makes a row a detour, at that probability.
    ends
        How far the first and the last row may lie from the rest.
    """

    long: FloatArray
    scatter: FloatArray
    into: FloatArray
    out: FloatArray
    share: float
    detour: float
    ends: tuple[float, float]

    @classmethod
    def guessed(cls, line: Line) -> Scales:
        """A first estimate, before any outlier is known.

        It starts from each row's nearest neighbour among the next few, since an inlier has another
        nearby even if half the rows are outliers.
        """
        count, points = len(line), line.points
        some = _some(count)
        nearest, here = np.full(len(some), np.inf), take(points, some)
        for lag in (*range(1 - SOLID, 0), *range(1, SOLID)):
            apart = lengths(take(points, (some + lag).clip(0, count - 1)) - here)
            apart[(apart == 0) | (some + lag < 0) | (some + lag >= count)] = np.inf
            np.minimum(nearest, apart, out=nearest)
        some = _some(count - 1)
        steps, places, found = line.steps[some], some[:1], np.percentile(nearest, [30])
        for _ in range(_CLIPPINGS):
            long = np.maximum(np.interp(some + 1, places, found), line.noise_steps[some + 1])
            is_usual = steps <= LEAP * long
            if is_usual.any():
                places, found = some[is_usual], typical(steps[is_usual], _LONG)
        long = at_every(count, places, found)
        # Outliers make the extent about twice what it is.
        scatter, unknown = np.minimum(long, _SPARSE * extent(points) / 2), np.zeros(count)
        long, scatter = line.at_least_noise(long), line.at_least_noise(scatter)
        return cls(long, scatter, unknown, unknown, 0.5, DETOUR, (0.0, 0.0))

    @classmethod
    def measured(cls, line: Line, kept: BoolArray, is_curve: bool) -> Scales:
        """The scales of the path through the rows that are kept."""
        rows, points = np.flatnonzero(kept), line.points
        lags, steps = np.diff(rows), line.steps[rows[:-1]]
        skips = np.flatnonzero(lags > 1)
        steps[skips] = lengths(take(points, rows[skips + 1]) - take(points, rows[skips]))
        # Noise does not grow with the lag, and an advance grows in proportion to it.
        strides, share = steps / lags, len(skips) / max(len(lags), 1)
        direct = _some(len(lags))
        direct = direct[lags[direct] == lags[direct].min()]
        long = scatter = at_every(len(line), rows[direct], typical(steps[direct], _LONG))
        if is_curve and len(rows) > 2:
            some = _some(len(rows) - 2)
            before, here, after = (take(points, rows[some + lag]) for lag in range(3))
            aside = np.percentile(from_segments(here, before, after), _LONG)
            size = extent(np.vstack([before, after]))
            scatter = np.minimum(long, max(_STEPS_PER_OFFSET * aside, _SPARSE * size))
        long, scatter = line.at_least_noise(long), line.at_least_noise(scatter)
        passed = np.cumsum(kept) - 1
        into, out = strides.take(passed - kept, mode="clip"), strides.take(passed, mode="clip")
        detour = DETOUR if share < _COMMON else _LIKELY_DETOUR
        return cls(long, scatter, into, out, share, detour, _reaches(points, rows, strides, share))


def at_every(count: int, rows: IntArray, values: FloatArray) -> FloatArray:
    """The values at some rows, interpolated to all."""
    found, known = np.arange(float(count)), rows.astype(float)
    by_rows(lambda part: np.copyto(part, np.interp(part, known, values)), found)
    return found


def _some(count: int) -> IntArray:
    """Enough of so many rows for a percentile."""
    return np.arange(count) if count < 2 * MANY else spread_rows(count, count // MANY)


def _reaches(
    points: FloatArray, rows: IntArray, strides: FloatArray, share: float
) -> tuple[float, float]:
    """How far each end may lie from the path through these rows, by that path's longest stride."""
    # Where outliers are common, the very longest strides are those to the ones that were missed.
    longest = (
        np.quantile(strides[_some(len(strides))], 1 - _RARE) if share >= _COMMON else strides.max()
    )

    def reach(end: FloatArray, path: FloatArray, stride: float) -> float:
        is_sound = share < _RARE and _carries_on(end, path)
        return np.inf if is_sound else DETOUR * max(float(longest), 2 * stride)

    return (
        reach(points[: rows[0] + 1], points[rows[:SOLID]], strides[0]),
        reach(points[rows[-1] :][::-1], points[rows[::-1][:SOLID]], strides[-1]),
    )


def _carries_on(end: FloatArray, path: FloatArray) -> bool:
    """Whether the rows that lead up to the path head straight into it."""
    if len(end) < 2:
        end, path = path[:2], path[1:]
    headings = units(np.diff(np.vstack([end[-SOLID:], path[1:3]]), axis=0))
    return bool(row_dots(headings[1:], headings[:-1]).min() > _STRAIGHT_ON)
