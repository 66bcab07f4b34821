"""Problems that are linear or quadratic programs, through Pyomo."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fitkit_core.plugin import Accept, Decline, InputError, Problem, Solution, Total
from fitkit_core.toolkit.solving import HIGHS, check_backend, condition, takes_quadratic
from fitkit_plugins.solvers.checks import is_exact
from fitkit_plugins.solvers.formulation import Formulation
from fitkit_plugins.solvers.models import refusal_of_size
from fitkit_plugins.solvers.ties import break_tie

# Empirical: the size from which leaving rows out repays Pyomo's cost for each of the rest.
_MANY_INEQUALITIES = 10_000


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
        return _solve(problem, self.backend, self.time_limit)


def _check_time_limit(seconds: float) -> None:
    if not 0 < seconds < np.inf:
        raise InputError(f"time_limit={seconds} is not allowed. Give seconds, above 0.")


def _assess(problem: Problem, backend: str) -> Accept | Decline:
    form = problem.form
    if form is None:
        return Decline("the norm has no form as a linear or quadratic program")
    if form.total is not Total.SQUARES and not form.is_polyhedral(problem.dimension):
        return Decline(
            f"Euclidean distances in {problem.dimension}-D make a cone program, whereas the "
            "-linearized and -coordinate norms make linear ones"
        )
    if (form.total is Total.SQUARES or problem.penalty) and not takes_quadratic(backend):
        return Decline(f"{backend} solves no quadratic programs, which l2 and smoothing need")
    # Only for a maximum is most of a large program left out; elsewhere Clarabel is as fast.
    count = 0 if form.facets is None else len(problem.points) * len(form.facets)
    is_sparing = form.total is Total.MAX and not problem.penalty and count > _MANY_INEQUALITIES
    return refusal_of_size(problem) or Accept(40 if is_sparing else 20)


def _solve(problem: Problem, backend: str, time_limit: float) -> Solution:
    conditioned = condition(problem)
    if is_exact(problem, conditioned):
        return Solution(conditioned.base)
    formulation = Formulation(conditioned.problem, backend, time_limit)
    solution = formulation.minimise()
    if formulation.form.tiebreak:
        second_stage = partial(formulation.least_l2_within, solution)
        solution = break_tie(conditioned.problem, solution, second_stage)
    return conditioned.restore(solution)
