"""The only way to HiGHS and the other backends: a `Program`, modelled in Pyomo.

A backend can call a wrong answer optimal if the numbers are far from 1, so scale a program
before it comes here, and check what comes back.
"""

import io
import os
import re
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.errors import FitError, InputError
from fitkit_core.linalg.arrays import FloatArray
from fitkit_plugins._shared.programs import Answer, Program, bounds_of, check_program

Options = Mapping[str, Any]

HIGHS = "highs"
TIME_LIMIT = 300.0
# Pyomo knows many more names, but probing some of them is slow or noisy.
_COMMON_BACKENDS = ("cbc", "cplex", "glpk", "gurobi", HIGHS, "ipopt", "mosek", "scip", "xpress")
_TOLERANCE = 1e-9
# Smaller entries change no answer, but they derail the backends' own scaling.
_NEGLIGIBLE = 1e-12
# Empirical: with their defaults these backends return multipliers too rough for a proof.
_OPTIONS: dict[str, dict[str, Any]] = {
    "cbc": {"presolve": "off", "primalTolerance": _TOLERANCE, "dualTolerance": _TOLERANCE},
    "glpk": {"noscale": True, "nopresol": True},
    HIGHS: {
        # After its presolve, HiGHS 1.12's dual simplex can recurse until the stack overflows,
        # on finite and well-scaled chains of B-spline rows.
        "presolve": "off",
        "dual_feasibility_tolerance": _TOLERANCE,
        "small_matrix_value": _NEGLIGIBLE,
        "qp_regularization_value": 1e-12,  # By default it adds 1e-7 to the Hessian's diagonal.
    },
}
# What CBC and GLPK print for an option that they cannot use. CBC then goes on without it.
_COMPLAINT = re.compile(
    r"^(?:No match for|Multiple matches|String of|Invalid|Possible options|.* was provided for).*",
    re.MULTILINE,
)
# Empirical: a healthy simplex or active-set run takes fewer steps than this for each row and
# unknown. Either method can cycle.
_STEPS = 20
# Empirical: HiGHS's QP solver has absolute thresholds, below which it cycles or takes a Hessian
# for indefinite. It also discards an answer that misses its feasibility tolerance, which the caller
# can judge better. These factors on the objective, with these tolerances, are tried in turn.
_QP_ATTEMPTS = ((1e4, 1e-7), (1e7, 1e-7), (1.0, 1e-7), (1e4, 1e-5))

# Pyomo redirects the output of the whole process during a solve.
_one_at_a_time = threading.Lock()


def _unlock_in_child() -> None:
    global _one_at_a_time
    _one_at_a_time = threading.Lock()


def _stop_highs_threads() -> None:
    """A forked child would inherit HiGHS's record of its workers, and abort on joining them."""
    if highs := getattr(sys.modules.get("highspy"), "Highs", None):
        highs.resetGlobalScheduler(True)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_stop_highs_threads, after_in_child=_unlock_in_child)


@contextmanager
def _using_pyomo() -> Iterator[None]:
    """Wait for the turn, and give Pyomo the standard streams that a windowed program lacks."""
    with _one_at_a_time, ExitStack() as stack:
        for descriptor in (0, 1, 2):
            try:
                os.fstat(descriptor)
            except OSError:  # A new file gets the lowest free descriptor, which is this one.
                stack.callback(os.close, os.open(os.devnull, os.O_RDWR))
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            if stream is None:
                stack.enter_context(redirect(stack.enter_context(Path(os.devnull).open("w"))))
        yield


@dataclass(frozen=True, eq=False)
class _Run:
    """A backend's values and duals, by Pyomo's variables and constraints."""

    values: Any
    duals: Any
    iterations: int
    exhausted: bool


def solve_program(
    program: Program,
    backend: str = HIGHS,
    time_limit: float | None = TIME_LIMIT,
    options: Options | None = None,
) -> Answer:
    """Solve a program within so many seconds. Calls from several threads take turns.

    Raises FitError if the program is malformed, infeasible or unbounded, or the solver failed.
    """
    options = {**_OPTIONS.get(backend, {}), **(options or {})}
    if backend != HIGHS or program.hessian is None:
        return _solve_once(program, backend, time_limit, options)
    began, answer, failure = time.monotonic(), None, FitError("HiGHS ran out of time.")
    for factor, tolerance in _QP_ATTEMPTS:
        left = None if time_limit is None else time_limit + began - time.monotonic()
        if (left is not None and left <= 0) or (answer is not None and not answer.exhausted):
            break
        scaled = replace(program, cost=program.cost * factor, hessian=program.hessian * factor)
        try:
            answer = _solve_once(
                scaled, HIGHS, left, {"primal_feasibility_tolerance": tolerance, **options}
            )
            answer = replace(answer, multipliers=answer.multipliers / factor)
        except FitError as error:
            failure = error
    if answer is None:
        raise failure
    return answer


def _solve_once(
    program: Program, backend: str, time_limit: float | None, options: Options
) -> Answer:
    check_program(program)
    with _using_pyomo():
        model = _model(program)
        if backend == HIGHS:
            run = _run_highs(model, program, time_limit, options)
        else:
            run = _run_other(model, backend, time_limit, options)
    # A variable that no row or cost mentions gets no value.
    found = np.array([run.values.get(x) or 0.0 for x in model.x.values()])
    multipliers = np.zeros(len(program.lower))
    for row, constraint in model.rows.items():
        multipliers[row] = -run.duals.get(constraint, 0.0)
    return Answer(found, multipliers, max(run.iterations, 1), run.exhausted)


def check_backend(backend: str) -> None:
    """Raise InputError unless Pyomo can run this solver."""
    with _using_pyomo():
        if not _is_available(backend):
            available = ", ".join(filter(_is_available, _COMMON_BACKENDS))
            raise InputError(
                f"Pyomo finds no solver {backend[:60]!r}. Install it, or use one of: {available}."
            )


def check_options(backend: str, options: Options) -> None:
    """Raise InputError for options that the backend rejects, or would pass over in silence."""
    for name, value in options.items():
        if complaint := _complaint(backend, {name: value}):
            raise InputError(
                f"The backend {backend} does not take {name}={value}: {complaint.rstrip('.')}. "
                "Look the option up in its manual; fitkit's own is time_limit."
            )


def _complaint(backend: str, options: Options) -> str | None:
    if backend == HIGHS:
        import highspy

        highs, ((name, value),) = highspy.Highs(), options.items()
        highs.setOptionValue("output_flag", False)
        is_taken = highs.setOptionValue(name, value) == highspy.HighsStatus.kOk
        return None if is_taken else "it has no such option, or no such value for it"
    one = np.ones(1)
    try:
        solve_program(Program(one, sparse.csr_array([one]), one, 2 * one), backend, options=options)
    except FitError as error:
        return str(error)
    return None


def takes_quadratic(backend: str) -> bool:
    """Whether an installed solver takes quadratic objectives."""
    if backend == HIGHS:
        return True
    from pyomo.environ import SolverFactory

    with _using_pyomo():
        capable = getattr(SolverFactory(backend), "has_capability", None)
        return capable is None or bool(capable("quadratic_objective"))


def version_of(backend: str) -> str | None:
    """The version of an installed solver, if it tells."""
    from pyomo.environ import SolverFactory

    with _using_pyomo():
        numbers = getattr(SolverFactory(backend), "version", lambda: None)()
    return ".".join(map(str, numbers)) if isinstance(numbers, tuple) else None


def _is_available(backend: str) -> bool:
    from pyomo.common.log import LoggingIntercept
    from pyomo.environ import SolverFactory

    # Pyomo would run an unregistered name as a command; "_" marks its internal interfaces.
    if backend not in SolverFactory or backend.startswith("_"):
        return False
    with LoggingIntercept(module="pyomo"):
        try:
            return bool(SolverFactory(backend).available(exception_flag=False))
        except Exception:  # Each interface has its own way to say that something is missing.
            return False


def _model(program: Program) -> Any:
    import pyomo.environ as pyo
    from pyomo.core.expr import LinearExpression, MonomialTermExpression

    count = len(program.cost)
    floor, ceiling = map(_limits, bounds_of(program))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(count), bounds=lambda _, i: (floor[i], ceiling[i]))
    x = list(model.x.values())

    def linear(factors: list[float], columns: list[int]) -> Any:
        terms = zip(factors, map(x.__getitem__, columns), strict=True)
        return LinearExpression(list(map(MonomialTermExpression, terms)))

    matrix = sparse.csr_array(program.matrix, copy=True)
    matrix.sum_duplicates()
    matrix.data[np.abs(matrix.data) < _NEGLIGIBLE] = 0
    matrix.eliminate_zeros()
    # Pyomo takes no row without unknowns, so the backend cannot judge those.
    is_empty = np.diff(matrix.indptr) == 0
    if np.any(is_empty & (np.maximum(program.lower, -program.upper) > _TOLERANCE)):
        raise FitError("The program is infeasible: a row of zeros has limits that exclude 0.")
    factors, columns = matrix.data.tolist(), matrix.indices.tolist()
    lower, upper = _limits(program.lower), _limits(program.upper)
    model.rows = pyo.Constraint(pyo.Any)
    for row, (start, stop) in enumerate(pairwise(matrix.indptr.tolist())):
        if start < stop and (lower[row], upper[row]) != (None, None):
            body = linear(factors[start:stop], columns[start:stop])
            is_equality = lower[row] == upper[row]
            model.rows[row] = (body, upper[row]) if is_equality else (lower[row], body, upper[row])
    objective = linear(program.cost.tolist(), list(range(count)))
    if program.hessian is not None:
        half = sparse.coo_array(sparse.triu(program.hessian))
        entries = np.where(half.row == half.col, half.data / 2, half.data).tolist()
        terms = zip(entries, half.row.tolist(), half.col.tolist(), strict=True)
        objective = objective + pyo.quicksum(entry * x[i] * x[j] for entry, i, j in terms)
    model.objective = pyo.Objective(expr=objective)
    return model


def _limits(values: FloatArray) -> list[float | None]:
    return [value if abs(value) < np.inf else None for value in values.tolist()]


def _run_highs(model: Any, program: Program, time_limit: float | None, options: Options) -> _Run:
    from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
    from pyomo.contrib.solver.common.util import NoDualsError
    from pyomo.contrib.solver.solvers.highs import Highs

    steps = 1000 + _STEPS * sum(program.matrix.shape)
    limits = {
        "primal_feasibility_tolerance": _TOLERANCE,
        "simplex_iteration_limit": steps,
        "qp_iteration_limit": steps,
    }
    results = Highs().solve(
        model,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        time_limit=time_limit,
        solver_options={**limits, **options},
    )
    ending = results.termination_condition
    exhausted = ending in (TerminationCondition.iterationLimit, TerminationCondition.maxTimeLimit)
    is_solved = exhausted or ending is TerminationCondition.convergenceCriteriaSatisfied
    if results.solution_status is SolutionStatus.noSolution or not is_solved:
        raise FitError(f"HiGHS ended without a solution ({ending.name}).")
    try:
        duals = results.solution_loader.get_duals()
    except NoDualsError:
        duals = {}
    counts = (
        results.extra_info.get(f"{kind}_iteration_count") for kind in ("simplex", "ipm", "qp")
    )
    iterations = sum(max(count.value(), 0) for count in counts if count is not None)
    return _Run(results.solution_loader.get_vars(), duals, iterations, exhausted)


def _run_other(model: Any, backend: str, time_limit: float | None, options: Options) -> _Run:
    import pyomo.environ as pyo
    from pyomo.common.log import LoggingIntercept

    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    limit = {} if time_limit is None else {"timelimit": int(np.ceil(time_limit))}
    if backend == "glpk":  # Its switches have no value.
        options = {key: "" if on is True else on for key, on in options.items() if on is not False}
    solver, printed = pyo.SolverFactory(backend), io.StringIO()
    try:
        solver.options.update(options)
        with LoggingIntercept(printed, "pyomo"):
            results = solver.solve(model, load_solutions=False, **limit)
    except Exception as error:  # Each interface has its own errors.
        cause = found[0] if (found := _COMPLAINT.search(printed.getvalue())) else str(error)
        raise FitError(f"{backend} stopped with an error: {cause[:200]}") from error
    if backend == "cbc" and (found := _COMPLAINT.search(getattr(solver, "_log", None) or "")):
        raise FitError(f"{backend} says: {found[0][:200]}")
    ending = str(results.solver.termination_condition)
    exhausted = ending in ("maxTimeLimit", "maxIterations")
    if not len(results.solution) or not (exhausted or ending.lower().endswith("optimal")):
        raise FitError(f"{backend} ended without a solution ({ending}).")
    model.solutions.load_from(results)
    values = pyo.ComponentMap((x, x.value) for x in model.x.values())
    return _Run(values, model.dual, 1, exhausted)
