"""`solve`: one convex fit with the caller's own design, and none of the stages."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fitkit_core.caching import cached_property
from fitkit_core.convex import solving
from fitkit_core.convex.certificate import judge_moved
from fitkit_core.convex.contradiction import conflicting_names
from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.links import LINKS
from fitkit_core.convex.losses import estimate_notes
from fitkit_core.convex.preconditioning import Unknowns, cliques_of
from fitkit_core.convex.problem import Problem
from fitkit_core.convex.status import Status
from fitkit_core.errors import FitError, InputError, unknown_name
from fitkit_core.events import concluded
from fitkit_core.inputs import matrices
from fitkit_core.inputs.data import check_points, clean
from fitkit_core.inputs.error_bars import error_bars, inverse_roots
from fitkit_core.inputs.keywords import Missing
from fitkit_core.inputs.linking import check_likelihood
from fitkit_core.inputs.options import check_options
from fitkit_core.linalg import BandPattern, blas
from fitkit_core.linalg.arrays import FloatArray, read_only
from fitkit_core.linalg.ordering import spread_out
from fitkit_core.linalg.switch import as_one_fit
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Norm, Solver
from fitkit_core.representation import MAX_COVARIANCE
from fitkit_core.summary import Figures, Result, Row, can_pickle, count_rows, warn_of
from fitkit_core.uncertainty.estimate import estimate
from fitkit_core.uncertainty.linearization import Linearization

_OPTIONS = ("norm", "weights", "sigma", "penalty", "constraints", "solver", "start", "missing")


@dataclass(frozen=True, eq=False, repr=False)
class LinearFit(Result):
    """The result of `solve`: the coefficients, and what is proven about them.

    Attributes
    ----------
    coefficients : ndarray of shape (m,) or (m, d)
        The coefficients c.
    residuals : ndarray of shape (n,) or (n, d)
        The values minus `design @ c`, or minus a likelihood's means. A row that was dropped as
        missing holds NaN.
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
    _optimum: "_Optimum | None" = field(default=None, kw_only=True)
    _norm: str = field(default="l2", kw_only=True)
    _warnings: tuple[str, ...] = field(default=(), kw_only=True)

    def _portable(self) -> dict[str, Any]:
        parts = self._optimum and (self._optimum.posed.norm, self._optimum.solver)
        return {} if can_pickle(parts) else {"_optimum": None}

    @cached_property
    def covariance(self) -> FloatArray:
        """The covariance matrix of `coefficients.ravel()`, estimated as for `Fit.band`.

        The errors are taken to be independent. Their level comes from `sigma` in least squares, and
        otherwise from the residuals. It raises InputError if no estimate is valid, as in linf.
        """
        if self._optimum is None:
            raise InputError(
                "This fit has lost its problem, as happens when it is pickled with a part that "
                "cannot be. Ask for the covariance in the process that made the fit."
            )
        if self.coefficients.size > MAX_COVARIANCE:
            raise InputError(
                f"There are {self.coefficients.size:,} coefficients, and a covariance is given for "
                f"up to {MAX_COVARIANCE:,}. Solve for fewer."
            )
        with blas.single_threaded():
            return read_only(self._optimum.covariance())

    def _figures(self) -> Figures:
        known = np.isfinite(self.residuals.reshape(len(self.residuals), -1)).all(axis=1)
        size, points = len(self.coefficients), int(known.sum())
        return {"norm": self._norm, "penalty": self.penalty, "size": size, "points": points}

    def _rows(self, figures: Figures) -> list[Row]:
        shown = np.array2string(self.coefficients, precision=6, threshold=12, edgeitems=3)
        return [("coefficients", " ".join(shown.split())), *count_rows(figures, "points")]


@dataclass(frozen=True, eq=False)
class _Optimum:
    """The problem as it was solved, in its own `unknowns`, and their optimal `values`."""

    posed: Problem
    unknowns: Unknowns
    values: FloatArray
    solver: Solver

    @property
    def linearized(self) -> Linearization:
        return Linearization(self.posed, self.values)

    def covariance(self) -> FloatArray:
        """That of the caller's coefficients, which are linear in the unknowns."""
        whole = estimate(self.linearized).spread.covariance()
        for _ in range(2):
            mapped = self.unknowns.coefficients(whole.reshape(len(self.values), -1))
            whole = mapped.reshape(whole.shape).T
        return (whole + whole.T) / 2


def solve(
    design: Any,
    values: ArrayLike,
    norm: str | Norm = "l2",
    *,
    weights: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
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
        The measure of the residuals, as for `fit_curve`. Under "poisson" or "binomial",
        `design @ c` is the log or the log odds of the mean.
    weights : array_like of shape (n,), optional
        A factor for each row's term. 0 leaves the row out.
    sigma : float or array_like, optional
        The standard errors of the values, as for `fit_curve`. The norm measures residuals in them.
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
    bars = error_bars(sigma, None, points, None)
    data, norm = clean(columns, None, weights, options.drop_missing, bars), options.norm
    if isinstance(norm, Likelihood):
        check_likelihood(norm, data)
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
        None if bars is None else inverse_roots(bars.covariances[rows]),
        start=None if guess is None else matrices.as_columns("start", guess, shape),
    )
    with blas.single_threaded():
        outcome, optimum = _solved(problem, options.solver)
        on_counts = optimum.linearized.notes
    verdict, coordinates = outcome.verdict, 0 if points.ndim == 1 else slice(None)
    measured = known if data.known is None else data.known
    eta = whole.take(np.flatnonzero(measured)).apply(outcome.coefficients)
    residuals = columns - spread_out(LINKS[options.link].mean(eta), measured, np.nan)
    dual = None if verdict.dual is None else spread_out(problem.framed(verdict.dual), data.used, 0)
    fit = LinearFit(
        outcome.coefficients[:, coordinates],
        residuals[:, coordinates],
        verdict.objective,
        verdict.penalty,
        verdict.lower_bound,
        verdict.gap,
        None if dual is None else dual[:, coordinates],
        verdict.status,
        outcome.solver,
        outcome.iterations,
        **concluded(data.notes, estimate_notes(norm, outcome.norm), outcome.notes, on_counts),
        _optimum=optimum,
        _norm=registry.name_of(norm),
    )
    warn_of(fit, stacklevel=2)
    return fit


def _solved(problem: Problem, solver: Solver) -> tuple[solving.Outcome, _Optimum]:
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
    optimum = _Optimum(replace(posed, norm=outcome.norm), unknowns, outcome.coefficients, solver)
    coefficients = unknowns.coefficients(outcome.coefficients)
    verdict = outcome.verdict
    if unknowns.triangle is not None:
        verdict = judge_moved(replace(problem, norm=outcome.norm), verdict, coefficients)
        if verdict.status is not outcome.verdict.status:
            note = "The design is so ill-conditioned that rounding the coefficients spoils the fit."
            outcome = replace(outcome, notes=(*outcome.notes, note))
    return replace(outcome, coefficients=coefficients, verdict=verdict), optimum
