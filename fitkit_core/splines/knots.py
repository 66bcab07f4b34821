"""Says whose the knots are, adds and removes them, and says what each is worth."""

import numpy as np

from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import TINY, FloatArray, IntArray, row_dots
from fitkit_core.linalg.inverse import variances
from fitkit_core.parts.protocols import Joined, Piecewise, has
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Axis, Request, Space


def is_fixed(request: Request) -> bool:
    """Whether the caller's size or knots settle this axis."""
    return request.size is not None or isinstance(request.knots, np.ndarray)


def wants_optimal_knots(request: Request) -> bool:
    """Whether the caller gave knots="optimal"."""
    return isinstance(request.knots, str) and request.knots == "optimal"


def may_move_knots(request: Request, space: Space) -> bool:
    """Whether a curve's knots are ours to place, and can come, go and move one by one."""
    is_ours = request.knots is None or wants_optimal_knots(request)
    is_spline = has(space.basis, Piecewise) and not has(space.basis, Joined)
    return is_ours and is_spline and space.axes[0].degree > 0


def with_knots(space: Space, knots: FloatArray) -> Space:
    """The curve's space with other interior knots."""
    basis, (axis,) = space.basis, space.axes
    assert has(basis, Piecewise)
    size = basis.size(len(knots), axis.degree, axis.closed)
    return Space(space.basis, (Axis(axis.domain, size, axis.degree, np.sort(knots), axis.closed),))


def span_of(axis: Axis, t: FloatArray) -> IntArray:
    """Which stretch between two distinct knots each parameter lies in."""
    return axis.breaks[1:-1].searchsorted(axis.wrap(t), "right")


def span_middles(axis: Axis) -> FloatArray:
    """The middle of each stretch between two distinct knots."""
    return (axis.breaks[:-1] + axis.breaks[1:]) / 2


def multiplicities(axis: Axis, t: FloatArray) -> IntArray:
    """How many knots lie at each parameter."""
    return axis.knots.searchsorted(t, "right") - axis.knots.searchsorted(t)


# FORWARDER: from here on, use fitkit_plugins.selectors.knot_editor.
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


def spread_out(scores: FloatArray, distance: int, most: int) -> IntArray:
    """The places of up to `most` of the lowest finite scores, no two within `distance`."""
    is_blocked, chosen = ~np.isfinite(scores), list[int]()
    ranked = np.argsort(scores)
    for place in ranked[~is_blocked[ranked]].tolist():
        if len(chosen) < most and not is_blocked[place]:
            chosen.append(place)
            is_blocked[max(place - distance, 0) : place + distance + 1] = True
    return np.array(chosen, dtype=np.intp)
