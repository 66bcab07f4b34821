"""The normal equations (G + f S) c = B'W p of penalised least squares, for any factor f.

G is B'WB and S is D'D, for a design B and the rows D of a penalty. Both are assembled once. A
`level` is the logarithm of f over `unit`, the factor that smooths over about one knot span.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from math import exp, log
from typing import TYPE_CHECKING

import numpy as np

from fitkit_core.linalg.arrays import FloatArray, inner, sum_of_squares
from fitkit_core.linalg.design import Design
from fitkit_core.linalg.gram import gram_bands, suits_kernels
from fitkit_core.linalg.inverse import BandInverse

if TYPE_CHECKING:
    from fitkit_core.linalg.pencil_kernel import System

# Keeps a system without a penalty regular. Where it matters, the fit is good only at the sites.
_RIDGE = 1e-13
# How much stiffer than the data and the penalty a basis's joins are made.
_JOIN_STIFFNESS = 1e5


@dataclass(frozen=True, eq=False)
class Solved:
    """One solution. The `misfit` includes the penalty, and `forms` gives b'(G + f S)^-1 b."""

    coefficients: FloatArray
    residuals: FloatArray
    misfit: float
    log_determinant: float
    forms: Callable[[Design], FloatArray]


class Pencil:
    """The systems of one design. S is 0 until `penalised` gives it rows.

    `joins` holds rows that must vanish, and how many of them are independent.
    """

    def __init__(
        self,
        design: Design,
        points: FloatArray,
        weights: FloatArray,
        joins: tuple[Design, int] | None = None,
    ) -> None:
        self._design, self._points, self._weights, self._joins = design, points, weights, joins
        self._terms: list[tuple[Design, FloatArray | None]] = [(design, weights)]
        if joins is not None:
            self._terms.append((joins[0], None))
        # The bands of the data, of any joins and, last, of any penalty.
        self._pattern, self._bands = gram_bands(*self._terms)
        self._data_size = float(np.add.reduce(self._bands[0][0])) / design.size
        self._rows: Design | None = None
        self.unit, self._ridge, self._compiled = 0.0, _RIDGE * self._data_size, None
        if joins is None and suits_kernels(self._pattern, len(design)):
            from fitkit_core.linalg.pencil_kernel import CompiledFits

            self._compiled = CompiledFits(design, points, weights)
        else:
            self._right = design.adjoint(points, weights)

    def penalised(self, rows: Design) -> Pencil:
        """The same points with the penalty |D c|^2."""
        other, design = copy(self), self._design
        is_alike = rows.size == design.size and np.array_equal(rows.columns, design.columns)
        if is_alike and self._joins is None:  # The same cells give the same pattern.
            other._bands = [self._bands[0], *gram_bands((rows, None))[1]]
        else:
            other._pattern, other._bands = gram_bands(*self._terms, (rows, None))
        other._rows, other.unit = rows, _balancing_factor(self._data_size, other._bands[-1][0])
        other._ridge = 0.0
        return other

    def solve(self, level: float) -> Solved:
        """The solution at this level."""
        if self._compiled:
            found, *solution = self._compiled.fit(
                self._system, self._rows, np.array([level], float)
            )
            misfit, log_determinant = found[:, 0].tolist()
        else:
            misfit, log_determinant, solution = self._solve(level)
        triangle, coefficients, residuals = solution
        forms = BandInverse(self._pattern, triangle).quadratic_forms
        return Solved(coefficients, residuals, misfit, log_determinant, forms)

    def scan(self, levels: FloatArray) -> FloatArray:
        """The (2, levels) misfits and log determinants."""
        if self._compiled:
            return self._compiled.fit(self._system, self._rows, levels)[0]
        return np.array([self._solve(level)[:2] for level in levels.tolist()]).T

    @property
    def _system(self) -> System:
        return self._pattern.position, self._bands[0].T, self._bands[-1].T, self.unit, self._ridge

    def _solve(self, level: float) -> tuple[float, float, list[FloatArray]]:
        factor, log_determinant = self.unit * exp(level), 0.0
        band = self._bands[0] + factor * self._bands[-1]
        band[0] += self._ridge
        if self._joins is not None:
            stiffness = _JOIN_STIFFNESS * self._data_size * (1 + exp(level))
            band += stiffness * self._bands[1]
            log_determinant -= self._joins[1] * log(stiffness)
        system = self._pattern.cholesky(band)
        coefficients = system.solve(self._right)
        residuals = self._design.subtract(self._points, coefficients)
        misfit = sum_of_squares(residuals, self._weights)
        if self._rows is not None:
            bends = self._rows.apply(coefficients)
            misfit += factor * inner(bends, bends)
        log_determinant += 2 * float(np.log(system.triangle[0]).sum())
        return misfit, log_determinant, [system.triangle, coefficients, residuals]


def _balancing_factor(data_size: float, stiffnesses: FloatArray) -> float:
    """The factor that makes the median of the penalty's diagonal as large as the data's."""
    ranked, count = np.sort(stiffnesses), len(stiffnesses)
    median = (ranked[(count - 1) // 2] + ranked[count // 2]) / 2
    return data_size / float(median or ranked[-1] or 1.0)
