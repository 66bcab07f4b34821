"""The compiled twin of `LapackPencil`, for a curve whose penalty has the cells of its design."""

from __future__ import annotations

from copy import copy
from functools import partial
from math import isfinite

import numpy as np

from fitkit_core.errors import FitError
from fitkit_core.linalg import narrow
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.band import SINGULAR
from fitkit_core.linalg.design import Design
from fitkit_core.linalg.jit import kernel
from fitkit_core.linalg.pencil import RIDGE, Solved, balancing_factor
from fitkit_core.linalg.pieces import transposed


class CompiledPencil:
    """See `Pencil`."""

    def __init__(self, design: Design, points: FloatArray, weights: FloatArray) -> None:
        self._order = order = narrow.NarrowOrder(design.columns, design.size)
        self._data, self._given = order.rows(design), (transposed(weights), transposed(points))
        self._right = np.zeros((design.size, points.shape[1]))
        # Until there is a penalty, the data stand in for its arrays, with the factor 0.
        self._gram = self._bending = order.gram(design, *self._given, self._right)
        self._data_size = float(np.add.reduce(self._gram[:, 0])) / design.size
        self._rows, self.unit = self._data, 0.0

    def penalised(self, rows: Design) -> CompiledPencil:
        """See `Pencil`."""
        other = copy(self)
        other._rows, other._bending = self._order.rows(rows), self._order.gram(rows)
        other.unit = balancing_factor(self._data_size, other._bending[:, 0])
        return other

    def solve(self, level: float) -> Solved:
        """See `Pencil`."""
        found, (triangle, coefficients, residuals) = self._solve(np.array([level], np.float64))
        misfit, log_determinant = found[:, 0].tolist()
        forms = partial(self._order.forms, triangle)
        return Solved(
            self._order.restored(coefficients), residuals.T, misfit, log_determinant, forms
        )

    def scan(self, levels: FloatArray) -> FloatArray:
        """See `Pencil`."""
        return self._solve(levels)[0]

    def _solve(self, levels: FloatArray) -> tuple[FloatArray, tuple[FloatArray, ...]]:
        found = np.empty((2, len(levels)))
        last = (
            np.empty_like(self._gram),
            np.empty_like(self._right),
            np.empty_like(self._given[1]),
        )
        system = (self._gram, self._bending, self._right)
        factors = (self.unit, 0.0 if self.unit else RIDGE * self._data_size)
        rows = (self._data, self._rows)
        if not isfinite(_fit(*system, *factors, levels, *rows, *self._given, *last, found)):
            raise FitError(SINGULAR)
        return found, last


@kernel
def _fit(
    gram: FloatArray,
    bending: FloatArray,
    right: FloatArray,
    unit: float,
    ridge: float,
    levels: FloatArray,
    data: narrow.Rows,
    penalty: narrow.Rows,
    weights: FloatArray,
    points: FloatArray,
    triangle: FloatArray,
    coefficients: FloatArray,
    residuals: FloatArray,
    found: FloatArray,
) -> float:
    """Fit at each level in turn, leaving the last. Returns the sum of the log determinants."""
    total = 0.0
    for number in range(len(levels)):
        factor, misfit = unit * np.exp(levels[number]), 0.0
        found[1, number] = narrow.factorise(gram, bending, factor, ridge, triangle)
        total += found[1, number]
        for i in range(len(right)):
            for a in range(len(points)):
                coefficients[i, a] = right[i, a]
        narrow.substitute(triangle, coefficients)
        for a in range(len(points)):
            for j in range(len(weights)):
                residuals[a, j] = points[a, j] - narrow.row_product(data, coefficients, j, a)
                misfit += weights[j] * residuals[a, j] ** 2
            for j in range(len(penalty[1]) if unit else 0):
                misfit += factor * narrow.row_product(penalty, coefficients, j, a) ** 2
        found[0, number] = misfit
    return total
