"""`Magnitudes` and its iteration fused into one kernel. Importing this module loads numba."""

import numpy as np

from fitkit_core.linalg.arrays import median_high
from fitkit_core.linalg.design import rows_of
from fitkit_core.plugin import FloatArray, Problem, Solution
from fitkit_plugins.solvers.native.interior import magnitudes_kernel
from fitkit_plugins.solvers.native.interior.system import BandedProgram
from fitkit_plugins.solvers.native.rules import FINEST_SHARE, REPAIR_COST, first_mu, resolution

# Empirical: past this many iterations, `InteriorPoint` is the better bet.
_ITERATIONS = 60


class FusedMagnitudes:
    """The iteration for a problem's design and weights, without constraints, for any values."""

    def __init__(self, program: BandedProgram, problem: Problem) -> None:
        self._pattern, self._weights = program.pattern, problem.weights
        values, cell, columns = rows_of(problem.design)
        self._layout = magnitudes_kernel.BandLayout(
            (values * self._weights, cell, self._pattern.position.take(columns)),
            np.arange(self._pattern.size),
            program.quadratic.band.T,
            program.quadratic.linear[self._pattern.order, 0],
            program.is_curved,
        )

    def run(
        self, start: FloatArray, residuals: FloatArray, tolerance: float, limit: int
    ) -> Solution:
        """Iterate from (m, 1) coefficients that leave these (n,) residuals, of about 1.

        The solution has a dual only if its gap and its dual residual came within the tolerance.
        """
        pattern, count = self._pattern, len(residuals)
        state = np.empty((magnitudes_kernel.STATE_ROWS, count))
        sizes = np.abs(np.multiply(residuals, self._weights, out=state[magnitudes_kernel.RESIDUAL]))
        magnitudes_kernel.begin(state, first_mu(sizes))
        coefficients, history = start[pattern.order, 0], np.empty(min(limit, _ITERATIONS) + 1)
        work = np.empty((2, pattern.size, pattern.bandwidth + 1)), np.empty(pattern.size)
        least, share, done = FINEST_SHARE * float(np.add.reduce(sizes)) or 1.0, 1.0, 0
        while True:
            rules = float(tolerance * share), least
            taken, gap, dual_residual = magnitudes_kernel.iterate(
                self._layout, coefficients, state, work, rules, history[done:]
            )
            done += taken
            size = max(history[done], least)
            share = resolution(median_high(np.abs(state[magnitudes_kernel.RESIDUAL])) * count, size)
            is_done = gap <= tolerance * share * size
            if is_done or not taken or not gap < np.inf:
                break
        is_done = is_done and REPAIR_COST * dual_residual <= tolerance * (size + count)
        dual = (state[magnitudes_kernel.DUAL] * self._weights)[:, None] if is_done else None
        found = coefficients[pattern.position, None]
        return Solution(found, dual, None, done, tuple(history[: done + 1].tolist()))
