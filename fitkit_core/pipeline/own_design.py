"""`solve`: one convex fit with the caller's own design, and none of the stages."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fitkit_core.convex import solving
from fitkit_core.convex.certificate import judge_moved
from fitkit_core.convex.contradiction import conflicting_names
from fitkit_core.convex.losses import estimate_notes
from fitkit_core.convex.preconditioning import Unknowns, cliques_of
from fitkit_core.convex.problem import Problem
from fitkit_core.convex.status import Status
from fitkit_core.errors import FitError, FitWarning, InputError, unknown_name
from fitkit_core.inputs import matrices
from fitkit_core.inputs.data import check_points, clean
from fitkit_core.inputs.keywords import Missing
from fitkit_core.inputs.options import check_options
from fitkit_core.linalg import BandPattern, blas
from fitkit_core.linalg.arrays import FloatArray, read_only
from fitkit_core.linalg.switch import as_one_fit
from fitkit_core.parts.protocols import Norm, Solver
from fitkit_core.summary import status_warning

_OPTIONS = ("norm", "weights", "penalty", "constraints", "solver", "start", "missing")


@dataclass(frozen=True, eq=False)
class LinearFit:
    """The result of `solve`: the coefficients, and what is proven about them.

    Attributes
    ----------
    coefficients : ndarray of shape (m,) or (m, d)
        The coefficients c.
    residuals : ndarray of shape (n,) or (n, d)
        The values minus `design @ c`. A row that was dropped as missing holds NaN.
    objective : float
        The norm of the residuals, without the penalty.
    penalty : float
        The value of the penalty.
    lower_bound, gap, dual : float or ndarray or None
        The proof of optimality, as in a `Fit`.
    status : Status
        What has been checked about the result.
    solver : str
        The name of the solver that found it.
    iterations : int
        The number of iterations taken.
    notes : tuple of str
        What was estimated or repaired.

    Examples
    --------
    >>> from fitkit_core import solve
    >>> median = solve([[1], [1], [1]], [1, 2, 9], norm="l1")
    >>> print(median.coefficients.round(4), round(median.objective, 4), median.status)
    [2.] 8.0 optimal
    """

    coefficients: FloatArray
    residuals: FloatArray
    objective: float
    penalty: float
    lower_bound: float | None
    gap: float | None
    dual: FloatArray | None
    status: Status
    solver: str
    iterations: int
    notes: tuple[str, ...]


def solve(
    design: Any,
    values: ArrayLike,
    norm: str | Norm = "l2",
    *,
    weights: ArrayLike | None = None,
    penalty: Any = None,
    constraints: Any = None,
    solver: str | Solver = "auto",
    start: ArrayLike | LinearFit | None = None,
    missing: Missing = "error",
    **unknown: None,
) -> LinearFit:
    """Fit a linear model with your own design matrix, in any norm.

    This minimises the norm of `values - design @ c`, plus the sum of the squares of `penalty @ c`,
    over the coefficients c. It uses the same solvers and the same proof as the other fitting
    functions, but involves no basis, parameters or choice of size.

    Parameters
    ----------
    design : array_like, sparse array or Design of shape (n, m)
        The design matrix. Its columns may be in any units. A sparse design is quick if its columns
        can be ordered so that the entries of each row lie close together.
    values : array_like of shape (n,) or (n, d)
        The data. With d columns, each residual is a vector.
    norm : str or Norm, default "l2"
        The measure of the residuals, as for `fit_curve`.
    weights : array_like of shape (n,), optional
        A factor for each row's term. 0 leaves the row out.
    penalty : array_like or sparse array of shape (q, m), or Penalty, optional
        The matrix of a quadratic penalty. Give a `Penalty` if it has a target other than 0.
    constraints : LinearConstraints, scipy.optimize.LinearConstraint or list, optional
        Linear constraints on `c.ravel()`.
    solver : str or Solver, default "auto"
        The solver, as for `fit_curve`.
    start : array_like or LinearFit, optional
        Coefficients or an earlier result. A smooth loss without constraints descends from there;
        other solves ignore it.
    missing : {"error", "drop"}, default "error"
        What to do with rows of the design or the values that hold NaN or infinity.
    **unknown
        Any other keyword raises an InputError that suggests the nearest option.

    Returns
    -------
    LinearFit
        The coefficients, the residuals and the proof.

    Raises
    ------
    InputError
        The arguments are wrong, the data do not determine c, or the constraints contradict each
        other.
    FitError
        No solver gave a usable result.

    Examples
    --------
    A straight line that ignores one outlier:

    >>> from fitkit_core import solve
    >>> line = solve([[1, x] for x in range(5)], [1, 3, 50, 7, 9], norm="l1")
    >>> print(line.coefficients.round(4), line.status)
    [1. 2.] optimal
    """
    if unknown:
        raise unknown_name("option", next(iter(unknown)), _OPTIONS)
    options = check_options({"norm": norm, "solver": solver, "missing": missing}, 1)
    points = check_points("values", values, has_parameters=True)
    whole = matrices.as_design("design", design)
    if len(whole) != len(points):
        hint = ": transpose design with .T" if whole.size == len(points) else ""
        raise InputError(
            f"design has {len(whole)} rows and values has {len(points)}. Give one row of each "
            f"for every point{hint}."
        )
    known = matrices.known_rows(whole, options.drop_missing)
    columns = np.where(known[:, None], points.reshape(len(points), -1), np.nan)
    data = clean(columns, None, weights, options.drop_missing)
    rows = np.arange(len(points)) if data.used is None else np.flatnonzero(data.used)
    shape = whole.size, columns.shape[1]
    guess = start.coefficients if isinstance(start, LinearFit) else start
    problem = Problem(
        whole if data.used is None else whole.take(rows),
        data.select(data.points),
        data.select(data.weights),
        options.norm,
        matrices.as_penalty(penalty, shape),
        matrices.as_constraints(constraints, shape),
        start=None if guess is None else matrices.as_columns("start", guess, shape),
    )
    with blas.single_threaded():
        outcome = _solved(problem, options.solver)
    verdict, dual = outcome.verdict, None
    notes = (*data.notes, *estimate_notes(options.norm, outcome.norm), *outcome.notes)
    if not verdict.status.good:
        warnings.warn(status_warning(verdict.status, notes), FitWarning, stacklevel=2)
    residuals = np.full(columns.shape, np.nan)
    measured = np.flatnonzero(known if data.known is None else data.known)
    residuals[measured] = whole.take(measured).subtract(
        np.asfortranarray(columns[measured]), outcome.coefficients
    )
    if verdict.dual is not None:
        dual = np.zeros(columns.shape)
        dual[rows] = verdict.dual
    coordinates = 0 if points.ndim == 1 else slice(None)
    return LinearFit(
        read_only(outcome.coefficients[:, coordinates]),
        read_only(residuals[:, coordinates]),
        verdict.objective,
        verdict.penalty,
        verdict.lower_bound,
        verdict.gap,
        None if dual is None else read_only(dual[:, coordinates]),
        verdict.status,
        outcome.solver,
        outcome.iterations,
        notes,
    )


def _solved(problem: Problem, solver: Solver) -> solving.Outcome:
    cliques, squared = cliques_of(problem), problem.dimension**2
    blocks = sum(each.columns.size * each.columns.shape[1] for each in cliques)
    matrices.check_entries("design", 8 * blocks * squared)  # A pattern has several arrays of them.
    pattern = BandPattern.of(problem.design.size, cliques)
    matrices.check_entries("design", pattern.size * pattern.bandwidth * squared)
    unknowns = Unknowns.of(problem, pattern)
    posed = unknowns.posed(problem)
    try:
        outcome = as_one_fit(len(posed.points), lambda: solving.solve(posed, solver))
    except FitError:
        if names := conflicting_names(posed):
            listed = " and ".join(f'"{name}"' for name in names)
            raise InputError(
                f"No coefficients meet {listed}: the rows contradict each other. Remove or "
                "change one."
            ) from None
        raise
    coefficients = unknowns.coefficients(outcome.coefficients)
    verdict = outcome.verdict
    if unknowns.triangle is not None:
        verdict = judge_moved(replace(problem, norm=outcome.norm), verdict, coefficients)
        if verdict.status is not outcome.verdict.status:
            note = "The design is so ill-conditioned that rounding the coefficients spoils the fit."
            outcome = replace(outcome, notes=(*outcome.notes, note))
    return replace(outcome, coefficients=coefficients, verdict=verdict)
