"""B-splines of any degree, clamped or periodic."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.linalg.arrays import IntArray
from fitkit_core.linalg.design import spline_design
from fitkit_core.linalg.switch import prefers_kernels
from fitkit_core.plugin import Axis, Design, FloatArray, Spline


@dataclass(frozen=True)
class BSpline:
    """Piecewise polynomials with local support, as smooth as their knots allow."""

    def size(self, interior_knots: int, degree: int, closed: bool) -> int:
        """See `Piecewise`."""
        return interior_knots + (1 if closed else degree + 1)

    def design(self, axis: Axis, t: FloatArray, derivative: int = 0) -> Design:
        """See `Basis`."""
        knots, size = axis.knot_vector, self.size(len(axis.knots), axis.degree, axis.closed)
        if 0 <= derivative <= axis.degree and prefers_kernels(len(t)):
            from fitkit_plugins.bases import bspline_kernel

            span, values = bspline_kernel.evaluate(knots, axis.degree, t, derivative)
            return spline_design(values, span, size, axis.closed)
        span = np.searchsorted(axis.knots, t, side="right")
        values = _cox_de_boor(knots, axis.degree, span, t, derivative)
        return Design.banded(values.T, span, size, wrap=axis.closed)

    def to_spline(self, axis: Axis, coefficients: FloatArray) -> Spline:
        """See `Convertible`. A closed spline repeats its first control points."""
        if axis.closed:
            coefficients = coefficients[np.arange(axis.size + axis.degree) % axis.size]
        return Spline(axis.knot_vector.copy(), axis.degree, coefficients)


def _cox_de_boor(
    knots: FloatArray, degree: int, span: IntArray, t: FloatArray, derivative: int
) -> FloatArray:
    """The (degree + 1, n) functions that do not vanish on each span, raised a degree at a time.

    The last `derivative` steps use the recurrence of the derivative instead.
    """
    if derivative > degree:
        return np.zeros((degree + 1, len(t)))
    near = knots.take(np.arange(1, 2 * degree + 1)[:, None] + span)
    behind, ahead = t - near[:degree], near[degree:] - t
    values = np.empty((degree + 1, len(t)))
    values[0] = 1
    for order in range(1, degree + 1):
        shares = values[:order] / (near[degree : degree + order] - near[degree - order : degree])
        is_slope = order > degree - derivative
        np.multiply(-order if is_slope else ahead[:order], shares, out=values[:order])
        values[order] = 0
        shares *= order if is_slope else behind[degree - order :]
        values[1 : order + 1] += shares
    return values
