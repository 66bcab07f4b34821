"""The sum of magnitudes of one coordinate, by the fused kernel if it applies."""

from dataclasses import replace

import numpy as np

from fitkit_core.linalg.switch import prefers_kernels
from fitkit_core.plugin import FloatArray, Problem, Solution
from fitkit_plugins.solvers.native.interior.iteration import InteriorPoint
from fitkit_plugins.solvers.native.interior.magnitudes import Magnitudes
from fitkit_plugins.solvers.native.interior.system import BandedProgram, NewtonSystem
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rows import Rows

# Empirical: the widest row for which the kernel beats BLAS, and the most points for which one call
# of it ends soon enough for Ctrl-C.
_KERNEL_WIDTH, _KERNEL_POINTS = 8, 300_000


def solve_scalar(
    problem: Problem,
    quadratic: Quadratic,
    tolerance: float,
    limit: int,
    start: FloatArray | None = None,
) -> Solution:
    """Minimise the weighted sum of magnitudes plus a quadratic."""
    program, spent = BandedProgram(quadratic, Rows(problem.constraints)), 0
    if is_for_kernel(problem):
        from fitkit_plugins.solvers.native.interior.magnitudes_compiled import FusedMagnitudes

        first = np.zeros(problem.shape) if start is None else start
        residuals = problem.points if start is None else problem.residuals(start)
        reached = FusedMagnitudes(program, problem).run(first, residuals[:, 0], tolerance, limit)
        if reached.dual is not None:
            return reached
        spent = reached.iterations  # The kernel keeps only its last iterate, and not its best.
    system = NewtonSystem(program, Magnitudes(problem))
    found = InteriorPoint(system, tolerance, limit, start=system.start(start)).run()
    return replace(found, iterations=spent + found.iterations)


def is_for_kernel(problem: Problem, series: int = 1) -> bool:
    """Whether the kernel takes this problem, and is worth loading for so many series."""
    count, is_plain = len(problem.points), problem.constraints is None and problem.frames is None
    is_small = problem.design.width <= _KERNEL_WIDTH and count <= _KERNEL_POINTS
    return is_plain and is_small and prefers_kernels(series * count)
