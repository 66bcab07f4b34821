"""The Frisch-Newton method of `scalar` by its kernel. Importing this module loads numba."""

import numpy as np

from fitkit_core.linalg import BandPattern, Clique
from fitkit_core.linalg.arrays import middle
from fitkit_core.linalg.pieces import transposed
from fitkit_core.plugin import FloatArray, Problem, Solution
from fitkit_plugins.solvers.native import scalar_kernel
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rules import (
    FINEST_SHARE,
    REPAIR_COST,
    TO_BOUNDARY,
    first_mu,
    resolution,
)


class CompiledFrischNewton:
    """The iteration for a problem's design and weights, without constraints, for any values."""

    def __init__(self, problem: Problem, quadratic: Quadratic) -> None:
        design, self._weights = problem.design, problem.weights
        cliques = [*quadratic.cliques, Clique(design.columns)]
        self._pattern = pattern = BandPattern.of(design.size, cliques)
        band = np.zeros((0, 0))
        if quadratic.blocks:
            none = np.zeros((len(design.columns), design.width, design.width, 1, 1))
            band = transposed(pattern.assemble([*quadratic.blocks, none]))
        self._layout = scalar_kernel.Layout(
            transposed(design.values) * self._weights,
            design.runs,
            np.ascontiguousarray(pattern.position[design.columns[design.cell[design.runs[:-1]]]]),
            band,
            quadratic.linear[pattern.order, 0],
        )

    def run(
        self, start: FloatArray, residuals: FloatArray, tolerance: float, limit: int
    ) -> Solution:
        """Iterate from (m, 1) coefficients that leave these (n,) residuals, of about 1.

        The solution has a dual only if its gap and its dual residual came within the tolerance.
        """
        pattern, count = self._pattern, len(residuals)
        state = np.empty((scalar_kernel.STATE_ROWS, count))
        sizes = np.abs(np.multiply(residuals, self._weights, out=state[scalar_kernel.RESIDUAL]))
        scalar_kernel.begin(state, first_mu(sizes))
        coefficients, history = start[pattern.order, 0], np.empty(limit + 1)
        work = np.empty((pattern.size, pattern.bandwidth + 1)), np.empty(pattern.size)
        least, share, done = FINEST_SHARE * float(np.add.reduce(sizes)) or 1.0, 1.0, 0
        while True:
            rules = tolerance * share, least, TO_BOUNDARY
            taken, gap, dual_residual = scalar_kernel.iterate(
                self._layout, coefficients, state, work, rules, history[done:]
            )
            done += taken
            size = max(history[done], least)
            share = resolution(middle(np.abs(state[scalar_kernel.RESIDUAL])), count, size)
            is_done = gap <= tolerance * share * size
            if is_done or not taken or not gap < np.inf:
                break
        is_done = is_done and REPAIR_COST * dual_residual <= tolerance * (size + count)
        dual = (state[scalar_kernel.DUAL] * self._weights)[:, None] if is_done else None
        found = coefficients[pattern.position, None]
        return Solution(found, dual, None, done, tuple(history[: done + 1].tolist()))
