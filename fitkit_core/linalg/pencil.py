"""The normal equations (G + f S) c = B'W p of penalised least squares, for any factor f.

G is B'WB and S is D'D, for a design B and the rows D of a penalty. Both are assembled once. A
`level` is the logarithm of f over `unit`, the factor that smooths over about one knot span.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import exp, log
from typing import TYPE_CHECKING

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.linalg.arrays import FloatArray, inner, sum_of_squares
from fitkit_core.linalg.band import BandPattern
from fitkit_core.linalg.design import Design
from fitkit_core.linalg.gram import gram_bands, suits_kernels
from fitkit_core.linalg.inverse import BandInverse

if TYPE_CHECKING:
    from fitkit_core.linalg.pencil_kernel import CompiledFits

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
        self._rows: Design | None = None

    def penalised(self, rows: Design) -> Pencil:
        """The same points with the penalty |D c|^2."""
        other = Pencil(self._design, self._points, self._weights, self._joins)
        other._rows = rows
        return other

    @cached_property
    def unit(self) -> float:
        """The factor that makes the median of the diagonal of S as large as the mean of G's."""
        if self._rows is None:
            return 0.0
        ranked = np.sort(self._system[1][-1][0])
        median = (ranked[(len(ranked) - 1) // 2] + ranked[len(ranked) // 2]) / 2
        return self._data_size / float(median or ranked[-1] or 1.0)

    def solve(self, level: float) -> Solved:
        """The solution at this level."""
        if self._compiled:
            found, *solution = self._compiled.fit(np.array([level], np.float64))
            misfit, log_determinant = found[:, 0].tolist()
        else:
            misfit, log_determinant, solution = self._solve(level)
        triangle, coefficients, residuals = solution
        forms = BandInverse(self._system[0], triangle).quadratic_forms
        return Solved(coefficients, residuals, misfit, log_determinant, forms)

    def scan(self, levels: FloatArray) -> FloatArray:
        """The (2, levels) misfits and log determinants."""
        if self._compiled:
            return self._compiled.fit(levels)[0]
        return np.array([self._solve(level)[:2] for level in levels.tolist()]).T

    def _solve(self, level: float) -> tuple[float, float, list[FloatArray]]:
        (pattern, bands), factor, log_determinant = self._system, self.unit * exp(level), 0.0
        band = bands[0] + factor * bands[-1]
        band[0] += self._ridge
        if self._joins is not None:
            stiffness = _JOIN_STIFFNESS * self._data_size * (1 + exp(level))
            band += stiffness * bands[1]
            log_determinant -= self._joins[1] * log(stiffness)
        system = pattern.cholesky(band)
        coefficients = system.solve(self._right)
        residuals = self._design.subtract(self._points, coefficients)
        misfit = sum_of_squares(residuals, self._weights)
        if self._rows is not None:
            bends = self._rows.apply(coefficients)
            misfit += factor * inner(bends, bends)
        log_determinant += 2 * float(np.log(system.triangle[0]).sum())
        return misfit, log_determinant, [system.triangle, coefficients, residuals]

    @cached_property
    def _system(self) -> tuple[BandPattern, list[FloatArray]]:
        """The pattern, and the bands of the data, of any joins and of any penalty."""
        others = [self._joins[0] if self._joins else None, self._rows]
        terms = [(each, None) for each in others if each is not None]
        return gram_bands((self._design, self._weights), *terms)

    @cached_property
    def _data_size(self) -> float:
        return float(np.add.reduce(self._system[1][0][0])) / self._design.size

    @property
    def _ridge(self) -> float:
        return 0.0 if self.unit else _RIDGE * self._data_size

    @cached_property
    def _right(self) -> FloatArray:
        return self._design.adjoint(self._points, self._weights)

    @cached_property
    def _compiled(self) -> CompiledFits | None:
        pattern, bands = self._system
        if self._joins is not None or not suits_kernels(pattern, len(self._design)):
            return None
        from fitkit_core.linalg.pencil_kernel import CompiledFits

        system = (pattern.position, bands[0].T, bands[-1].T, self.unit, self._ridge)
        return CompiledFits(system, self._design, self._rows, self._points, self._weights)
