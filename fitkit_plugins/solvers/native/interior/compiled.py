"""The twins of two terms that compiled kernels serve. Importing this module loads numba."""

import numpy as np

from fitkit_core.linalg import narrow
from fitkit_core.linalg.design import pairs
from fitkit_core.linalg.frames import squared_frames
from fitkit_core.linalg.pieces import transposed
from fitkit_core.plugin import Design, FloatArray, Problem
from fitkit_plugins.solvers.native.interior import cone_kernels
from fitkit_plugins.solvers.native.interior.inequalities import Inequalities
from fitkit_plugins.solvers.native.interior.shared_bound import SharedBound
from fitkit_plugins.solvers.native.interior.terms import (
    Assembly,
    Cone,
    Corrector,
    Iterate,
    Overshoot,
)


class CompiledInequalities(Inequalities):
    """See `Inequalities`."""

    def __init__(self, design: Design, limits: FloatArray) -> None:
        super().__init__(design, limits)
        self._rows = narrow.rows_of(design)

    def _apply(self, coefficients: FloatArray) -> FloatArray:
        product = np.zeros(len(self._limits))
        narrow.subtract_product(self._rows, -coefficients.ravel(), product[None])
        return product

    def _subtract_adjoint(self, values: FloatArray, out: FloatArray) -> None:
        narrow.subtract_adjoint(self._rows, values[None], out.ravel())

    def _add_gram(self, weights: FloatArray, assembly: Assembly) -> None:
        narrow.add_gram(self._rows, weights[None], 1, assembly.position, assembly.band)


class CompiledSharedBound(SharedBound):
    """See `SharedBound`. A step lives in arrays that the next one overwrites."""

    def __init__(self, problem: Problem, is_fixed: bool = False) -> None:
        super().__init__(problem, is_fixed)
        (count, dimension), frames = problem.points.shape, problem.frames
        left, right = pairs(dimension)
        self._points = transposed(self.problem.points)
        self._metrics = np.empty((2, len(left), count))
        self._metrics[0] = (left == right)[:, None] if frames is None else squared_frames(frames)
        self._steps = np.empty((3, dimension + 1, count))
        self._defect = np.empty(self._steps.shape[1:])
        self._cones = (
            narrow.rows_of(self.problem.design),
            np.zeros((0, 0, 0)) if frames is None else transposed(frames),
            np.empty((cone_kernels.HEAD + 1 + dimension, count)),
            np.empty((4, count)),
            self._steps,
        )

    def _measure_cones(self, iterate: Iterate, descent: FloatArray) -> tuple[float, float, float]:
        variables = float(iterate.border), iterate.coefficients.ravel()
        given = self._cones, self._points, variables, self._members
        return cone_kernels.measure(*given, self._defect, descent.ravel())

    def linearise(self, assembly: Assembly) -> None:
        """See `Term`."""
        column = np.zeros(0 if self.is_fixed else self.problem.shape)
        given = self._cones, self._members, self._metrics, assembly.position
        assembly.corner = cone_kernels.linearise(*given, assembly.band, column.ravel())
        assembly.column = None if self.is_fixed else column

    def aim(self, corrector: Corrector | None, right: FloatArray) -> float:
        """See `Term`."""
        mu = cone_kernels.PREDICTOR if corrector is None else float(corrector.mu)
        heads = cone_kernels.aim(self._cones, self._members[1], self._defect, mu, right.ravel())
        return heads - self._unspent

    def follow(self, step: Iterate) -> Overshoot:
        """See `Term`."""
        step.slacks[Cone.LORENTZ], step.duals[Cone.LORENTZ] = self._steps[0], self._steps[1]
        changes = float(step.border), step.coefficients.ravel()
        return cone_kernels.follow(self._cones, self._members, changes, self._defect)
