"""Finds sharp corners: places where the direction jumps by as much at any scale."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.linalg.arrays import TINY, FloatArray, lengths
from fitkit_core.splines.knots import spread_out

# Empirical, all of them. On a smooth curve the jump doubles with the scale.
_SAME_JUMP = 1.2
_STANDS_OUT = 4.0
_LEAST_JUMP = 0.3
_SCALES = (2, 4, 8, 16, 32, 64)


@dataclass(frozen=True, eq=False)
class _Kinks:
    """At each point, the jump in slope, its share of the slopes, and the height of its bend."""

    jump: FloatArray
    share: FloatArray
    height: FloatArray


def find_corners(points: FloatArray, t: FloatArray, tol: float, closed: bool) -> FloatArray:
    """The parameters of the corners that stand out of the tolerance. t rises, on [0, 1].

    Each point is judged at the finest scale at which its bend stands out.
    """
    t, first = np.unique(t, return_index=True)
    points, count = points[first], len(t)
    scores, is_decided, widest = np.full(count, np.inf), np.zeros(count, bool), 1
    for reach in (scale for scale in _SCALES if 4 * scale <= count):
        kinks = _kinks(points, t, reach, closed)
        jump = kinks.jump
        finer, wider = (_kinks(points, t, each, closed).jump for each in (reach // 2, 2 * reach))
        if reach == _SCALES[0]:
            # The corner may lie between two points, which then share its jump at the finer scale.
            finer = finer + _larger_neighbour(finer)
        is_visible = (kinks.height > _STANDS_OUT * tol) & ~is_decided
        is_sharp = (wider < _SAME_JUMP * jump) & (jump < _SAME_JUMP * finer) & (wider > jump / 2)
        is_peak = jump >= _larger_neighbour(jump)
        found = is_visible & is_sharp & is_peak & (kinks.share > _LEAST_JUMP)
        if found.any():
            scores[found], widest = -jump[found], reach
        is_decided |= is_visible
    corners: FloatArray = np.sort(t[spread_out(scores, widest, count)])
    return corners


def _kinks(points: FloatArray, t: FloatArray, reach: int, closed: bool) -> _Kinks:
    """The kinks between the chords to the points `reach` rows before and after."""
    count, index = len(t), np.arange(len(t))
    slopes, runs = [], []
    for side in (-reach, reach):
        wanted = index + side if closed else (index + side).clip(0, count - 1)
        turns, other = np.divmod(wanted, count)
        runs.append(np.abs(t[other] + turns - t) + TINY)
        slopes.append(np.sign(side) * (points[other] - points) / runs[-1][:, None])
    has_both_sides = closed | ((index >= reach) & (index < count - reach))
    jump = lengths(slopes[1] - slopes[0]) * has_both_sides
    share = jump / (np.maximum(*map(lengths, slopes)) + TINY)
    return _Kinks(jump, share, jump * runs[0] * runs[1] / (runs[0] + runs[1]))


def _larger_neighbour(values: FloatArray) -> FloatArray:
    larger: FloatArray = np.maximum(np.roll(values, 1), np.roll(values, -1))
    return larger
