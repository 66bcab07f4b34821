"""Measures of a path through points in order."""

import numpy as np

from fitkit_core.linalg.arrays import TINY, FloatArray, IntArray, lengths

# Typical values are taken over an eighth of the rows, so that a burst does not set its own.
_WINDOW_SHARE = 8
_LEAST_WINDOW = 31
_MOST_SAMPLES = 4000


def take(points: FloatArray, rows: IntArray) -> FloatArray:
    """`points[rows]`, several times faster."""
    return np.take(points, rows, axis=0)


def units(vectors: FloatArray) -> FloatArray:
    """The rows scaled to length 1; zero stays zero."""
    return vectors / np.maximum(lengths(vectors), TINY)[:, None]


def spans(points: FloatArray, lag: int = 1) -> FloatArray:
    """The distance from each point to the one `lag` rows on."""
    return lengths(points[lag:] - points[:-lag])


def running_sum(steps: FloatArray) -> FloatArray:
    """The sums of none, one, two, ... and all of the steps."""
    return np.concatenate([np.zeros_like(steps, shape=(1, *steps.shape[1:])), steps.cumsum(axis=0)])


def typical(values: FloatArray, percentile: float) -> FloatArray:
    """A percentile of the values in the rows around each."""
    from scipy.ndimage import percentile_filter

    stride = -(-len(values) // _MOST_SAMPLES)
    some = values[::stride]
    window = max(len(some) // _WINDOW_SHARE, _LEAST_WINDOW) | 1
    if window >= len(some):
        return np.full(len(values), np.percentile(some, percentile))
    found = percentile_filter(some, percentile, size=window, mode="reflect")
    return np.repeat(found, stride)[: len(values)]
