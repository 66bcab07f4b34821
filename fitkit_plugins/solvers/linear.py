"""Problems that are linear or quadratic programs, through Pyomo."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from fitkit_core.convex.conditioning import condition
from fitkit_core.convex.programs import (
    HIGHS,
    Answer,
    Program,
    check_backend,
    solve_program,
    takes_quadratic,
)
from fitkit_core.plugin import (
    Accept,
    Decline,
    FitError,
    InputError,
    LinearConstraints,
    Problem,
    Solution,
    Total,
)
from fitkit_plugins.solvers.checks import check_accepted, is_exact
from fitkit_plugins.solvers.epigraph import epigraph
from fitkit_plugins.solvers.formulation import Formulation
from fitkit_plugins.solvers.models import refusal_of_size, squares
from fitkit_plugins.solvers.ties import break_tie

# Empirical: the size from which leaving rows out repays Pyomo's cost for each of the rest.
_MANY_INEQUALITIES = 10_000
# Empirical: HiGHS's QP solver loses values below 1e-4, as the hinges of nearly fitted points have.
# This moves them away from 0.
_SHIFT = 1.0


@dataclass(frozen=True)
class Highs:
    """Linear and quadratic programs, modelled in Pyomo and solved by HiGHS.

    `time_limit` is in seconds, for each program.
    """

    time_limit: float = 300.0

    def __post_init__(self) -> None:
        _check_time_limit(self.time_limit)

    def assess(self, problem: Problem) -> Accept | Decline:
        """See `Solver`."""
        return _assess(problem, HIGHS)

    def solve(self, problem: Problem) -> Solution:
        """See `Solver`."""
        check_accepted(self, problem)
        return _solve(problem, HIGHS, self.time_limit)


@dataclass(frozen=True)
class Pyomo:
    """The programs of `highs`, sent to another solver that Pyomo knows, such as glpk or cbc."""

    backend: str
    time_limit: float = 300.0

    def __post_init__(self) -> None:
        _check_time_limit(self.time_limit)
        check_backend(self.backend)

    def assess(self, problem: Problem) -> Accept | Decline:
        """See `Solver`."""
        return _assess(problem, self.backend)

    def solve(self, problem: Problem) -> Solution:
        """See `Solver`."""
        check_accepted(self, problem)
        return _solve(problem, self.backend, self.time_limit)


def _check_time_limit(seconds: float) -> None:
    if not 0 < seconds < np.inf:
        raise InputError(f"time_limit={seconds} is not allowed. Give seconds, above 0.")


def _assess(problem: Problem, backend: str) -> Accept | Decline:
    form = problem.form
    if form is None:
        return Decline("the norm has no form as a linear or quadratic program")
    if form.total is not Total.SQUARES and not form.is_flat(problem.dimension):
        return Decline(
            f"Euclidean distances in {problem.dimension}-D make a cone program, whereas the "
            "-linearized and -coordinate norms make linear ones"
        )
    is_curved = form.is_hinged and any(each.compliance for each in form.hinges(problem.dimension))
    is_quadratic = form.total is Total.SQUARES or is_curved or problem.penalty
    if is_quadratic and not takes_quadratic(backend):
        return Decline(f"{backend} solves no quadratic programs, which squares and smoothing need")
    # Only for a maximum is most of a large program left out; elsewhere Clarabel is as fast.
    count = 0 if form.facets is None else len(problem.points) * len(form.facets)
    is_sparing = form.total is Total.MAX and not problem.penalty and count > _MANY_INEQUALITIES
    return refusal_of_size(problem) or Accept(40 if is_sparing else 20)


def _solve(problem: Problem, backend: str, time_limit: float) -> Solution:
    conditioned = condition(problem)
    if is_exact(problem, conditioned):
        return Solution(conditioned.base)
    assert problem.form is not None
    if problem.form.is_hinged:
        return conditioned.restore(_solve_epigraph(conditioned.problem, backend, time_limit))
    formulation = Formulation(conditioned.problem, backend, time_limit)
    solution = formulation.minimise()
    if formulation.form.tiebreak:
        second_stage = partial(formulation.least_l2_within, solution)
        solution = break_tie(conditioned.problem, solution, second_stage)
    return conditioned.restore(solution)


def _solve_epigraph(problem: Problem, backend: str, time_limit: float) -> Solution:
    norm, (design, target) = epigraph(problem), problem.flattened()
    size, count = design.shape[1], len(norm.offsets)
    given = problem.constraints or LinearConstraints.between(sparse.csr_array((0, size)), 0, 0, "")
    hessian, gradient = squares(problem, with_residuals=False)
    hessian = sparse.block_diag([hessian, sparse.diags_array(norm.curvatures)], "csr")
    hessian.eliminate_zeros()
    program = Program(
        np.append(gradient, norm.costs),
        sparse.block_array(
            [[norm.from_residuals @ design, -norm.from_extras], [given.matrix, None]]
        ),
        np.append(np.full(count, -np.inf), given.lower),
        np.append(norm.from_residuals @ target + norm.offsets, given.upper),
        # No extra gains by being negative, and an active-set method needs the bounds.
        floor=np.repeat([-np.inf, 0.0], [size, len(norm.costs)]),
        hessian=hessian if hessian.nnz else None,
    )
    answer = _solve_shifted(program, backend, time_limit)
    return Solution(
        answer.values[:size].reshape(problem.shape),
        -(norm.from_residuals.T @ answer.multipliers[:count]).reshape(problem.points.shape),
        answer.multipliers[count:],
        answer.iterations,
        exhausted=answer.exhausted,
    )


def _solve_shifted(program: Program, backend: str, time_limit: float) -> Answer:
    """Solve for the unknowns plus a constant, if a quadratic program fails as it is."""
    try:
        return solve_program(program, backend, time_limit)
    except FitError:
        if program.hessian is None or program.floor is None:
            raise
    shift = _SHIFT * (2 + np.cos(np.arange(len(program.cost)) ** 2.0))
    levels = program.matrix @ shift
    moved = replace(
        program,
        cost=program.cost - program.hessian @ shift,
        lower=program.lower + levels,
        upper=program.upper + levels,
        floor=program.floor + shift,
    )
    found = solve_program(moved, backend, time_limit)
    return replace(found, values=found.values - shift)
