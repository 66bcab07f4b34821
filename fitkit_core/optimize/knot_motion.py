"""How a curve moves at its targets with each control point and each nearby knot."""

from dataclasses import replace

import numpy as np

from fitkit_core.linalg import Clique, Design
from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.optimize.knot_state import State
from fitkit_core.splines.space import Axis, Space

# A finite difference moves a knot by this share of its room, and by more than rounding.
_NUDGE, _LEAST_NUDGE = 1e-6, 1e-14
# Fills a slot that holds no knot. As an index, it picks what is appended to a table of the knots.
_NO_KNOT = -1


class Motion:
    """The Jacobian. Its unknowns are the flattened control points, then the distinct knots."""

    def __init__(self, state: State) -> None:
        t = state.axis.wrap(state.t)
        self._design = design = state.shape.space.design(t)
        self._dimension = dimension = state.residuals.shape[1]
        first_knot, count = design.size * dimension, len(np.unique(state.axis.knots))
        self._unknowns = first_knot + count
        self.knot_unknowns = first_knot + np.arange(count)

        nearby = _nearby_knots(state.axis, len(design.columns))
        self._slopes = _slopes(state, t, design, nearby[design.cell])
        of_points = Clique(design.columns, dimension).unknowns().reshape(len(nearby), -1)
        # An empty slot has slope 0, and a column of its own cell keeps the band narrow.
        of_knots = np.where(nearby == _NO_KNOT, of_points[:, :1], first_knot + nearby)
        self._columns = np.hstack([of_points, of_knots])

    def rows(self, root: FloatArray) -> Design:
        """The Jacobian with each target's d rows multiplied by its (d, d, n) `root`."""
        design, root = self._design, root.transpose(2, 0, 1)
        of_points = design.values[:, None, :, None] * root[:, :, None, :]
        of_knots = root @ self._slopes.transpose(0, 2, 1)
        values = np.concatenate([of_points.reshape(*root.shape[:2], -1), of_knots], axis=2)
        cell = np.repeat(design.cell, self._dimension)
        return Design(values.reshape(len(cell), -1), cell, self._columns, self._unknowns)

    def apply(self, step: FloatArray) -> FloatArray:
        """The curve's movement at each target."""
        design = self._design
        shifts = step[self._columns[:, design.width * self._dimension :]][design.cell]
        change = step[: design.size * self._dimension].reshape(design.size, -1)
        moved: FloatArray = design.apply(change) + np.einsum("jk,jkd->jd", shifts, self._slopes)
        return moved


def room_of_knots(axis: Axis) -> FloatArray:
    """How far each distinct knot is from its nearer neighbour."""
    spans = np.diff(axis.breaks)
    room: FloatArray = np.minimum(spans[:-1], spans[1:])
    return room


def _nearby_knots(axis: Axis, cells: int) -> IntArray:
    """The distinct knots that shape each cell, in `degree` slots on either side.

    The ends of an open curve and the seam of a closed one are fixed, so their slots are empty.
    """
    numbers = np.append(np.unique(axis.knots, return_inverse=True)[1], _NO_KNOT)
    slots = np.arange(cells)[:, None] + np.arange(-axis.degree, axis.degree)
    slots = slots % len(numbers) if axis.closed else slots.clip(-1, len(numbers) - 1)
    nearby: IntArray = np.sort(numbers[slots], axis=1)
    is_repeat = nearby[:, 1:] == nearby[:, :-1]
    nearby[:, 1:][is_repeat] = _NO_KNOT
    return nearby


def _colours(axis: Axis, count: int) -> IntArray:
    """A number for each distinct knot, such that those of one number shape no span in common."""
    reach = 2 * axis.degree
    colours = np.arange(count) % reach
    if axis.closed and count > reach and count % reach:
        colours[-(count % reach) :] += reach  # The last few are neighbours of the first.
    return colours


def _slopes(state: State, t: FloatArray, design: Design, nearby: IntArray) -> FloatArray:
    """The (n, slots, d) derivatives of the curve by each target's knots, a colour at a time."""
    axis, coefficients = state.axis, state.shape.coefficients
    knots, repeats = np.unique(axis.knots, return_counts=True)
    colours, nudges = _colours(axis, len(knots)), _NUDGE * room_of_knots(axis) + _LEAST_NUDGE
    places = design.apply(coefficients)
    changes = np.zeros((colours.max(initial=0) + 1, *places.shape))
    for colour in np.unique(colours):
        nudged = replace(axis, knots=np.repeat(knots + nudges * (colours == colour), repeats))
        space = Space(state.shape.space.basis, (nudged,))
        changes[colour] = space.design(t).apply(coefficients) - places
    slopes: FloatArray = changes[np.append(colours, 0)[nearby], np.arange(len(t))[:, None]]
    slopes *= np.append(1 / nudges, 0.0)[nearby][:, :, None]
    return slopes
