"""Arc length, by adaptive quadrature of the speed, and its inverse."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fitkit_core.geometry.sampling import sample_counts, shape_points
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.splines.panels import panels

if TYPE_CHECKING:
    from fitkit_core.model import Model

# Lobatto's rule of 7 points on [0, 1]. Unlike Gauss's it sees a cusp close to an end.
_INNER, _OUTER = np.sqrt(5 / 11 + np.array([-2, 2]) / 11 * np.sqrt(5 / 3))
_NODES = (1 + np.array([-1, -_OUTER, -_INNER, 0, _INNER, _OUTER, 1])) / 2
_HALF = [1 / 42, (124 - 7 * np.sqrt(15)) / 700, (124 + 7 * np.sqrt(15)) / 700]
_WEIGHTS = np.array([*_HALF, 128 / 525, *_HALF[::-1]])

_ACCURACY = 1e-13
_FIRST_CELLS = 16
_MAX_STEPS = 60
_MAX_CELLS = 2_000_000
_AT_ONCE = 20_000


def lengths_to(model: Model, t: FloatArray) -> FloatArray:
    """The arc length to each t from one fixed place; NaN where t is not finite."""
    axis, known = model.space.axes[0], np.isfinite(t)
    inside = axis.wrap(t[known])
    edges, totals = _table(model, inside)
    turns = np.round((t[known] - inside) / axis.length)
    lengths = np.full(t.shape, np.nan)
    lengths[known] = totals[np.searchsorted(edges, inside)] + turns * totals[-1]
    return lengths


def equal_steps(model: Model, samples: int) -> FloatArray:
    """Parameters that cut the curve into arcs of one length."""
    (count,), axis = sample_counts(model, samples), model.space.axes[0]
    edges, totals = _table(model, np.empty(0))
    if totals[-1] == 0:
        return np.linspace(*axis.domain, count, endpoint=not axis.closed)
    targets = np.linspace(0, totals[-1], count, endpoint=not axis.closed)
    parts = np.array_split(targets, 1 + count // _AT_ONCE)
    t = np.concatenate([_invert(model, edges, totals, part) for part in parts])
    t[0], t[-1] = axis.domain[0], t[-1] if axis.closed else axis.domain[1]
    return t


def _table(model: Model, wanted: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Edges, with `wanted` among them, between which the rule is accurate; the length to each."""
    axis = model.space.axes[0]
    even = np.linspace(*axis.domain, _FIRST_CELLS + 1)
    edges = np.unique(np.concatenate([panels(model.space).edges, even, wanted]))
    low, high, found = edges[:-1], edges[1:], [edges]
    whole, _ = _integrate(model, low, high)
    slack = _ACCURACY * whole.sum()
    for _step in range(_MAX_STEPS):
        middle = (low + high) / 2
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
        halves, noise = _integrate(model, low, high)
        error = np.abs(halves.reshape(2, -1).sum(axis=0) - whole)
        rough = np.tile(error > slack + noise.reshape(2, -1).sum(axis=0), 2)
        low, high, whole = low[rough], high[rough], halves[rough]
        found.append(low)
        if not 0 < len(low) <= _MAX_CELLS:
            break
    edges = np.unique(np.concatenate(found))
    return edges, np.concatenate([[0.0], np.cumsum(_integrate(model, edges[:-1], edges[1:])[0])])


def _integrate(model: Model, low: FloatArray, high: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The length of each cell, and how much of it rounding leaves in doubt."""
    lengths, noise = np.empty((2, len(low)))
    shortest = np.diff(model.space.axes[0].breaks).min()
    blur = 4 * np.spacing(np.abs(model.values).max()) / shortest
    for start in range(0, len(low), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        a, b = low[part, None], high[part, None]
        # A corner has two speeds, and a cusp may have none, so stay just inside the cell.
        grain = np.spacing(np.maximum(np.abs(a), np.abs(b)))
        speed = _speed(model, np.clip(a + (b - a) * _NODES, a + grain, b - grain))
        lengths[part] = (b - a)[:, 0] * (speed @ _WEIGHTS)
        noise[part] = 4 * grain[:, 0] * np.ptp(speed, axis=1) + blur * (b - a)[:, 0]
    return lengths, noise


def _invert(model: Model, edges: FloatArray, totals: FloatArray, targets: FloatArray) -> FloatArray:
    """The parameters at these arc lengths: Newton's method, held in a shrinking bracket."""
    cell = np.minimum(np.searchsorted(totals, targets, side="right"), len(edges) - 1) - 1
    start, rest = edges[cell], targets - totals[cell]
    low, high = start.copy(), edges[cell + 1]
    t = np.clip(np.interp(targets, totals, edges), low, high)
    live = np.arange(len(t))
    for _ in range(_MAX_STEPS):
        here = t[live]
        length, noise = _integrate(model, start[live], here)
        excess, speed = length - rest[live], _speed(model, here)
        low[live] = np.where(excess < 0, here, low[live])
        high[live] = np.where(excess > 0, here, high[live])
        off = np.abs(excess) > _ACCURACY * totals[-1] + noise + speed * np.abs(np.spacing(here))
        if not off.any():
            break
        live = live[off]
        with np.errstate(divide="ignore", over="ignore"):
            step = here[off] - excess[off] / speed[off]
        inside = (step > low[live]) & (step < high[live])
        t[live] = np.where(inside, step, (low[live] + high[live]) / 2)
    return t


def _speed(model: Model, t: FloatArray) -> FloatArray:
    with np.errstate(all="ignore"):
        speed = np.linalg.norm(shape_points(model, t, (1,)), axis=-1)
    return np.where(np.isfinite(speed), speed, 0.0)  # An infinite speed is that of one point.
