"""Scalar l1 and quantiles of many series at the same sites, with the kernel set up once."""

from dataclasses import replace

import numpy as np

from fitkit_core.linalg.arrays import TINY
from fitkit_core.linalg.threads import run_rows
from fitkit_core.plugin import FloatArray, Problem, Solution, Total
from fitkit_plugins.solvers.native.interior.system import BandedProgram
from fitkit_plugins.solvers.native.rows import Rows
from fitkit_plugins.solvers.native.scalar import is_for_kernel
from fitkit_plugins.solvers.native.sums import is_for_folding, untilted


def is_for_series(problem: Problem, count: int) -> bool:
    """Whether `solve_series` takes so many series of this problem, and is the quickest way."""
    form = problem.form
    if form is None or form.total is not Total.SUM or form.tiebreak or problem.dimension > 1:
        return False
    is_plain = problem.penalty is None and form.own_facets is None
    return is_plain and not is_for_folding(problem) and is_for_kernel(problem, count)


def solve_series(
    problem: Problem, values: FloatArray, tolerance: float, limit: int
) -> list[Solution]:
    """The solution for each row of the (k, n) values; one that failed has no dual."""
    from fitkit_plugins.solvers.native.interior.magnitudes_compiled import FusedMagnitudes

    # Each series is conditioned as a problem would be: less its l2 fit, and scaled to about 1.
    matrix, weight = problem.design.matrix, float(problem.weights.mean())
    bases = problem.least_squares.step(matrix.T @ (values * problem.weights).T).change
    residuals = values - (matrix @ bases).T
    units = np.maximum(np.abs(residuals).mean(axis=1), TINY**0.5)
    residuals /= units[:, None]
    plain = untilted(replace(problem, weights=problem.weights / weight))
    program = BandedProgram(plain.quadratic, Rows(None))
    method, start = FusedMagnitudes(program, plain.problem), np.zeros(problem.shape)
    solutions: dict[int, Solution] = {}

    def solve(number: int) -> None:
        found = method.run(start, residuals[number], plain.share * tolerance, limit)
        solutions[number] = Solution(
            bases[:, number, None] + units[number] * found.coefficients,
            None if found.dual is None else (found.dual + plain.tilt) * weight,
            iterations=found.iterations,
            history=()
            if plain.is_tilted
            else tuple(np.multiply(found.history, weight * units[number]).tolist()),
        )

    def solve_some(first: int, last: int) -> None:
        for number in range(-(-first // len(residuals.T)), -(-last // len(residuals.T))):
            solve(number + 1)

    solve(0)  # Any compiling is done first, on the caller's thread.
    run_rows(solve_some, values[1:].size)
    return [solutions[number] for number in range(len(values))]
