"""Adds, removes and respaces knots, and says what each is worth.

A caller scores the spans or the knots. The lowest scores go first, and an infinite one never.
"""

from dataclasses import replace

import numpy as np

from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import TINY, FloatArray, IntArray, row_dots
from fitkit_core.linalg.inverse import variances
from fitkit_core.splines.knots import multiplicities, with_knots
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Axis, Space


def split(
    space: Space,
    sites: FloatArray,
    scores: FloatArray,
    fewest: int = 2,
    apart: int = 0,
    most: int | None = None,
) -> Space | None:
    """Halve up to `most` spans that have `fewest` sites, with `apart` others between any two."""
    (axis,) = space.axes
    middles = splitting_knots(axis, sites, fewest)
    chosen = lowest_apart(np.where(np.isnan(middles), np.inf, scores), apart, most)
    return with_knots(space, np.append(axis.knots, middles[chosen])) if len(chosen) else None


def pruned(
    space: Space, scores: FloatArray, apart: int = 2, most: int | None = None
) -> Space | None:
    """Drop a copy of up to `most` distinct knots, but no neighbours, which replace each other."""
    chosen = lowest_apart(scores, apart, most)
    return without_knots(space, chosen) if len(chosen) else None


def respaced(axis: Axis, like: Axis, shares: FloatArray) -> Axis:
    """`like`, with knots that divide these shares of the axis's spans evenly (de Boor's NEWNOT)."""
    reached = np.append(0, shares.cumsum())
    wanted = np.linspace(0, reached[-1], len(like.knots) + 2)[1:-1]
    return replace(like, knots=np.interp(wanted, reached, axis.breaks))


def splitting_knots(axis: Axis, sites: FloatArray, fewest: int) -> FloatArray:
    """For each span a knot that halves its sites, or NaN if it has under `fewest` to share."""
    bounds = sites.searchsorted(axis.breaks)
    bounds[0], bounds[-1] = 0, len(sites)
    first, counts = bounds[:-1], bounds[1:] - bounds[:-1]
    below, above = (np.minimum(first + c // 2, len(sites) - 1) for c in (counts - 1, counts))
    middles = (sites[below] + sites[above]) / 2
    is_inside = (middles > axis.breaks[:-1]) & (middles < axis.breaks[1:])
    return np.where(is_inside & (counts >= fewest), middles, np.nan)


def removal_costs(shape: Shape, t: FloatArray, weights: FloatArray, is_across: bool) -> FloatArray:
    """For each distinct knot, the rise in the sum of squares if one copy of it went.

    Removing it forces the jump J c of a derivative to 0, which costs |J c|^2 / (J G^-1 J').
    With `is_across`, the part of the jump along the curve is free.
    """
    space = shape.space
    (axis,) = space.axes
    breaks = axis.breaks[1:-1]
    if not len(breaks):
        return np.zeros(0)
    jumps = _jumps(space, breaks)
    sizes = jumps.apply_once(shape.coefficients)
    if is_across:
        tangents = shape.at(breaks, 0)
        shares = row_dots(tangents, sizes) / (row_dots(tangents, tangents) + TINY)
        sizes -= tangents * shares[:, None]
    return row_dots(sizes, sizes) / (np.abs(variances(space.design(t), weights, jumps)) + TINY)


def _jumps(space: Space, breaks: FloatArray) -> Design:
    """The rows J: at each break, the jump of the lowest derivative that has one."""
    (axis,), count = space.axes, len(breaks)
    orders = np.maximum(axis.degree + 1 - multiplicities(axis, breaks), 0)
    sides = np.concatenate([breaks, np.nextafter(breaks, -np.inf)])
    first, *others = set(orders.tolist())
    design = space.design(sides, first)
    values, columns = design.values, design.columns[design.cell]
    for order in others:
        is_here = np.tile(orders == order, 2)[:, None]
        values = np.where(is_here, space.design(sides, order).values, values)
    return Design(
        np.concatenate([values[:count], -values[count:]], axis=1),
        np.arange(count),
        np.concatenate([columns[:count], columns[count:]], axis=1),
        design.size,
    )


def without_knots(space: Space, chosen: IntArray) -> Space:
    """The space with one copy less of these distinct knots."""
    (axis,) = space.axes
    going = axis.knots.searchsorted(axis.breaks[1:-1][chosen])
    return with_knots(space, np.delete(axis.knots, going))


def lowest_apart(scores: FloatArray, distance: int, most: int | None) -> IntArray:
    """The places of up to `most` of the lowest finite scores, no two within `distance`."""
    is_blocked, chosen = ~np.isfinite(scores), list[int]()
    ranked = np.argsort(scores, kind="stable")
    for place in ranked[~is_blocked[ranked]].tolist():
        if not is_blocked[place]:
            chosen.append(place)
            is_blocked[max(place - distance, 0) : place + distance + 1] = True
    return np.array(chosen[:most], dtype=np.intp)
