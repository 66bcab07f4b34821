"""Says whose the knots are, adds and removes them, and says what each is worth."""

from dataclasses import replace

import numpy as np

from fitkit_core.linalg import BandPattern, Clique
from fitkit_core.linalg.arrays import TINY, FloatArray, IntArray, lengths, row_dots
from fitkit_core.parts.protocols import Joined, Piecewise, has
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Axis, Request, Space

# The inverse of a spline's Gram matrix has died away over this many knots.
_DECAY = 48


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
    return Space(space.basis, (replace(axis, size=size, knots=np.sort(knots)),))


def span_of(axis: Axis, t: FloatArray) -> IntArray:
    """Which stretch between two distinct knots each parameter lies in."""
    return np.searchsorted(axis.breaks[1:-1], axis.wrap(t), side="right")


def splitting_knots(axis: Axis, sites: FloatArray, fewest: int) -> FloatArray:
    """For each span a knot that halves its sites, or NaN if it has under `fewest` to share."""
    bounds = np.array([0, *np.searchsorted(sites, axis.breaks[1:-1]), len(sites)])
    first, counts = bounds[:-1], np.diff(bounds)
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
    breaks, repeats = np.unique(axis.knots, return_counts=True)
    orders = np.maximum(axis.degree + 1 - repeats, 0)
    design = space.design(t)
    factor = BandPattern(design.size, [Clique(design.columns)]).factor([design.blocks(weights)])
    costs = np.empty(len(breaks))
    for order in np.unique(orders).tolist():
        chosen = np.flatnonzero(orders == order)
        before = np.nextafter(breaks[chosen], -np.inf)
        jumps = space.design(breaks[chosen], order).matrix - space.design(before, order).matrix
        # Knots far apart can share one solve.
        colours = np.arange(len(chosen)) % _DECAY
        shared = factor.solve(jumps.T @ np.eye(min(_DECAY, len(chosen)))[colours])
        variances = np.abs((jumps @ shared)[np.arange(len(chosen)), colours])
        sizes = jumps @ shape.coefficients
        if is_across:
            tangents = shape.at(breaks[chosen], 0)
            tangents = tangents / (lengths(tangents) + TINY)[:, None]
            sizes -= tangents * row_dots(tangents, sizes)[:, None]
        costs[chosen] = row_dots(sizes, sizes) / (variances + TINY)
    return costs


def without_knots(space: Space, chosen: IntArray) -> Space:
    """The space with one copy less of these distinct knots."""
    knots = space.axes[0].knots
    return with_knots(space, np.delete(knots, np.searchsorted(knots, np.unique(knots)[chosen])))


def spread_out(scores: FloatArray, distance: int, most: int) -> IntArray:
    """The places of up to `most` of the lowest finite scores, no two within `distance`."""
    is_blocked, chosen = ~np.isfinite(scores), list[int]()
    for place in np.argsort(scores).tolist():
        if len(chosen) < most and not is_blocked[place]:
            chosen.append(place)
            is_blocked[max(place - distance, 0) : place + distance + 1] = True
    return np.array(chosen, dtype=np.intp)
