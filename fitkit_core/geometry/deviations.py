"""Which side of a surface or a plane curve a point is on."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fitkit_core.errors import InputError
from fitkit_core.geometry.nearest import find_nearest
from fitkit_core.geometry.sampling import even_parameters, is_graph, shape_dimension, shape_points
from fitkit_core.geometry.trim import is_kept, to_unit
from fitkit_core.inputs.coercion import as_floats
from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, rounding_error

if TYPE_CHECKING:
    from fitkit_core.model import Model

# The share of the domain over which normals are averaged, so that a corner or a pole has one.
_BLUR = 1e-4
# A foot within this share of the domain from an end is at it.
_END = 1e-9


@dataclass(frozen=True, eq=False)
class Deviations:
    """Some points, the parameters t of their feet, and their signed distances.

    A point `is_beyond` the shape if its foot is trimmed away, or it lies off an edge.
    """

    points: FloatArray
    t: FloatArray
    values: FloatArray
    is_beyond: BoolArray


def has_sides(model: Model) -> bool:
    """Whether the shape is a curve in the plane or a surface in space."""
    return shape_dimension(model) == len(model.space.axes) + 1


def require_sides(model: Model) -> None:
    """Raise InputError unless the shape has two sides."""
    if not has_sides(model):
        kind = "curve" if len(model.space.axes) == 1 else "surface"
        raise InputError(
            f"A {kind} in {shape_dimension(model)} dimensions has no two sides, so its deviations "
            "have no sign. In Python, model.nearest gives the distances."
        )


def measure(model: Model, points: ArrayLike) -> Deviations:
    """The deviations of points of any shape. One that is not finite gets NaN."""
    require_sides(model)
    near, axes = find_nearest(model, points), model.space.axes
    points, t = as_floats("points", points), np.asarray(near.t)
    heights = _heights(model, t, points - near.points)
    sites = t[..., None] if len(axes) == 1 else t
    is_at_end = np.isclose(to_unit(model, sites)[..., None], [0, 1], rtol=0, atol=_END).any(axis=-1)
    is_beyond = np.asarray(is_at_end & np.array([not a.closed for a in axes])).any(axis=-1)
    is_beyond &= np.sqrt(2) * np.abs(heights) + rounding_error(model.values) < near.distances
    if model.trim is not None:
        is_beyond |= ~is_kept(model, t)
    return Deviations(points, t, np.where(heights < 0, -1, 1) * near.distances, is_beyond)


def side_of(model: Model, t: FloatArray, offsets: FloatArray) -> FloatArray:
    """1 for offsets from the places at t that point outwards or along the normal, and else -1."""
    return np.where(_heights(model, t, offsets) < 0, -1.0, 1.0)


def _heights(model: Model, t: FloatArray, offsets: FloatArray) -> FloatArray:
    """The parts of the offsets along the normals at t."""
    axes = model.space.axes
    low, high = np.transpose([(-np.inf, np.inf) if a.closed else a.domain for a in axes])
    shifts = np.array(list(product(*((-_BLUR * a.length, _BLUR * a.length) for a in axes))))
    sites = t.reshape(-1, len(axes))
    normals = sum(unit_normals(model, (sites + shift).clip(low, high)) for shift in shifts)
    along = np.sum(offsets * np.reshape(normals, offsets.shape), axis=-1)
    return np.asarray(along * _outwards(model) / len(shifts))


def unit_normals(model: Model, sites: FloatArray) -> FloatArray:
    """Unit normals at (n, axes) parameters: to the left of a curve, or along s_u x s_v."""
    if sites.shape[1] == 1:
        normals = shape_points(model, sites[:, 0], (1,))[:, ::-1] * [-1, 1]
    else:
        normals = np.cross(shape_points(model, sites, (1, 0)), shape_points(model, sites, (0, 1)))
    return np.asarray(normals / (np.linalg.norm(normals, axis=1, keepdims=True) + TINY))


def _outwards(model: Model) -> float:
    """-1 if the shape is closed and its normals point inwards."""
    if is_graph(model) or not model.closed:
        return 1.0
    t = even_parameters(model)
    rings = shape_points(model, t)
    normals = unit_normals(model, t.reshape(-1, len(model.space.axes))).reshape(rings.shape)
    # By the divergence theorem, this is twice the area that the rings enclose.
    steps = np.linalg.norm(np.gradient(rings, axis=0), axis=-1, keepdims=True)
    return 1.0 if np.sum((rings - rings.mean(axis=0)) * normals * steps) >= 0 else -1.0
