"""Any norm with a form, as a cone program for Clarabel."""

from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.convex.conditioning import condition
from fitkit_core.linalg.threads import interruptibly
from fitkit_core.plugin import Accept, Decline, FitError, FloatArray, Problem, Solution
from fitkit_plugins._shared.programs import Answer, bounds_of, check_program, one_sided
from fitkit_plugins.solvers.checks import check_accepted, check_iterations, is_exact
from fitkit_plugins.solvers.general.translation import ConicProgram, Translation, refusal_of_size
from fitkit_plugins.solvers.ties import break_tie

_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Clarabel:
    """The general cone program, by the Clarabel interior-point solver; also the fallback."""

    max_iterations: int = 200

    def __post_init__(self) -> None:
        check_iterations("clarabel", self.max_iterations)

    def assess(self, problem: Problem) -> Accept | Decline:
        """See `Solver`."""
        if problem.form is None:
            return Decline("the norm has no form as a cone program")
        return refusal_of_size(problem) or Accept(30)

    def solve(self, problem: Problem) -> Solution:
        """See `Solver`."""
        check_accepted(self, problem)
        conditioned = condition(problem)
        if is_exact(problem, conditioned):
            return Solution(conditioned.base)
        posed, limit = Translation(conditioned.problem), self.max_iterations
        solution = posed.solution(solve_conic(posed.program, limit))
        if posed.form.tiebreak:
            solution = break_tie(posed.problem, solution, partial(least_l2_within, posed, limit))
        return conditioned.restore(solution)

    def least_breach(self, matrix: Any, room: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The x with the least t >= 0 such that `matrix @ x <= room + t`, and the multipliers."""
        free = np.full(matrix.shape[1], -np.inf)
        rows = sparse.hstack([matrix, -np.ones((len(room), 1))], format="csr")
        cost = np.append(np.zeros(len(free)), 1.0)
        program = ConicProgram(cost, rows, room - np.inf, room, np.append(free, 0.0))
        answer = solve_conic(program, self.max_iterations)
        return answer.values[:-1], answer.multipliers


def least_l2_within(posed: Translation, max_iterations: int, limits: FloatArray) -> Solution:
    """The second stage of `break_tie`."""
    return posed.unproven(solve_conic(posed.least_l2_within(limits), max_iterations))


def solve_conic(program: ConicProgram, max_iterations: int) -> Answer:
    """The only call of Clarabel. It takes floors on the unknowns, but no ceilings."""
    import clarabel

    check_program(program)
    size, coned = len(program.cost), program.cones * program.width
    is_linear, is_equality = np.arange(len(program.upper)) >= coned, program.lower == program.upper
    as_given = np.flatnonzero(~is_linear | is_equality)
    signs, levels = one_sided(program, is_linear & ~is_equality)
    signs = sparse.vstack([sparse.eye_array(len(is_linear), format="csr")[as_given], signs])
    floor = bounds_of(program)[0]
    floored = np.flatnonzero(np.isfinite(floor))
    rows = sparse.vstack([signs @ program.matrix, -sparse.eye_array(size, format="csr")[floored]])
    hessian = sparse.csr_array((size, size)) if program.hessian is None else program.hessian
    data = (
        sparse.csc_matrix(sparse.triu(hessian)),
        program.cost,
        sparse.csc_matrix(rows),
        np.concatenate([program.upper[as_given], levels, -floor[floored]]),
        [
            *[clarabel.SecondOrderConeT(program.width)] * program.cones,
            clarabel.ZeroConeT(len(as_given) - coned),
            clarabel.NonnegativeConeT(len(levels) + len(floored)),
        ],
    )
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter = False, max_iterations
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE

    def run(stop: Event) -> Any:
        try:
            solver = clarabel.DefaultSolver(*data, settings)
            solver.set_termination_callback(lambda _: stop.is_set())
            return solver.solve()
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # A panic of Rust's is no Exception.
            raise FitError(f"Clarabel stopped with an error: {str(error)[:200]}") from error

    result = interruptibly(run)
    if "Infeasible" in str(result.status):
        raise FitError(f"Clarabel reports {result.status}.")
    multipliers = signs.T @ np.array(result.z)[: signs.shape[0]]
    exhausted = str(result.status).startswith("Max")
    return Answer(np.array(result.x), multipliers, result.iterations, exhausted)
