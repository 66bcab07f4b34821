"""The compiled twin of `Pencil._solve`, for a narrow band. One call tries many levels."""

from math import isfinite

import numpy as np

from fitkit_core.errors import FitError
from fitkit_core.linalg import narrow
from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.band import SINGULAR
from fitkit_core.linalg.design import Design
from fitkit_core.linalg.jit import kernel
from fitkit_core.linalg.pieces import with_rows

# The place of each unknown, the bands of G and S, the unit of the factor, and the ridge.
System = tuple[IntArray, FloatArray, FloatArray, float, float]


class CompiledFits:
    """A pencil's data as the kernel takes them."""

    def __init__(self, design: Design, points: FloatArray, weights: FloatArray) -> None:
        self._data, count = narrow.rows_of(design), len(design.cell)
        self._given = with_rows(weights, count), with_rows(points, count)
        self._right = np.zeros((design.size, points.shape[1]))
        narrow.subtract_adjoint(self._data, -self._given[0] * self._given[1], self._right.ravel())

    def fit(
        self, system: System, penalty: Design | None, levels: FloatArray
    ) -> tuple[FloatArray, ...]:
        """The misfits and log determinants, and the last factor, coefficients and residuals."""
        found, triangle = np.empty((2, len(levels))), np.empty(system[1].shape)
        work, residuals = np.empty((3, *self._right.shape)), np.empty(self._given[1].shape)
        # Without a penalty the data stand in for its rows, with the factor 0.
        rows = self._data if penalty is None else narrow.rows_of(penalty)
        given = (system, self._right, self._data, rows, *self._given)
        if not isfinite(_fit(*given, levels, triangle, work, residuals, found)):
            raise FitError(SINGULAR)
        return found, triangle.T, work[0], residuals.T


@kernel
def _fit(
    system: System,
    right: FloatArray,
    data: narrow.Rows,
    penalty: narrow.Rows,
    weights: FloatArray,
    points: FloatArray,
    levels: FloatArray,
    triangle: FloatArray,
    work: FloatArray,
    residuals: FloatArray,
    found: FloatArray,
) -> float:
    """Fit at each level in turn, leaving the last. Returns the sum of the log determinants.

    The residuals are those at the first level. From its coefficients a to any others c, their
    squares rise by (c - a)' (G (c + a) - 2 B'W p), which takes no pass over the points.
    """
    position, gram, bending, unit, ridge = system
    coefficients, ordered, first, total, squares = work[0], work[1], work[2], 0.0, 0.0
    for number in range(len(levels)):
        factor, misfit = unit * np.exp(levels[number]), 0.0
        found[1, number] = narrow.factorise(gram, bending, factor, ridge, triangle)
        total += found[1, number]
        for i in range(len(right)):
            for a in range(len(points)):
                ordered[position[i], a] = right[i, a]
        narrow.substitute(triangle, ordered)
        for a in range(len(points)):
            for i in range(len(right)):
                place = position[i]
                coefficients[i, a] = ordered[place, a]
                if number == 0:
                    first[place, a] = ordered[place, a]
                    continue
                slope, change = -2 * right[i, a], ordered[place, a] - first[place, a]
                for j in range(
                    max(place + 1 - gram.shape[1], 0), min(place + gram.shape[1], len(right))
                ):
                    slope += gram[min(place, j), abs(place - j)] * (ordered[j, a] + first[j, a])
                misfit += change * slope
            for j in range(0 if number else len(weights)):
                residuals[a, j] = points[a, j] - narrow.row_product(data, coefficients, j, a)
                squares += weights[j] * residuals[a, j] ** 2
            for j in range(len(penalty[1]) if unit else 0):
                misfit += factor * narrow.row_product(penalty, coefficients, j, a) ** 2
        found[0, number] = squares + misfit
    return total
