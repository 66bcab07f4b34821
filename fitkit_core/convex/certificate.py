"""Checks a solver's answer, trusting nothing but the coefficients and the dual vectors.

Write r for the residuals and u for those of the penalty. For any y, z and v, every feasible
c + x has an objective of at least

    y.r - conjugate(y)  +  z.u - |z|^2 / 4  +  v.(A c - limit)  -  x.g,

where g = B' F y + D' z - A' v. So if g = 0, the rest is a lower bound on the optimum. No
solver makes g exactly 0. A least-squares step removes what is left, and the most that the
last trace of it could matter is subtracted from the bound.

For a likelihood, the first two terms are the sum over the rows of the least of w D(eta + x) + y x,
and the least-squares step is that of the working problem.
"""

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.convex.conjugates import DerivedConjugate
from fitkit_core.convex.forms import Total
from fitkit_core.convex.least_squares import Correction
from fitkit_core.convex.likelihood import Likelihood, predictor_unit, tilt_costs
from fitkit_core.convex.problem import (
    OPTIMAL_GAP,
    Problem,
    Solution,
    deviance_rounding,
    objective_at,
    quadratic_model,
)
from fitkit_core.convex.rows import least_size
from fitkit_core.convex.status import Status
from fitkit_core.errors import FitError, InputError
from fitkit_core.linalg.arrays import (
    EPSILON,
    TINY,
    FloatArray,
    inner,
    largest,
    lengths,
    rounding_error,
    scaled_rows,
    sum_of_squares,
)
from fitkit_core.linalg.streaming import Stretch, stream
from fitkit_core.parts.protocols import Convex, Reweightable, has
from fitkit_core.parts.registry import name_of

# The share of the objective that g may cost before it is worth a repair.
_NEGLIGIBLE = 1e-8
_REPAIRS = 3
# How far a constraint may be missed, as a share of the largest residual, or of the l2 fit's.
_FEASIBILITY = 1e-8
# The multiple of the data up to which a coefficient's own rounding is allowed for.
_LARGEST_COEFFICIENT = 1e4
# The share of the gradient that may be left at a local minimum.
_STATIONARITY = 1e-4
# A bound that exceeds the objective by this share, and by so many times its rounding, is false.
_CONTRADICTION, _ROUNDINGS = 1e-3, 1e3
# Newton's step moves a predictor that runs off to infinity by 1 or more, and hardly any other.
_RUNNING = 0.5


@dataclass(frozen=True, eq=False)
class Verdict:
    """What is known of a solution.

    `objective` is the norm alone. With a penalty, `lower_bound` bounds the norm of every
    model whose penalty is no larger than this one's. `gap` is a share of the objective, or for
    a norm with a dead zone or a penalty with a target, of the objective plus the penalty.
    `separated` counts the rows of a likelihood that only an infinite predictor fits best.
    """

    status: Status
    residuals: FloatArray
    objective: float
    penalty: float = 0.0
    feasible: bool = True
    lower_bound: float | None = None
    gap: float | None = None
    dual: FloatArray | None = None
    separated: int = 0

    @property
    def total(self) -> float:
        """The norm plus the penalty, which is what a solver minimises."""
        return self.objective + self.penalty

    def at(self, residuals: FloatArray, objective: float, penalty: float) -> "Verdict":
        """The same proof, for another model of the same problem."""
        moved = replace(self, residuals=residuals, objective=objective, penalty=penalty)
        if self.lower_bound is None:
            return moved
        shifted = self.lower_bound + self.penalty - penalty if self.lower_bound else 0.0
        bound = min(max(shifted, 0.0), objective)
        is_as_good = objective + penalty <= self.total and not self.gap
        gap = 0.0 if is_as_good or not objective else 1 - bound / objective
        return replace(moved, lower_bound=bound, gap=gap)


def judge(problem: Problem, solution: Solution) -> Verdict:
    """Recompute the objective, and prove or fail to prove that it is the least."""
    coefficients = solution.coefficients
    if np.shape(coefficients) != problem.shape or not np.isfinite(coefficients).all():
        raise FitError(f"It did not return finite coefficients of shape {problem.shape}.")
    residuals = problem.residuals(coefficients)
    objective = objective_at(problem, coefficients, residuals)
    if not np.isfinite(objective):
        raise FitError("The objective is not finite. Check the norm's scale.")
    penalty = problem.penalty.value(coefficients) if problem.penalty else 0.0
    failed = Status.LIMIT if solution.exhausted else Status.INACCURATE
    unproven = Verdict(failed, residuals, objective, penalty)
    if isinstance(problem.norm, Likelihood):
        return _judge_deviance(problem, problem.norm, solution, unproven)
    if not _is_feasible(problem, coefficients, residuals):
        return replace(unproven, feasible=False)

    duals = _DualPoint(problem, solution, residuals)
    if problem.convex is not None:
        bound = duals.lower_bound(problem.convex, unproven.total)
        verdict = _with_bound(problem, bound, duals, unproven)
        if verdict.status.good or not isinstance(problem.convex, DerivedConjugate):
            return verdict
        duals = _DualPoint(problem, replace(solution, dual=None), residuals)
    settled = duals.is_stationary() or objective <= _rounding_allowance(problem, residuals)
    return replace(unproven, status=Status.CONVERGED) if settled else unproven


def judge_moved(problem: Problem, known: Verdict, coefficients: FloatArray) -> Verdict:
    """The verdict on coefficients that differ by rounding from those of a `known` one."""
    residuals = problem.residuals(coefficients)
    objective = objective_at(problem, coefficients, residuals)
    penalty = problem.penalty.value(coefficients) if problem.penalty else 0.0
    moved = known.at(residuals, objective, penalty)
    change = abs(moved.total - known.total)
    if change <= _rounding_allowance(problem, residuals):
        return replace(moved, gap=known.gap)
    if known.status.good and change > (OPTIMAL_GAP - (known.gap or 0.0)) * objective:
        return replace(moved, status=Status.INACCURATE)
    return moved


def _judge_deviance(
    problem: Problem, norm: Likelihood, solution: Solution, known: Verdict
) -> Verdict:
    coefficients, y, weights = solution.coefficients, problem.points[:, 0], problem.weights
    first, local = quadratic_model(problem), quadratic_model(problem, coefficients)
    if not _is_feasible(first, coefficients, first.residuals(coefficients)):
        return replace(known, feasible=False)
    duals = _DualPoint(local, solution, local.residuals(coefficients))
    rest = duals.balance((1 + len(y) ** 0.5) * known.total**0.5)
    eta = problem.design.apply(coefficients)[:, 0]
    costs = tilt_costs(norm, y, eta, duals.points[:, 0] / weights)
    verdict = _with_bound(problem, known.objective - inner(costs, weights) + rest, duals, known)
    # Newton's step is read by the working weights, since a row's own curvature may be far smaller.
    steps = (duals.points[:, 0] + weights * norm.slope(y, eta)) / (2 * local.weights)
    rows = np.flatnonzero(np.abs(steps) > _RUNNING * predictor_unit(norm, y))
    left = weights[rows] * norm.deviance(y[rows], eta[rows])
    is_met = left <= _NEGLIGIBLE * known.total + deviance_rounding(problem, norm)
    return replace(verdict, separated=int(is_met.sum()))


def _with_bound(problem: Problem, bound: float, duals: "_DualPoint", known: Verdict) -> Verdict:
    if not bound > 0:
        bound = 0.0
    # A constraint that is missed within its tolerance may lift the bound, and nothing else can.
    excess = bound - max(duals.slackness(), 0.0) - known.total * (1 + _CONTRADICTION)
    if excess > 0 and excess > _ROUNDINGS * _rounding_allowance(problem, known.residuals):
        raise InputError(
            f"The norm {name_of(problem.norm)} has the value {known.total:.6g} where its form or "
            f"conjugate proves at least {bound:.6g}, so they disagree. Run check_norm on it."
        )
    # Inside a dead zone the norm is 0 for many models, and only the penalty tells them apart.
    has_dead_zone = problem.form is not None and problem.form.dead_zone > 0
    # A penalty with a target may hold the data, as in trend filtering, where the norm can be 0.
    has_target = problem.penalty is not None and problem.penalty.target.any()
    reached = known.total if has_dead_zone or has_target else known.objective
    shortfall = min(max(known.total - bound, 0.0), reached)
    gap = shortfall / reached if reached > 0 else 0.0
    if gap > OPTIMAL_GAP and shortfall <= _rounding_allowance(problem, known.residuals):
        gap = 0.0
    bound = min(max(bound - known.penalty, 0.0), known.objective)
    dual = duals.points if bound else np.zeros_like(known.residuals)
    status = Status.OPTIMAL if gap <= OPTIMAL_GAP else known.status
    return replace(known, status=status, lower_bound=bound, gap=gap, dual=dual)


def _is_feasible(problem: Problem, coefficients: FloatArray, residuals: FloatArray) -> bool:
    if problem.constraints is None:
        return True
    # The yardstick comes from the problem, or a solution that ran away would excuse itself.
    constraints = problem.constraints
    size = max(largest(problem.points), least_size(constraints))
    rounding = 64 * EPSILON * max(size, min(largest(coefficients), _LARGEST_COEFFICIENT * size))
    violations = constraints.violations(coefficients)

    def is_slight(misses: FloatArray) -> bool:
        allowed = rounding + _FEASIBILITY * min(largest(misses), 2 * size)
        return bool(np.all(violations <= allowed * constraints.row_sizes))

    # Solvers work in units of the l2 fit's residuals, even where their own come to nothing.
    return is_slight(residuals) or is_slight(problem.residuals(problem.least_squares.coefficients))


def _rounding_allowance(problem: Problem, residuals: FloatArray) -> float:
    """How much the objective grows if every residual grows by its rounding error."""
    if isinstance(problem.norm, Likelihood):
        return deviance_rounding(problem, problem.norm)
    rounding, value = rounding_error(problem.points), problem.norm.value
    growth = value(residuals + np.copysign(rounding, residuals), problem.weights)
    growth -= value(residuals, problem.weights)
    if problem.form is not None and (zone := problem.form.dead_zone):
        # Within the zone nothing grows, so take the rate at which the loss does so beyond it.
        beyond = value(np.full_like(residuals, 2 * zone), problem.weights)
        return max(growth, beyond * min(rounding / zone, _NEGLIGIBLE))
    return growth


class _DualPoint:
    """y (`points`), z (`bending`) and v (`multipliers`), as they are repaired."""

    def __init__(self, problem: Problem, solution: Solution, residuals: FloatArray) -> None:
        self.problem, self.residuals = problem, residuals
        self.coefficients = solution.coefficients
        self.is_quadratic = problem.form is not None and problem.form.total is Total.SQUARES
        self._given = _checked(solution.dual, residuals.shape)
        self.points = self._initial_points(self._given)
        self.bending_residuals = np.zeros((0, problem.dimension))
        if problem.penalty:
            self.bending_residuals = problem.penalty.residuals(self.coefficients)
        self.bending = 2 * self.bending_residuals
        self.multipliers = np.zeros(0)
        if (constraints := problem.constraints) is not None:
            given = _checked(solution.multipliers, constraints.lower.shape)
            given = np.zeros_like(constraints.lower) if given is None else given
            limits = np.where(given > 0, constraints.upper, constraints.lower)
            self.multipliers = np.where(np.isfinite(limits), given, 0.0)

    def _initial_points(self, given: FloatArray | None) -> FloatArray:
        problem, residuals = self.problem, self.residuals
        if self.is_quadratic:
            return scaled_rows(residuals, problem.weights, 2.0)
        if given is not None and problem.convex is not None:
            return given
        if has(problem.norm, Reweightable):
            return scaled_rows(residuals, problem.weights * problem.norm.weight(lengths(residuals)))
        return np.zeros_like(residuals)

    def is_stationary(self) -> bool:
        """Whether the gradient of a smooth loss vanishes, against the size of its terms."""
        if not has(self.problem.norm, Reweightable):
            return False
        weights = self.problem.least_squares.weights
        terms = sum_of_squares(self.points, 1 / weights)
        terms += inner(self.bending, self.bending)
        slopes = self.problem.weights * self.problem.norm.weight(lengths(self.residuals))
        blur = inner(slopes**2, 1 / weights) * rounding_error(self.problem.points) ** 2
        is_flat = self._correction().energy <= _STATIONARITY**2 * terms + blur
        # Complementary slackness: only a constraint that is reached may have a multiplier.
        rounding = inner(np.abs(self.multipliers), self._row_sizes()) * rounding_error(
            self.coefficients
        )
        work = abs(inner(self.points, self.residuals))
        return is_flat and abs(self.slackness()) <= _STATIONARITY * work + 8 * rounding

    def _row_sizes(self) -> FloatArray:
        constraints = self.problem.constraints
        return np.zeros(0) if constraints is None else constraints.row_sizes

    def lower_bound(self, norm: Convex, value: float) -> float:
        """The bound on norm plus penalty; `points` is left as the dual point that gives it."""
        step = self._correction()
        if self.is_quadratic:
            # The Lagrangian is a quadratic with Hessian 2 G, so its minimum is known.
            return value + self.slackness() - step.energy / 4
        # No better model lies farther than this from the present one, measured by G.
        weights = self.problem.least_squares.weights
        squares = sum_of_squares(self.residuals, weights)
        squares += inner(self.bending_residuals, self.bending_residuals)
        reach = (1 + len(weights) ** 0.5) * squares**0.5
        for _ in range(_REPAIRS):
            if reach * step.energy**0.5 <= _NEGLIGIBLE * value:
                break
            self._repair(step)
            step = self._correction()

        shrink = 1 / max(norm.dual_norm(self.points, self.problem.weights), 1.0)
        if shrink < 1:
            self.points = np.multiply(self.points, shrink, out=self._own_points())
        linear = inner(self.bending, self.bending_residuals) + self.slackness()
        return float(
            inner(self.points, self.residuals)
            - norm.conjugate(self.points, self.problem.weights)
            + shrink * (linear - reach * step.energy**0.5)
            - shrink**2 * inner(self.bending, self.bending) / 4
        )

    def balance(self, reach: float) -> float:
        """Cancel g, and give the terms of the bound other than the norm's own."""
        step = self._correction()
        for _ in range(_REPAIRS - 1):
            self._repair(step)
            step = self._correction()
        bending = inner(self.bending, self.bending_residuals - self.bending / 4)
        return float(bending + self.slackness() - reach * step.energy**0.5)

    def _correction(self) -> Correction:
        """The step that would cancel g. The equalities' multipliers take up their share now."""
        problem = self.problem
        descent = problem.pull(self.points)
        if problem.penalty:
            descent += problem.penalty.design.adjoint(self.bending)
        if problem.constraints is None:
            return problem.least_squares.step(descent)
        for _ in range(2):  # The second round sees g without the first one's cancellation.
            reaction = (problem.constraints.matrix.T @ self.multipliers).reshape(descent.shape)
            step = problem.least_squares.step(descent - reaction)
            self.multipliers[problem.constraints.is_equality] += step.multipliers
        return step

    def _repair(self, step: Correction) -> None:
        problem = self.problem
        weights, repaired = problem.least_squares.weights, self._own_points()

        def repair(stretch: Stretch) -> None:
            moved = stretch.framed(problem.frames, stretch.apply(step.change))
            moved *= weights[stretch.rows, None]
            np.subtract(self.points[stretch.rows], moved, out=repaired[stretch.rows])

        stream(problem.design, repair)
        self.points = repaired
        if problem.penalty:
            self.bending = self.bending - problem.penalty.design.apply(step.change)

    def _own_points(self) -> FloatArray:
        """Room for changed points, which may be their own unless they are the solver's."""
        return np.empty_like(self.residuals) if self.points is self._given else self.points

    def slackness(self) -> float:
        """v.(A c - limit)."""
        constraints = self.problem.constraints
        if constraints is None:
            return 0.0
        acting = np.abs(self.multipliers) > TINY
        limits = np.where(self.multipliers > 0, constraints.upper, constraints.lower)
        values = constraints.matrix @ self.coefficients.ravel()
        return inner(self.multipliers[acting], values[acting] - limits[acting])


def _checked(values: FloatArray | None, shape: tuple[int, ...]) -> FloatArray | None:
    """A solver's array, if it is fit for use."""
    if values is None or np.shape(values) != shape or not np.isfinite(np.sum(values)):
        return None
    return np.asarray(values, dtype=np.float64)
