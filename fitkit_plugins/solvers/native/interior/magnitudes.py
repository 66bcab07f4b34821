"""The sum of w |r| for one coordinate, as a linear program (the Frisch-Newton method).

See Portnoy and Koenker (1997), and for sparse designs Koenker and Ng (2005).

It takes the steps of `SumOfLengths` with a third of the arithmetic. Write r = u - v for slacks
u, v >= 0, whose duals are a = w - y and b = w + y. With the aims of `Orthant`, a Newton step is

    dy = h (g + dr),   h = 1 / (u / a + v / b),   g = r - (u + aim_u) + (v + aim_v).
"""

import numpy as np

from fitkit_core.linalg.arrays import median_high
from fitkit_core.plugin import FloatArray
from fitkit_plugins.solvers.native.interior.cones import Orthant
from fitkit_plugins.solvers.native.interior.terms import (
    Assembly,
    Cone,
    Corrector,
    Iterate,
    NormTerm,
    Overshoot,
    Residuals,
)
from fitkit_plugins.solvers.native.metrics import diagonal_metric
from fitkit_plugins.solvers.native.rules import first_bounds

# How a step in y moves a and b.
_SIGNS = np.array([[-1.0], [1.0]])


class Magnitudes(NormTerm):
    """See `NormTerm`. The slack has the rows u and v, and the dual a and b."""

    def start(self, iterate: Iterate) -> float:
        """See `NormTerm`."""
        residuals, weights = self.residuals_of(iterate.coefficients), self.problem.weights
        bounds, mu = first_bounds(weights * np.abs(residuals[0]))
        iterate.slacks[Cone.ORTHANT] = (bounds / weights - _SIGNS * residuals) / 2
        iterate.duals[Cone.ORTHANT] = np.vstack([weights, weights])
        return mu

    def dual(self, iterate: Iterate) -> FloatArray:
        """See `NormTerm`."""
        margins = iterate.duals[Cone.ORTHANT]
        return (margins[1:] - margins[:1]) / 2

    def measure(self, iterate: Iterate, residuals: Residuals) -> None:
        """See `Term`."""
        self._pairs = pairs = Orthant(iterate, Cone.ORTHANT)
        own = self.residuals_of(iterate.coefficients)
        self._defect = own - pairs.slack[0] + pairs.slack[1]
        sizes = np.abs(own[0]) * self.problem.weights
        residuals.descent += self.problem.pull(self.dual(iterate).T)
        residuals.dual_size += len(sizes)
        residuals.value = float(np.add.reduce(sizes))
        residuals.bulk = median_high(sizes) * len(sizes)

    def linearise(self, assembly: Assembly) -> None:
        """See `Term`."""
        self._ratios = self._pairs.slack / self._pairs.dual
        self._h = np.reciprocal(self._ratios[:1] + self._ratios[1:])
        self.add_metric(assembly, diagonal_metric(self._h, self.problem.frames))

    def aim(self, corrector: Corrector | None, right: FloatArray) -> float:
        """See `Term`."""
        self._aims = aims = self._pairs.aims(corrector)
        self._still = self._h * (self._defect - aims[0] + aims[1])
        right += self.problem.pull(self._still.T)
        return 0.0

    def follow(self, step: Iterate) -> Overshoot:
        """See `Term`."""
        dual = _SIGNS * (self._still + self._h * self.moved_by(step.coefficients))
        return self._pairs.record(step, self._aims - self._ratios * dual, dual)
