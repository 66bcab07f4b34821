"""Measures of a path through points in order."""

import numpy as np

from fitkit_core.linalg.arrays import TINY, FloatArray, IntArray, lengths
from fitkit_core.linalg.threads import by_rows
from fitkit_plugins._shared.samples import ENOUGH

# Typical values are taken over an eighth of the rows, so that a burst does not set its own.
_WINDOW_SHARE = 8
_LEAST_WINDOW = 31
_STRETCHES, _STRETCH = 50, 500


def take(points: FloatArray, rows: IntArray) -> FloatArray:
    """`points[rows]` in their own layout, without the fixed cost of the core's `take_rows`."""
    if points.ndim == 2 and points.flags.f_contiguous and rows.ndim == 1:
        return points.T.take(rows, axis=1).T
    return np.take(points, rows, axis=0)


def units(vectors: FloatArray) -> FloatArray:
    """The vectors scaled to length 1. A zero vector stays zero."""
    return vectors / np.maximum(lengths(vectors), TINY)[:, None]


def spans(points: FloatArray, lag: int = 1) -> FloatArray:
    """The distance from each point to the one `lag` rows later."""
    found = np.empty(max(len(points) - lag, 0))
    by_rows(lambda a, b, out: np.copyto(out, lengths(a - b)), points[lag:], points[:-lag], found)
    return found


def running_sum(steps: FloatArray) -> FloatArray:
    """The sums of none, one, two and so on up to all of the steps."""
    sums = np.zeros_like(steps, shape=(len(steps) + 1, *steps.shape[1:]))
    np.cumsum(steps, axis=0, out=sums[1:])
    return sums


def shares(steps: FloatArray) -> FloatArray:
    """The running sum of lengths, scaled to [0, 1]. It is even if they are all zero."""
    reached: FloatArray = running_sum(steps) if steps.any() else np.arange(len(steps) + 1.0)
    reached /= reached[-1]
    return reached


def vertices(points: FloatArray, closed: bool) -> FloatArray:
    """The points, with the first again if the path is closed."""
    return np.vstack([points, points[:1]]) if closed else points


def interpolated(at: FloatArray, t: FloatArray, points: FloatArray) -> FloatArray:
    """The places `at` some parameters on the polyline through points at t, or its ends beyond."""
    return np.column_stack([np.interp(at, t, column) for column in points.T])


def typical(values: FloatArray, percentile: float) -> FloatArray:
    """The percentile, from 0 to 100, of the values in a window round each row."""
    from scipy.ndimage import percentile_filter

    stride = -(-len(values) // ENOUGH)
    some = values[::stride]
    window = max(len(some) // _WINDOW_SHARE, _LEAST_WINDOW) | 1
    if window >= len(some):
        return np.full(len(values), np.percentile(some, percentile))
    found = percentile_filter(some, percentile, size=window, mode="reflect")
    return np.repeat(found, stride)[: len(values)]


def stretches(count: int) -> IntArray:
    """A sample of a long path that keeps its steps and turns: (runs, length) consecutive rows.

    A path that is not long is one run.
    """
    if count <= 4 * _STRETCHES * _STRETCH:
        return np.arange(count)[None]
    starts = np.linspace(0, count - _STRETCH, _STRETCHES).astype(np.intp)
    return starts[:, None] + np.arange(_STRETCH)
