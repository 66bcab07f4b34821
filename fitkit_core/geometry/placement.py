"""Coordinates about a centre and a direction, which most elements have."""

from math import copysign

import numpy as np

from fitkit_core.linalg.arrays import FloatArray


def frame(direction: FloatArray) -> FloatArray:
    """Right-handed orthonormal rows, of which the last is this unit vector (Duff et al. 2017).

    In the plane, the first row points to the left of it.
    """
    if len(direction) == 2:
        return np.array([[-direction[1], direction[0]], direction])
    x, y, z = direction.tolist()
    sign = copysign(1.0, z)
    a = -1 / (sign + z)
    b = x * y * a
    return np.array(
        [[1 + sign * x * x * a, sign * b, -sign * x], [b, sign + y * y * a, -y], [x, y, z]]
    )


def local(points: FloatArray, centre: FloatArray, direction: FloatArray) -> FloatArray:
    """The (d, n) coordinates in the `frame` at the centre."""
    return frame(direction) @ (points.T - centre[:, None])


def meridian(points: FloatArray, centre: FloatArray, direction: FloatArray) -> FloatArray:
    """The (n, 2) distances from an axis, and heights along it."""
    x, y, heights = local(points, centre, direction)
    return np.array([np.sqrt(x * x + y * y), heights]).T


def upward(direction: FloatArray) -> FloatArray:
    """The direction or its opposite, whichever has its largest coordinate positive."""
    return direction * copysign(1.0, direction[np.abs(direction).round(9).argmax()]) + 0.0
