"""Finds sharp corners: places where the direction jumps by as much at any scale."""

import numpy as np

from fitkit_core.arrays import TINY, FloatArray, lengths
from fitkit_core.refine.knots import spread_out

# Empirical, all of them. On a smooth curve the jump doubles with the scale.
_SAME_JUMP = 1.2
_STANDS_OUT = 4.0
_LEAST_JUMP = 0.3
_SCALES = (2, 4, 8, 16, 32, 64)


def find_corners(points: FloatArray, t: FloatArray, tol: float, closed: bool) -> FloatArray:
    """The parameters of the corners that stand out of the tolerance. t rises, on [0, 1]."""
    t, first = np.unique(t, return_index=True)
    points, count = points[first], len(t)
    index = np.arange(count)

    def jump_at(reach: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The jump in slope, its share of the slopes, and the height of the bend it makes."""
        slopes, runs = [], []
        for side in (-reach, reach):
            turns, other = np.divmod(index + side, count)
            if not closed:
                turns, other = 0 * turns, (index + side).clip(0, count - 1)
            runs.append(np.abs(t[other] + turns - t) + TINY)
            slopes.append(np.sign(side) * (points[other] - points) / runs[-1][:, None])
        jump = lengths(slopes[1] - slopes[0]) * (
            closed | ((index >= reach) & (index < count - reach))
        )
        share = jump / (np.maximum(*map(lengths, slopes)) + TINY)
        return jump, share, jump * runs[0] * runs[1] / (runs[0] + runs[1])

    scores, is_decided = np.full(count, np.inf), np.zeros(count, bool)
    widest = 1
    for reach in (scale for scale in _SCALES if 4 * scale <= count):
        (finer, _, _), (jump, share, height), (wider, _, _) = map(
            jump_at, (reach // 2, reach, 2 * reach)
        )
        is_visible = (height > _STANDS_OUT * tol) & ~is_decided
        # The corner may lie between two points, which then share its jump at the finer scale.
        finer = finer + (np.maximum(np.roll(finer, 1), np.roll(finer, -1)) if reach == 2 else 0)
        is_sharp = (wider < _SAME_JUMP * jump) & (jump < _SAME_JUMP * finer) & (wider > jump / 2)
        is_peak = (jump >= np.roll(jump, 1)) & (jump >= np.roll(jump, -1))
        found = is_visible & is_sharp & is_peak & (share > _LEAST_JUMP)
        scores[found], widest = -jump[found], reach if found.any() else widest
        is_decided |= is_visible
    corners: FloatArray = np.sort(t[spread_out(scores, widest, count)])
    return corners
