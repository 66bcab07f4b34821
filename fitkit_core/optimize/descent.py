"""Orthogonal distance: minimises the norm over the control points and the parameters together.

Alternation (Spaeth) fits at fixed parameters and then moves each to its foot point. It crawls,
because the fit holds every foot where it is. A Gauss-Newton step on both lets the feet slide:
eliminating a point's parameter leaves only the part of its residual across the curve. With
the frame

    F = I - (1 - damping) T T',   T the unit tangent,

damping 0 is that step, 1 is alternation, and in between lies the method of Levenberg and
Marquardt. Either way the step is an ordinary Problem, in any norm and under any constraints.
"""

from dataclasses import replace

import numpy as np

from fitkit_core import progress
from fitkit_core.convex.forms import Total
from fitkit_core.convex.pilot import Plain
from fitkit_core.errors import FitError, InputError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import (
    TINY,
    FloatArray,
    IntArray,
    lengths,
    rounding_error,
    row_dots,
)
from fitkit_core.linalg.ordering import distinct
from fitkit_core.optimize.curve_guard import CurveGuard, spans_from
from fitkit_core.optimize.feet import slide
from fitkit_core.optimize.footing import Footing, Objective
from fitkit_core.optimize.roots import global_feet
from fitkit_core.optimize.surface_guard import SurfaceGuard
from fitkit_core.optimize.task import Task
from fitkit_core.parts.protocols import Convertible, Piecewise, has
from fitkit_core.splines.shape import Shape, domain_limits
from fitkit_core.splines.space import Space
from fitkit_core.splines.support import is_supported

# Empirical: the first and the least damping, and its factors after a step is taken or refused.
_FIRST_DAMPING, _LEAST_DAMPING = 0.2, 1e-5
_LOOSENING, _TIGHTENING = 3, 5
_MOST_FAILURES = 8
# Empirical: feet are held still within at most so many spans of an offence.
_WIDEST_RESTRAINT = 3
# Empirical: after so many steps the gain asked for grows by a factor a step, up to a share a step.
_EARLY_STEPS, _LATE_GROWTH, _LATE_GAIN = 15, 1.5, 2e-4
# Steps need not be solved exactly; only the last solve is.
STEP_GAP = 1e-3
# Empirical: the most points for which a polynomial of any degree is endless.
_FEW_POINTS = 30
# Roots cost some microseconds a point, so large clouds keep to their own branches.
_MOST_POINTS_FOR_ROOTS = 20_000


class Descent:
    """The iteration, from a fit at the first parameters. It may reuse another's `objective`."""

    def __init__(
        self,
        task: Task,
        shape: Shape,
        t: FloatArray,
        precision: float = 1e-7,
        objective: Objective | None = None,
    ) -> None:
        self.task, self._precision = task, precision
        self.objective = objective or Objective(task, shape.space)
        space, t = shape.space, t.reshape(len(t), -1)
        self._has_ends = not is_endless(task, space)
        limits = domain_limits(space) if self._has_ends else (-np.inf, np.inf)
        self._lower, self._upper = (np.full(t.shape, limit) for limit in limits)
        self._limits, self._guard = (self._lower[:, 0], self._upper[:, 0]), None
        self._sheet = SurfaceGuard(shape, t, task.points) if len(space.axes) == 2 else None
        if self._has_ends and len(space.axes) == 1:
            self._guard = CurveGuard(shape, t[:, 0], self.objective.samples)
            if not space.axes[0].closed:
                # Else the curve could grow past its last points at no cost.
                self._pin(np.array([t.argmin(), t.argmax()]), t)
        self._damping = _FIRST_DAMPING if task.distance is Distance.GAUSS_NEWTON else 1.0
        self.steps, self.is_restrained = 0, False
        self.footing = self._footing(shape, t, is_global=True)
        if not self._is_supported(self.footing) or len(self._offences(self.footing)):
            self.footing = self._measure(shape, t, shape.offsets(t, task.points))
        self.history = [self.footing.value]

    def run(self, most: int, tolerance: float) -> None:
        """Step until the gain is below the tolerance or has long been small, `most` at most."""
        task, floor = self.task, exact_floor(self.task)
        failures = 0
        while self.steps < most and self.footing.value > floor and failures < _MOST_FAILURES:
            progress.report(f"foot points, step {self.steps + 1}")
            before = self.footing.value
            if not self.step():
                failures += 1
                if self._damping > 1:  # Even alternation has failed.
                    return
                continue
            failures = 0
            # Late gains only shift the curve along itself, so ask for more as the steps go by.
            lateness = (
                0 if task.distance is Distance.ALTERNATE else max(self.steps - _EARLY_STEPS, 0)
            )
            wanted = min(tolerance * _LATE_GROWTH**lateness, max(tolerance, _LATE_GAIN * lateness))
            if before - self.footing.value <= wanted * before and not self._finds_other_feet():
                return

    def _finds_other_feet(self) -> bool:
        """On an endless curve, whether some point has come nearer to another branch."""
        here = self.footing
        if self._has_ends:
            return False
        jumped = self._footing(here.shape, here.t, is_global=True)
        return jumped.value < (1 - 1e-6) * here.value and self.adopt(here.shape)

    def step(self) -> bool:
        """Try one step, and say whether it was taken."""
        here, is_damped = self.footing, self.task.distance is Distance.GAUSS_NEWTON
        self.steps += 1
        try:
            found = self._propose(here)
        except InputError:
            raise
        except FitError:
            found = None
        is_held_back = False
        if found is not None and self._sheet is not None:
            wanted = found.shape.coefficients
            if is_held_back := bool(self._sheet.offences(wanted).any()):
                blend = self._sheet.restrained(here.shape.coefficients, wanted)
                found = self._footing(Shape(here.shape.space, blend), here.t)
                self.is_restrained = True
        if found is not None and found.value <= here.value and self._is_supported(found):
            offences = self._offences(found)
            if not len(offences):
                self.footing = found
                self.history.append(found.value)
                eased = max(self._damping / _LOOSENING, _LEAST_DAMPING)
                self._damping = (_FIRST_DAMPING if is_held_back else eased) if is_damped else 1.0
                return True
            if self._damping >= _FIRST_DAMPING / 4 and self._restrain(offences):
                return False
        self._damping = min(self._damping * _TIGHTENING, 1.0) if self._damping < 1 else 2.0
        return False

    def feet_on(self, shape: Shape) -> FloatArray:
        """The feet on another shape that lie nearest to the present ones."""
        return self._footing(shape, self.footing.t).t

    def adopt(self, shape: Shape) -> bool:
        """Go on from another shape at the same feet, unless it oscillates."""
        found = self._footing(shape, self.footing.t, is_global=True)
        if found.value < self.footing.value and self._is_supported(found):
            if self.allows(shape) and not len(self._offences(found)):
                self.footing, self._damping = found, min(self._damping, 1.0)
                self.history.append(found.value)
                return True
            self.is_restrained = True
        return False

    def allows(self, shape: Shape) -> bool:
        """Whether a surface solved at fixed feet may stand. It cannot slide, so it gets slack."""
        return self._sheet is None or not self._sheet.offences(shape.coefficients, 2.0).any()

    def _restrain(self, offences: FloatArray) -> bool:
        """Hold the feet still around the offences, more widely if they are held already."""
        here = self.footing
        spans = spans_from(here.shape.space.axes[0], here.t[:, 0], offences)
        reach = spans[self._limits[0] < self._limits[1]].min(initial=_WIDEST_RESTRAINT + 1)
        if reach > _WIDEST_RESTRAINT:
            return False
        self._pin((spans <= reach).nonzero()[0], here.t)
        self.is_restrained = True
        return True

    def _pin(self, rows: IntArray, t: FloatArray) -> None:
        self._lower[rows] = self._upper[rows] = t[rows]

    def _propose(self, here: Footing) -> Footing:
        stepper, weights = self.objective.stepper, self.objective.step_weights(here)
        if weights is not None and stepper is not None:
            damping = min(self._damping, 1.0)
            return stepper.step(here, self._limits, weights, damping, self._precision)
        task, t = self.task, flat(here.t)
        space, start = here.shape.space, here.shape.coefficients
        if weights is not None and self.objective.is_reweighted:
            task = replace(task, weights=weights, norm=Plain(Total.SQUARES))
        if self._damping >= 1:
            return self._footing(task.solve(space, t, start).shape, here.t, is_global=True)
        tangents, frames = self._frames(here)
        problem = replace(task.problem(space, t), frames=frames, gap=STEP_GAP, start=start)
        shape = task.solve_posed(space, t, problem).shape
        # The same model says how far each foot slides, which saves the search a step.
        moved = problem.design.subtract(task.points, shape.coefficients)
        guess = here.t + np.stack([row_dots(tangent, moved) for tangent in tangents]).T
        return self._footing(shape, guess)

    def _frames(self, here: Footing) -> tuple[list[FloatArray], FloatArray]:
        """The frames, and for each axis the vectors that turn an offset into a parameter step."""
        count, dimension = here.residuals.shape
        frames = np.empty((dimension, dimension, count))
        frames[:] = np.eye(dimension)[:, :, None]
        is_free = (here.t > self._lower) & (here.t < self._upper)
        units: list[FloatArray] = []
        duals: list[FloatArray] = []
        for axis in range(here.t.shape[1]):
            tangent = here.shape.at(here.t, axis)
            for unit in units:
                tangent = tangent - unit * row_dots(unit, tangent)[:, None]
            inverse = (is_free[:, axis] / (lengths(tangent) + TINY**0.5))[:, None]
            unit = np.asfortranarray(tangent * inverse)
            frames -= ((1 - self._damping) * unit.T)[:, None] * unit.T
            units.append(unit)
            duals.append(unit * inverse)
        # Two parameters are found well enough by the search alone.
        return (duals if len(duals) == 1 else [0 * dual for dual in duals]), frames.T

    def _footing(self, shape: Shape, t: FloatArray, is_global: bool = False) -> Footing:
        points = self.task.points
        if (stepper := self.objective.stepper) is not None:
            return stepper.footing(shape, t[:, 0], self._limits, self._precision)
        if is_global and not self._has_ends and len(points) <= _MOST_POINTS_FOR_ROOTS:
            t = global_feet(shape, points, t[:, 0])[:, None]
        t, residuals = slide(shape, points, t, (self._lower, self._upper), self._precision)
        return self._measure(shape, t, residuals)

    def _measure(self, shape: Shape, t: FloatArray, residuals: FloatArray) -> Footing:
        return Footing(shape, t, residuals, self.objective.value(shape, residuals))

    def _offences(self, footing: Footing) -> FloatArray:
        if self._guard is None:
            return np.zeros(0)
        scatter = 1.5 * footing.usual_distance
        return self._guard.offences(footing.shape, footing.t[:, 0], scatter, footing.taylor)

    def _is_supported(self, footing: Footing) -> bool:
        space = footing.shape.space
        if self.task.smoothing or len(space.axes) > 1:
            return True
        t = space.axes[0].wrap(footing.t[:, 0])
        stride = len(t) // (20 * space.size) + 1  # A sample mostly settles it, without the sort.
        return any(is_supported(space, distinct(t[::step])) for step in dict.fromkeys((stride, 1)))


def exact_floor(task: Task) -> float:
    """The objective of a fit that is exact but for rounding."""
    exact = np.full_like(task.points[:1], rounding_error(task.points))
    return task.norm.value(exact, task.weights.sum(keepdims=True))


def flat(t: FloatArray) -> FloatArray:
    """(n, axes) parameters as a task takes them: (n,) on a curve."""
    return t[:, 0] if t.shape[1] == 1 else t


def is_endless(task: Task, space: Space) -> bool:
    """Whether the curve is one polynomial, the same on any range, so that feet may go anywhere."""
    is_polynomial = has(space.basis, Convertible) and not has(space.basis, Piecewise)
    is_free = not (task.smoothing or task.options.constraints or space.weights is not None)
    # Through many points, a curve of high degree would rather loop back than follow them.
    is_plain = space.axes[0].degree <= 2 or len(task.points) <= _FEW_POINTS
    may_roam = is_plain or task.distance is Distance.ALTERNATE
    return is_polynomial and is_free and may_roam and len(space.axes) == 1
