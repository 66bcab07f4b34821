"""Iteratively reweighted least squares, with step-size control (Aigner and Juettler).

The paper's step gives each point the metric w(d) I, leaving out the term in w'(d). That is
cheap, and fast when most points sit where the loss is quadratic. When it is slow this solver
puts the term back, in the primal-dual form that stays positive definite:

    H = w(d) (I - bend (y r' + r y') / 2),   bend = -d w'(d) / w(d),

where r is the unit residual and y the last step's dual, as a share of N'(d).
"""

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core import progress
from fitkit_core.arrays import TINY, FloatArray, inner, lengths, rounding_error, row_dots
from fitkit_core.conditioning import condition
from fitkit_core.errors import InputError
from fitkit_core.forms import Total
from fitkit_core.linalg import BandPattern, Clique
from fitkit_core.linalg.design import pairs
from fitkit_core.linalg.frames import squared_frames
from fitkit_core.pilot import Plain, pilot
from fitkit_core.problem import Problem, Solution
from fitkit_core.protocols import Accept, Convex, Decline, Errors, Reweightable, has, suits
from fitkit_plugins.solvers.native.interior import InteriorPoint
from fitkit_plugins.solvers.native.program import Bounds, Program
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rows import Rows

# Empirical: the plain step is kept while each one gains at most this share of the one before.
_FAST = 0.05
# Keeps the metric definite where a loss is flat or bends the wrong way.
_MOST_BEND = 1 - 1e-4
_LEAST_WEIGHT = 1e-10
_HALVINGS = 40
# The largest objective whose square is still a float, and the points that give a median.
_LARGEST, _SAMPLE = 1e140, 2000
# Steps without a lower objective, after which rounding is taken to have won.
_PATIENCE = 8


@dataclass(frozen=True)
class Irls:
    """Reweighted least squares with step-size control, for any smooth loss."""

    max_iterations: int = 300

    def __post_init__(self) -> None:
        if self.max_iterations < 1:
            raise InputError(
                f"irls:max_iterations={self.max_iterations} is too few. Give 1 or more."
            )

    def assess(self, problem: Problem) -> Accept | Decline:
        """See `Solver`."""
        has_corners = problem.form is not None and problem.form.total is not Total.SQUARES
        if not has(problem.norm, Reweightable) or has_corners:
            return Decline("it needs a smooth loss with a weight function")
        return Accept(60)

    def solve(self, problem: Problem) -> Solution:
        """See `Solver`."""
        assert has(problem.norm, Reweightable)
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            return _Descent(problem, problem.norm).run(self.max_iterations)


@dataclass(frozen=True, eq=False)
class _Place:
    coefficients: FloatArray
    residuals: FloatArray
    distances: FloatArray
    value: float


@dataclass(frozen=True, eq=False)
class _Metric:
    """The points' weights w N'(d) / d, and for the full step H = weight I - (a b' + b a')."""

    weights: FloatArray
    crossed: tuple[FloatArray, FloatArray] | None = None


class _Descent:
    def __init__(self, problem: Problem, loss: Reweightable) -> None:
        self.problem, self.loss = problem, loss
        self.penalty, self.rows = Quadratic.of_penalty(problem), Rows(problem.constraints)
        self.cliques = (*self.penalty.cliques, Clique(problem.design.columns, problem.dimension))
        self.pattern = BandPattern(self.penalty.force.size, self.cliques, self.rows.equalities)
        self.grows_fast = suits(problem.norm) is Errors.BOUNDED

    def run(self, limit: int) -> Solution:
        place = self._start()
        history, dual, gained = [place.value], None, np.inf
        is_full = self.grows_fast
        # A bound loses to first order in the step, where a local minimum loses to second.
        tolerance = self.problem.gap**2 * (0.01 if has(self.problem.norm, Convex) else 100)
        rounding = rounding_error(self.problem.points)
        while True:
            progress.report(f"reweighting, pass {len(history)}")
            metric = self._metric(place, dual, is_full)
            step, multipliers, gain = self._step(place, metric)
            is_done = gain <= tolerance * self._yardstick(place, metric)
            is_done |= bool(np.abs(step).max() <= rounding)
            is_done |= len(history) > _PATIENCE and place.value >= history[-_PATIENCE] * (1 - 1e-13)
            is_last = is_done or len(history) > limit
            is_full = is_full or gain > _FAST * gained
            following = None if is_last else self._search(place, step, gain)
            if is_full or following is None:
                dual = self._dual(place, metric, step)
            if following is None:
                exhausted = is_last and not is_done
                return Solution(
                    place.coefficients, dual, multipliers, len(history), tuple(history), exhausted
                )
            place, gained = following, gain
            history.append(place.value)

    def _start(self) -> _Place:
        problem = self.problem
        if problem.start is not None and problem.constraints is None:
            place = self._place(problem.start)
        else:
            is_robust = suits(problem.norm) is Errors.OUTLIERS
            place = self._place(
                pilot(problem, Total.SUM if is_robust else Total.SQUARES).coefficients
            )
        if not place.value < _LARGEST:
            place = self._place(pilot(problem, Total.MAX).coefficients)
        if not place.value < _LARGEST:
            raise InputError(
                f"The loss overflows at a distance of {place.distances.max():.3g}, the least "
                "that any fit reaches. Raise its scale, or leave the scale out."
            )
        return place

    def _place(self, coefficients: FloatArray) -> _Place:
        problem = self.problem
        residuals = problem.residuals(coefficients)
        distances = lengths(residuals)
        value = inner(self.loss.loss(distances), problem.weights)
        value += problem.penalty.value(coefficients) if problem.penalty else 0.0
        return _Place(coefficients, residuals, distances, value)

    def _metric(self, place: _Place, dual: FloatArray | None, is_full: bool) -> _Metric:
        unit_weights = self.loss.weight(place.distances)
        weights = unit_weights * self.problem.weights
        if not is_full:
            return _Metric(weights)
        nudge = 1e-6
        farther = self.loss.weight(place.distances * (1 + nudge))
        bend = np.minimum((unit_weights - farther) / (nudge * unit_weights + TINY), _MOST_BEND)
        direction = place.residuals / (place.distances + TINY)[:, None]
        share = direction
        if dual is not None:
            share = dual / np.maximum(lengths(dual), weights * place.distances + TINY)[:, None]
            share = np.where(bend[:, None] > 0, share, direction)
        return _Metric(weights, (share * (weights * bend / 2)[:, None], direction))

    def _blocks(self, metric: _Metric) -> FloatArray:
        problem = self.problem
        # Where a loss has let go of all the points, the curve stays as it is.
        weights = metric.weights + _LEAST_WEIGHT * float(
            np.median(metric.weights[:: len(metric.weights) // _SAMPLE + 1])
        )
        if metric.crossed is None and problem.frames is None:
            return problem.design.blocks(weights) * np.eye(problem.dimension)
        left, right = pairs(problem.dimension)
        frames = problem.frames
        entries = ((left == right)[:, None] if frames is None else squared_frames(frames)) * weights
        if metric.crossed is not None:
            a, b = (problem.framed(each).T for each in metric.crossed)
            entries -= a[left] * b[right] + a[right] * b[left]
        return problem.design.metric_blocks(entries.T, problem.dimension)

    def _step(self, place: _Place, metric: _Metric) -> tuple[FloatArray, FloatArray | None, float]:
        """The step, the constraints' multipliers, and how fast the objective falls along it."""
        problem, here = self.problem, place.coefficients
        force = problem.design.adjoint(problem.framed(place.residuals), metric.weights)
        force += self.penalty.descent(here)
        blocks = (*self.penalty.blocks, self._blocks(metric))
        if not force.any():
            return force, None, 0.0
        if problem.has_inequalities:
            weighed = replace(problem, norm=Plain(Total.SQUARES), weights=metric.weights + TINY)
            scaled = condition(weighed, here)
            ratio = scaled.length / scaled.value
            scaled_blocks = tuple(block * (ratio * scaled.length) for block in blocks)
            model = Quadratic(force * ratio, self.cliques, scaled_blocks)
            found = InteriorPoint(Program(scaled.problem, Bounds.NONE, model), 100).run(1e-12)
            step, multipliers = (
                found.coefficients * scaled.length,
                scaled.restore(found).multipliers,
            )
            return step, multipliers, inner(step, force)
        right = np.concatenate([force.ravel(), np.zeros_like(self.rows.levels)])
        solution = self.pattern.factor(blocks).solve(right)
        step, held = solution[: force.size].reshape(force.shape), solution[force.size :]
        if self.rows.equalities is not None:
            force -= (held @ self.rows.equalities).reshape(force.shape)
        return step, self.rows.multipliers(held, np.zeros(0)), inner(step, force)

    def _yardstick(self, place: _Place, metric: _Metric) -> float:
        """What a gain is compared with: the objective, but with far outliers counted as near."""
        stride = len(place.distances) // _SAMPLE + 1
        weights, given = metric.weights[::stride], self.problem.weights[::stride]
        pulls = stride * inner((weights * place.distances[::stride]) ** 2, 1 / given)
        return min(pulls / (float(np.median(weights / given)) + TINY), place.value)

    def _search(self, place: _Place, step: FloatArray, gain: float) -> _Place | None:
        """A lower place along the step, or None if rounding hides any."""
        length, found = 1.0, self._place(place.coefficients + step)
        if gain <= 1e-12 * place.value:
            # The values can no longer tell, but the step is still good for the gradient.
            is_level = abs(found.value - place.value) <= 1e-11 * place.value
            return replace(found, value=min(found.value, place.value)) if is_level else None
        for _ in range(_HALVINGS):
            if found.value <= place.value - 1e-4 * length * gain:
                break
            length /= 2
            found = self._place(place.coefficients + length * step)
        else:
            return None
        # From afar, Newton's steps on a fast-growing loss are much too short.
        while self.grows_fast and 1 <= length < 1000 and not self.problem.has_inequalities:
            length *= 2
            farther = self._place(place.coefficients + length * step)
            if not farther.value < 0.9 * found.value:
                break
            found = farther
        return found

    def _dual(self, place: _Place, metric: _Metric, step: FloatArray) -> FloatArray:
        """The gradient as the step's model predicts it, which balances exactly."""
        moved = self.problem.framed(self.problem.design.apply(step))
        dual = place.residuals - moved
        dual *= metric.weights[:, None]
        if metric.crossed is not None:
            a, b = metric.crossed
            dual += a * row_dots(b, moved)[:, None] + b * row_dots(a, moved)[:, None]
        return dual
