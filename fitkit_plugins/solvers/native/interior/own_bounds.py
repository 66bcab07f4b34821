"""The cones |r| <= t, with a bound t for each point, which is eliminated point by point.

The slack is (t, r) and the dual (z0, -y). Whatever prices t asks for a step

    dz0 = wanted + h dt + k db

in each point's z0. With dz = u - V ds, and lean = -V10 / (V00 + h), that leaves

    dt = rise + lean . dr - k db / (V00 + h),        rise = (u0 - wanted) / (V00 + h),
    dy = dy0 + M dr + k lean db,                     M = V11 - (V00 + h) lean lean'.
"""

import numpy as np

from fitkit_core.linalg.arrays import inner, lengths, median_high
from fitkit_core.plugin import FloatArray, Problem
from fitkit_plugins.solvers.native.interior.cones import (
    Orthant,
    centred_dual,
    column_dots,
    scaling_of,
    tail_lengths,
)
from fitkit_plugins.solvers.native.interior.terms import (
    Assembly,
    Cone,
    Corrector,
    Iterate,
    NormTerm,
    Overshoot,
    Residuals,
)
from fitkit_plugins.solvers.native.metrics import diagonal_metric, radial_metric
from fitkit_plugins.solvers.native.rules import first_bounds


class Elimination:
    """The formulas above at one iterate of a term, for the stiffness h and the coupling k."""

    def __init__(
        self, term: NormTerm, iterate: Iterate, h: FloatArray | float, k: FloatArray | float
    ) -> None:
        self._term, self._h, self._k = term, h, k
        scaling = scaling_of(iterate.slacks[Cone.LORENTZ], iterate.duals[Cone.LORENTZ])
        self._scaling, stiffness, spread = scaling, scaling.stiffness, scaling.spread
        self.head_stiffness = stiffness * spread  # V00
        self.softness = 1 / (self.head_stiffness + h)
        self._lean = scaling.tail * (2 * stiffness * scaling.head * self.softness)
        # M = across I + bend tail tail'. For one coordinate those would cancel, so they are merged.
        self._across, self._bend = stiffness, None
        if len(scaling.tail) == 1:
            self._across = stiffness * (stiffness + h * spread) * self.softness
        else:
            self._bend = 2 * stiffness * (h - stiffness) * self.softness

    def add_to(self, assembly: Assembly, is_bordered: bool) -> None:
        """Add B' M B to the matrix, and the column if there is a border."""
        problem = self._term.problem
        if self._bend is None:
            metric = diagonal_metric(self._across[None], problem.frames)
        else:
            metric = radial_metric(self._across, self._bend, self._scaling.tail, problem.frames)
        self._term.add_metric(assembly, metric)
        if is_bordered:
            assembly.column = -problem.pull((self._k * self._lean).T)

    def aim(self, corrector: Corrector | None, wanted: FloatArray, right: FloatArray) -> FloatArray:
        """Add the pull of dy0 to `right`, and return the rise."""
        target = self._scaling.target(corrector)
        self._wanted, excess = wanted, target[0] - wanted
        rise: FloatArray = excess * self.softness
        self._rise, self._still = rise, -(target[1:] + self._lean * excess)
        right += self._term.problem.pull(self._still.T)
        return rise

    def follow(self, step: Iterate) -> Overshoot:
        """See `Term`."""
        moved, tail = self._term.moved_by(step.coefficients), self._scaling.tail
        slack, dual = np.empty((2, len(moved) + 1, moved.shape[1]))
        slack[0], slack[1:] = self._rise + column_dots(self._lean, moved), moved
        dual[0], dual[1:] = self._wanted, -(self._still + self._across * moved)
        if self._bend is not None:
            dual[1:] -= self._bend * column_dots(tail, moved) * tail
        if step.border:
            shift = self._k * step.border
            slack[0] -= shift * self.softness
            dual[0] += shift
            dual[1:] -= shift * self._lean
        dual[0] += self._h * slack[0]
        return self._scaling.record(step, slack, dual)


class SumOfLengths(NormTerm):
    """The least sum of w t, for which z0 = w."""

    def start(self, iterate: Iterate) -> float:
        """See `NormTerm`."""
        mu = _start_centred(self, iterate)
        iterate.duals[Cone.LORENTZ][1:] = 0  # Feasible duals save a third of the iterations.
        return mu

    def dual(self, iterate: Iterate) -> FloatArray:
        """See `NormTerm`."""
        return -iterate.duals[Cone.LORENTZ][1:]

    def measure(self, iterate: Iterate, residuals: Residuals) -> None:
        """See `Term`."""
        self._measure_at_price(1.0, iterate, residuals)
        sizes = tail_lengths(iterate.slacks[Cone.LORENTZ]) * self.problem.weights
        residuals.value = float(np.add.reduce(sizes))
        residuals.bulk = median_high(sizes) * len(sizes)

    def _measure_at_price(self, price: float, iterate: Iterate, residuals: Residuals) -> None:
        weights, dual = self.problem.weights, iterate.duals[Cone.LORENTZ]
        self._iterate, self._wanted = iterate, price * weights - dual[0]
        residuals.descent -= self.problem.pull(dual[1:].T)
        residuals.dual_residual += float(np.add.reduce(np.abs(self._wanted) / weights))
        residuals.dual_size += price * len(weights)

    def linearise(self, assembly: Assembly) -> None:
        """See `Term`."""
        self._bounds = Elimination(self, self._iterate, 0.0, 0.0)
        self._bounds.add_to(assembly, is_bordered=False)

    def aim(self, corrector: Corrector | None, right: FloatArray) -> float:
        """See `Term`."""
        self._bounds.aim(corrector, self._wanted, right)
        return 0.0

    def follow(self, step: Iterate) -> Overshoot:
        """See `Term`."""
        return self._bounds.follow(step)


class LimitedSum(SumOfLengths):
    """The sum of w t kept within a limit. Then z0 is w times its price, whose step is db."""

    def __init__(self, problem: Problem, limit: float) -> None:
        super().__init__(problem)
        self._limit = limit

    def start(self, iterate: Iterate) -> float:
        """See `NormTerm`."""
        mu = _start_centred(self, iterate)
        iterate.slacks[Cone.ORTHANT], iterate.duals[Cone.ORTHANT] = np.array([mu]), np.ones(1)
        return mu

    def measure(self, iterate: Iterate, residuals: Residuals) -> None:
        """See `Term`."""
        self._left = Orthant(iterate, Cone.ORTHANT)
        self._measure_at_price(self._left.dual[0], iterate, residuals)
        spent = inner(iterate.slacks[Cone.LORENTZ][0], self.problem.weights)
        self._defect = self._limit - spent - self._left.slack
        residuals.outside = abs(self._defect[0]) / self._limit

    def linearise(self, assembly: Assembly) -> None:
        """See `Term`."""
        weights, left = self.problem.weights, self._left
        self._bounds = Elimination(self, self._iterate, 0.0, weights)
        self._bounds.add_to(assembly, is_bordered=True)
        assembly.corner = -inner(weights**2, self._bounds.softness) - left.slack[0] / left.dual[0]

    def aim(self, corrector: Corrector | None, right: FloatArray) -> float:
        """See `Term`."""
        rise = self._bounds.aim(corrector, self._wanted, right)
        lacking = self._defect - self._left.aims(corrector)
        return float(lacking[0]) - inner(rise, self.problem.weights)

    def follow(self, step: Iterate) -> Overshoot:
        """See `Term`."""
        of_cones = self._bounds.follow(step)
        spent = inner(step.slacks[Cone.LORENTZ][0], self.problem.weights)
        own = self._left.record(step, self._defect - spent, np.array([step.border]))
        return max(of_cones[0], own[0]), max(of_cones[1], own[1])


def _start_centred(term: NormTerm, iterate: Iterate) -> float:
    """Start on the central path of the sum of w t, and return its mu."""
    residuals, weights = term.residuals_of(iterate.coefficients), term.problem.weights
    bounds, mu = first_bounds(weights * lengths(residuals.T))
    slack = np.vstack([bounds / weights, residuals])
    iterate.slacks[Cone.LORENTZ], iterate.duals[Cone.LORENTZ] = slack, centred_dual(slack, mu)
    return mu
