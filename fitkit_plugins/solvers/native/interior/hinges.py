"""A sum of hinges as a term, in the dual form of Aravkin, Burke and Pillonetto (2013).

With its point's weight inside cap and compliance, a hinge at the excess e has the slope u if

    e - compliance u = p - q,        q u = 0,        p (cap - u) = 0,

with p, q, u and cap - u at least 0. With the aims of `Orthant`, a Newton step is

    du = h (e - compliance u - p + q + aim_q - aim_p + de),
    1 / h = compliance + q / u + p / (cap - u),

where de = gain dx - db. The border b is the threshold, and the slopes must add up to its budget.
"""

from abc import abstractmethod

import numpy as np

from fitkit_core.linalg.arrays import EPSILON, inner
from fitkit_core.plugin import FloatArray
from fitkit_plugins.solvers.native.hinge_sum import HingeSum
from fitkit_plugins.solvers.native.interior.cones import Orthant
from fitkit_plugins.solvers.native.interior.own_bounds import Elimination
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
from fitkit_plugins.solvers.native.rules import first_mu


class Hinges(NormTerm):
    """The slack holds the q of all K hinges and then the p of those with a cap, each like x.

    A subclass says what the arguments x are, and how the slopes reach the residuals.
    """

    def __init__(self, objective: HingeSum) -> None:
        super().__init__(objective.problem)
        self._objective, self._count = objective, len(objective.hinges)
        columns = np.array(objective.hinges).T[:, :, None, None]
        self._gains, self._starts, self._caps, self._compliances = columns
        self._weighted_compliances = self._compliances / self.problem.weights
        self._capped = int(np.isfinite(self._caps).sum())
        self.is_curved = bool(self._compliances.any())

    def start(self, iterate: Iterate) -> float:
        """Slopes well inside their limits, and slacks that leave a typical excess to spare."""
        objective, weights = self._objective, self.problem.weights
        place = objective.place(iterate.coefficients)
        iterate.border, arguments = place.threshold, place.arguments
        spare = first_mu(np.abs(self._excess(arguments, iterate)).min(axis=0).ravel()) / 2
        arguments = arguments if objective.is_scalar else arguments + spare
        excess = self._excess(arguments, iterate)
        slopes = np.minimum(self._caps / 2, (np.maximum(excess, 0) + spare) / self._compliances)
        if objective.budget is not None:
            slopes[:] = min(objective.budget / slopes.size, 0.5)
        excess -= self._compliances * slopes
        slack = np.maximum(self._with_caps(-excess), 0) + spare
        dual = np.concatenate([slopes, (self._caps - slopes)[: self._capped]]) * weights
        iterate.slacks[Cone.ORTHANT], iterate.duals[Cone.ORTHANT] = slack, dual
        if not objective.is_scalar:
            heads = dual[: self._count].sum(axis=0)
            iterate.slacks[Cone.LORENTZ] = np.vstack([arguments, place.residuals])
            iterate.duals[Cone.LORENTZ] = np.vstack([heads, np.zeros_like(place.residuals)])
        return inner(slack[: self._count], dual[: self._count]) / int(slopes.size)

    def measure(self, iterate: Iterate, residuals: Residuals) -> None:
        """See `Term`."""
        objective, self._iterate = self._objective, iterate
        self._pairs = pairs = Orthant(iterate, Cone.ORTHANT)
        slopes, (arguments, reached) = pairs.dual[: self._count], self._arguments(iterate)
        self._misfit = self._excess(arguments, iterate) - self._weighted_compliances * slopes
        self._misfit += self._folded(pairs.slack, -1)
        self._unspent = 0.0 if objective.budget is None else objective.budget - float(slopes.sum())
        residuals.descent += self.problem.pull(self.dual(iterate).T)
        residuals.dual_residual += abs(self._unspent * iterate.border)
        residuals.excess = inner(np.abs(self._misfit), slopes)
        residuals.value = objective.value(reached, iterate.border)
        yardstick = objective.yardstick(residuals.value, iterate.coefficients)
        residuals.yardstick = yardstick * (yardstick > EPSILON * reached.size)
        residuals.bulk = objective.bulk(reached)

    def linearise(self, assembly: Assembly) -> None:
        """See `Term`."""
        self._ratios = self._pairs.slack / self._pairs.dual
        self._h = 1 / (self._folded(self._ratios, 1) + self._weighted_compliances)
        self._add_to(assembly, self._objective.budget is not None)

    def aim(self, corrector: Corrector | None, right: FloatArray) -> float:
        """See `Term`."""
        self._aims = self._pairs.aims(corrector)
        self._still = self._h * (self._misfit + self._folded(self._aims, -1))
        return float(self._still.sum()) - self._unspent + self._pull(corrector, right)

    def follow(self, step: Iterate) -> Overshoot:
        """See `Term`."""
        moved, of_cones = self._move_arguments(step)
        dual = self._with_caps(self._still + self._h * (self._gains * moved - step.border))
        own = self._pairs.record(step, self._aims - self._ratios * dual, dual)
        return max(of_cones[0], own[0]), max(of_cones[1], own[1])

    def _excess(self, arguments: FloatArray, iterate: Iterate) -> FloatArray:
        excess: FloatArray = self._gains * arguments - (self._starts + iterate.border)
        return excess

    def _with_caps(self, values: FloatArray) -> FloatArray:
        """Values for the q, followed by their opposites for the p."""
        return np.concatenate([values, -values[: self._capped]])

    def _folded(self, values: FloatArray, sign: int) -> FloatArray:
        """For each hinge, the value for its q, plus or minus that for any p."""
        folded = values[: self._count].copy()
        folded[: self._capped] += sign * values[self._count :]
        return folded

    @abstractmethod
    def _arguments(self, iterate: Iterate) -> tuple[FloatArray, FloatArray]:
        """The x of the iterate, and those that its coefficients give."""

    @abstractmethod
    def _add_to(self, assembly: Assembly, is_bordered: bool) -> None:
        """Add to the matrix, given h."""

    @abstractmethod
    def _pull(self, corrector: Corrector | None, right: FloatArray) -> float:
        """Add to the right side, and return what the x add to the border's."""

    @abstractmethod
    def _move_arguments(self, step: Iterate) -> tuple[FloatArray, Overshoot]:
        """dx, and the overshoot of any cones."""


class _OnResiduals(Hinges):
    """x is r, and y is the sum of gain u."""

    def dual(self, iterate: Iterate) -> FloatArray:
        return self._mixed(iterate.duals[Cone.ORTHANT][: self._count])

    def _arguments(self, iterate: Iterate) -> tuple[FloatArray, FloatArray]:
        residuals = self.residuals_of(iterate.coefficients)
        return residuals, residuals

    def _add_to(self, assembly: Assembly, is_bordered: bool) -> None:
        curvatures = self._mixed(self._gains * self._h)
        self.add_metric(assembly, diagonal_metric(curvatures, self.problem.frames))
        if is_bordered:
            assembly.column = self.problem.pull(self._mixed(self._h).T)
            assembly.corner = float(self._h.sum())

    def _pull(self, corrector: Corrector | None, right: FloatArray) -> float:
        right += self.problem.pull(self._mixed(self._still).T)
        return 0.0

    def _move_arguments(self, step: Iterate) -> tuple[FloatArray, Overshoot]:
        return self.moved_by(step.coefficients), (0.0, 0.0)

    def _mixed(self, values: FloatArray) -> FloatArray:
        mixed: FloatArray = np.einsum("k,kan->an", self._gains.ravel(), values)
        return mixed


class _OnLengths(Hinges):
    """x is the bound t of `own_bounds`, whose z0 is the sum of u."""

    def dual(self, iterate: Iterate) -> FloatArray:
        return -iterate.duals[Cone.LORENTZ][1:]

    def _arguments(self, iterate: Iterate) -> tuple[FloatArray, FloatArray]:
        slack = iterate.slacks[Cone.LORENTZ]
        return slack[:1], self._objective.arguments(slack[1:])

    def _add_to(self, assembly: Assembly, is_bordered: bool) -> None:
        self._stiffness = h = self._h.sum(axis=0)[0]
        self._bounds = bounds = Elimination(self, self._iterate, h, -h)
        bounds.add_to(assembly, is_bordered)
        assembly.corner = inner(h * bounds.head_stiffness, bounds.softness)

    def _pull(self, corrector: Corrector | None, right: FloatArray) -> float:
        slopes = (self._pairs.dual[: self._count] + self._still).sum(axis=0)[0]
        wanted = slopes - self._iterate.duals[Cone.LORENTZ][0]
        return inner(self._stiffness, self._bounds.aim(corrector, wanted, right))

    def _move_arguments(self, step: Iterate) -> tuple[FloatArray, Overshoot]:
        overshoot = self._bounds.follow(step)
        return step.slacks[Cone.LORENTZ][:1], overshoot


def hinges_of(objective: HingeSum) -> Hinges:
    """The term of a sum of hinges."""
    return (_OnResiduals if objective.is_scalar else _OnLengths)(objective)
