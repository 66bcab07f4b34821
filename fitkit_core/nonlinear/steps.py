"""The driver's steps for the parameters of a family.

Least squares has a closed form inside a trust region (More 1978). Any other norm poses the
linearised Problem with a penalty on the step, which for l1 and linf is the method of Osborne and
Watson (1969, 1971). A step that keeps too little of its promise is corrected to second order, so
that it follows a curved valley, as with geodesic acceleration (Transtrum and Sethna 2012).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import inf, sqrt

import numpy as np

from fitkit_core.convex.certificate import judge
from fitkit_core.convex.forms import Total, form_of
from fitkit_core.convex.losses import floored
from fitkit_core.convex.problem import OPTIMAL_GAP, LinearConstraints, Penalty, Problem, Solution
from fitkit_core.convex.solving import Outcome, solve
from fitkit_core.convex.status import Status
from fitkit_core.errors import FitError, InputError
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, sum_of_squares
from fitkit_core.nonlinear.residuals import Linearised, Residuals
from fitkit_core.optimize.driver import Damping, Driver, Move
from fitkit_core.optimize.task import Stop
from fitkit_core.parts.family import Manifold, Named
from fitkit_core.parts.protocols import Calibrated, Norm, Solver, has

MAX_STEPS = 1000
# The shares of the objective that are not worth a step: in least squares, where a step is exact,
# and in other norms, whose Problems are solved to a tenth of theirs.
_SQUARES_GAIN, _NORM_GAIN = 1e-18, 1e-8
# Empirical: a step is corrected if it keeps less than this share of its promise, unless the
# correction is longer than this share of the step.
_KEPT, _BEND = 0.75, 0.75
# Empirical: the most times that a step is lengthened if it keeps more than its promise.
_LONGEST = 10.0
# Empirical: the first radius is the length of the parameters, or this share of the residuals'.
_FIRST = 1e-2
# A step ends on a bound if it ends within this share of its length of one.
_ON_BOUND = 1e-7
# Empirical: a penalty below this share of the least curvature is as good as none.
_UNDAMPED = 1e-3
# Empirical: the points from which a solve costs far more than the check of a dual.
_MANY = 50_000


@dataclass(frozen=True, eq=False)
class Estimate:
    """Parameters, with their (n, k) residuals and the objective."""

    parameters: Named
    values: FloatArray
    total: float


@dataclass(frozen=True, eq=False)
class Descent:
    """Where a descent has ended, and what has been checked there."""

    estimate: Estimate
    linear: Linearised
    status: Status
    steps: int
    solver: str

    def at(self, residuals: Residuals, parameters: Named, norm: Norm) -> Descent:
        """The same descent, with other parameters as its result."""
        if parameters is self.estimate.parameters:
            return self
        values = residuals.at(parameters)
        estimate = Estimate(parameters, values, norm.value(values, residuals.weights))
        return replace(self, estimate=estimate, linear=residuals.linearised(parameters, values))


def descend(
    residuals: Residuals,
    start: Named,
    norm: Norm | None = None,
    solver: Solver | str = "auto",
    *,
    most: int = MAX_STEPS,
    enough: float = 0.0,
) -> Descent:
    """Descend to a local minimum of a calibrated norm, by default the sum of squares.

    A rough descent ends at a gain of `enough` times the objective, and its status means nothing.
    """
    if norm is None or (is_squares(norm) and solver == "auto"):
        return descend_by(SquaresStep(residuals, enough), start, most)
    return descend_by(_NormStep(residuals, enough, norm, solver), start, most)


def descend_by(step: SquaresStep | _NormStep, start: Named, most: int = MAX_STEPS) -> Descent:
    """The same by any kind of step."""
    first = step.estimate(start)
    if first is None or not step.arrive(first):
        raise FitError("The residuals or their derivatives are not finite at the start.")
    driver = Driver(step, first)
    stop = driver.run(most)
    step.arrive(driver.state)
    status = Status.LIMIT if stop is Stop.BUDGET else Status.INACCURATE
    if not step.enough and (stop is not Stop.BUDGET or not most) and step.is_stationary():
        status = Status.CONVERGED
    return Descent(step.here, step.linear, status, driver.steps, step.solver_name)


def calibrated(residuals: Residuals, parameters: Named, norm: Norm) -> Norm:
    """The norm with any open setting estimated from the Problem that is linearised here."""
    part: object = norm
    if not has(part, Calibrated):
        return norm
    step = _NormStep(residuals, 0.0, norm, "auto")
    values = residuals.at(parameters)
    if not step.arrive(Estimate(parameters, values, 0.0)) or not step.singular.any():
        return norm
    found = part.calibrated(step.posed(np.zeros_like(step.singular))[0])
    rounding = 100 * step.linear.rounding / sqrt(residuals.weights.sum())
    return floored(norm, found, lambda: max(residuals.floor, rounding))


def is_squares(norm: Norm) -> bool:
    """Whether a norm is plain least squares."""
    form = form_of(norm, 1)
    return form is not None and form.total is Total.SQUARES


class _FamilyStep:
    """What both steps share: the linearisation `here`, and the trial of a step."""

    unknowns, solver_name = "parameters", "gauss-newton"
    here: Estimate
    linear: Linearised

    def __init__(self, residuals: Residuals, enough: float) -> None:
        self.residuals, self.enough = residuals, enough
        self._scales: FloatArray | None = None

    def value(self, values: FloatArray) -> float:
        return sum_of_squares(values, self.residuals.weights)

    def estimate(self, parameters: Named) -> Estimate | None:
        values = self.residuals.tried(parameters)
        total = inf if values is None else self.value(values)
        return Estimate(parameters, values, total) if values is not None and total < inf else None

    def arrive(self, here: Estimate) -> bool:
        """Linearise at a new place. False if the derivatives are not finite there."""
        if here is getattr(self, "here", None):
            return True
        try:
            linear = self.linearised(here)
        except FloatingPointError:
            return False
        self.here, self.linear = here, linear
        # Scales never fall, or a parameter whose effect fades would be sent ever further.
        sizes = linear.sizes
        self._scales = sizes if self._scales is None else np.maximum(self._scales, sizes)
        self.scales = np.where(self._scales > 0, self._scales, 1.0)
        self.singular, self.directions = linear.decomposed(self.scales, self.free())
        return True

    def linearised(self, here: Estimate) -> Linearised:
        return self.residuals.linearised(here.parameters, here.values)

    def free(self) -> BoolArray:
        return self.linear.sizes > 0

    def length(self, step: FloatArray) -> float:
        scaled = step * self.scales
        return sqrt(scaled @ scaled)

    def room(self) -> FloatArray | None:
        """The least and the greatest step that the bounds allow."""
        bounds = self.residuals.bounds
        return None if bounds is None else bounds - self.linear.numbers

    def damped(self, gradient: FloatArray, penalty: float) -> FloatArray:
        """The damped least-squares step against a gradient."""
        curvatures = np.where(self.singular > 0, self.singular**2 + penalty, inf)
        return np.asarray(self.directions @ (-(gradient @ self.directions) / curvatures))

    def reached(self, step: FloatArray) -> Estimate | None:
        """Where a step leads. An interior-point method stops just short of a bound: go onto it."""
        if (room := self.room()) is not None:
            for limit in room:
                is_near = np.abs(step - limit) * self.scales <= _ON_BOUND * self.length(step)
                step = np.where(is_near, limit, step)
        return self.estimate(self.residuals.moved(self.here.parameters, step))

    def corrected(self, step: FloatArray, bend: FloatArray, penalty: float) -> FloatArray | None:
        """The step again, now that the residuals are known to `bend` away from their line."""
        return step + self.damped(self.linear.pull(bend), penalty)

    def attempt(self, step: FloatArray, penalty: float, promised: float) -> Estimate | None:
        """Where a step leads, or its correction if that is better."""
        here, linear = self.here, self.linear
        reached = self.reached(step)
        if reached is None:
            return None
        kept, better = (here.total - reached.total) / promised, None
        if kept < _KEPT:
            bend = reached.values - here.values - linear.change(step)
            better = self.corrected(step, bend, penalty)
            if better is not None and self.length(better - step) > _BEND * self.length(step):
                better = None
        elif kept > 2 - _KEPT and not penalty:
            # Large residuals have flattened the objective. Its parabola is least out there.
            better = step / max(2 - kept, 1 / _LONGEST)
        other = None if better is None else self.reached(better)
        return other if other is not None and other.total < reached.total else reached


class SquaresStep(_FamilyStep):
    """Least squares. The damping is the inverse of the trust region's radius."""

    _taken, _offered = 0.0, inf

    @property
    def damping(self) -> Damping:
        is_plain = not has(self.residuals.family, Manifold)
        size = self.length(self.linear.numbers) if is_plain else self.residuals.reach
        first = 1 / max(size, _FIRST * sqrt(self.here.total), TINY)
        return Damping(first, 1 / self._taken if self._taken else 0.0, 1 / TINY**0.5)

    def negligible(self, here: Estimate, steps: int) -> float:
        return 0.0

    def free(self) -> BoolArray:
        """A parameter stays on a bound while the gradient presses it there."""
        free, gradient = super().free(), self.linear.gradient
        if (room := self.room()) is None:
            return free
        return np.asarray(free & np.where(gradient > 0, room[0] < 0, room[1] > 0))

    def propose(self, here: Estimate, damping: FloatArray) -> Move[Estimate]:
        is_new = here is not self.here
        if not self.arrive(here):
            return Move(None, is_still=True)
        offered, rounding = self._offer(), self.linear.rounding
        # Where rounding hides the gains, steps go on for as long as the promises shrink.
        hidden = 4 * rounding * sqrt(here.total)
        is_spent = offered <= hidden and (not is_new or offered >= self._offered)
        if is_spent or offered <= max(_SQUARES_GAIN, self.enough) * here.total + rounding**2:
            return Move(None, is_still=True)
        self._offered, penalty = offered, self._penalty(1 / float(damping))
        step = self._within_bounds(self.damped(self.linear.gradient, penalty), penalty)
        change = self.singular * ((step * self.scales**2) @ self.directions)
        promised = -float(2 * self.linear.gradient @ step + change @ change)
        if not promised > rounding**2:
            return Move(None, is_still=True)
        reached = self.attempt(step, penalty, promised)
        gain = -inf if reached is None else here.total - reached.total
        self._taken = self.length(step) * (3 if gain > promised / 4 else 0.5)
        return Move(reached, promised)

    def is_stationary(self) -> bool:
        """The test of the relative offset (Bates and Watts 1981)."""
        rounding, total = self.linear.rounding, self.here.total
        return self._offer() <= OPTIMAL_GAP * total + 16 * rounding * (rounding + sqrt(total))

    def _slopes(self) -> tuple[FloatArray, FloatArray]:
        kept = self.singular > 0
        return (self.linear.gradient @ self.directions)[kept], self.singular[kept] ** 2

    def _offer(self) -> float:
        """What the undamped step promises."""
        slopes, curvatures = self._slopes()
        return float(slopes @ (slopes / curvatures))

    def _penalty(self, radius: float) -> float:
        """The one whose step is about as long as the radius, by Hebden's iteration."""
        (slopes, curvatures), penalty = self._slopes(), 0.0
        for _ in range(30):
            step = slopes / (curvatures + penalty)
            if not (length := sqrt(step @ step)) > 1.1 * radius:
                break
            penalty += (
                (length / radius - 1) * length**2 / float(step**2 @ (1 / (curvatures + penalty)))
            )
        return penalty

    def _within_bounds(self, step: FloatArray, penalty: float) -> FloatArray:
        if (room := self.room()) is None or (step == step.clip(*room)).all():
            return step
        from scipy.optimize import lsq_linear

        free, unit = self.free(), self.length(step)
        roots = np.sqrt(self.singular**2 + penalty + (1e-8 * self.singular[0]) ** 2)
        matrix = (self.directions * roots * self.scales[:, None])[free].T / roots[0]
        scales, step = self.scales[free] / unit, step.copy()
        found = lsq_linear(matrix, matrix @ (step[free] * scales), room[:, free] * scales, "bvls")
        step[free] = found.x / scales
        return step


class _NormStep(_FamilyStep):
    """Any norm. The damping is the weight of the squared step, as in least squares."""

    def __init__(
        self, residuals: Residuals, enough: float, norm: Norm, solver: Solver | str
    ) -> None:
        super().__init__(residuals, enough)
        self._norm, self._solver = norm, solver
        self._proven: Estimate | None = None
        self._last: FloatArray | None = None

    def value(self, values: FloatArray) -> float:
        return self._norm.value(values, self.residuals.weights)

    @property
    def damping(self) -> Damping:
        least = _UNDAMPED * float(self.singular[self.singular > 0].min(initial=1.0)) ** 2
        return Damping(least, least, 1e20)

    def negligible(self, here: Estimate, steps: int) -> float:
        return max(_NORM_GAIN, self.enough) * here.total

    def propose(self, here: Estimate, damping: FloatArray) -> Move[Estimate]:
        if not self.arrive(here) or not self.singular.any():
            return Move(None, is_still=True)
        penalty = float(damping) if damping > 2 * self.damping.least else 0.0
        if not penalty and self._holds(self._last):
            self._proven = here
            return Move(None, is_still=True)
        try:
            step, outcome = self._solved(self._penalties(penalty))
        except InputError:
            raise
        except FitError:
            return Move(None)
        promised = here.total - outcome.verdict.objective
        if promised <= self.negligible(here, 0) + self._rounding():
            self._proven = here if outcome.verdict.status.good and not penalty else None
            return Move(None, is_still=True)
        self._last = None if penalty else outcome.verdict.dual
        return Move(self.attempt(step, penalty, promised), promised)

    def is_stationary(self) -> bool:
        """Whether next to nothing is promised by any step that the linearisation can vouch for.

        The penalty is the squared change of the residuals. Without it, a minimum that is no vertex
        could not be confirmed, since the linearised objective is flat there.
        """
        if self.here is self._proven or not (self.singular.any() and self.here.total):
            return True
        try:
            verdict = self._solved(np.ones_like(self.singular))[1].verdict
        except FitError:
            return False
        allowed = OPTIMAL_GAP * self.here.total + self._rounding()
        return verdict.status.good and self.here.total - verdict.total <= allowed

    def corrected(self, step: FloatArray, bend: FloatArray, penalty: float) -> FloatArray | None:
        """Fletcher's (1982) correction, which keeps the residuals that are at a kink there."""
        try:
            return self._solved(self._penalties(penalty), bend)[0]
        except FitError:
            return None

    def _holds(self, dual: FloatArray | None) -> bool:
        """Whether the last Problem's dual proves this one solved, which saves a large solve."""
        if dual is None or len(dual) < _MANY or self.residuals.bounds is not None:
            return False
        problem = self.posed(np.zeros_like(self.singular))[0]
        gap = judge(problem, Solution(np.zeros(problem.shape), dual)).gap
        return gap is not None and gap <= OPTIMAL_GAP

    def _penalties(self, penalty: float) -> FloatArray:
        return np.asarray(penalty / self.singular.clip(min=TINY**0.25) ** 2)

    def _rounding(self) -> float:
        """How much the objective grows if each residual grows by its rounding error."""
        values, weights = self.here.values, self.residuals.weights
        blur = 4 * self.linear.rounding / sqrt(weights.sum())
        return self.value(values + np.copysign(blur, values)) - self.here.total

    def _solved(
        self, penalties: FloatArray, bend: FloatArray | None = None
    ) -> tuple[FloatArray, Outcome]:
        problem, steps = self.posed(penalties)
        if bend is not None:
            problem = replace(problem, points=np.asfortranarray(problem.points + bend))
        outcome = solve(problem, self._solver)
        self.solver_name = outcome.solver
        return steps @ outcome.coefficients.ravel(), outcome

    def posed(self, penalties: FloatArray) -> tuple[Problem, FloatArray]:
        """The Problem, and the matrix that turns its coefficients into a step.

        The `penalties` are on the squared change of the residuals in each singular direction.
        """
        linear, weights, kept = self.linear, self.residuals.weights, self.singular > 0
        if self.residuals.bounds is not None:
            # A move that changes nothing may still make room for others.
            penalties, kept = np.where(kept, penalties, _UNDAMPED), np.ones_like(kept)
        unit, squares = float(weights.sum()), sum_of_squares(linear.values, weights)
        lengths = np.where(self.singular > 0, self.singular, self.singular[0])
        steps = (self.directions * (sqrt(unit) / lengths))[:, kept]
        changes = -(steps * (self.singular > 0)[kept]).T @ linear.columns
        # Each unknown now changes the residuals by about its own size.
        penalties = penalties[kept] * (unit * self.here.total / (squares + TINY))
        problem, unknowns = _posed(changes, linear.values, weights, self._norm, penalties)
        if (room := self.room()) is not None:
            rows = np.isfinite(room).any(axis=0) & self.free()
            lower, upper = room[:, rows]
            limits = LinearConstraints.between((steps @ unknowns)[rows], lower, upper, "bounds")
            problem = replace(
                problem, constraints=LinearConstraints.stack([problem.constraints, limits])
            )
        return problem, steps @ unknowns


def _posed(
    changes: FloatArray, values: FloatArray, weights: FloatArray, norm: Norm, penalties: FloatArray
) -> tuple[Problem, FloatArray]:
    """The Problem for the residuals `values - unknowns @ changes`, and the map to the unknowns.

    A Problem has one design for all its coordinates. So for vectors the design spans the changes
    of every coordinate, and equalities tie its coefficients together.
    """
    (count, dimension), ties = values.shape, None
    if dimension == 1:
        design, unknowns = changes.T, np.eye(len(changes))
    else:
        stacked = changes.reshape(-1, count, dimension).swapaxes(0, 1).reshape(count, -1)
        design, sizes, mixing = np.linalg.svd(stacked, full_matrices=False)
        rank = int(np.sum(sizes > 1e-10 * sizes[0]))
        design = design[:, :rank] * sqrt(count)
        mixing = (sizes[:rank, None] / sqrt(count) * mixing[:rank]).reshape(rank, -1, dimension)
        coefficients = mixing.swapaxes(1, 2).reshape(rank * dimension, -1)
        unknowns = np.linalg.pinv(coefficients)
        others = np.linalg.svd(coefficients)[0][:, np.linalg.matrix_rank(coefficients) :]
        ties = LinearConstraints.between(others.T, 0, 0, "ties") if others.size else None
        penalties = np.full(rank, penalties.max())
    penalty = None
    if penalties.any():
        rows = Design.dense(np.diag(np.sqrt(penalties)))
        penalty = Penalty(rows, np.zeros((len(penalties), dimension)))
    start, points = np.zeros((design.shape[1], dimension)), np.asfortranarray(values)
    gap = _NORM_GAIN / 10
    problem = Problem(Design.dense(design), points, weights, norm, penalty, ties, None, gap, start)
    return problem, unknowns
