"""A problem's constraints, sorted into the two kinds that the KKT system tells apart."""

from copy import copy

import numpy as np

from fitkit_core.plugin import Design, FloatArray, LinearConstraints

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
        self._upper = np.flatnonzero(~equal & np.isfinite(constraints.upper))
        self._lower = np.flatnonzero(~equal & np.isfinite(constraints.lower))
        if len(self._equal):
            self.equalities, self.levels = matrix[self._equal], constraints.lower[self._equal]
        if len(self._upper) + len(self._lower):
            sides = np.append(self._upper, self._lower)
            is_all = len(sides) == len(equal) and not (len(self._upper) and len(self._lower))
            signs = np.repeat([1.0, -1.0], [len(self._upper), len(self._lower)])
            unsigned = Design.from_sparse(matrix if is_all else matrix[sides])
            self.inequalities = _grouped(unsigned.scaled(signs))
            self.limits = np.append(constraints.upper[self._upper], -constraints.lower[self._lower])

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

    def multipliers(
        self, of_equalities: FloatArray, of_limits: FloatArray = _NONE
    ) -> FloatArray | None:
        """One signed multiplier for each of the problem's own rows."""
        if self._constraints is None:
            return None
        multipliers = np.zeros(len(self._constraints.lower))
        multipliers[self._equal] = of_equalities
        multipliers[self._upper] += of_limits[: len(self._upper)]
        multipliers[self._lower] -= of_limits[len(self._upper) :]
        return multipliers


def _grouped(rows: Design) -> Design:
    """The design with one cell for neighbours that share their columns, as samples of a span do."""
    is_new = np.append(True, (rows.columns[1:] != rows.columns[:-1]).any(axis=1))
    return Design(rows.values, np.cumsum(is_new) - 1, rows.columns[is_new], rows.size)
