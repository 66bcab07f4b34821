"""Where a descent over the foot points stands, and which kind of step it takes from there."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from math import sqrt
from typing import TYPE_CHECKING

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.convex.forms import Total, form_of
from fitkit_core.convex.losses import is_robust
from fitkit_core.errors import FitError
from fitkit_core.linalg.arrays import TINY, FloatArray, inner, lengths, middle, sum_of_squares
from fitkit_core.linalg.pieces import transposed
from fitkit_core.linalg.switch import prefers_kernels
from fitkit_core.optimize.curve_guard import Samples
from fitkit_core.optimize.task import Task
from fitkit_core.parts.protocols import Chooser, Joined, Reweightable, has
from fitkit_core.splines.shape import Shape, is_spline_curve
from fitkit_core.splines.space import Space

if TYPE_CHECKING:
    from fitkit_core.optimize.stepper import Stepper

# Empirical: steps are those of IRLS from so many points on, and so many for each control point. In
# l1, a point counts as no nearer than this share of the mean distance.
_MANY, _DENSE, _NEAREST = 20_000, 50, 0.05
# Beyond this degree, the power series of a piece loses too many digits.
_HIGHEST_DEGREE = 7
_SAMPLE = 5000


@dataclass(frozen=True, eq=False)
class Footing:
    """A shape, the (n, axes) feet of the points on it, and the norm plus penalty there.

    Kernels also give the shape's `taylor` series, and the `squares` of the distances.
    """

    shape: Shape
    t: FloatArray
    residuals: FloatArray
    value: float
    taylor: FloatArray | None = None
    squares: FloatArray | None = None

    @property
    def distances(self) -> FloatArray:
        """The lengths of the residuals."""
        return lengths(self.residuals) if self.squares is None else np.sqrt(self.squares)

    @property
    def usual_distance(self) -> float:
        """The median distance, from a sample if there are many."""
        some = slice(None, None, len(self.t) // _SAMPLE + 1)
        if self.squares is None:
            return middle(lengths(self.residuals[some]))
        return sqrt(middle(self.squares[some]))


class Objective:
    """The norm plus penalty of a task in one space, which all its descents share."""

    def __init__(self, task: Task, space: Space) -> None:
        self._task, self._space, self._penalty = task, space, task.penalty(space)
        form = form_of(task.norm, task.points.shape[1])
        self.is_least_squares = form is not None and form.total is Total.SQUARES
        self.is_reweighted = is_reweighted(task, space)
        self.stepper: Stepper | None = None
        if _suits_kernels(task, space) and prefers_kernels(len(task.points), 100.0):
            from fitkit_core.optimize import stepper

            norm = partial(_norm, task, self.is_least_squares)
            self.stepper = stepper.Stepper(space, self._penalty, task.points, norm)

    @cached_property
    def samples(self) -> Samples:
        """Where a guard looks at the curves of this space."""
        return Samples(self._space)

    def value(self, shape: Shape, residuals: FloatArray) -> float:
        """The value for a shape that leaves these residuals."""
        measure = sum_of_squares if self.is_least_squares else self._task.norm.value
        value = measure(residuals, self._task.weights)
        return value if self._penalty is None else value + self._penalty.value(shape.coefficients)

    @property
    def refits_by_kernels(self) -> bool:
        """Whether one step of the kernels gives the best fit at fixed feet."""
        return self.stepper is not None and self.is_least_squares

    def refitted(self, here: Footing) -> Footing | None:
        """That fit, if so. A system that they cannot solve is left to the solvers."""
        if self.stepper is None or not self.refits_by_kernels:
            return None
        feet = transposed(here.t[:, 0])
        try:
            return self.stepper.step(here, (feet, feet), self._task.weights, 1.0, 1.0)
        except FitError:
            return None

    def step_weights(self, here: Footing) -> FloatArray | None:
        """The weights of a least-squares step, or None if steps are taken in the norm itself."""
        norm, weights = self._task.norm, self._task.weights
        if not self.is_reweighted:
            return weights if self.is_least_squares else None
        distances = here.distances
        if has(norm, Reweightable):
            return np.asarray(weights * norm.weight(distances) / 2, dtype=np.float64)
        least = max(_NEAREST * float(distances.mean()), TINY**0.5)
        return np.asarray(weights / (2 * np.maximum(distances, least)))


def is_reweighted(task: Task, space: Space) -> bool:
    """Whether a curve in a robust norm takes steps of IRLS.

    With many points for each control point even l1 is all but smooth, so such a step gains nearly
    as much as an exact one, for a single pass over the points.
    """
    count, dimension = task.points.shape
    if len(space.axes) > 1 or task.frames is not None or count < max(_MANY, _DENSE * space.size):
        return False
    form = form_of(task.norm, dimension)
    is_l1 = form is not None and form.total is Total.SUM and not form.is_flat(dimension)
    return is_l1 or (is_robust(task.norm) and has(task.norm, Reweightable))


def _norm(task: Task, is_least_squares: bool, residuals: FloatArray, squares: FloatArray) -> float:
    weights = task.weights
    return inner(squares, weights) if is_least_squares else task.norm.value(residuals, weights)


def _suits_kernels(task: Task, space: Space) -> bool:
    """Whether a spline curve has only a norm and a penalty, and the caller has named no solver."""
    is_free = not (task.options.constraints or has(space.basis, Joined)) and task.frames is None
    is_smooth = is_spline_curve(space) and 2 <= space.axes[0].degree <= _HIGHEST_DEGREE
    return is_free and is_smooth and has(task.options.solver, Chooser)
