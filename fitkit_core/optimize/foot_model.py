"""The Gauss-Newton model of an orthogonal fit, in the control points and the feet together.

Alternation (Spaeth) fits at fixed parameters and then moves each to its foot point. It crawls,
because the fit holds every foot where it is. A Gauss-Newton step on both lets the feet slide:
eliminating a point's parameter leaves only the part of its residual across the curve. With
the frame

    F = I - (1 - damping) T T',   T the unit tangent,

damping 0 is that step, and 1 is alternation. Either way the step is an ordinary Problem, in any
norm and under any constraints. With error bars, all this is done to the whitened residuals, and a
foot point is the nearest in Mahalanobis's distance.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.convex.forms import Total, form_of
from fitkit_core.convex.losses import is_robust
from fitkit_core.convex.pilot import Plain
from fitkit_core.convex.problem import LinearConstraints, Problem
from fitkit_core.errors import FitError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import (
    TINY,
    FloatArray,
    lengths,
    median_high,
    rounding_error,
    row_dots,
    sum_of_squares,
)
from fitkit_core.linalg.frames import apply_frames
from fitkit_core.linalg.ordering import take_rows
from fitkit_core.optimize.curve_guard import Samples, Scatter
from fitkit_core.optimize.feet import Limits, Metric, flat, slide, wrapped
from fitkit_core.optimize.roots import global_feet
from fitkit_core.optimize.task import Task, Trial, objective_of
from fitkit_core.parts.protocols import Chooser, Convertible, Piecewise, Reweightable, has
from fitkit_core.splines.knots import is_fixed, wants_optimal_knots
from fitkit_core.splines.shape import Shape, domain_limits
from fitkit_core.splines.space import Space

# Steps need not be solved exactly; only the last solve is.
STEP_GAP = 1e-3
# Empirical: steps are those of IRLS from so many points on, and so many for each control point. In
# l1, a point counts as no nearer than this share of the objective for each unit of weight.
_MANY, _DENSE, _NEAREST = 20_000, 50, 0.02
# Empirical: the most points for which a polynomial of any degree is endless.
_FEW_POINTS = 30
# Roots cost some microseconds a point, so large clouds keep to their own branches.
_MOST_POINTS_FOR_ROOTS = 20_000
_SAMPLE = 5000


@dataclass(frozen=True, eq=False)
class Projection:
    """A shape, the (n, axes) feet of the points on it, and the norm plus penalty there.

    The residuals are whitened by any error bars. Kernels also give the shape's `taylor` series,
    and a solver gives the `proof` that the shape is the best for these feet.
    """

    shape: Shape
    t: FloatArray
    residuals: FloatArray
    total: float
    taylor: FloatArray | None = None
    proof: Trial | None = None


class FootModel:
    """The model of a task in one space, which all its descents share.

    A polynomial is endless where that does no harm, unless it `keeps_ends`.
    """

    def __init__(self, task: Task, space: Space, keeps_ends: bool = False) -> None:
        self.task, self.space, self._penalty = task, space, task.penalty(space)
        form = form_of(task.norm, task.points.shape[1])
        self.is_least_squares = form is not None and form.total is Total.SQUARES
        self.is_endless = not keeps_ends and _is_endless(task, space)
        self.is_reweighted = self._has_quick_steps = is_reweighted(task, space)

    @cached_property
    def samples(self) -> Samples:
        """Where a guard looks at the curves of this space."""
        return Samples(self.space)

    @cached_property
    def floor(self) -> float:
        """The task's `exact_floor`."""
        return exact_floor(self.task)

    def limits(self) -> Limits:
        """For each foot, those of the domain."""
        shape = (len(self.task.points), len(self.space.axes))
        lower, upper = (-np.inf, np.inf) if self.is_endless else domain_limits(self.space)
        return np.full(shape, lower), np.full(shape, upper)

    def norm(self, residuals: FloatArray) -> float:
        """The norm of whitened residuals."""
        measure = sum_of_squares if self.is_least_squares else self.task.norm.value
        return measure(residuals, self.task.weights)

    def scatter(self, here: Projection) -> Scatter:
        """That of the points in their own units, from a sample if there are many."""
        rows = np.arange(1, len(here.t), len(here.t) // _SAMPLE + 1)
        rows = np.append(rows, rows - 1)
        misses = take_rows(here.residuals, rows)
        if self.task.frames is not None:
            misses = here.shape.offsets(here.t[rows], self.task.points[rows])
        own, before = misses[: len(rows) // 2], misses[len(rows) // 2 :]
        distance = median_high(lengths(own))
        return Scatter(distance, min(distance, median_high(lengths(own - before)) / 2**0.5))

    def measured(self, shape: Shape, t: FloatArray) -> Projection:
        """A shape with feet that stay where they are."""
        residuals = apply_frames(self.task.frames, shape.offsets(t, self.task.points))
        return self._projection(shape, t, residuals)

    def projected(
        self, shape: Shape, t: FloatArray, limits: Limits, precision: float, anywhere: bool = False
    ) -> Projection:
        """A shape with the feet nearest to t or, on an endless curve, the nearest `anywhere`."""
        points, frames = self.task.points, self.task.frames
        if anywhere and self.is_endless and frames is None and len(t) <= _MOST_POINTS_FOR_ROOTS:
            t = global_feet(shape, points, t[:, 0])[:, None]
        t, residuals = slide(shape, points, t, limits, precision, metric=Metric(frames))
        return self._projection(shape, t, residuals)

    def stepped(
        self, here: Projection, limits: Limits, damping: float, precision: float
    ) -> Projection:
        """Where a damped step leads."""
        task, t = self.task, flat(here.t)
        problem = self._problem(t, here.shape)
        if self.is_reweighted and (weights := self._least_squares_weights(here)) is not None:
            problem = replace(problem, weights=weights, norm=Plain(Total.SQUARES))
        if damping < 1:
            frames = _sliding_frames(here, limits, damping, task.frames)
            problem = replace(problem, frames=frames, gap=STEP_GAP)
        elif t.ndim > 1 and task.distance is not Distance.ALTERNATE:
            # This last resort is sure not to rise only if it is exact. A surface cannot afford it.
            problem = replace(problem, gap=STEP_GAP)
        shape = task.solve_posed(self.space, t, problem).shape
        return self.projected(shape, here.t, limits, precision, anywhere=damping >= 1)

    def refitted(self, here: Projection) -> Projection:
        """The best shape for the same feet; or among few points a step to it, if that is quicker.

        Among many there is seldom a second descent, and the solve is needed for the proof anyway.
        """
        if self._has_quick_steps and len(here.t) < _MANY:
            with suppress(FitError):  # The solvers can do more for a singular system.
                return self.stepped(here, (here.t, here.t), 1.0, 1.0)
        solved = self.solved(here)
        return Projection(solved.shape, here.t, solved.residuals, solved.total, proof=solved)

    def solved(self, here: Projection) -> Trial:
        """The proven solve at these feet."""
        t = wrapped(self.space, here.t)
        return here.proof or self.task.solve_posed(self.space, t, self._problem(t, here.shape))

    @cached_property
    def _rows(self) -> LinearConstraints | None:
        return objective_of(self.task).rows(self.space)

    def _problem(self, t: FloatArray, start: Shape) -> Problem:
        """The task's problem at these feet, on which its penalty and constraints do not depend."""
        task, design = self.task, self.space.design(t)
        parts = task.norm, self._penalty, self._rows, task.frames
        return Problem(design, task.points, task.weights, *parts, start=start.coefficients)

    def _projection(self, shape: Shape, t: FloatArray, residuals: FloatArray) -> Projection:
        penalty = 0.0 if self._penalty is None else self._penalty.value(shape.coefficients)
        return Projection(shape, t, residuals, self.norm(residuals) + penalty)

    def _least_squares_weights(self, here: Projection) -> FloatArray | None:
        """The weights of a least-squares step, or None if steps are taken in the norm itself."""
        norm, weights = self.task.norm, self.task.weights
        if not self.is_reweighted:
            return weights if self.is_least_squares else None
        distances = lengths(here.residuals)
        if has(norm, Reweightable):
            return np.asarray(weights * norm.weight(distances) / 2, dtype=np.float64)
        # The penalty counts too. Beside it, a norm that had all but vanished could not be proven.
        least = max(_NEAREST * here.total / float(weights.sum()), TINY**0.5)
        return np.asarray(weights / (2 * np.maximum(distances, least)))


def _sliding_frames(
    here: Projection, limits: Limits, damping: float, whitening: FloatArray | None
) -> FloatArray:
    """The frames F. Pinned feet do not slide."""
    count, dimension = here.residuals.shape
    frames = np.empty((dimension, dimension, count))
    frames[:] = np.eye(dimension)[:, :, None]
    is_free = (here.t > limits[0]) & (here.t < limits[1])
    units: list[FloatArray] = []
    for axis in range(here.t.shape[1]):
        tangent = apply_frames(whitening, here.shape.at(here.t, axis))
        for unit in units:
            tangent = tangent - unit * row_dots(unit, tangent)[:, None]
        inverse = (is_free[:, axis] / (lengths(tangent) + TINY**0.5))[:, None]
        units.append(unit := np.asfortranarray(tangent * inverse))
        frames -= ((1 - damping) * unit.T)[:, None] * unit.T
    if whitening is None:
        return frames.T
    # A Problem takes symmetric frames, and the polar factor gives the same lengths.
    _, sizes, turn = np.linalg.svd(frames.T @ whitening)
    return np.asfortranarray(turn.swapaxes(1, 2) * sizes[:, None] @ turn)


def exact_floor(task: Task) -> float:
    """The objective of a fit that is exact but for rounding."""
    exact = np.full_like(task.points[:1], rounding_error(task.points))
    if task.frames is not None:
        exact *= np.abs(task.frames).max(axis=(1, 2)).min()
    return task.norm.value(exact, task.weights.sum(keepdims=True))


def is_reweighted(task: Task, space: Space) -> bool:
    """Whether a curve in a robust norm takes steps of IRLS.

    Such a step gains nearly as much as an exact one, for a single pass over the points. In l1 they
    end near the optimum of their feet, and on it if there are many points for each control point.
    """
    count, dimension = task.points.shape
    # A solver that was named may not take least squares.
    if len(space.axes) > 1 or task.frames is not None or not has(task.options.solver, Chooser):
        return False
    form = form_of(task.norm, dimension)
    if form is not None and form.total is Total.SUM and not form.is_flat(dimension):
        return count >= max(_MANY, _DENSE * space.size) or is_left_to_us(task)
    return is_robust(task.norm) and has(task.norm, Reweightable)


def is_left_to_us(task: Task) -> bool:
    """Whether the space is our choice, so that the caller has asked for no particular optimum."""
    request = task.requests[0]
    return task.options.tol is None and not (is_fixed(request) or wants_optimal_knots(request))


def _is_endless(task: Task, space: Space) -> bool:
    """Whether the curve is one polynomial, the same on any range, so that feet may go anywhere."""
    is_polynomial = has(space.basis, Convertible) and not has(space.basis, Piecewise)
    is_free = not (task.smoothing or task.options.constraints or space.weights is not None)
    # Through many points, a curve of high degree would rather loop back than follow them.
    is_plain = space.axes[0].degree <= 2 or len(task.points) <= _FEW_POINTS
    may_roam = is_plain or task.distance is Distance.ALTERNATE
    return is_polynomial and is_free and may_roam and len(space.axes) == 1
