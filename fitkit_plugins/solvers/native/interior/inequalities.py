"""The rows A c <= limits as a term: s = limits - A c, and H = A' (z / s) A."""

import numpy as np

from fitkit_core.linalg.arrays import largest
from fitkit_core.linalg.switch import prefers_kernels
from fitkit_core.plugin import Design, FloatArray
from fitkit_plugins.solvers.native.interior.cones import Orthant
from fitkit_plugins.solvers.native.interior.terms import (
    Assembly,
    Cone,
    Corrector,
    Iterate,
    Overshoot,
    Residuals,
    Term,
)
from fitkit_plugins.solvers.native.rows import Rows

# Empirical: the row width up to which the kernels beat BLAS.
_KERNEL_WIDTH = 25


def is_for_kernels(design: Design) -> bool:
    """Whether a term's products with this design should be compiled."""
    return design.width <= _KERNEL_WIDTH and prefers_kernels(len(design))


class Inequalities(Term):
    """See `Term`. A compiled twin replaces its products with the design."""

    def __init__(self, design: Design, limits: FloatArray) -> None:
        self._design, self._limits = design, limits

    def start(self, iterate: Iterate, mu: float, unit: float) -> None:
        """Give a first iterate centred slacks, of at least a `unit` and the worst breach."""
        room = self._limits - self._apply(iterate.coefficients)
        slack = np.maximum(np.abs(room), max(-float(room.min()), unit))
        iterate.slacks[Cone.INEQUALITIES], iterate.duals[Cone.INEQUALITIES] = slack, mu / slack

    def measure(self, iterate: Iterate, residuals: Residuals) -> None:
        """See `Term`."""
        self._pairs = pairs = Orthant(iterate, Cone.INEQUALITIES)
        self._defect = self._limits - pairs.slack - self._apply(iterate.coefficients)
        self._subtract_adjoint(pairs.dual, residuals.descent)
        residuals.unmet = max(residuals.unmet, largest(self._defect))
        residuals.dual_size += float(np.add.reduce(pairs.dual))

    def linearise(self, assembly: Assembly) -> None:
        """See `Term`."""
        self._stiffness = self._pairs.dual / self._pairs.slack
        self._add_gram(self._stiffness, assembly)

    def aim(self, corrector: Corrector | None, right: FloatArray) -> float:
        """See `Term`."""
        self._still = self._stiffness * (self._pairs.aims(corrector) - self._defect)
        self._subtract_adjoint(self._still, right)
        return 0.0

    def follow(self, step: Iterate) -> Overshoot:
        """See `Term`."""
        moved = self._apply(step.coefficients)
        return self._pairs.record(step, self._defect - moved, self._still + self._stiffness * moved)

    def _apply(self, coefficients: FloatArray) -> FloatArray:
        return self._design.apply(coefficients.reshape(-1, 1))[:, 0]

    def _subtract_adjoint(self, values: FloatArray, out: FloatArray) -> None:
        out -= self._design.adjoint(values[:, None]).reshape(out.shape)

    def _add_gram(self, weights: FloatArray, assembly: Assembly) -> None:
        assembly.blocks[-1] = self._design.blocks(weights)


def inequalities_of(rows: Rows) -> Inequalities | None:
    """The term of these rows' inequalities, if they have any."""
    if rows.inequalities is None:
        return None
    if not is_for_kernels(rows.inequalities):
        return Inequalities(rows.inequalities, rows.limits)
    from fitkit_plugins.solvers.native.interior.compiled import CompiledInequalities

    return CompiledInequalities(rows.inequalities, rows.limits)
