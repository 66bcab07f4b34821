"""Finds the gross outliers before the shape is known.

The loops that choose knots and foot points must not chase them, yet must chase real detail
that the curve still misses. The two differ in company: where the curve is wrong, neighbours
share their residual, and an outlier's is its own.
"""

from dataclasses import replace

import numpy as np

from fitkit_core.convex.forms import Total
from fitkit_core.convex.noise import resolution
from fitkit_core.convex.pilot import Plain
from fitkit_core.linalg.arrays import (
    TINY,
    BoolArray,
    FloatArray,
    IntArray,
    extent,
    lengths,
    rounding_error,
)
from fitkit_core.optimize.sketch import sketch_task, space_of_size, subset
from fitkit_core.optimize.task import Task
from fitkit_core.parts import registry
from fitkit_core.splines.space import Request

# Empirical, all of them. A point has company if _FRIENDS of its neighbours are near.
_NEIGHBOURS, _FRIENDS = 10, 3
# It stands out if it is so many times lonelier than is usual in a window of so many rows.
_LONELY, _SCALE_WINDOW = 5.0, 51
# Up to this many times that limit, a cubic through so many sound points can clear it.
_BEYOND_DOUBT, _WITNESSES = 10.0, 8
# A burst starts with a step so many times those beside it, and holds at most this share.
_ABRUPT, _BURST_SHARE = 3.0, 0.08
# Its neighbours interpolate a point of a narrow peak to this share of its loneliness.
_SMOOTH = 0.25
# The sizes of the stiff pilot and of the supple one, and how well they are solved.
_POINTS_PER_UNKNOWN, _MOST_UNKNOWNS, _SUPPLE = 20, 400, 16
_PILOT_GAP = 1e-3
_FEWEST_POINTS = 5


def screen(task: Task) -> BoolArray:
    """The parameterization's strays, and the points that stand out from their neighbours."""
    flagged = np.zeros(len(task.points), bool) if task.strays is None else task.strays.copy()
    rows = np.flatnonzero(~flagged)
    if len(rows) < _FEWEST_POINTS:
        return flagged
    rows = rows[np.argsort(task.t[rows], kind="stable")]
    basis = registry.create(registry.Kind.BASIS, "bspline")
    splines = Request(basis, closed=task.requests[0].closed)
    rest = replace(sketch_task(subset(task, rows)), norm=Plain(Total.SUM), requests=(splines,))
    count = len(rows)
    # A stiff pilot resists many outliers. Among few points, a supple one sees smaller ones.
    stiff = max(min(count // _POINTS_PER_UNKNOWN, _MOST_UNKNOWNS), min(4, count // 3), 2)
    for size in {stiff, max(stiff, min(count // 4, _SUPPLE))}:
        if space := space_of_size(rest, min(size, len(rest.sites[0]))):
            flagged[rows] |= _stands_out(rest, rest.solve(space, rest.t, gap=_PILOT_GAP).residuals)
    return flagged


def _stands_out(task: Task, residuals: FloatArray) -> BoolArray:
    from scipy.ndimage import median_filter

    loneliness = _loneliness(residuals)
    local = median_filter(loneliness, min(_SCALE_WINDOW, len(residuals)), mode="mirror")
    size = extent(task.points - residuals)
    # Values rounded to a few levels mostly agree exactly, so their median says too little.
    floor = max(1e-7 * size, rounding_error(task.points), 2 * resolution(task.points) / _LONELY)
    limit = _LONELY * np.maximum(local, max(float(np.median(loneliness)), floor, 1e-150))
    excess = np.minimum(loneliness, lengths(residuals)) / limit
    is_lonely: BoolArray = excess > 1
    is_lonely &= ~_is_feature(residuals, loneliness, is_lonely)
    for _ in range(_FRIENDS):  # A point that is cleared can vouch for the next.
        doubtful = np.flatnonzero(is_lonely & (excess < _BEYOND_DOUBT))
        if len(doubtful) and np.sum(~is_lonely) >= _WITNESSES:
            is_lonely[doubtful] = ~_continues_trend(task, doubtful, np.flatnonzero(~is_lonely))
    rest = np.flatnonzero(~is_lonely)
    is_lonely[rest] = _is_burst(residuals[rest], limit[rest])
    return is_lonely


def _is_burst(residuals: FloatArray, limit: FloatArray) -> BoolArray:
    """Short stretches that jump away together, and jump back or run to the end."""
    steps, is_burst = np.diff(residuals, axis=0), np.zeros(len(residuals), bool)
    sizes = np.pad(lengths(steps), 1)
    is_jump = sizes[1:-1] > np.maximum(2 * limit[1:], _ABRUPT * np.maximum(sizes[:-2], sizes[2:]))
    jumps = np.flatnonzero(is_jump)
    edges = np.concatenate([[0], jumps + 1, [len(residuals)]])
    counts = np.diff(edges)
    beside = np.minimum(
        np.append(counts[1:], len(residuals)), np.append(len(residuals), counts[:-1])
    )
    is_short = (counts <= _BURST_SHARE * len(residuals)) & (2 * counts <= beside)
    for stretch in np.flatnonzero(is_short):
        if 0 < stretch < len(jumps):
            out, back = steps[jumps[stretch - 1 : stretch + 1]]
            if np.linalg.norm(out + back) > np.linalg.norm(out - back) / 4:
                continue
        is_burst[edges[stretch] : edges[stretch + 1]] = True
    return is_burst


def _is_feature(residuals: FloatArray, loneliness: FloatArray, is_lonely: BoolArray) -> BoolArray:
    """Runs of lonely points that their neighbours interpolate well, as on a narrow peak."""
    misses = np.pad(lengths(np.diff(residuals, 4, axis=0)) / 6, 2, constant_values=np.inf)
    is_smooth = is_lonely & (misses < _SMOOTH * loneliness)
    run = np.cumsum(np.diff(is_lonely, prepend=False))
    sizes, smooth = np.bincount(run), np.bincount(run, is_smooth)
    is_feature: BoolArray = ((smooth >= 2) & (smooth > 0.7 * sizes))[run]
    return is_feature


def _continues_trend(task: Task, rows: IntArray, sound: IntArray) -> BoolArray:
    """Whether a cubic through the nearest sound points comes as close to each as it can tell.

    On clean data the residuals change fastest at the ends and at sharp bends, where the pilot
    is too stiff. The cubic's own doubt is its noise, and how far it differs from a parabola.
    """
    first = (np.searchsorted(sound, rows) - _WITNESSES // 2).clip(0, len(sound) - _WITNESSES)
    witnesses = sound[first[:, None] + np.arange(_WITNESSES)]
    offsets = task.t[witnesses] - task.t[rows, None]
    offsets /= np.abs(offsets).max(axis=1, keepdims=True) + TINY
    powers = offsets[..., None] ** np.arange(4)
    values = task.points[witnesses] - task.points[rows, None]
    inverse = np.linalg.pinv(powers)
    cubic, parabola = inverse @ values, np.linalg.pinv(powers[..., :3]) @ values
    noise = np.sqrt(np.sum((values - powers @ cubic) ** 2, axis=(1, 2)) / (_WITNESSES - 4))
    leverage = np.minimum(np.sqrt(1 + np.sum(inverse[:, 0] ** 2, axis=1)), 3)
    doubt: FloatArray = 3 * noise * leverage + lengths(cubic[:, 0] - parabola[:, 0])
    return lengths(cubic[:, 0]) <= doubt


def _loneliness(residuals: FloatArray) -> FloatArray:
    """How far each residual is from the third nearest of its neighbours' in the sequence."""
    count = len(residuals)
    width = min(_NEIGHBOURS, count - 1)
    first = np.clip(np.arange(count) - width // 2, 0, count - 1 - width)
    columns = np.ascontiguousarray(residuals.T)
    apart = np.column_stack(
        [lengths((columns.take(first + offset, axis=1) - columns).T) for offset in range(width + 1)]
    )
    friends = min(_FRIENDS, width // 2)
    return np.partition(apart, friends, axis=1)[:, friends]
