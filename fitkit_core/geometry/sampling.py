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
    counts = tuple(samples) if isinstance(samples, tuple | list) else (samples,) * len(axes)
    if len(counts) != len(axes) or not all(isinstance(n, Integral) and int(n) > 1 for n in counts):
        form = "a whole number" if len(axes) == 1 else "a whole number, or a pair,"
        raise InputError(f"samples={samples} is not allowed. Give {form} of at least 2.")
    total = prod(map(int, counts))
    limit = min(MAX_SAMPLES, MAX_SAMPLED_VALUES // model.dimension)
    if total > limit:
        raise InputError(
            f"samples={samples} asks for {total:,} points, and the limit is {limit:,}. Give fewer."
        )
    return tuple(map(int, counts))


def even_parameters(model: Model, samples: Samples | None = None) -> FloatArray:
    """(n,) parameters from one end of the domain to the other, or an (nu, nv, 2) grid.

    On a log axis they are even in log x.
    """
    counts = zip(model.space.axes, sample_counts(model, samples), strict=True)
    spaced = np.geomspace if model.x_scale == "log" else np.linspace
    lines = [spaced(*axis.domain, count) for axis, count in counts]
    return lines[0] if len(lines) == 1 else np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)


def is_graph(model: Model) -> bool:
    """Whether the model's shape is its values over its parameters, not its values alone."""
    return model.is_function or model.dimension == 1


def shape_points(model: Model, t: FloatArray, derivative: tuple[int, ...] = ()) -> FloatArray:
    """The shape or a derivative at t: the values, after the parameters if it is a graph."""
    sites = t[..., None] if len(model.space.axes) == 1 else t
    values = model(t, derivative or 0).reshape(*sites.shape[:-1], model.dimension)
    if not is_graph(model):
        return values
    if any(derivative):
        sites = np.broadcast_to(np.multiply(derivative, sum(derivative) == 1), sites.shape)
    return np.concatenate([sites, values], axis=-1)


def shape_dimension(model: Model) -> int:
    """The number of coordinates of a point of the shape."""
    return model.dimension + (len(model.space.axes) if is_graph(model) else 0)
