"""A curve on its way to better knots, and the points that it is drawn to."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.convex.forms import Total
from fitkit_core.convex.pilot import Plain
from fitkit_core.convex.problem import Problem
from fitkit_core.errors import FitError
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray, lengths
from fitkit_core.linalg.ordering import distinct
from fitkit_core.linalg.switch import prefers_kernels
from fitkit_core.optimize.feet import slide
from fitkit_core.parts.protocols import Convertible, has
from fitkit_core.splines.knots import span_of
from fitkit_core.splines.shape import Shape, domain_limits, is_spline_curve
from fitkit_core.splines.space import Axis, Space
from fitkit_core.splines.support import is_supported

# Empirical: feet are found only roughly, since the next step moves them again.
_FOOT_PRECISION, _FOOT_STEPS = 0.03, 3


@dataclass(frozen=True, eq=False)
class Targets:
    """The points that a curve is drawn to. Each distance counts multiplied by its `scales`.

    A target whose foot `slides` is measured from the nearest place, and any other at its parameter.
    """

    points: FloatArray
    scales: FloatArray
    slides: BoolArray

    @cached_property
    def are_sliding(self) -> bool:
        """Whether any foot slides."""
        return bool(self.slides.any())


class Curve(Shape):
    """A shape that keeps its Taylor coefficients, which the feet and the guard both ask for."""

    @cached_property
    def compiled_taylor(self) -> FloatArray | None:
        """The Taylor coefficients, if kernels are to take the curve and it is a plain B-spline."""
        basis, (axis,) = self.space.basis, self.space.axes
        if not (has(basis, Convertible) and is_spline_curve(self.space) and prefers_kernels(0)):
            return None
        spline = basis.to_spline(axis, self.coefficients)
        if spline.degree != axis.degree or not np.array_equal(spline.knots, axis.knot_vector):
            return None
        from fitkit_plugins.selectors.free_knots.kernel import expand

        found = np.empty((len(axis.breaks) - 1, self.coefficients.shape[1], axis.degree + 1))
        points = np.ascontiguousarray(spline.coefficients)
        expand(axis.knot_vector, points, found, np.empty((2, axis.degree + 1)))
        return found

    def taylor(self) -> FloatArray | None:
        """See `Shape`."""
        return super().taylor() if self.compiled_taylor is None else self.compiled_taylor


@dataclass(frozen=True, eq=False)
class State:
    """A curve on [0, 1], and the targets' parameters and residuals."""

    targets: Targets
    shape: Curve
    t: FloatArray
    residuals: FloatArray

    @property
    def axis(self) -> Axis:
        """The curve's one axis."""
        return self.shape.space.axes[0]

    @cached_property
    def errors(self) -> FloatArray:
        """The scaled distances."""
        return lengths(self.residuals) * self.targets.scales

    @cached_property
    def worst(self) -> float:
        """The largest scaled distance."""
        return float(self.errors.max())

    @cached_property
    def spans(self) -> IntArray:
        """The span of each target."""
        return span_of(self.axis, self.t)

    @cached_property
    def sites(self) -> FloatArray:
        """The distinct parameters."""
        return distinct(self.axis.wrap(self.t))

    def at(self, targets: Targets, t: FloatArray) -> "State":
        """The same curve, measured from other targets at these parameters."""
        return State(targets, self.shape, t, self.shape.offsets(t, targets.points))

    def span_errors(self) -> FloatArray:
        """The largest scaled distance in each span."""
        worst = np.zeros(len(self.axis.breaks) - 1)
        np.maximum.at(worst, self.spans, self.errors)
        return worst


def settle(targets: Targets, space: Space, t: FloatArray, aims: FloatArray) -> State | None:
    """The least-squares curve through the `aims`, with the targets' feet on it."""
    (axis,) = space.axes
    if axis.size <= axis.degree or not is_supported(space, distinct(axis.wrap(t))):
        return None
    design = space.design(t)
    try:
        problem = Problem(design, aims, targets.scales**2, Plain(Total.SQUARES))
        shape = Curve(space, problem.least_squares.coefficients)
    except FitError:
        return None
    if targets.are_sliding:
        return on_feet(targets, shape, t)
    return State(targets, shape, t, design.subtract(targets.points, shape.coefficients))


def on_feet(targets: Targets, shape: Curve, t: FloatArray) -> State:
    """The curve, with each foot that may slide moved downhill from t."""
    lower, upper = (np.where(targets.slides, end, t)[:, None] for end in domain_limits(shape.space))
    feet, residuals = slide(
        shape, targets.points, t[:, None], (lower, upper), _FOOT_PRECISION, _FOOT_STEPS
    )
    return State(targets, shape, feet[:, 0], residuals)
