"""How the hinges' slopes u reach the residuals, in the interior-point method.

A Newton step changes each slope by du = du0 + h (gain dx - ds). A link turns that into

    dy = dy0 + M dr - b ds,        the sum of all du = surplus + b . dr - corner ds,

for the dual vectors y. Scalar hinges act on r itself, so y is the sum of gain u. Others act on a
bound t in the cone |r| <= t, whose dual is (the sum of u, -y), and t is eliminated point by point.
"""

import numpy as np

from fitkit_core.linalg.arrays import inner
from fitkit_core.plugin import FloatArray
from fitkit_plugins.solvers.native.cones import Scaling, column_dots
from fitkit_plugins.solvers.native.hinged.metrics import diagonal_metric, radial_metric
from fitkit_plugins.solvers.native.hinged.objective import Objective


class Direct:
    """The link of scalar hinges. Arrays over the hinges are (K, d, n).

    `linearise` begins an iteration, `respond` and `complete` find a step, and `move` takes it.
    """

    cones, gap = 0, 0.0

    def __init__(self, objective: Objective, residuals: FloatArray) -> None:
        self._objective, self.arguments = objective, residuals
        self._gains = np.array([hinge.gain for hinge in objective.hinges])

    def dual(self, slopes: FloatArray) -> FloatArray:
        """y, as (d, n)."""
        return _mix(self._gains, slopes)

    def linearise(self, h: FloatArray, slopes: FloatArray) -> tuple[FloatArray, FloatArray, float]:
        """The metric F M F, b, and the corner."""
        metric = diagonal_metric(_mix(self._gains**2, h), self._objective.problem.frames)
        return metric, _mix(self._gains, h), float(h.sum())

    def respond(self, still: FloatArray, mu: float | None) -> tuple[FloatArray, float]:
        """dy0 and the surplus, for du0 = `still`. A corrector gives the `mu` that it aims at."""
        return _mix(self._gains, still), float(still.sum())

    def complete(self, moved: FloatArray, lift: float) -> FloatArray:
        """dx, for dr = `moved` and ds = `lift`."""
        self._step = moved
        return moved

    def crowding(self) -> tuple[float, float]:
        """1 over the longest primal and dual multiples of the step that stay inside the cones."""
        return 0.0, 0.0

    def gap_after(self, primal: float, dual: float) -> float:
        """The cones' gap after these shares of the step."""
        return 0.0

    def move(self, primal: float, dual: float) -> None:
        """Take these shares of the step."""
        self.arguments = self.arguments + primal * self._step

    def reached(self) -> FloatArray:
        """The arguments that the coefficients themselves give."""
        return self.arguments


class Coned(Direct):
    """The link of hinges on Euclidean lengths. Arrays over the hinges are (K, 1, n)."""

    def __init__(
        self, objective: Objective, residuals: FloatArray, bounds: FloatArray, slopes: FloatArray
    ) -> None:
        self._objective, self.cones = objective, residuals.shape[1]
        self._slack = np.vstack([bounds, residuals])
        self._dual = np.vstack([slopes.sum(axis=0), np.zeros_like(residuals)])
        self.arguments, self.gap = self._slack[:1], inner(self._slack, self._dual)

    def dual(self, slopes: FloatArray) -> FloatArray:
        """See `Direct`."""
        return -self._dual[1:]

    def linearise(self, h: FloatArray, slopes: FloatArray) -> tuple[FloatArray, FloatArray, float]:
        """See `Direct`, and `Scaling` for V."""
        self._scaling = scaling = Scaling(self._slack, self._dual)
        self._defect = slopes.sum(axis=0)[0] - self._dual[0]
        self._h, stiffness = h.sum(axis=0)[0], scaling.stiffness
        self._head = stiffness * (1 + 2 * column_dots(scaling.tail, scaling.tail))  # V00
        self._yield = 1 / (self._head + self._h)
        self._lean = scaling.tail * (2 * stiffness * scaling.head * self._yield)  # -V10 / (V00 + h)
        self._bend = 2 * stiffness * (self._h - stiffness) * self._yield
        metric = radial_metric(stiffness, self._bend, scaling.tail, self._objective.problem.frames)
        return metric, self._lean * self._h, inner(self._h * self._head, self._yield)

    def respond(self, still: FloatArray, mu: float | None) -> tuple[FloatArray, float]:
        """See `Direct`."""
        target = -self._dual
        if mu is not None:
            target = self._scaling.corrected_target(self._steps[0], self._steps[1], mu)
        self._still = still.sum(axis=0)[0]
        excess = target[0] - self._still - self._defect
        self._rise = excess * self._yield
        self._response = -(target[1:] + self._lean * excess)
        return self._response, float(self._still.sum()) + inner(self._h, self._rise)

    def complete(self, moved: FloatArray, lift: float) -> FloatArray:
        """See `Direct`."""
        scaling = self._scaling
        slack, dual = np.empty_like(self._slack), np.empty_like(self._slack)
        self._steps: tuple[FloatArray, FloatArray] = slack, dual
        slack[0], slack[1:] = self._rise + column_dots(self._lean, moved), moved
        along = self._bend * column_dots(scaling.tail, moved)
        dual[1:] = -(self._response + scaling.stiffness * moved + along * scaling.tail)
        if lift:
            slack[0] += lift * self._h * self._yield
            dual[1:] += self._lean * (lift * self._h)
        dual[0] = self._defect + self._still + self._h * (slack[0] - lift)
        return slack[:1]

    def crowding(self) -> tuple[float, float]:
        """See `Direct`."""
        return self._scaling.crowding(*self._steps)

    def gap_after(self, primal: float, dual: float) -> float:
        """See `Direct`."""
        return inner(self._slack + primal * self._steps[0], self._dual + dual * self._steps[1])

    def move(self, primal: float, dual: float) -> None:
        """See `Direct`."""
        self._slack += primal * self._steps[0]
        self._dual += dual * self._steps[1]
        self.gap = inner(self._slack, self._dual)

    def reached(self) -> FloatArray:
        """See `Direct`."""
        return self._objective.arguments(self._slack[1:])


def _mix(factors: FloatArray, arrays: FloatArray) -> FloatArray:
    mixed: FloatArray = np.einsum("k,kan->an", factors, arrays)
    return mixed
