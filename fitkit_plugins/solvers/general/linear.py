"""Problems that are linear or quadratic programs, through Pyomo."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.convex.certificate import judge
from fitkit_core.convex.conditioning import condition
from fitkit_core.plugin import Accept, Decline, FitError, InputError, Problem, Solution, Total
from fitkit_plugins._shared.backends import (
    HIGHS,
    TIME_LIMIT,
    Options,
    check_backend,
    check_options,
    solve_program,
    takes_quadratic,
    version_of,
)
from fitkit_plugins._shared.programs import Answer, Program
from fitkit_plugins.solvers.checks import check_accepted, is_exact
from fitkit_plugins.solvers.general.clarabel import Clarabel, least_l2_within
from fitkit_plugins.solvers.general.simplex import Simplex
from fitkit_plugins.solvers.general.translation import Translation, refusal_of_size
from fitkit_plugins.solvers.ties import break_tie

# Empirical: the size from which leaving rows out repays Pyomo's cost for each of the rest.
_MANY_INEQUALITIES = 10_000
# Empirical: a fallback gets so many seconds, and as many again for so many entries of its matrices.
_PATIENCE, _ENTRIES = 3.0, 50_000


@dataclass(frozen=True)
class Highs:
    """Linear and quadratic programs, modelled in Pyomo and solved by HiGHS.

    `time_limit` is in seconds, for all the programs of one problem. `options` are HiGHS's own.
    """

    time_limit: float = TIME_LIMIT
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        _check_time_limit(self.time_limit)
        check_options(HIGHS, self.options)

    def assess(self, problem: Problem) -> Accept | Decline:
        """See `Solver`."""
        return _assess(problem, HIGHS)

    def solve(self, problem: Problem) -> Solution:
        """See `Solver`."""
        check_accepted(self, problem)
        return _solve(problem, HIGHS, self.time_limit, self.options)

    def as_fallback(self, problem: Problem) -> "_Fallback | None":
        """A problem that another solver has failed on gets little more time than a sound one."""
        rows = 0 if problem.constraints is None else problem.constraints.matrix.nnz
        entries = len(problem.design) * problem.design.width * problem.dimension**2 + rows
        seconds = min(_PATIENCE * (1 + entries / _ENTRIES), self.time_limit)
        return None if _is_quadratic(problem) else _Fallback(self, seconds)


@dataclass(frozen=True)
class _Fallback:
    """HiGHS for linear programs alone, with Clarabel to break their ties.

    On a degenerate quadratic program, HiGHS 1.16 can corrupt the heap and so end the process.
    """

    __wrapped__: Highs
    time_limit: float

    def assess(self, problem: Problem) -> Accept | Decline:
        return self.__wrapped__.assess(problem)

    def solve(self, problem: Problem) -> Solution:
        options = self.__wrapped__.options
        return _solve(problem, HIGHS, self.time_limit, options, is_linear_only=True)


@dataclass(frozen=True)
class Pyomo:
    """The programs of `highs`, sent to another solver that Pyomo knows, such as glpk or cbc.

    `options` are the backend's own. In a spec string they follow as further key=value.
    """

    backend: str
    time_limit: float = TIME_LIMIT
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        _check_time_limit(self.time_limit)
        check_backend(self.backend)
        check_options(self.backend, self.options)

    @cached_property
    def version(self) -> str | None:
        """The backend's, for the record of a benchmark."""
        return version_of(self.backend)

    @property
    def remedy(self) -> str:
        """What to try if an answer is rejected."""
        return f"Give it tighter tolerances, as in pyomo:backend={self.backend},OPTION=VALUE"

    def assess(self, problem: Problem) -> Accept | Decline:
        """See `Solver`."""
        return _assess(problem, self.backend)

    def solve(self, problem: Problem) -> Solution:
        """See `Solver`."""
        check_accepted(self, problem)
        return _solve(problem, self.backend, self.time_limit, self.options)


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
    if _is_quadratic(problem) and not takes_quadratic(backend):
        return Decline(f"{backend} solves no quadratic programs, which squares and smoothing need")
    # Only for a maximum is most of a large program left out; elsewhere Clarabel is as fast.
    count = 0 if form.facets is None else len(problem.points) * len(form.facets)
    is_sparing = form.total is Total.MAX and not problem.penalty and count > _MANY_INEQUALITIES
    return refusal_of_size(problem) or Accept(40 if is_sparing else 20)


def _is_quadratic(problem: Problem) -> bool:
    if (form := problem.form) is None:
        return False
    is_curved = form.is_hinged and any(each.compliance for each in form.hinges(problem.dimension))
    return form.total is Total.SQUARES or is_curved or problem.penalty is not None


def _solve(
    problem: Problem,
    backend: str,
    time_limit: float,
    options: Options,
    is_linear_only: bool = False,
) -> Solution:
    conditioned = condition(problem)
    if is_exact(problem, conditioned):
        return Solution(conditioned.base)
    import pyomo.environ  # noqa: F401 - loading it takes seconds, which are not the problem's.

    deadline = time.monotonic() + time_limit

    def run(program: Program) -> Answer:
        if (left := deadline - time.monotonic()) <= 0:
            raise FitError(f"{backend} reached its time_limit of {time_limit:.3g} s.")
        if program.hessian is None or takes_quadratic(backend):
            return solve_program(program, backend, left, options)
        return solve_program(program, HIGHS, left)  # So any backend gets its ties broken.

    posed = Translation(conditioned.problem)
    simplex = Simplex(posed, run)
    solution = posed.solution(simplex.optimum)
    if posed.form.tiebreak:
        by_cones = partial(least_l2_within, posed, Clarabel.max_iterations)
        second = by_cones if is_linear_only else simplex.least_l2_within
        tied = break_tie(posed.problem, solution, second)
        is_sound = problem.constraints is None or judge(posed.problem, tied).feasible
        note = "The tie-break was left out: it broke a constraint."
        solution = tied if is_sound else replace(solution, notes=(note,))
    return conditioned.restore(solution)
