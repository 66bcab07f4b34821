"""Definite integrals, by Gauss's rule on each piece: exact for polynomials, else refined."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import prod
from typing import TYPE_CHECKING

import numpy as np

from fitkit_core.errors import FitError
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.parts.protocols import Convertible, has
from fitkit_core.splines.extrapolation import Extrapolation, has_value
from fitkit_core.splines.logarithmic import logarithm
from fitkit_core.splines.panels import panels
from fitkit_core.splines.space import Axis, Space

if TYPE_CHECKING:
    from fitkit_core.model import Model

_NODES, _ACCURACY, _MOST_SAMPLES, _AT_ONCE = 10, 1e-11, 20_000_000, 100_000


def is_polynomial(space: Space) -> bool:
    """Whether each piece is a polynomial of the axes' degrees."""
    return has(space.basis, Convertible) and space.weights is None


def over_intervals(model: Model, ends: FloatArray, rule: Extrapolation) -> FloatArray:
    """A curve's (n, d) integrals between the (2, n) ends; NaN where an end has no value."""
    (axis,), flat = model.space.axes, ends.ravel()
    known = has_value(model.space, flat[:, None], rule)
    inside = axis.wrap(flat[known])
    edges = np.union1d(panels(model.space, 0, 0).edges, inside)
    if model.x_scale == "log":  # No cell may span more than an octave or so.
        low, high = logarithm(edges[[0, -1]]).tolist()
        edges = np.union1d(edges, np.exp(np.arange(low, high, 0.7)[1:]))
    cells = _refined(model, partial(_cells, model, edges, rule), [edges])
    # Summing outwards from the domain keeps a far end from swamping the digits of the near ones.
    first = int(np.searchsorted(edges, axis.domain[0]))
    before, after = cells[:first][::-1].cumsum(axis=0)[::-1], cells[first:].cumsum(axis=0)
    totals = np.vstack([-before, np.zeros(model.dimension), after])
    turns = np.round((flat[known] - inside) / axis.length)
    primitive = np.full((len(flat), model.dimension), np.nan)
    primitive[known] = totals[np.searchsorted(edges, inside)] + turns[:, None] * totals[-1]
    start, stop = primitive.reshape(2, -1, model.dimension)
    return np.asarray(stop - start)


def over_rectangle(model: Model, corners: FloatArray, rule: Extrapolation) -> FloatArray:
    """A surface's (d,) integral over the rectangle between the two rows of `corners`."""
    if not has_value(model.space, corners, rule).all():
        return np.full(model.dimension, np.nan)
    sides = [_side(model.space, number, *ends) for number, ends in enumerate(corners.T)]

    def total(parts: int) -> FloatArray:
        lines = []
        for axis, (edges, counts) in zip(model.space.axes, sides, strict=True):
            nodes, weights = _gauss(model, axis, edges, parts)
            lines.append((nodes.ravel(), (weights * counts[:, None]).ravel()))
        (u, across), (v, along) = lines
        found = np.zeros(model.dimension)
        for rows in np.array_split(np.arange(len(u)), len(u) * len(v) // _AT_ONCE + 1):
            grid = np.stack(np.meshgrid(u[rows], v, indexing="ij"), axis=-1)
            values = model(grid, extrapolate=rule).reshape(len(rows), len(v), model.dimension)
            found += np.einsum("i,j,ijd->d", across[rows], along, values)
        return found

    return _refined(model, total, [edges for edges, _ in sides])


def _is_exact(model: Model) -> bool:
    return is_polynomial(model.space) and model.link == "identity"


def _side(space: Space, number: int, start: float, stop: float) -> tuple[FloatArray, FloatArray]:
    """Edges of cells, and how often the way from start to stop crosses each, with its sign."""
    axis, ends = space.axes[number], np.array([start, stop])
    inside = axis.wrap(ends)
    edges = np.union1d(panels(space, number, 0).edges, inside)
    passed = (edges[:-1, None] < inside) + np.round((ends - inside) / axis.length)
    return edges, passed[:, 1] - passed[:, 0]


def _cells(model: Model, edges: FloatArray, rule: Extrapolation, parts: int) -> FloatArray:
    nodes, weights = _gauss(model, model.space.axes[0], edges, parts)
    found = []
    for rows in np.array_split(np.arange(len(nodes)), min(nodes.size // _AT_ONCE + 1, len(nodes))):
        values = model(nodes[rows], extrapolate=rule).reshape(len(rows), -1, model.dimension)
        found.append(np.einsum("ck,ckd->cd", weights[rows], values))
    return np.vstack(found)


def _gauss(
    model: Model, axis: Axis, edges: FloatArray, parts: int
) -> tuple[FloatArray, FloatArray]:
    """A row of nodes and of weights for each cell, which is cut into equal `parts`."""
    count = axis.degree // 2 + 1 if _is_exact(model) else _NODES
    nodes, weights = np.polynomial.legendre.leggauss(count)
    nodes = (np.arange(parts)[:, None] + (nodes + 1) / 2).ravel() / parts
    widths = np.diff(edges)[:, None]
    return edges[:-1, None] + widths * nodes, widths * np.tile(weights, parts) / (2 * parts)


def _refined(
    model: Model, integrate: Callable[[int], FloatArray], edges: list[FloatArray]
) -> FloatArray:
    found, parts = integrate(1), 1
    if _is_exact(model):
        return found
    # Far from 0, as epoch times are, the nodes themselves are rounded.
    grain = sum(np.spacing(np.abs(each).max()) / np.ptp(each) for each in edges) * model.space.size
    size = np.abs(model.values).max() if model.link == "identity" else 0.0
    floor = size * prod(axis.length for axis in model.space.axes) * 1e-3
    while prod(2 * parts * _NODES * len(each) for each in edges) <= _MOST_SAMPLES or parts == 1:
        parts *= 2
        coarse, found = found, integrate(parts)
        if np.abs(found - coarse).sum() <= (_ACCURACY + grain) * (np.abs(found).sum() + floor):
            return found
    raise FitError(
        "The integral does not settle; a rational model may have a pole outside its domain. "
        'Use extrapolate="linear", or a smaller range.'
    )
