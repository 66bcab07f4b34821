"""Global foot points on a polynomial curve without ends, from all real roots (Spaeth)."""

from math import factorial

import numpy as np

from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.splines.shape import Shape


def global_feet(shape: Shape, points: FloatArray, t: FloatArray) -> FloatArray:
    """For each point the best of its present parameter and the roots of (p - c) . c' = 0.

    The polynomial is differentiated here, since the paper's tables of coefficients have misprints.
    """
    (axis,) = shape.space.axes
    middle, half = sum(axis.domain) / 2, axis.length / 2
    taylor = np.vstack(
        [
            shape.at(np.array([middle]), *[0] * order) * half**order / factorial(order)
            for order in range(axis.degree + 1)
        ]
    )
    offsets, taylor[0] = points - taylor[0], 0
    sizes = np.abs(taylor).max(axis=1)
    if not sizes.any():
        return t
    taylor = taylor[: np.flatnonzero(sizes > 1e-10 * sizes.max())[-1] + 1]
    slope = taylor[1:] * np.arange(1, len(taylor))[:, None]
    shared = sum(np.convolve(c, s) for c, s in zip(taylor.T, slope.T, strict=True))
    equations = np.tile(shared, (len(points), 1))
    equations[:, : len(slope)] -= offsets @ slope.T

    degree = equations.shape[1] - 1
    companions = np.tile(np.eye(degree, k=-1), (len(points), 1, 1))
    companions[:, :, -1] = -equations[:, :-1] / equations[:, -1:]
    # The real part of a complex root is merely one more candidate, which loses.
    candidates = np.column_stack([(t - middle) / half, np.linalg.eigvals(companions).real])
    places = np.polynomial.polynomial.polyval(candidates, taylor)
    squares = ((places - offsets.T[:, :, None]) ** 2).sum(axis=0)
    best: FloatArray = candidates[np.arange(len(points)), squares.argmin(axis=1)]
    return middle + half * best
