"""What is usual on a way through points, against which a detour is measured."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fitkit_core.plugin import FloatArray
from fitkit_core.toolkit.arrays import IntArray, extent, row_dots
from fitkit_core.toolkit.paths import from_segments, spans, take, typical, units

# All empirical. A long step is this percentile of those around it, and a leap is so many of them.
_LONG, LEAP = 85, 2.0
# A piece of the way with so many rows is solid.
SOLID = 4
# A detour is this many times the step past it: the first, or the second if outliers are common.
DETOUR, _LIKELY_DETOUR, _COMMON = 2.0, 1.5, 0.05
# The cosine within which an end carries on the way, and the share of outliers that is rare.
_STRAIGHT_ON, _RARE = 0.95, 0.02
# Steps above this share of the extent are those of a sparse curve.
_SPARSE = 0.05
# In normal noise, a long step is this many times a long offset from the neighbours' chord.
_STEPS_PER_OFFSET = 1.25
_CLIPPINGS = 3


@dataclass(frozen=True, eq=False)
class Habits:
    """At each row a `long` step, and the steps `into` and `out` of it.

    A `swerve` is how far noise or a turn takes a row aside, which on a sparse curve is less than
    a step. `share` is the chance that an outlier follows an inlier, `detour` the evidence that is
    asked for at those odds, and the first and last row may leap as far as `ends`.
    """

    long: FloatArray
    swerve: FloatArray
    into: FloatArray
    out: FloatArray
    share: float
    detour: float
    ends: tuple[float, float]

    @classmethod
    def guessed(cls, line: FloatArray) -> Habits:
        """Before any way is known: even if half the rows are outliers, an inlier has one nearby."""
        count, steps = len(line), spans(line)
        nearest = np.full(count, np.inf)
        for lag in range(1, SOLID):
            apart = spans(line, lag)
            apart[apart == 0] = np.inf
            nearest[lag:] = np.minimum(nearest[lag:], apart)
            nearest[:-lag] = np.minimum(nearest[:-lag], apart)
        long = np.full(count, np.percentile(nearest, 30))
        for _ in range(_CLIPPINGS):
            rows = np.flatnonzero(steps <= LEAP * long[1:])
            if len(rows):
                long = np.interp(np.arange(count), rows, typical(steps[rows], _LONG))
        # Outliers make the extent about twice what it is.
        swerve, unknown = np.minimum(long, _SPARSE * extent(line) / 2), np.zeros(count)
        return cls(long, swerve, unknown, unknown, 0.5, DETOUR, (0.0, 0.0))

    @classmethod
    def measured(cls, line: FloatArray, rows: IntArray, is_curve: bool) -> Habits:
        """Those of the way through these rows."""
        way, lags, every = take(line, rows), np.diff(rows), np.arange(len(line))
        steps, share = spans(way), float(np.mean(lags > 1))
        # Noise does not grow with the lag, and an advance grows in proportion to it.
        paces = steps / lags
        direct = np.flatnonzero(lags == 1 if share < 0.75 else lags)
        long = swerve = np.interp(every, rows[direct], typical(steps[direct], _LONG))
        if is_curve and len(way) > 2:
            aside = np.percentile(from_segments(way[1:-1], way[:-2], way[2:]), _LONG)
            swerve = np.minimum(long, max(_STEPS_PER_OFFSET * aside, _SPARSE * extent(way)))
        into = paces[(np.searchsorted(rows, every) - 1).clip(0, len(steps) - 1)]
        out = paces[(np.searchsorted(rows, every, "right") - 1).clip(0, len(steps) - 1)]
        # Where outliers are common, the very longest steps are those to the ones that were missed.
        longest = float(np.percentile(paces, 100 if share < _COMMON else 100 * (1 - _RARE)))
        first, last = (
            np.inf if share < _RARE and _carries_on(end, inner) else DETOUR * max(longest, 2 * pace)
            for end, inner, pace in (
                (line[: rows[0] + 1], way, paces[0]),
                (line[rows[-1] :][::-1], way[::-1], paces[-1]),
            )
        )
        detour = DETOUR if share < _COMMON else _LIKELY_DETOUR
        return cls(long, swerve, into, out, share, detour, (first, last))


def _carries_on(end: FloatArray, way: FloatArray) -> bool:
    """Whether the rows that lead up to the way head straight into it."""
    if len(end) < 2:
        end, way = way[:2], way[1:]
    headings = units(np.diff(np.vstack([end[-SOLID:], way[1:3]]), axis=0))
    return bool(row_dots(headings[1:], headings[:-1]).min() > _STRAIGHT_ON)
