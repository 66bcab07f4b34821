"""The places on a model that are nearest to given points."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fitkit_core.errors import InputError
from fitkit_core.geometry.sampling import is_graph, shape_dimension, shape_points
from fitkit_core.geometry.trim import is_kept
from fitkit_core.inputs.coercion import as_floats
from fitkit_core.inputs.data import check_magnitude
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.optimize.feet import nearest_parameters
from fitkit_core.splines.space import Derivative, Space

if TYPE_CHECKING:
    from fitkit_core.model import Model


@dataclass(frozen=True, eq=False)
class Nearest:
    """The result of `Model.nearest`, with an entry for each query point.

    Attributes
    ----------
    t : ndarray
        The parameter of the nearest place on the model.
    points : ndarray
        That place.
    distances : ndarray
        The distance from the query point to it.

    Examples
    --------
    >>> from fitkit_core import fit_curve
    >>> model = fit_curve([[0, 0], [3, 4]], t=[0, 1], size=2).model
    >>> print(model.nearest([3, 6]).distances.round(6))
    2.0
    """

    t: FloatArray
    points: FloatArray
    distances: FloatArray


def find_nearest(model: Model, points: ArrayLike) -> Nearest:
    """The nearest places within the domain. A query that is not finite gets NaN."""
    queries, dimension = as_floats("points", points), shape_dimension(model)
    if queries.shape[-1:] != (dimension,):
        raise InputError(
            f"points has shape {queries.shape}, and the model's shape has {dimension} "
            f"coordinates. Give one point, or one a row as (n, {dimension})."
        )
    known, axes = np.isfinite(queries).all(axis=-1), len(model.space.axes)
    t = np.full((*known.shape, axes)[: known.ndim + axes - 1], np.nan)
    if known.any():
        check_magnitude("points", max(float(np.abs(queries[known]).max()), 1.0))
        t[known] = _parameters(model, queries[known])
    places = shape_points(model, t)
    return Nearest(t[()], places, np.linalg.norm(queries - places, axis=-1))


def _parameters(model: Model, queries: FloatArray) -> FloatArray:
    space = model.space
    if not is_graph(model):
        # A corner that is trimmed away may curl back to the part, and must not catch its points.
        on_face = None if model.trim is None else partial(is_kept, model)
        return nearest_parameters(space, model.values, queries, on_face)
    # The search trusts a space's degree and weights to say what its pieces are.
    axes = tuple(replace(axis, closed=False, degree=max(axis.degree, 1)) for axis in space.axes)
    weights = space.weights if model.link == "identity" else np.ones(space.size)
    graph = _Graph(space.basis, axes, weights, model=model)
    start = np.pad([axis.domain[0] for axis in axes], (0, model.dimension))
    return nearest_parameters(graph, np.eye(len(start)), queries - start)


@dataclass(frozen=True, eq=False)
class _Graph(Space):
    """A space whose functions are the coordinates of a model's graph, whatever its basis.

    The first are the parameters themselves, from the start of the domain.
    """

    model: Model = field(kw_only=True)

    def design(self, t: FloatArray, derivative: Derivative = 0) -> Design:
        count = len(self.axes)
        orders, sites = np.broadcast_to(derivative, count), t.reshape(len(t), count)
        lines = sites - [axis.domain[0] for axis in self.axes]
        if orders.any():
            lines[:] = orders * (orders.sum() == 1)
        values = self.model(sites, tuple(orders)).reshape(len(t), -1)
        return Design.dense(np.hstack([lines, values]))
