"""How a curve moves with each control point and each nearby knot.

On one span the curve and each of those derivatives are polynomials. They are found at a few nodes
and kept as Chebyshev series, so this work does not grow with the number of targets.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from fitkit_core.linalg import Clique
from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.splines.knots import span_middles
from fitkit_core.splines.space import Axis, Space
from fitkit_plugins.selectors.free_knots.state import Curve

# A finite difference moves a knot by this share of its room, and by more than rounding.
_NUDGE, _LEAST_NUDGE = 1e-6, 1e-14
# Fills a slot that holds no knot. As an index, it picks what is appended to a table of the knots.
_NO_KNOT = -1


class Motion:
    """The Jacobian. Its unknowns are the control points' coordinates and the distinct knots.

    It serves all curves with the first one's number and multiplicities of knots. `columns` are the
    unknowns of each span.
    """

    def __init__(self, shape: Curve) -> None:
        (axis,), dimension = shape.space.axes, shape.coefficients.shape[1]
        self.repeats = np.unique(axis.knots, return_counts=True)[1]
        design = shape.space.design(span_middles(axis))
        first_knot, count = design.size * dimension, len(self.repeats)
        self._points = design.columns[design.cell]
        self._cells, self._around = design.cell, _knots_around(axis, design.cell)
        self._nearby = nearby = np.sort(self._around, axis=1)
        nearby[:, 1:][nearby[:, 1:] == nearby[:, :-1]] = _NO_KNOT
        self._colours = _colours(axis, count)
        of_points = Clique(self._points, dimension).unknowns().reshape(len(nearby), -1)
        # An empty slot has slope 0, and a column of its own span keeps the band narrow.
        of_knots = np.where(nearby == _NO_KNOT, of_points[:, :1], first_knot + nearby)
        # Each knot is numbered among the control points that it shapes, which makes a band.
        beside = self.repeats.cumsum() + (axis.degree - 1) / 2 - 0.25
        places = np.append(np.arange(first_knot) // dimension, beside)
        numbers = np.argsort(np.argsort(places, kind="stable"))
        self.size, self.knot_unknowns = len(numbers), numbers[first_knot:]
        self.columns = numbers[np.hstack([of_points, of_knots])]

    def series(self, shape: Curve) -> tuple[FloatArray, FloatArray]:
        """The (spans, terms, d, columns) Jacobian, and the (spans, terms, d) derivative by t."""
        (axis,), (spans, width) = shape.space.axes, self._points.shape
        shares, to_series, to_slopes = _nodes(axis.degree)
        lengths = axis.breaks[1:] - axis.breaks[:-1]
        t = (axis.breaks[:-1, None] + lengths[:, None] * shares).ravel()
        points = shape.coefficients[self._points]
        dimension = points.shape[2]
        values = shape.space.design(t).values.reshape(spans, -1, width)
        jacobian = np.zeros((spans, len(shares), dimension, self.columns.shape[1]))
        for a in range(dimension):
            jacobian[:, :, a, a : width * dimension : dimension] = values
        jacobian[..., width * dimension :] = self._by_knots(shape, t, values, points)
        series = (to_series @ jacobian.reshape(spans, len(shares), -1)).reshape(jacobian.shape)
        velocities = to_slopes @ values @ (points - points[:, :1]) / lengths[:, None, None]
        return series, velocities

    def _by_knots(
        self, shape: Curve, t: FloatArray, values: FloatArray, points: FloatArray
    ) -> FloatArray:
        """The (spans, nodes, d, slots) derivatives by the knots, as finite differences."""
        (axis,), colours = shape.space.axes, self._colours
        nudges = _NUDGE * room_of_knots(axis) + _LEAST_NUDGE
        if shape.for_kernels:
            from fitkit_plugins.selectors.free_knots.kernel import by_knots

            out = np.zeros((*values.shape[:2], points.shape[2], self._nearby.shape[1]))
            spline, numbers = (*shape.for_kernels, self._cells), (self._around, self._nearby)
            work = np.empty((3, 2 * axis.degree))
            by_knots(spline, t.reshape(len(out), -1), numbers, nudges, out, work)
            return out
        changes = np.zeros((colours.max(initial=0) + 1, *values.shape))
        for colour, change in enumerate(changes):
            knots = (axis.breaks[1:-1] + nudges * (colours == colour)).repeat(self.repeats)
            nudged = Axis(axis.domain, axis.size, axis.degree, knots, axis.closed)
            change[:] = Space(shape.space.basis, (nudged,)).design(t).values.reshape(values.shape)
        moves = (changes - values) @ points
        slopes = moves[np.append(colours, 0)[self._nearby], np.arange(len(points))[:, None]]
        slopes *= np.append(1 / nudges, 0.0)[self._nearby][:, :, None, None]
        found: FloatArray = slopes.transpose(0, 2, 3, 1)
        return found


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


def _colours(axis: Axis, count: int) -> IntArray:
    """A number for each distinct knot, such that those of one number shape no span in common."""
    reach = 2 * axis.degree
    colours = np.arange(count) % reach
    if axis.closed and count > reach and count % reach:
        colours[-(count % reach) :] += reach  # The last few are neighbours of the first.
    return colours
