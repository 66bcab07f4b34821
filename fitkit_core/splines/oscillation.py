"""Measures how far a model oscillates between its sites.

A norm sees the model only at the points. Between two of them a curve should keep near the chord
that joins its own two places, and where the data bend, the chords next to that one say how near.
"""

import numpy as np

from fitkit_core.linalg.arrays import (
    TINY,
    BoolArray,
    FloatArray,
    extent,
    lengths,
    rounding_error,
    row_dots,
)
from fitkit_core.splines.knots import span_of
from fitkit_core.splines.shape import Shape, sample_parameters

# Empirical: the share of the chords by which a model may leave them. An arc of 106 degrees does.
_SAG = 0.25
# Only a gap of some part of a knot span has room for an oscillation.
_LEAST_SHARE_OF_SPAN = 0.1
# So many sites show the height of a function's graph.
_FOR_HEIGHT = 100
# Empirical: the share of the data's height by which a surface may leave them.
_SWUNG = 0.5
# Data are level if their height is below this share of their size, so that rounding does not count.
_LEVEL = 1e-6
# So many of the nearest sites may surround a place.
_NEIGHBOURS = 8
_SHARES = np.array([0.15, 0.3, 0.5, 0.7, 0.85])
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
    (gaps,) = (widths > least[least.argmin()]).nonzero()
    starts, widths = sites[gaps], widths[gaps]
    (wide,) = (widths > least[span_of(axis, starts + widths / 2)]).nonzero()
    if not len(wide):
        return ratios
    around, is_used = (gaps := gaps[wide]) + _AROUND, np.zeros(len(sites), bool)
    is_used[:: len(sites) // _FOR_HEIGHT + 1] = is_function
    is_used.put(around, True, mode="clip")
    (used,) = is_used.nonzero()
    t = np.concatenate([sites[used], (starts[wide, None] + widths[wide, None] * _SHARES).ravel()])
    # One coordinate after another, so that each operation runs along the gaps.
    places = shape.at(t).T
    corners = places.take(is_used.cumsum().take(around, mode="clip") - 1, axis=1)
    moves = corners[:, 1:] - corners[:, :-1]
    squares, chord = _dots(moves, moves), moves[:, 1:2]
    away = places[:, len(used) :].reshape(len(places), len(gaps), -1).swapaxes(1, 2)
    away = np.subtract(away, corners[:, 1:2], order="C")
    away -= np.minimum(np.maximum(_dots(away, chord), 0), squares[1]) / (squares[1] + TINY) * chord
    overshoot = np.sqrt(np.maximum.reduce(_dots(away, away)))
    if is_function:
        across, height = sites.take(around, mode="clip"), extent(places[:, : len(used)].T)
        squares += ((across[1:] - across[:-1]) * (height / axis.length)) ** 2
    chords = np.sqrt(np.maximum.reduce(squares))
    allowed = _SAG * chords + (noise + 100 * rounding_error(places) + TINY)
    ratios[gaps] = overshoot / allowed
    return ratios


def _dots(left: FloatArray, right: FloatArray) -> FloatArray:
    """Those of vectors along the first axis."""
    products = left * right
    dots: FloatArray = products[0] if len(products) == 1 else np.add.reduce(products)
    return dots


def from_segments(points: FloatArray, starts: FloatArray, ends: FloatArray) -> FloatArray:
    """The distance from each of the (n, d) points to a line segment of its own."""
    chords, away = ends - starts, points - starts
    squares = row_dots(chords, chords)
    shares = row_dots(away, chords).clip(0, squares) / np.maximum(squares, TINY)
    return lengths(away - shares[:, None] * chords)


def wildest_place(
    shape: Shape, sites: FloatArray, values: FloatArray, height: float
) -> FloatArray | None:
    """Where a surface strays furthest from the box of its `values`, if far for data of this height.

    Only places among the (n, 2) sites count, since the rest extrapolate.
    """
    places = sample_parameters(shape.space, 2)
    low, high = np.array([(column.min(), column.max()) for column in values.T]).T
    margin = _SWUNG * max(height, (high - low).max(), _LEVEL * np.maximum(high, -low).max())
    found = shape.at(places)
    strays = lengths(found - found.clip(low, high))
    if len(wild := np.flatnonzero(strays > margin)):
        sides = [axis.length for axis in shape.space.axes]
        wild = wild[_is_among(places[wild] / sides, sites / sides)]
    return places[wild[strays[wild].argmax()]] if len(wild) else None


def _is_among(places: FloatArray, sites: FloatArray) -> BoolArray:
    """Whether the nearest sites surround each place, so that no half-plane is free of them."""
    from scipy.spatial import KDTree

    nearest = KDTree(sites).query(places, min(_NEIGHBOURS, len(sites)))[1]
    angles = np.sort(np.angle((sites[nearest] - places[:, None]) @ [1, 1j]))
    return np.asarray(np.diff(angles, append=angles[:, :1] + 2 * np.pi).max(axis=1) < np.pi)
