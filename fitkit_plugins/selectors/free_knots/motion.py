"""How a curve moves with each control point and each nearby knot.

On one span the curve and each of those derivatives are polynomials. They are found at a few nodes
and kept as Chebyshev series, so this work does not grow with the number of targets.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from fitkit_core.linalg import BandPattern, Clique
from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.splines.knots import span_middles
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Axis

# Fills a slot that holds no knot. As an index, it picks what is appended to a table of the knots.
_NO_KNOT = -1


class Motion:
    """The Jacobian. Its unknowns are the control points' coordinates and the distinct knots.

    It serves all curves with the first one's number and multiplicities of knots. `columns` are the
    unknowns of each span.
    """

    def __init__(self, shape: Shape) -> None:
        (axis,), dimension = shape.space.axes, shape.coefficients.shape[1]
        self.repeats = np.unique(axis.knots, return_counts=True)[1]
        design = shape.space.design(span_middles(axis))
        first_knot = design.size * dimension
        self._points = design.columns[design.cell]
        self._local = design.cell[:, None] + 1 + np.arange(2 * axis.degree)
        around = _knots_around(axis, design.cell)
        nearby = np.sort(around, axis=1)
        nearby[:, 1:][nearby[:, 1:] == nearby[:, :-1]] = _NO_KNOT
        # The copies of a repeated knot move as one.
        self._copies = 1.0 * ((around[:, :, None] == nearby[:, None]) & (nearby[:, None] >= 0))
        of_points = Clique(self._points, dimension).unknowns().reshape(len(nearby), -1)
        # An empty slot has slope 0, and a column of its own span keeps the band narrow.
        of_knots = np.where(nearby == _NO_KNOT, of_points[:, :1], first_knot + nearby)
        # Each knot is numbered among the control points that it shapes, which makes a band.
        beside = self.repeats.cumsum() + (axis.degree - 1) / 2 - 0.25
        places = np.append(np.arange(first_knot) // dimension, beside)
        numbers = np.argsort(np.argsort(places, kind="stable"))
        self.size, self.knot_unknowns = len(numbers), numbers[first_knot:]
        self.columns = numbers[np.hstack([of_points, of_knots])]
        cliques = [Clique(self.columns), Clique(self.knot_unknowns[:, None])]
        self.pattern = BandPattern.of(self.size, cliques)

    def series(self, shape: Shape) -> tuple[FloatArray, FloatArray]:
        """The (spans, terms, d, columns) Jacobian, and the (spans, terms, d) derivative by t."""
        (axis,), (spans, width) = shape.space.axes, self._points.shape
        shares, to_series, to_slopes = _nodes(axis.degree)
        lengths = axis.breaks[1:] - axis.breaks[:-1]
        t = axis.breaks[:-1, None] + lengths[:, None] * shares
        points = shape.coefficients[self._points]
        points, dimension = points - points[:, :1], points.shape[2]
        values, by_knots = _derivatives(axis.knot_vector[self._local], points, t)
        jacobian = np.zeros((spans, len(shares), dimension, self.columns.shape[1]))
        for a in range(dimension):
            jacobian[:, :, a, a : width * dimension : dimension] = values
        jacobian[..., width * dimension :] = by_knots @ self._copies[:, None]
        series = (to_series @ jacobian.reshape(spans, len(shares), -1)).reshape(jacobian.shape)
        return series, to_slopes @ values @ points / lengths[:, None, None]


def _derivatives(
    knots: FloatArray, points: FloatArray, t: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """De Boor's algorithm, differentiated in reverse mode.

    Each span has 2k knots, (k + 1, d) control points and some nodes t. Returns the curve's
    derivatives by the points, (spans, nodes, k + 1), and by the knots, (spans, nodes, d, 2k).
    """
    degree, levels = knots.shape[1] // 2, []
    # The spans come last, so that NumPy's inner loops are long.
    knots, t, work = knots.T[:, None, None], t.T, points.transpose(1, 2, 0)[:, :, None]
    for level in range(degree):
        low, high = knots[level:degree], knots[degree : 2 * degree - level]
        shares, steps = (t - low) / (high - low), work[1:] - work[:-1]
        levels.append((shares, steps / (high - low)))
        work = work[:-1] + shares * steps
    weights, by_knots = np.ones((1, 1, *t.shape)), np.zeros((2 * degree, *work.shape[1:]))
    for level, (shares, slopes) in reversed(list(enumerate(levels))):
        upper = weights * shares
        lower, weights = weights - upper, np.zeros((len(upper) + 1, *upper.shape[1:]))
        by_knots[level:degree] -= lower * slopes
        by_knots[degree : 2 * degree - level] -= upper * slopes
        weights[:-1] = lower
        weights[1:] += upper
    return weights[:, 0].T, by_knots.transpose(3, 2, 1, 0)


@cache
def _nodes(degree: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Chebyshev's nodes on [0, 1], and the maps from values there to a series and its slope."""
    x = chebyshev.chebpts1(degree + 1)
    to_series = np.asarray(np.linalg.inv(chebyshev.chebvander(x, degree)), float)
    slopes = 2 * chebyshev.chebder(np.vstack([to_series, np.zeros(degree + 1)]))
    return (x + 1) / 2, to_series, np.asarray(slopes, float)


def room_of_knots(axis: Axis) -> FloatArray:
    """How far each distinct knot is from its nearer neighbour."""
    spans = np.diff(axis.breaks)
    room: FloatArray = np.minimum(spans[:-1], spans[1:])
    return room


def _knots_around(axis: Axis, cells: IntArray) -> IntArray:
    """The distinct knots that shape each cell, in `degree` slots on either side.

    The ends of an open curve and the seam of a closed one are fixed, so their slots are empty.
    """
    numbers = np.append(np.unique(axis.knots, return_inverse=True)[1], _NO_KNOT)
    slots = cells[:, None] + np.arange(-axis.degree, axis.degree)
    slots = slots % len(numbers) if axis.closed else slots.clip(-1, len(numbers) - 1)
    around: IntArray = numbers[slots]
    return around
