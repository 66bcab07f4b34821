"""Curvature. It is NaN where the model stands still, and so has no tangent."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.geometry.sampling import shape_dimension, shape_points
from fitkit_core.linalg.arrays import FloatArray

if TYPE_CHECKING:
    from fitkit_core.model import Model


def of_curve(model: Model, t: FloatArray, signed: bool) -> FloatArray:
    """The part of c'' across the tangent, over |c'|²."""
    if signed and shape_dimension(model) != 2:
        raise InputError("Only a plane curve has a signed curvature. Leave out signed=.")
    velocity, acceleration = (shape_points(model, t, (order,)) for order in (1, 2))
    speed = np.linalg.norm(velocity, axis=-1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        tangent, bend = velocity / speed, acceleration / speed / speed
    if shape_dimension(model) == 2:
        turn: FloatArray = tangent[..., 0] * bend[..., 1] - tangent[..., 1] * bend[..., 0]
        return turn if signed else np.abs(turn)
    across = bend - np.vecdot(bend, tangent)[..., None] * tangent
    lengths: FloatArray = np.linalg.norm(across, axis=-1)
    return lengths


def of_surface(model: Model, uv: FloatArray) -> FloatArray:
    """The eigenvalues of the second fundamental form, in an orthonormal tangent frame."""
    if shape_dimension(model) != 3:
        raise InputError("Only a surface in 3-D has principal curvatures. Use model(uv, (2, 0)).")
    su, sv, suu, suv, svv = (
        shape_points(model, uv, orders) for orders in ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2))
    )
    normal = np.cross(su, sv)
    area, square = np.linalg.norm(normal, axis=-1), np.vecdot(su, su)
    with np.errstate(divide="ignore", invalid="ignore"):
        uu, mixed, vv = (np.vecdot(second, normal) / area for second in (suu, suv, svv))
        slant = np.vecdot(su, sv) / square
        first, shear = uu / square, (mixed - slant * uu) / area
        second = (vv - 2 * slant * mixed + slant**2 * uu) * square / area**2
        mean, spread = (first + second) / 2, np.hypot((first - second) / 2, shear)
        return np.stack([mean + spread, mean - spread], axis=-1)
