"""A space with its coefficients, and parameters at which to sample it."""

from dataclasses import dataclass
from math import factorial

import numpy as np

from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.parts.protocols import Convertible, Piecewise, has
from fitkit_core.splines.space import Axis, Space

_MOST_SAMPLES = 2_000_000


@dataclass(frozen=True, eq=False)
class Shape:
    """A curve or surface, evaluated at (n, axes) parameters."""

    space: Space
    coefficients: FloatArray

    def at(self, t: FloatArray, *along: int) -> FloatArray:
        """The places, or their derivative along each of the axes listed."""
        orders = tuple(along.count(axis) for axis in range(len(self.space.axes)))
        return self.space.design(t, orders).apply(self.coefficients)

    def offsets(self, t: FloatArray, points: FloatArray) -> FloatArray:
        """The points less their places."""
        return self.space.design(t).subtract(points, self.coefficients)

    def taylor(self) -> FloatArray | None:
        """A polynomial spline curve's (pieces, d, powers) series about its breaks, else None."""
        space, axis = self.space, self.space.axes[0]
        is_spline = has(space.basis, Piecewise) and has(space.basis, Convertible)
        if not is_spline or space.weights is not None or len(space.axes) > 1:
            return None
        terms = [self.at(axis.breaks[:-1], *[0] * k) / factorial(k) for k in range(axis.degree + 1)]
        return np.ascontiguousarray(np.stack(terms, axis=-1))


def domain_limits(space: Space) -> tuple[FloatArray, FloatArray]:
    """The least and greatest parameter on each axis; a closed one has none."""
    lower, upper = np.array([(-np.inf, np.inf) if a.closed else a.domain for a in space.axes]).T
    return lower, upper


def sample_parameters(space: Space, density: int) -> FloatArray:
    """About `density` parameters for each control point along each axis, as (count, axes)."""
    most = round(_MOST_SAMPLES ** (1 / len(space.axes)))
    lines = [_samples(space, axis, density, most) for axis in space.axes]
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))


def _samples(space: Space, axis: Axis, density: int, most: int) -> FloatArray:
    breaks = axis.breaks if has(space.basis, Piecewise) else np.array(axis.domain)
    count = min(density * max(axis.size, 16), most)
    each = max(count // (len(breaks) - 1), 1)
    ranks = np.arange(each * (len(breaks) - 1) + 1) / each
    samples: FloatArray = np.interp(ranks, np.arange(len(breaks)), breaks)
    return samples
