"""The feet of the points as a `Step`, which keeps the shape from misbehaving between them."""

import numpy as np

from fitkit_core.convex.forms import form_of
from fitkit_core.errors import FitError, InputError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.ordering import distinct
from fitkit_core.linalg.switch import prefers_kernels
from fitkit_core.optimize.curve_guard import CurveGuard, spans_from
from fitkit_core.optimize.driver import Damping, Move
from fitkit_core.optimize.foot_model import FootModel, Projection
from fitkit_core.optimize.surface_guard import SurfaceGuard
from fitkit_core.optimize.task import Task
from fitkit_core.parts.protocols import Chooser, Joined, has
from fitkit_core.splines.series import HIGHEST_DEGREE
from fitkit_core.splines.shape import Shape, is_spline_curve
from fitkit_core.splines.space import Space
from fitkit_core.splines.support import is_supported

# Empirical, but for the most: that is alternation.
_GAUSS_NEWTON = Damping(first=0.2, least=1e-5, most=1.0)
_ALTERNATION = Damping(first=1.0, least=1.0, most=1.0)
# Empirical: feet are pinned within at most so many spans of a violation.
_WIDEST_RESTRAINT = 3
# Empirical: after so many steps the gain asked for grows by a factor a step, up to a share a step.
_EARLY_STEPS, _LATE_GROWTH, _LATE_GAIN = 15, 1.5, 2e-4


def model_of_feet(task: Task, space: Space, keeps_ends: bool = False) -> FootModel:
    """The model; compiled if a spline curve has only a norm and a penalty, and no named solver."""
    is_free = not (task.options.constraints or has(space.basis, Joined)) and task.frames is None
    is_smooth = is_spline_curve(space) and 2 <= space.axes[0].degree <= HIGHEST_DEGREE
    is_ours = has(task.options.solver, Chooser)
    if is_free and is_smooth and is_ours and prefers_kernels(len(task.points)):
        from fitkit_core.optimize.foot_model_compiled import CompiledFootModel

        return CompiledFootModel(task, space)
    return FootModel(task, space, keeps_ends)


class FootStep:
    """Steps from a `first` projection, whose own bends the guards allow.

    A gain is negligible below the share `tolerance`, which is also the precision of the feet.
    """

    unknowns = "foot points"

    def __init__(self, model: FootModel, shape: Shape, t: FloatArray, tolerance: float) -> None:
        self._model, self._tolerance = model, tolerance
        task, space, t = model.task, model.space, t.reshape(len(t), -1)
        self._alternates = task.distance is Distance.ALTERNATE
        # Sliding would tie a surface's coordinates into one large linear program at each step.
        form = form_of(task.norm, task.points.shape[1])
        is_by_coordinate = form is not None and form.per_coordinate
        is_split = is_by_coordinate and len(space.axes) == 2
        self.damping = _ALTERNATION if self._alternates or is_split else _GAUSS_NEWTON
        self._limits, self.is_restrained = model.limits(), False
        has_guard = not model.is_endless and len(space.axes) == 1
        if has_guard and not space.axes[0].closed:
            # Else the curve could grow past its last points at no cost.
            self._pin(np.array([t.argmin(), t.argmax()]), t)
        self.first = self.projected(shape, t, anywhere=True)
        self._sheet = SurfaceGuard(shape, t, task.points) if len(space.axes) == 2 else None
        self._guard = None
        if has_guard:
            self._guard = CurveGuard(shape, t[:, 0], model.samples, model.scatter(self.first))
        # A norm of the coordinates may rise on the way to the nearest feet. A sliding step can do
        # without them, but alternation would stall where it began.
        may_stay = is_by_coordinate and not is_split
        has_risen = may_stay and self.first.total > model.measured(shape, t).total
        if has_risen or not self._is_supported(self.first) or len(self._violations(self.first)):
            self.first = model.measured(shape, t)

    def negligible(self, here: Projection, steps: int) -> float:
        """Implement `Step.negligible`."""
        if here.total <= self._model.floor:
            return np.inf
        # Late gains only shift the curve along itself, so ask for more as the steps go by.
        share, late = self._tolerance, 0 if self._alternates else max(steps - _EARLY_STEPS, 0)
        return min(share * _LATE_GROWTH**late, max(share, _LATE_GAIN * late)) * here.total

    def propose(self, here: Projection, damping: FloatArray) -> Move[Projection]:
        """Implement `Step.propose`."""
        try:
            found = self._model.stepped(here, self._limits, float(damping), self._tolerance)
        except InputError:
            raise
        except FitError:
            return Move(None)
        blame = None
        if self._sheet is not None and self._sheet.violations(found.shape.coefficients).any():
            blend = self._sheet.restrained(here.shape.coefficients, found.shape.coefficients)
            found = self.projected(Shape(here.shape.space, blend), here.t)
            self.is_restrained, blame = True, float(damping < self.damping.first)
        if found.total > here.total or not self._is_supported(found):
            return Move(None)
        if not len(violations := self._violations(found)):
            return Move(found, blame=blame)
        # If a well damped step misbehaves, the fault is with the feet there.
        is_local = damping >= self.damping.first / 4 and self._restrain(here, violations)
        return Move(None, blame=float(not is_local))

    def projected(self, shape: Shape, t: FloatArray, anywhere: bool = False) -> Projection:
        """A shape with the nearest feet that are within their present limits."""
        return self._model.projected(shape, t, self._limits, self._tolerance, anywhere)

    def jump(self, here: Projection, shape: Shape) -> Projection | None:
        """The projection on a shape that was fitted at the same feet, if better and allowed."""
        found = self.projected(shape, here.t, anywhere=True)
        if found.total >= here.total or not self._is_supported(found):
            return None
        if self.allows(shape) and not len(self._violations(found)):
            return found
        self.is_restrained = True
        return None

    def allows(self, shape: Shape) -> bool:
        """Whether a surface solved at fixed feet may stand. It cannot slide, so it gets slack."""
        return self._sheet is None or not self._sheet.violations(shape.coefficients, 2.0).any()

    def _restrain(self, here: Projection, violations: FloatArray) -> bool:
        """Pin the feet around the violations, more widely if they are pinned already."""
        spans = spans_from(here.shape.space.axes[0], here.t[:, 0], violations)
        lower, upper = self._limits
        reach = spans[lower[:, 0] < upper[:, 0]].min(initial=_WIDEST_RESTRAINT + 1)
        if reach > _WIDEST_RESTRAINT:
            return False
        self._pin((spans <= reach).nonzero()[0], here.t)
        self.is_restrained = True
        return True

    def _pin(self, rows: IntArray, t: FloatArray) -> None:
        for limit in self._limits:
            limit[rows] = t[rows]

    def _violations(self, here: Projection) -> FloatArray:
        if self._guard is None:
            return np.zeros(0)
        return self._guard.violations(here.shape, here.t[:, 0], here.taylor)

    def _is_supported(self, here: Projection) -> bool:
        space = self._model.space
        if self._model.task.smoothing or len(space.axes) > 1:
            return True
        t = space.axes[0].wrap(here.t[:, 0])
        stride = len(t) // (20 * space.size) + 1  # A sample mostly settles it, without the sort.
        return any(is_supported(space, distinct(t[::step])) for step in dict.fromkeys((stride, 1)))
