"""Evenly spaced parameters of a model, and the points of its shape there."""

from __future__ import annotations

from math import prod
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray

if TYPE_CHECKING:
    from fitkit_core.model import Model

Samples = int | tuple[int, ...]

MAX_SAMPLES = 10_000_000
MAX_SAMPLED_VALUES = 100_000_000


def sample_counts(model: Model, samples: Any) -> tuple[int, ...]:
    """The number of samples along each axis. By default, enough to show every control point."""
    axes = model.space.axes
    if samples is None:
        least, each = (200, 8) if len(axes) == 1 else (50, 3)
        most = int((MAX_SAMPLES / model.dimension) ** (1 / len(axes)))
        return tuple(min(max(least, each * axis.size) + 1, most) for axis in axes)
    return checked_counts(samples, len(axes), model.dimension)


def checked_counts(samples: Any, axes: int, dimension: int) -> tuple[int, ...]:
    """The numbers of samples that the caller gave, for values of this dimension."""
    counts = tuple(samples) if isinstance(samples, tuple | list) else (samples,) * axes
    if len(counts) != axes or not all(isinstance(n, Integral) and int(n) > 1 for n in counts):
        form = "a whole number" if axes == 1 else "a whole number, or a pair,"
        raise InputError(f"samples={samples} is not allowed. Give {form} of at least 2.")
    total = prod(map(int, counts))
    limit = min(MAX_SAMPLES, MAX_SAMPLED_VALUES // dimension)
    if total > limit:
        raise InputError(
            f"samples={samples} asks for {total:,} points, and the limit is {limit:,}. Give fewer."
        )
    return tuple(map(int, counts))


def even_parameters(model: Model, samples: Samples | None = None) -> FloatArray:
    """Make evenly spaced parameters from one end of a model's domain to the other.

    On a log axis they are evenly spaced in log x.

    Parameters
    ----------
    model : Model
        The model.
    samples : int or (int, int), optional
        The number of parameters along each axis.

    Returns
    -------
    ndarray of shape (n,) or (nu, nv, 2)
        The parameters of a curve, or the grid of a surface.

    Examples
    --------
    >>> from fitkit_core import fit_curve
    >>> from fitkit_core.toolkit.geometry import even_parameters
    >>> model = fit_curve([[0, 0], [3, 4]], t=[0, 1], size=2).model
    >>> even_parameters(model, 3)
    array([0. , 0.5, 1. ])
    """
    counts = zip(model.space.axes, sample_counts(model, samples), strict=True)
    spaced = np.geomspace if model.x_scale == "log" else np.linspace
    lines = [spaced(*axis.domain, count) for axis, count in counts]
    return lines[0] if len(lines) == 1 else np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)


def is_graph(model: Model) -> bool:
    """Tell whether a model is drawn as a graph, with its values over its parameters.

    Parameters
    ----------
    model : Model
        The model.

    Returns
    -------
    bool
        True for a function, or for any model with one coordinate.

    Examples
    --------
    >>> from fitkit_core import fit_curve
    >>> from fitkit_core.toolkit.geometry import is_graph
    >>> model = fit_curve([[0, 0], [3, 4]], t=[0, 1], size=2).model
    >>> is_graph(model)
    False
    """
    return model.is_function or model.dimension == 1


def shape_points(model: Model, t: FloatArray, derivative: tuple[int, ...] = ()) -> FloatArray:
    """Evaluate the shape of a model: its curve or surface, or the graph of a function.

    Parameters
    ----------
    model : Model
        The model.
    t : ndarray of shape (...) or (..., 2)
        The parameters.
    derivative : tuple of int, optional
        The order of the derivative along each axis.

    Returns
    -------
    ndarray
        The values, after the parameters if the shape is a graph.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.toolkit.geometry import shape_points
    >>> x = np.linspace(-2, 2, 9)
    >>> model = fit_function(x, x**2, size=4).model
    >>> shape_points(model, np.array([1.5])).round(6)
    array([[1.5 , 2.25]])
    """
    sites = t[..., None] if len(model.space.axes) == 1 else t
    values = model(t, derivative or 0).reshape(*sites.shape[:-1], model.dimension)
    if not is_graph(model):
        return values
    if any(derivative):
        sites = np.broadcast_to(np.multiply(derivative, sum(derivative) == 1), sites.shape)
    return np.concatenate([sites, values], axis=-1)


def shape_dimension(model: Model) -> int:
    """Count the coordinates of a point of a model's shape.

    Parameters
    ----------
    model : Model
        The model.

    Returns
    -------
    int
        The coordinates of a value, plus the parameters if the shape is a graph.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.toolkit.geometry import shape_dimension
    >>> x = np.linspace(-2, 2, 9)
    >>> model = fit_function(x, x**2, size=4).model
    >>> model.dimension, shape_dimension(model)
    (1, 2)
    """
    return model.dimension + (len(model.space.axes) if is_graph(model) else 0)
