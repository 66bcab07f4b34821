"""The normal equations (G + f S) c = B'W p of penalised least squares, for any factor f.

G is B'WB and S is D'D, for a design B and the rows D of a penalty. Both are assembled once. A
`level` is the logarithm of f over `unit`, the factor that smooths over about one knot span.
"""

from __future__ import annotations

from collections.abc import Callable
from math import exp, log
from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fitkit_core.caching import shallow_copy
from fitkit_core.linalg.arrays import FloatArray, inner, sum_of_squares
from fitkit_core.linalg.band import BandPattern
from fitkit_core.linalg.design import Design
from fitkit_core.linalg.gram import compiled_gram, gram_bands, suits_kernels
from fitkit_core.linalg.inverse import BandInverse
from fitkit_core.linalg.stencil import LARGE_NET, NetFactor, NetPattern

if TYPE_CHECKING:
    from fitkit_core.linalg.pencil_kernel import System

# Keeps a system without a penalty regular. Where it matters, the fit is good only at the sites.
_RIDGE = 1e-13
# How much stiffer than the data and the penalty a basis's joins are made.
_JOIN_STIFFNESS = 1e5
# Empirical: beyond this size, a net has so many leverages that their mean serves for each.
_MOST_INVERTED = 16_000


class Solved(NamedTuple):
    """One solution. The `misfit` includes the penalty, and `forms` gives b'(G + f S)^-1 b.

    Where those would be dear, `edf` is an estimate of the sum of the leverages.
    """

    coefficients: FloatArray
    residuals: FloatArray
    misfit: float
    log_determinant: float
    forms: Callable[[Design], FloatArray]
    edf: float | None = None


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
        self._pattern, self._bands = _grams(*self._terms)
        self._data_size = float(np.add.reduce(self._bands[0][0])) / design.size
        self._rows: Design | None = None
        self.unit, self._ridge, self._compiled = 0.0, _RIDGE * self._data_size, None
        pattern = self._pattern
        if not joins and isinstance(pattern, BandPattern) and suits_kernels(pattern, len(weights)):
            from fitkit_core.linalg import pencil_kernel

            self._compiled = pencil_kernel.CompiledFits(design, points, weights)
        else:
            self._right = design.adjoint(points, weights)

    def penalised(self, rows: Design) -> Pencil:
        """The same points with the penalty |D c|^2."""
        other, design = shallow_copy(self), self._design
        if self._compiled and _has_cells_of(rows, design):
            assert isinstance(self._pattern, BandPattern)
            other._bands = [self._bands[0], compiled_gram(self._pattern, rows, None)]
        elif self._joins is None and _has_cells_of(rows, design):
            other._bands = [self._bands[0], *_grams((rows, None))[1]]
        else:
            other._pattern, other._bands = _grams(*self._terms, (rows, None))
        other._rows, other.unit = rows, _balancing_factor(self._data_size, other._bands[-1][0])
        other._ridge = 0.0
        return other

    def solve(self, level: float) -> Solved:
        """The solution at this level."""
        if not self._compiled:
            return self._solve(level)
        assert isinstance(self._pattern, BandPattern)
        found, triangle, coefficients, residuals = self._compiled.fit(
            self._system, self._rows, np.array([level], float)
        )
        misfit, log_determinant = found[:, 0].tolist()
        forms = BandInverse(self._pattern, triangle).quadratic_forms
        return Solved(coefficients, residuals, misfit, log_determinant, forms)

    def scan(self, levels: FloatArray) -> FloatArray:
        """The (2, levels) misfits and log determinants."""
        if self._compiled:
            return self._compiled.fit(self._system, self._rows, levels)[0]
        figures = attrgetter("misfit", "log_determinant")
        return np.array([figures(self._solve(level)) for level in levels.tolist()]).T

    @property
    def _system(self) -> System:
        assert isinstance(self._pattern, BandPattern)
        return self._pattern.position, self._bands[0].T, self._bands[-1].T, self.unit, self._ridge

    def _solve(self, level: float) -> Solved:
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
        figures = coefficients, residuals, misfit, log_determinant + system.log_determinant
        if not isinstance(system, NetFactor):
            return Solved(*figures, BandInverse(system.pattern, system.triangle).quadratic_forms)
        if system.pattern.size <= _MOST_INVERTED:
            return Solved(*figures, system.quadratic_forms)
        # One probe by random signs gives the trace (Hutchinson 1990). The factor is let go.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(residuals), 1))
        probe, net = self._design.adjoint(signs, self._weights**0.5), system.pattern
        edf = inner(probe, system.solve(probe))
        return Solved(*figures, lambda rows: net.cholesky(band).quadratic_forms(rows), edf)


def _grams(
    *terms: tuple[Design, FloatArray | None],
) -> tuple[BandPattern | NetPattern, list[FloatArray]]:
    """As `gram_bands`, but stencils if the designs are those of a large net."""
    size = terms[0][0].size
    net = NetPattern.of(size, [each.columns for each, _ in terms]) if size >= LARGE_NET else None
    return gram_bands(*terms) if net is None else (net, [net.gram(*term) for term in terms])


def _has_cells_of(rows: Design, design: Design) -> bool:
    """The same cells give the same pattern."""
    is_alike = rows.size == design.size and rows.columns.shape == design.columns.shape
    return is_alike and rows.columns.tobytes() == design.columns.tobytes()


def _balancing_factor(data_size: float, stiffnesses: FloatArray) -> float:
    """The factor that makes the median of the penalty's diagonal as large as the data's."""
    ranked, count = stiffnesses.copy(), len(stiffnesses)
    ranked.sort()
    median = (ranked[(count - 1) // 2] + ranked[count // 2]) / 2
    return data_size / float(median or ranked[-1] or 1.0)
