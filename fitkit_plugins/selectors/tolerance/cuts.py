"""The parameters at which a confined fit is held to the data and to their chords."""

from dataclasses import replace

import numpy as np

from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.ordering import distinct
from fitkit_core.pipeline.tolerance.corridor import Corridor
from fitkit_core.splines.knots import span_of
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Axis


class Cuts:
    """The rows' feet `t`, and pseudo-observations `at` parameters that belong to `chords`.

    A pseudo-observation aims at the nearest point of its chord, which lets the curve stall or turn
    back along it. The one remedy is to space the feet by arc length. `untangle` does so where they
    are out of order. `pace` does so where the curve has a spike or a loop, and then also ties each
    parameter to one point of the chord.
    """

    def __init__(self, corridor: Corridor, first_t: FloatArray, t: FloatArray) -> None:
        self._corridor, self.t = corridor, t
        self.at, self.chords = np.zeros(0), np.zeros(0, np.intp)
        self.is_paced = np.zeros(len(corridor.radii), bool)
        order, self._vertex_of = np.argsort(first_t, kind="stable"), np.empty(len(t), np.intp)
        self._vertex_of[order] = np.isin(order, corridor.rows).cumsum() - 1

    def add(self, at: FloatArray, chords: IntArray) -> None:
        """Add pseudo-observations."""
        self.at, self.chords = np.append(self.at, at), np.append(self.chords, chords)

    def aims(self, shape: Shape) -> FloatArray:
        """The point of its chord to which each pseudo-observation draws this curve."""
        corridor, is_paced = self._corridor, self.is_paced[self.chords]
        aims = corridor.nearest(self.chords, self.at, shape.at(self.at))
        timed = replace(corridor, places=corridor.feet(self.t), is_orthogonal=False)
        aims[is_paced] = timed.nearest(self.chords[is_paced], self.at[is_paced], aims[is_paced])
        return aims

    def support(self, axis: Axis) -> None:
        """Add pseudo-observations in the spans with too few sites to determine them."""
        sites, spans = distinct(axis.wrap(np.append(self.t, self.at))), len(axis.breaks) - 1
        needed = max(axis.degree, axis.size // spans) + 1
        is_bare = np.bincount(span_of(axis, sites), minlength=spans) < needed
        shares = (np.arange(needed) + 0.5) / needed
        at = (axis.breaks[:-1, None] + np.diff(axis.breaks)[:, None] * shares)[is_bare].ravel()
        self.add(at, self._corridor.chords_at(self.t, at))

    def untangle(self, axis: Axis, chords: IntArray) -> None:
        """Put in order all the feet that are out of order with those of these chords."""
        feet = self._corridor.feet(self.t)
        highest, lowest = np.maximum.accumulate(feet), np.minimum.accumulate(feet[::-1])[::-1]
        # A tangle of feet ends where all before it are lower than all after it.
        tangle_of = np.append(0, np.cumsum(highest[:-1] < lowest[1:]))
        tangled = np.union1d(tangle_of[chords], tangle_of[chords + 1])
        if len(tangled := tangled[np.bincount(tangle_of)[tangled] > 1]):
            self._respace(axis, np.flatnonzero(np.isin(tangle_of, tangled)))

    def pace(self, axis: Axis, chords: IntArray) -> bool:
        """Make the curve follow the polyline steadily near these chords; False if it did so."""
        feet = np.maximum.accumulate(self._corridor.feet(self.t))
        spans = span_of(axis, (feet[:-1] + feet[1:]) / 2)
        is_near = np.isin(spans, spans[chords][:, None] + [-1, 0, 1]) & ~self.is_paced
        near = np.flatnonzero(is_near)
        if not len(near):
            return False
        self.is_paced |= is_near
        self._respace(axis, near[is_near[near - 1]])
        feet = self._corridor.feet(self.t)
        at = feet[near, None] + np.diff(feet)[near, None] * [0.25, 0.5, 0.75]
        self.add(axis.wrap(at.ravel()), np.repeat(near, 3))
        return True

    def _respace(self, axis: Axis, vertices: IntArray) -> None:
        """Space these vertices' feet by arc length, between those of the others."""
        corridor, t = self._corridor, self.t.copy()
        arc, others = corridor.arc, np.ones(len(corridor.arc), bool)
        others[vertices], others[[0, -1]] = False, True
        feet = np.interp(arc, arc[others], np.maximum.accumulate(corridor.feet(t))[others])
        is_moved = np.isin(self._vertex_of, vertices)
        t[is_moved] = axis.wrap(feet[self._vertex_of[is_moved]])
        is_stale = np.isin(self.chords, vertices) | np.isin(self.chords + 1, vertices)
        self.t, self.chords[is_stale] = t, corridor.chords_at(t, self.at[is_stale])
