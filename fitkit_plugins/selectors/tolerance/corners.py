"""Finds the corners of a polyline: vertices at which two straight arms meet at an angle."""

import numpy as np

from fitkit_core.linalg.arrays import TINY, FloatArray, IntArray
from fitkit_core.pipeline.tolerance.corridor import Corridor
from fitkit_plugins.selectors.rounding import coarse

# Empirical, all of these. A bend is judged at the scale at which it first stands so many radii
# out of its chord. The arms are measured between these multiples of that scale, which leave out
# the tip, since a corner may lie between two vertices.
_STANDS_OUT, _DOUBLINGS = 4.0, 7
_ARM = np.array([0.25, 0.5, 1.0, 2.0, 4.0])
# The most that the arms may turn, as a share of the jump between their slopes. On a circle it is
# 3.5. The least jump, as a share of the steeper slope.
_STRAIGHT, _LEAST_JUMP = 0.35, 0.3


def corners(corridor: Corridor) -> IntArray:
    """The vertices at which the corridor is too narrow for a smooth curve to turn cheaply."""
    stations, closed = corridor.stations, corridor.period is not None
    length, chords = float(np.ptp(stations)), np.diff(stations)
    here = np.arange(0 if closed else 1, len(chords) if length else 0)

    def slopes(rows: IntArray, scales: FloatArray, marks: FloatArray) -> FloatArray:
        """The (rows, sides, segments, d) slopes between these multiples of the scale."""
        offsets = scales[:, None, None] * np.outer([-1, 1], marks)
        points = corridor.points_at((stations[rows, None, None] + offsets).ravel())
        points = points.reshape(*offsets.shape, corridor.vertices.shape[1])
        found: FloatArray = np.diff(points, axis=2) / np.diff(offsets)[..., None]
        return found

    def heights(rows: IntArray, scales: FloatArray) -> FloatArray:
        """How far the vertices stand out of the chord that reaches this far to either side."""
        return _sizes(np.diff(slopes(rows, scales, np.arange(2.0)), axis=1)).ravel() * scales / 2

    visible = _STANDS_OUT * np.maximum(corridor.radii, np.roll(corridor.radii, 1))
    scales = np.minimum(chords, np.roll(chords, 1))[here] + 1e-9 * length
    scales /= np.maximum(heights(here, scales) / (1.01 * visible[here] + TINY), 1)
    found: list[tuple[float, int, float]] = []
    for _ in range(_DOUBLINGS):
        room = length / 2 if closed else np.abs(stations[here] - stations[[[0], [-1]]]).min(axis=0)
        here, scales = (each[_ARM[-1] * scales <= room] for each in (here, scales))
        is_visible = heights(here, scales) > visible[here]
        arms = slopes(rows := here[is_visible], scales[is_visible], _ARM)
        turns, inner = _sizes(np.diff(arms, axis=2)).sum(axis=(1, 2)), arms[:, :, 1]
        jumps = _sizes(inner[:, 1] - inner[:, 0])
        is_sharp = (turns < _STRAIGHT * jumps) & (jumps > _LEAST_JUMP * _sizes(inner).max(axis=1))
        # At a corner itself the vertex stands out farther than beside it.
        ranks = -coarse(heights(rows, scales[is_visible]) / scales[is_visible])
        found += zip(ranks[is_sharp], rows[is_sharp], scales[is_visible][is_sharp], strict=True)
        here, scales = here[~is_visible], 2 * scales[~is_visible]
    chosen = list[int]()
    for _, row, scale in sorted(found):
        apart = np.abs(stations[chosen] - stations[row])
        if np.minimum(apart, length - apart if closed else np.inf).min(initial=np.inf) > scale:
            chosen.append(row)
    return np.sort(np.array(chosen, np.intp))


def _sizes(vectors: FloatArray) -> FloatArray:
    sizes: FloatArray = np.linalg.norm(vectors, axis=-1)
    return sizes
