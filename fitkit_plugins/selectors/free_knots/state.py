"""A curve on its way to better knots, and the points that it is drawn to."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.convex.forms import Total
from fitkit_core.convex.pilot import Plain
from fitkit_core.convex.problem import Problem
from fitkit_core.errors import FitError
from fitkit_core.linalg import BandPattern, Clique, Design
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray, lengths
from fitkit_core.linalg.ordering import distinct
from fitkit_core.linalg.pieces import transposed
from fitkit_core.linalg.switch import prefers_kernels
from fitkit_core.optimize.feet import slide
from fitkit_core.parts.protocols import Convertible, has
from fitkit_core.splines.knots import span_of
from fitkit_core.splines.shape import Shape, is_spline_curve
from fitkit_core.splines.space import Axis, Space
from fitkit_core.splines.support import is_supported

# Empirical: the least scale at which a pseudo-observation can determine a control point.
_LIGHTEST = 1e-6
# Empirical: feet are found only roughly, since the next step moves them again.
_FOOT_PRECISION, _FOOT_STEPS = 0.03, 3
_WELL_CONDITIONED = 1e3


@dataclass(frozen=True, eq=False)
class Targets:
    """The points, centred. Each distance counts multiplied by its `scales`.

    Those that are not `is_data` are pseudo-observations, which hold the curve between the data.
    """

    points: FloatArray
    scales: FloatArray
    is_data: BoolArray
    is_orthogonal: bool

    def sites(self, axis: Axis, t: FloatArray) -> FloatArray:
        """The distinct parameters of the targets that weigh enough to determine a control point."""
        return distinct(axis.wrap(t[self.is_data | (self.scales > _LIGHTEST)]))


class Curve(Shape):
    """A shape that keeps its Taylor coefficients, which the feet and the guard both ask for."""

    @cached_property
    def for_kernels(self) -> tuple[FloatArray, FloatArray] | None:
        """The B-spline's knots and coefficients, if kernels are to take it."""
        basis, (axis,) = self.space.basis, self.space.axes
        if not (
            has(basis, Convertible) and is_spline_curve(self.space) and prefers_kernels(0, 1.0)
        ):
            return None
        spline = basis.to_spline(axis, self.coefficients)
        is_alike = spline.degree == axis.degree and np.array_equal(spline.knots, axis.knot_vector)
        return (axis.knot_vector, np.ascontiguousarray(spline.coefficients)) if is_alike else None

    @cached_property
    def compiled_taylor(self) -> FloatArray | None:
        """The Taylor coefficients, if kernels are to take the curve."""
        if self.for_kernels is None:
            return None
        from fitkit_plugins.selectors.free_knots.kernel import expand

        axis = self.space.axes[0]
        found = np.empty((len(axis.breaks) - 1, self.coefficients.shape[1], axis.degree + 1))
        expand(*self.for_kernels, found, np.empty((2, axis.degree + 1)))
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

    def span_errors(self) -> FloatArray:
        """The largest scaled distance in each span."""
        worst = np.zeros(len(self.axis.breaks) - 1)
        np.maximum.at(worst, self.spans, self.errors)
        return worst


def settle(targets: Targets, space: Space, t: FloatArray, aims: FloatArray) -> State | None:
    """The least-squares curve through the `aims`, with the targets' feet on it."""
    (axis,) = space.axes
    if axis.size <= axis.degree or not is_supported(space, targets.sites(axis, t)):
        return None
    design = space.design(t)
    try:
        shape = Curve(space, _least_squares(design, aims, targets.scales))
    except FitError:
        return None
    if not targets.is_orthogonal:
        return State(targets, shape, t, design.subtract(targets.points, shape.coefficients))
    feet, residuals = slide(
        shape, targets.points, t[:, None], _limits(space, t), _FOOT_PRECISION, _FOOT_STEPS
    )
    return State(targets, shape, feet[:, 0], residuals)


def _least_squares(design: Design, aims: FloatArray, scales: FloatArray) -> FloatArray:
    """The coefficients. The kernel's normal equations serve only if they are well conditioned."""
    if prefers_kernels(len(design), 0.5):
        from fitkit_plugins.selectors.free_knots.kernel import normal_equations

        (cells, width), dimension = design.columns.shape, aims.shape[1]
        blocks, rights = np.zeros((cells, width, width)), np.zeros((cells, width, dimension))
        rows = (transposed(design.values), scales, transposed(aims))
        normal_equations(design.cell, *rows, blocks, rights)
        pattern = BandPattern.of(design.size, [Clique(design.columns)])
        factor, right = (
            pattern.cholesky(pattern.assemble([blocks])),
            np.zeros((design.size, dimension)),
        )
        if factor.condition() < _WELL_CONDITIONED:
            np.add.at(right, design.columns, rights)
            return factor.solve(right)
    return Problem(design, aims, scales**2, Plain(Total.SQUARES)).least_squares.coefficients


def _limits(space: Space, t: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Where the feet may go. The first and last stay at the ends of an open curve."""
    (axis,) = space.axes
    ends = (-np.inf, np.inf) if axis.closed else axis.domain
    lower, upper = (np.full((len(t), 1), float(end)) for end in ends)
    if not axis.closed:
        upper[0], lower[-1] = lower[0], upper[-1]
    return lower, upper
