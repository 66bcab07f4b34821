"""What the solvers check before they begin."""

from fitkit_core.convex.conditioning import Conditioned
from fitkit_core.linalg.arrays import rounding_error
from fitkit_core.parts.registry import name_of
from fitkit_core.plugin import Decline, InputError, Problem, Solver


def check_iterations(solver: str, max_iterations: int) -> None:
    """Raise InputError unless this limit allows an iteration."""
    if max_iterations < 1:
        raise InputError(f"{solver}:max_iterations={max_iterations} is too few. Give 1 or more.")


def check_accepted(solver: Solver, problem: Problem) -> None:
    """Raise InputError if the solver declines the problem, and so would solve another one."""
    if isinstance(offer := solver.assess(problem), Decline):
        raise InputError(
            f"The solver {name_of(solver)} cannot take the norm {name_of(problem.norm)} here: "
            f"{offer.reason}. Ask assess() first, or use another solver."
        )


def l2_is_feasible(problem: Problem, rounding: float = 0.0) -> bool:
    """Whether the l2 fit keeps the inequalities, which it does not look at, to this `rounding`."""
    if problem.constraints is None or not problem.has_inequalities:
        return True
    violations = problem.constraints.violations(problem.least_squares.coefficients)
    is_broken = violations > rounding * problem.constraints.row_sizes
    return not is_broken[~problem.constraints.is_equality].any()


def is_exact(problem: Problem, conditioned: Conditioned) -> bool:
    """Whether the l2 fit is feasible and leaves only rounding errors, so no norm can gain."""
    rounding = rounding_error(problem.points)
    return conditioned.worst <= rounding and l2_is_feasible(problem, rounding)
