"""Finds where a plane curve crosses itself although its data do not."""

import numpy as np

from fitkit_core.linalg.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    lengths,
    median_high,
    rounding_error,
)
from fitkit_core.linalg.ordering import ranks_in_groups
from fitkit_core.pipeline.tolerance.corridor import Corridor
from fitkit_core.splines.oscillation import from_segments
from fitkit_core.splines.shape import Shape, sample_parameters

_SAMPLES, _BATCH = 24, 2**14
# Empirical: branches that meet at a slant may do so this many tolerances from where the curve does.
# The chords that are looked at on either side, first a few, since that mostly settles it.
_SLANT, _REACHES = 40.0, (6, 24, 150)
# Empirical: branches of the data touch if they come within so many median offsets of a point from
# its neighbours' chord, but within these shares of the tolerance.
_NOISES, _TOUCHING = 4.0, (1 / 16, 1 / 4)


def new_crossings(corridor: Corridor, shape: Shape, t: FloatArray, tol: float) -> FloatArray:
    """The (n, 2) parameters at which the curve has a loop or a crossing that the data lack."""
    line = corridor.vertices
    if not corridor.is_orthogonal or line.shape[1] != 2 or len(line) < 3:
        return np.zeros((0, 2))
    noise = _NOISES * median_high(from_segments(line[1:-1], line[:-2], line[2:]))
    touch = min(max(noise, _TOUCHING[0] * tol), _TOUCHING[1] * tol)

    def data_meet(pairs: IntArray, most: int) -> BoolArray:
        a, b = _near(corridor, pairs, tol, most)
        meet = np.asarray(_cross(line, a.ravel(), b.ravel()).reshape(a.shape).any(axis=1))
        a, b = a[~meet].ravel(), b[~meet].ravel()
        gaps = np.minimum(_gaps(corridor, a, b, tol), _gaps(corridor, b, a, tol))
        meet[~meet] = gaps.reshape(-1, (2 * most + 1) ** 2).min(axis=1) <= touch
        return meet

    crossed = _crossings(shape)
    pairs, rows = np.unique(corridor.chords_at(t, crossed), return_index=True, axis=0)
    for most in _REACHES:
        if len(pairs):
            most = min(most, int(_reach(corridor, pairs, tol).max()))
            batches = np.array_split(pairs, min(len(pairs), 1 + len(pairs) * most**2 // _BATCH))
            is_new = ~np.concatenate([data_meet(batch, most) for batch in batches])
            pairs, rows = pairs[is_new], rows[is_new]
    found: FloatArray = crossed[rows]
    return found


def _reach(corridor: Corridor, chords: IntArray, tol: float) -> IntArray:
    """How many chords on either side of each of these are near it."""
    first = corridor.arc.searchsorted(corridor.arc[chords] - _SLANT * tol)
    last = corridor.arc.searchsorted(corridor.arc[chords + 1] + _SLANT * tol)
    return np.asarray(np.maximum(chords - first, last - chords) + 1)


def _near(corridor: Corridor, pairs: IntArray, tol: float, most: int) -> tuple[IntArray, IntArray]:
    """For each pair, every chord near its first, with every chord near its second."""
    reach, count = _reach(corridor, pairs, tol)[..., None], len(corridor.radii)
    near = pairs[..., None] + np.arange(-most, most + 1).clip(-reach, reach)
    near = near % count if corridor.period else near.clip(0, count - 1)
    return near[:, 0].repeat(2 * most + 1, axis=1), np.tile(near[:, 1], 2 * most + 1)


def _gaps(corridor: Corridor, own: IntArray, other: IntArray, tol: float) -> FloatArray:
    """How near the ends of each own chord come to the other, unless the way leads right there."""
    line, arc, found = corridor.vertices, corridor.arc, []
    for end in (own, own + 1):
        ways = np.abs(arc[end] - arc[np.stack([other, other + 1])])
        ways = np.minimum(ways, arc[-1] - ways) if corridor.period else ways
        gaps = from_segments(line[end], line[other], line[other + 1])
        found.append(np.where(ways.min(axis=0) > tol + 2 * gaps, gaps, np.inf))
    nearest: FloatArray = np.min(found, axis=0)
    return nearest


def _crossings(shape: Shape) -> FloatArray:
    """The (n, 2) parameters at which a fine polyline along the curve crosses itself."""
    from scipy.spatial import KDTree

    (axis,) = shape.space.axes
    sites = axis.breaks if axis.degree == 1 else np.unique(sample_parameters(shape.space, _SAMPLES))
    steps = lengths(np.diff(shape.at(sites), axis=0))
    if not steps.any():
        return np.zeros((0, 2))
    counts = np.ceil(steps / steps.mean()).clip(min=1).astype(np.intp)
    runs = np.repeat(np.diff(sites) / counts, counts)
    sites = np.append(np.repeat(sites[:-1], counts) + ranks_in_groups(counts) * runs, sites[-1])
    line = shape.at(sites)
    reach = lengths(np.diff(line, axis=0)).max()
    a, b = KDTree((line[:-1] + line[1:]) / 2).query_pairs(reach, output_type="ndarray").T
    is_apart = (b - a > 1) & (b - a < len(runs) - axis.closed)
    pairs = np.column_stack([a, b])[is_apart & _cross(line, a, b)]
    middles: FloatArray = sites[pairs] + runs[pairs] / 2
    return middles


def _cross(line: FloatArray, a: IntArray, b: IntArray) -> BoolArray:
    """Whether the line's segments a and b cross. One that goes back along the other does not."""
    rounding = 4 * rounding_error(line)

    def straddles(own: IntArray, other: IntArray) -> BoolArray:
        step = line[own + 1] - line[own]
        normal = step[:, ::-1] * [1, -1]
        first, last = (((line[other + end] - line[own]) * normal).sum(axis=1) for end in (0, 1))
        slack = rounding * lengths(step)
        found: BoolArray = (np.minimum(first, last) < -slack) & (np.maximum(first, last) > slack)
        return found

    return straddles(a, b) & straddles(b, a)
