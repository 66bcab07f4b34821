"""Measures how far a curve or a function oscillates between its sites.

A norm sees the model only at the points. Between two of them it should keep near the chord that
joins its own two places, and where the data bend, the chords next to that one say how near.
"""

import numpy as np

from fitkit_core.linalg.arrays import TINY, FloatArray, extent, lengths, rounding_error, row_dots
from fitkit_core.splines.knots import span_of
from fitkit_core.splines.shape import Shape

# Empirical: the share of the chords by which a model may leave them. An arc of 106 degrees does.
_SAG = 0.25
# Only a gap of some part of a knot span has room for an oscillation.
_LEAST_SHARE_OF_SPAN = 0.1
_SHARES = np.array([0.15, 0.3, 0.5, 0.7, 0.85])[:, None]
_AROUND = np.arange(-1, 3)[:, None]


def oscillation(shape: Shape, sites: FloatArray, noise: float, is_function: bool) -> FloatArray:
    """For each gap between rising sites, a curve's overshoot of its chord over that allowed.

    Above 1 the curve oscillates there. A closed curve has one more gap. An overshoot of `noise`, in
    the data's units, is excused. A function's chords are those of a square plot of its graph.
    """
    (axis,) = shape.space.axes
    if axis.closed:
        sites = np.append(sites, sites[0] + axis.length)
    widths, breaks = sites[1:] - sites[:-1], axis.breaks
    ratios = np.zeros(len(widths))
    least = _LEAST_SHARE_OF_SPAN * np.minimum(breaks[1:] - breaks[:-1], axis.length / axis.size)
    (gaps,) = (widths > least.min()).nonzero()
    gaps = gaps[widths[gaps] > least[span_of(axis, sites[gaps] + widths[gaps] / 2)]]
    if not len(gaps):
        return ratios
    around = sites.take(gaps + _AROUND, mode="clip")
    t = np.concatenate([around, around[1] + _SHARES * widths[gaps]])
    # One coordinate after another, so that each operation runs along the gaps.
    places = shape.at(t.ravel()).T.reshape(-1, *t.shape)
    moves = places[:, 1:4] - places[:, :3]
    chords = np.sqrt(np.add.reduce(moves * moves))
    if is_function:
        near = places[:, :4].reshape(len(places), -1).T
        height = extent(np.concatenate([near, shape.at(sites[:: len(sites) // 100 + 1])]))
        chords = np.hypot(chords, (around[1:] - around[:-1]) * (height / axis.length))
    within = places[:, 4:].reshape(len(places), -1).T
    starts, ends = (places[:, [row] * len(_SHARES)].reshape(len(places), -1).T for row in (1, 2))
    overshoot = np.maximum.reduce(from_segments(within, starts, ends).reshape(len(_SHARES), -1))
    allowed = _SAG * np.maximum.reduce(chords) + noise + 100 * rounding_error(places) + TINY
    ratios[gaps] = overshoot / allowed
    return ratios


def from_segments(points: FloatArray, starts: FloatArray, ends: FloatArray) -> FloatArray:
    """The distance from each of the (n, d) points to a line segment of its own."""
    chords, away = ends - starts, points - starts
    squares = row_dots(chords, chords)
    shares = row_dots(away, chords).clip(0, squares) / np.maximum(squares, TINY)
    return lengths(away - shares[:, None] * chords)
