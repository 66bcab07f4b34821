"""The cones |w r| <= b for one bound b, which is the border, and is either least or fixed.

With the weights inside B and p, the slack is (b, r) and the dual (z0, -y). Then H = B' V11 B, the
column is -B' V10 and the corner is the sum of V00. A least bound needs the z0 to add up to 1.
"""

from dataclasses import replace

import numpy as np

from fitkit_core.linalg.arrays import largest
from fitkit_core.plugin import FloatArray, Problem
from fitkit_plugins.solvers.native.interior.cones import centred_dual, scaling_of, tail_lengths
from fitkit_plugins.solvers.native.interior.inequalities import is_for_kernels
from fitkit_plugins.solvers.native.interior.terms import (
    Assembly,
    Cone,
    Corrector,
    Iterate,
    NormTerm,
    Overshoot,
    Residuals,
)
from fitkit_plugins.solvers.native.metrics import radial_metric

# Empirical: the bound starts at this multiple of the largest length.
_HEADROOM = 1.2


class SharedBound(NormTerm):
    """See `NormTerm`. A bound that `is_fixed` stays where the first iterate has it."""

    def __init__(self, problem: Problem, is_fixed: bool = False) -> None:
        design, points = problem.design.scaled(problem.weights), problem.points
        super().__init__(replace(problem, design=design, points=points * problem.weights[:, None]))
        self.is_fixed = is_fixed

    def slack_at(self, coefficients: FloatArray, bound: float) -> FloatArray:
        """The slack that these variables leave."""
        slack = np.empty((self.problem.dimension + 1, len(self.problem.points)))
        slack[0], slack[1:] = bound, self.problem.residuals(coefficients).T
        return slack

    def start(self, iterate: Iterate) -> float:
        """See `NormTerm`."""
        sizes = tail_lengths(slack := self.slack_at(iterate.coefficients, 0.0))
        slack[0] = iterate.border = top = _HEADROOM * float(sizes.max()) or 1.0
        mu = 1 / float((top / (top**2 - sizes**2)).sum())
        iterate.slacks[Cone.LORENTZ], iterate.duals[Cone.LORENTZ] = slack, centred_dual(slack, mu)
        return mu

    def dual(self, iterate: Iterate) -> FloatArray:
        """See `NormTerm`."""
        return iterate.duals[Cone.LORENTZ][1:] * -self.problem.weights

    def measure(self, iterate: Iterate, residuals: Residuals) -> None:
        """See `Term`."""
        self._members = iterate.slacks[Cone.LORENTZ], iterate.duals[Cone.LORENTZ]
        residuals.outside, heads, longest = self._measure_cones(iterate, residuals.descent)
        residuals.dual_size += heads
        self._unspent = 1 - heads
        if not self.is_fixed:
            residuals.dual_residual += abs(self._unspent)
            residuals.value = longest

    def _measure_cones(self, iterate: Iterate, descent: FloatArray) -> tuple[float, float, float]:
        """Note the slacks' defect, and take the cones' pull from the descent.

        Returns the largest defect, the sum of the z0, and the longest residual.
        """
        slack, dual = self._members
        descent -= self.problem.pull(dual[1:].T)
        self._defect = self.slack_at(iterate.coefficients, iterate.border) - slack
        return largest(self._defect), float(np.add.reduce(dual[0])), largest(tail_lengths(slack))

    def linearise(self, assembly: Assembly) -> None:
        """See `Term`."""
        self._scaling = scaling = scaling_of(*self._members)
        self._carried, stiffness = scaling.weigh(self._defect), scaling.stiffness
        metric = radial_metric(stiffness, 2 * stiffness, scaling.tail, self.problem.frames)
        self.add_metric(assembly, metric)
        if not self.is_fixed:
            assembly.column = self.problem.pull((2 * stiffness * scaling.head * scaling.tail).T)
            assembly.corner = float(np.add.reduce(stiffness * scaling.spread))

    def aim(self, corrector: Corrector | None, right: FloatArray) -> float:
        """See `Term`."""
        self._still = self._scaling.target(corrector) - self._carried
        right -= self.problem.pull(self._still[1:].T)
        return float(np.add.reduce(self._still[0])) - self._unspent

    def follow(self, step: Iterate) -> Overshoot:
        """See `Term`."""
        moved = np.empty_like(self._defect)
        moved[0], moved[1:] = step.border, self.moved_by(step.coefficients)
        dual = self._still - self._scaling.weigh(moved)
        return self._scaling.record(step, moved + self._defect, dual)


def shared_bound(problem: Problem, is_fixed: bool = False) -> SharedBound:
    """The term, by kernels if they are worth loading."""
    if not is_for_kernels(problem.design):
        return SharedBound(problem, is_fixed)
    from fitkit_plugins.solvers.native.interior.compiled import CompiledSharedBound

    return CompiledSharedBound(problem, is_fixed)
