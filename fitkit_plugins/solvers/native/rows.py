"""A problem's constraints, sorted into the two kinds that the KKT system tells apart."""

from copy import copy

import numpy as np

from fitkit_core.convex.rows import in_cells
from fitkit_core.plugin import FloatArray, LinearConstraints

_NONE = np.zeros(0)


class Rows:
    """`equalities` c = `levels`, and `inequalities` c <= `limits`. Either may be None."""

    def __init__(self, constraints: LinearConstraints | None) -> None:
        self.equalities, self.levels = None, np.zeros(0)
        self.inequalities, self.limits = None, np.zeros(0)
        self._constraints = constraints
        if constraints is None:
            return
        equal, matrix = constraints.is_equality, constraints.matrix
        self._equal = np.flatnonzero(equal)
        limits = np.where(equal, np.inf, [constraints.upper, -constraints.lower])
        is_lower, self._sides = np.isfinite(limits).nonzero()
        self._signs = np.where(is_lower, -1.0, 1.0)
        if len(self._equal):
            self.equalities, self.levels = matrix[self._equal], constraints.lower[self._equal]
            self._transposed = self.equalities.T  # Making it costs far more than a product.
        if len(is_lower):
            is_all = np.array_equal(self._sides, np.arange(len(equal)))
            unsigned, order = in_cells(matrix if is_all else matrix[self._sides])
            self.limits = limits[is_lower, self._sides][order]
            self._sides, self._signs = self._sides[order], self._signs[order]
            self.inequalities = unsigned.scaled(self._signs)

    def seen_from(self, here: FloatArray) -> "Rows":
        """The same rows for a step from these coefficients."""
        moved = copy(self)
        moved.levels = self.shortfall(here)
        if self.inequalities is not None:
            moved.limits = self.limits - self.inequalities.apply(here.reshape(-1, 1))[:, 0]
        return moved

    def shortfall(self, coefficients: FloatArray) -> FloatArray:
        """What the equalities lack."""
        if self.equalities is None:
            return self.levels
        lacking: FloatArray = self.levels - self.equalities @ coefficients.ravel()
        return lacking

    def reaction(self, multipliers: FloatArray) -> FloatArray:
        """The equalities' transpose times their multipliers; one 0 if there are none."""
        if self.equalities is None:
            return np.zeros(1)
        pushed: FloatArray = self._transposed @ multipliers
        return pushed

    def multipliers(
        self, of_equalities: FloatArray, of_limits: FloatArray = _NONE
    ) -> FloatArray | None:
        """One signed multiplier for each of the problem's own rows."""
        if self._constraints is None:
            return None
        multipliers = np.zeros(len(self._constraints.lower))
        multipliers[self._equal] = of_equalities
        np.add.at(multipliers, self._sides, self._signs * of_limits)
        return multipliers
