"""Says whose the knots are, adds and removes them, and says what each is worth."""

import numpy as np

from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.parts.protocols import Basis, Joined, Piecewise, has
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
    degree = space.axes[0].degree
    return is_ours and degree > 0 and has_simple_knots(space.basis, degree)


def has_simple_knots(basis: Basis, degree: int) -> bool:
    """Whether each knot brings one function that is tied to no other, as a B-spline's does."""
    if not has(basis, Piecewise) or has(basis, Joined):
        return False
    return basis.size(1, degree, False) - basis.size(0, degree, False) == 1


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
