"""A model as one polynomial, or one ratio of polynomials, for each span."""

from dataclasses import dataclass
from math import comb

import numpy as np

from fitkit_core.geometry.blossom import bezier
from fitkit_core.geometry.nurbs import Nurbs, homogeneous
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.splines.space import Spline


@dataclass(frozen=True, eq=False)
class Pieces:
    """From breaks[i] to breaks[i + 1] a curve is the sum of coefficients[i, k] (t - breaks[i])^k.

    `coefficients` is (pieces, degree + 1, d), without the last axis for a scalar function. A
    rational curve is that divided by the like sum of its (pieces, degree + 1) `denominators`.
    """

    breaks: FloatArray
    coefficients: FloatArray
    denominators: FloatArray | None


def polynomial_pieces(nurbs: Nurbs, is_scalar: bool) -> Pieces:
    """The pieces of a curve. A Bezier piece's k-th derivative is a k-th difference."""
    degree = nurbs.degrees[0]
    breaks, points = bezier(Spline(nurbs.knots[0], degree, homogeneous(nurbs)))
    widths = np.diff(breaks)[:, None, None]
    powers = np.empty_like(points)
    for power in range(degree + 1):
        powers[:, power] = comb(degree, power) * points[:, 0]
        points = np.diff(points, axis=1) / widths
    coefficients = powers[..., 0] if is_scalar else powers[..., : nurbs.points.shape[-1]]
    return Pieces(breaks, coefficients, None if nurbs.weights is None else powers[..., -1])
