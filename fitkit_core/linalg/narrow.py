"""Compiled algebra for the narrow bands of curves, where a call of LAPACK costs more than its work.

`band[j, i]` is the entry i places below the diagonal in column j. The `places` of a design say
where in the band's order each cell's columns lie.
"""

from math import isfinite, log, sqrt

import numpy as np

from fitkit_core.errors import FitError
from fitkit_core.linalg.arrays import EPSILON, TINY, FloatArray, IntArray
from fitkit_core.linalg.band import SHIFTS, SINGULAR
from fitkit_core.linalg.design import Design
from fitkit_core.linalg.jit import helper, kernel, unsigned
from fitkit_core.linalg.pieces import transposed

# A design's (k, n) values, the cell of each row, and the places of each cell.
Rows = tuple[FloatArray, IntArray, IntArray]
_NOTHING = np.zeros((0, 0))


def rows_of(design: Design) -> Rows:
    """A design as the kernels take it, in the order of its own columns."""
    cell = np.ascontiguousarray(design.cell, np.intp)
    return transposed(design.values), cell, np.ascontiguousarray(design.columns, np.intp)


class NarrowOrder:
    """An order of the unknowns in which these cells make a narrow band. A ring is folded flat."""

    def __init__(self, columns: IntArray, size: int) -> None:
        self.size, self.position = size, None
        self.width = _bandwidth(self.places(columns))
        if self.width >= columns.shape[1]:
            twice = 2 * np.arange(size)
            self.position = np.minimum(twice, 2 * size - 1 - twice)
            self.width = _bandwidth(self.places(columns))

    def places(self, columns: IntArray) -> IntArray:
        """Where these columns lie in the band."""
        if self.position is None:
            return np.ascontiguousarray(columns, np.intp)
        return self.position.take(columns)

    def restored(self, rows: FloatArray) -> FloatArray:
        """Rows that are in the band's order, in that of the columns."""
        return rows if self.position is None else rows[self.position]

    def rows(self, design: Design) -> Rows:
        """A design as the kernels take it, in the band's order."""
        values, cell, columns = rows_of(design)
        return values, cell, self.places(columns)

    def gram(
        self,
        design: Design,
        weights: FloatArray | None = None,
        points: FloatArray = _NOTHING,
        right: FloatArray = _NOTHING,
    ) -> FloatArray:
        """The band of B'WB. For any (d, n) `points`, B'W p is added to `right`."""
        band = np.zeros((self.size, self.width + 1))
        weights = np.ones(len(design)) if weights is None else transposed(weights)
        _add_normal_equations(*self.rows(design), weights, points, band, right)
        return band

    def factorised(self, band: FloatArray) -> FloatArray:
        """The Cholesky factor."""
        triangle = np.empty_like(band)
        if not isfinite(factorise_band(band, triangle)):
            raise FitError(SINGULAR)
        return triangle

    def forms(self, triangle: FloatArray, design: Design) -> FloatArray:
        """b' (L L')^-1 b for each row b of a design."""
        band, forms = np.empty_like(triangle), np.zeros(len(design))
        _invert(triangle, band)
        _quadratic_forms(band, *self.rows(design), forms)
        return forms


@kernel
def _bandwidth(places: IntArray) -> int:
    width = 0
    for cell in range(len(places)):
        for i in range(places.shape[1]):
            for other in range(places.shape[1]):
                width = max(width, places[cell, i] - places[cell, other])
    return width


@kernel
def _add_normal_equations(
    values: FloatArray,
    cell: IntArray,
    places: IntArray,
    weights: FloatArray,
    points: FloatArray,
    band: FloatArray,
    right: FloatArray,
) -> None:
    """band += B'WB and right += B'W p, for (k, n) values and (d, n) points."""
    start = 0
    while start < len(cell):
        stop = start + 1
        while stop < len(cell) and cell[stop] == cell[start]:
            stop += 1
        for i in range(len(values)):
            column = places[cell[start], i]
            for other in range(len(values)):
                below = places[cell[start], other] - column
                if below >= 0:
                    total = 0.0
                    for j in range(unsigned(start), unsigned(stop)):
                        total += weights[j] * values[i, j] * values[other, j]
                    band[column, below] += total
            for a in range(len(points)):
                total = 0.0
                for j in range(unsigned(start), unsigned(stop)):
                    total += weights[j] * values[i, j] * points[a, j]
                right[column, a] += total
        start = stop


@helper
def row_product(rows: Rows, coefficients: FloatArray, j: int, a: int) -> float:
    """Entry (j, a) of B c, for coefficients in the band's order."""
    values, cell, places = rows
    total, own = 0.0, unsigned(cell[j])
    for i in range(len(values)):
        total += values[i, unsigned(j)] * coefficients[unsigned(places[own, i]), unsigned(a)]
    return total


@helper
def _eliminate(band: FloatArray) -> float:
    """Cholesky's method in place. Gives the log determinant, or NaN if a pivot is not > 0."""
    size, logarithm, product = len(band), 0.0, 1.0
    for j in range(size):
        pivot, reach = band[j, 0], min(band.shape[1], size - j)
        if not pivot > 0:
            return np.nan
        if not 1e-100 < product * pivot < 1e100:  # A logarithm for each pivot would be slow.
            logarithm, product = logarithm + log(product) + log(pivot), 1.0
        else:
            product *= pivot
        # The root is taken last, so that the next pivot need not wait for it.
        inverse = 1 / pivot
        for i in range(1, reach):
            entry, below = band[j, i] * inverse, i
            while below < reach:
                band[unsigned(j + i), unsigned(below - i)] -= entry * band[j, unsigned(below)]
                below += 1
        scale = sqrt(inverse)
        for i in range(reach):
            band[j, i] *= scale
    return logarithm + log(product)


@kernel
def factorise(
    first: FloatArray, second: FloatArray, factor: float, ridge: float, out: FloatArray
) -> float:
    """L L' = first + factor * second + ridge * I, shifted as by `BandPattern.cholesky`.

    Returns the log determinant, which is not finite if the system is singular or overflows.
    """
    largest = 0.0
    for shift in SHIFTS:
        for j in range(len(out)):
            for i in range(out.shape[1]):
                out[j, i] = first[j, i] + factor * second[j, i]
            largest = max(largest, out[j, 0])
            out[j, 0] += ridge + shift * (out[j, 0] + EPSILON * largest) + TINY * (shift > 0)
        log_determinant = _eliminate(out)
        if isfinite(log_determinant):
            break
    return log_determinant


@kernel
def substitute(triangle: FloatArray, right: FloatArray) -> None:
    """Solve L L' x = right in place, for (m, any) right sides."""
    size, width = triangle.shape
    for a in range(right.shape[1]):
        for j in range(size):
            solved = right[j, a] = right[j, a] * (1 / triangle[j, 0])
            for i in range(1, min(width, size - j)):
                right[unsigned(j + i), a] -= triangle[j, unsigned(i)] * solved
        for j in range(size - 1, -1, -1):
            row = unsigned(j)
            total = right[row, a]
            for i in range(1, min(width, size - j)):
                total -= triangle[row, unsigned(i)] * right[unsigned(j + i), a]
            right[row, a] = total * (1 / triangle[row, 0])


@kernel
def factorise_band(band: FloatArray, triangle: FloatArray) -> float:
    """Compute the Cholesky factor of a narrow banded matrix, inside a kernel.

    If rounding has made the matrix indefinite, its diagonal is raised a little.

    Parameters
    ----------
    band : ndarray of shape (m, bandwidth + 1)
        The transpose of LAPACK's lower band storage.
    triangle : ndarray of shape (m, bandwidth + 1)
        Receives the factor, in the same storage.

    Returns
    -------
    float
        The log determinant, which is not finite if the matrix is singular.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.toolkit.kernels import factorise_band
    >>> triangle = np.empty((2, 2))
    >>> _ = factorise_band(np.array([[4.0, 2], [5, 0]]), triangle)
    >>> triangle
    array([[2., 1.],
           [2., 0.]])
    """
    return factorise(band, band, 0.0, 0.0, triangle)


@kernel
def solve_band(
    triangle: FloatArray, position: IntArray, right: FloatArray, out: FloatArray, room: FloatArray
) -> None:
    """Solve a system that `factorise_band` has factorised.

    Parameters
    ----------
    triangle : ndarray of shape (m, bandwidth + 1)
        The factor.
    position : ndarray of int of shape (m,)
        The place of each unknown in the band.
    right : ndarray of shape (m,)
        The right side.
    out : ndarray of shape (m,)
        Receives the solution. It may be `right`.
    room : ndarray of shape (m,)
        Contiguous room for the work.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.toolkit.kernels import solve_band
    >>> x = np.array([6.0, 7])
    >>> solve_band(np.array([[2.0, 1], [2, 0]]), np.arange(2), x, x, np.empty(2))
    >>> x
    array([1., 1.])
    """
    for i in range(len(right)):
        room[position[i]] = right[i]
    substitute(triangle, room.reshape(len(room), 1))
    for i in range(len(right)):
        out[i] = room[position[i]]


@kernel
def _invert(triangle: FloatArray, inverse: FloatArray) -> None:
    """The band of the inverse, by the recurrence that heads `inverse.py`, a column at a time."""
    size, width = triangle.shape
    for j in range(size - 1, -1, -1):
        scale, reach = 1 / triangle[j, 0], min(width, size - j)
        for i in range(reach - 1, -1, -1):
            total = scale * (i == 0)
            for below in range(1, reach):
                total -= triangle[j, below] * inverse[j + min(i, below), abs(i - below)]
            inverse[j, i] = total * scale


@kernel
def _quadratic_forms(
    inverse: FloatArray, values: FloatArray, cell: IntArray, places: IntArray, out: FloatArray
) -> None:
    """out += b' Z b for each row b of a design, given the band of Z."""
    start = 0
    while start < len(cell):
        stop = start + 1
        while stop < len(cell) and cell[stop] == cell[start]:
            stop += 1
        for i in range(len(values)):
            for other in range(i + 1):
                first, second = places[cell[start], i], places[cell[start], other]
                entry = inverse[min(first, second), abs(first - second)] * (1 + (other < i))
                for j in range(unsigned(start), unsigned(stop)):
                    out[j] += entry * values[i, j] * values[other, j]
        start = stop
