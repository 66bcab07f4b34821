"""How far a model may stray between two points, and a bound on how far it does.

Each chord of the data has a radius. The stretch of the model between the parameters of the
chord's two points must keep within that radius of it. The distance from a segment is a convex
function, so over a polynomial piece it is at most its largest value at the piece's Bezier points.
That bound closes in on the true distance as the piece is halved.

If the two points are themselves within the radius of the model, then so is the whole chord,
because the model must pass every place along it. So the radius holds both ways.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import sparse

from fitkit_core.caching import cached_property
from fitkit_core.convex.problem import LinearConstraints
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import (
    TINY,
    BoolArray,
    FloatArray,
    IntArray,
    lengths,
    rounding_error,
    row_dots,
)
from fitkit_core.linalg.ordering import inverse, ranks_in_groups
from fitkit_core.optimize.task import Task
from fitkit_core.parts.protocols import Convertible, has
from fitkit_core.pipeline.tolerance.polylines import drawn_corners, sags
from fitkit_core.splines.bezier import bezier_nodes, piece_degree
from fitkit_core.splines.knots import has_simple_knots
from fitkit_core.splines.panels import panels
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.sites import Sites

_HALVINGS = 12
# What is imposed at some parameters keeps to this share of a radius, to leave room for the others.
AIM = 0.99


@dataclass(frozen=True, eq=False)
class Corridor:
    """The `vertices` of the data's polyline, their first `places`, and each chord's radius.

    With parametric distances a vertex is the mean of the rows at one site. `rows` holds a row for
    each vertex. On a closed curve the last vertex is the first again, one period on. If
    it `is_drawing`, it was recognised as one and keeps its corners.
    """

    vertices: FloatArray
    places: FloatArray
    rows: IntArray
    radii: FloatArray
    period: float | None
    is_orthogonal: bool
    is_drawing: bool = False

    @classmethod
    def of(cls, task: Task, tol: float) -> Corridor:
        """`tol` wide for a polyline, and else wider by twice the sag of an interpolant."""
        (start, stop), closed, t = task.domains[0], task.requests[0].closed, task.t
        is_orthogonal = task.distance is not Distance.PARAMETRIC
        period = stop - start if closed else None
        if is_orthogonal:
            rows = np.argsort(t, kind="stable")
            rows = rows[np.append(True, np.diff(task.points[rows], axis=0).any(axis=1))]
            rows = rows if len(rows) > 1 else np.array([t.argmin(), t.argmax()])
            vertices, places = task.points[rows], t[rows]
        else:
            sites = sites_of(task)
            precisions = None if task.allowances is None else task.allowances**-2.0
            vertices, places, rows = sites.means(task.points, precisions), sites.t, sites.first_rows
        if period is not None:
            vertices, rows = np.vstack([vertices, vertices[:1]]), np.append(rows, rows[0])
            places = np.append(places, places[0] + period)
        least = 16 * rounding_error(task.points) + TINY
        found = cls(vertices, places, rows, np.zeros(0), period, is_orthogonal)
        allowances = found.allowances(task)
        radii = tol * np.maximum(allowances[:-1], allowances[1:]) + least
        is_corner = np.zeros(len(places), bool)
        if not task.options.polyline:
            is_corner = drawn_corners(vertices, tol + least, closed) if is_orthogonal else is_corner
            radii += 2 * sags(vertices, None if is_orthogonal else places, is_corner, closed)
        return replace(found, radii=radii, is_drawing=bool(is_corner.any()))

    def allowances(self, task: Task) -> FloatArray:
        """Each vertex's tolerance as a multiple of `tol`: the least among its rows."""
        if task.allowances is None:
            return np.ones(len(self.rows))
        least = task.allowances[self.rows]
        np.minimum.at(least, self.vertex_of_rows(task), task.allowances)
        least[-1] = least[-1 if self.period is None else 0]
        return least

    def vertex_of_rows(self, task: Task) -> IntArray:
        """The vertex that stands for each of the task's rows."""
        if not self.is_orthogonal:
            return sites_of(task).of_rows
        order, is_vertex = np.argsort(task.t, kind="stable"), np.zeros(len(task.t), bool)
        is_vertex[self.rows] = True
        found: IntArray = (np.cumsum(is_vertex[order]) - 1)[inverse(order)]
        return found

    @cached_property
    def arc(self) -> FloatArray:
        """The length of the polyline up to each vertex."""
        return np.append(0, lengths(np.diff(self.vertices, axis=0)).cumsum())

    @property
    def stations(self) -> FloatArray:
        """Where along the polyline each vertex is: by arc length, or else by its parameter."""
        return self.arc if self.is_orthogonal else self.places

    def points_at(self, stations: FloatArray) -> FloatArray:
        """The points of the polyline at these stations."""
        own = self.stations
        if self.period is not None:
            stations = own[0] + (stations - own[0]) % (own[-1] - own[0] + TINY)
        return np.array([np.interp(stations, own, column) for column in self.vertices.T]).T

    def feet(self, t: FloatArray) -> FloatArray:
        """The vertices' parameters, given the rows'. They run on past a closed curve's seam."""
        moves = t[self.rows] - self.places
        if self.period is not None:
            moves = np.unwrap(moves, period=self.period)
        feet: FloatArray = self.places + moves
        return feet

    def chords_at(self, t: FloatArray, at: FloatArray) -> IntArray:
        """The chord to which the model belongs at each of these parameters."""
        feet = np.maximum.accumulate(self.feet(t))
        at = at if self.period is None else feet[0] + (at - feet[0]) % self.period
        return np.searchsorted(feet[1:-1], at)

    def nearest(self, chords: IntArray, at: FloatArray, places: FloatArray) -> FloatArray:
        """The points of these chords from which the model's `places` at `at` are measured."""
        return places - self._offsets(chords, at[None], places.T[:, None])[:, 0].T

    def breaches(self, shape: Shape, t: FloatArray) -> tuple[FloatArray, IntArray, FloatArray]:
        """Where the model is not shown to keep the radius: parameters, chords and distances."""
        (axis,), found = shape.space.axes, []
        degree = max(piece_degree(shape.space), 1)
        shares, to_bezier = bezier_nodes(degree)
        low, high, chords = self._pieces(shape, t)
        if shape.space.size >= len(self.radii):
            is_open = ~self._is_polygon_inside(shape, low, high, chords)
            low, high, chords = low[is_open], high[is_open], chords[is_open]
        for remaining in reversed(range(_HALVINGS * bool(axis.degree))):
            if not len(low):
                break
            # The nodes of a piece lie together, which is quicker to evaluate.
            at = low[:, None] + (high - low)[:, None] * shares
            places = shape.at(axis.wrap(at.ravel())).T.reshape(-1, *at.shape).swapaxes(1, 2)
            hull = places[:, :1] + to_bezier @ (places - places[:, :1])
            bounds = self._distances(chords, low + (high - low) * _even(degree), hull).max(axis=0)
            (rest,) = (bounds > self.radii[chords]).nonzero()
            low, high, chords = low[rest], high[rest], chords[rest]
            distances = self._distances(chords, at[rest].T, places[..., rest])
            worst, farthest = distances.argmax(axis=0), distances.max(axis=0)
            is_out = (farthest > self.radii[chords]) | (not remaining)
            found.append((at[rest, worst][is_out], chords[is_out], farthest[is_out]))
            low, high, chords = low[~is_out], high[~is_out], chords[~is_out]
            middle = (low + high) / 2
            low, high, chords = np.append(low, middle), np.append(middle, high), np.tile(chords, 2)
        if not found:  # Steps are not meant to follow chords.
            return np.zeros(0), np.zeros(0, np.intp), np.zeros(0)
        at, chords, distances = (np.concatenate(each) for each in zip(*found, strict=True))
        return at, chords, distances

    def cutting_planes(self, shape: Shape, at: FloatArray, chords: IntArray) -> LinearConstraints:
        """Rows that touch the corridor where the model has left it, at these parameters."""
        places = shape.at(at)
        nearest = self.nearest(chords, at, places)
        return planes(shape.space.design(at), places - nearest, nearest, AIM * self.radii[chords])

    def _is_polygon_inside(
        self, shape: Shape, low: FloatArray, high: FloatArray, chords: IntArray
    ) -> BoolArray:
        """The same bound by an open spline's own control points, which clears most short pieces."""
        basis, (axis,) = shape.space.basis, shape.space.axes
        is_plain = shape.space.weights is None and has_simple_knots(basis, axis.degree)
        if axis.closed or not (axis.degree and is_plain and has(basis, Convertible)):
            return np.zeros(len(low), bool)
        spline = basis.to_spline(axis, shape.coefficients)
        knots, order, control = spline.knots, spline.degree + 1, spline.coefficients
        greville = np.convolve(knots[1:-1], np.ones(spline.degree), "valid") / spline.degree
        rows = knots[order:-order].searchsorted(low, "right") + np.arange(order)[:, None]
        bounds = self._distances(chords, greville[rows], control.T.take(rows, axis=1)).max(axis=0)
        is_within = (low >= axis.domain[0]) & (high <= axis.domain[1])
        return np.asarray(is_within & (bounds <= self.radii[chords]))

    def _distances(self, chords: IntArray, at: FloatArray, places: FloatArray) -> FloatArray:
        return np.asarray(np.sqrt(np.add.reduce(self._offsets(chords, at, places) ** 2)))

    def _offsets(self, chords: IntArray, at: FloatArray, places: FloatArray) -> FloatArray:
        """For each chord, k places at (k, n) parameters less their nearest points, as (d, k, n)."""
        starts, stops = (self.vertices.T.take(chords + k, axis=1)[:, None] for k in range(2))
        away, steps = places - starts, stops - starts
        if self.is_orthogonal:
            shares = (np.add.reduce(away * steps) / (np.add.reduce(steps**2) + TINY)).clip(0, 1)
        else:
            run, into = self.places[chords + 1] - self.places[chords], at - self.places[chords]
            if self.period is not None:
                into -= self.period * np.round((into - run / 2) / self.period)
            shares = into / np.where(run, run, np.inf)
        return np.asarray(away - shares * steps)

    def _pieces(self, shape: Shape, t: FloatArray) -> tuple[FloatArray, FloatArray, IntArray]:
        """Each chord's range of parameters, cut at the knots."""
        feet, breaks = self.feet(t), panels(shape.space, 0, 0).edges
        if self.period is not None:
            breaks = np.concatenate([breaks[:-1] + turn * self.period for turn in range(-2, 3)])
        low, high = np.minimum(feet[:-1], feet[1:]), np.maximum(feet[:-1], feet[1:])
        if self.is_orthogonal and self.period is None:  # A curve may run on past its last foot.
            low[low.argmin()], high[high.argmax()] = (
                min(breaks[0], low.min()),
                max(breaks[-1], high.max()),
            )
        first = np.searchsorted(breaks, low, "right")
        counts = np.maximum(np.searchsorted(breaks, high) - first, 0) + 1
        chords = np.repeat(np.arange(len(low)), counts)
        after = first[chords] + ranks_in_groups(counts)
        edges = np.concatenate([[-np.inf], breaks, [np.inf]])
        starts = np.maximum(low[chords], edges[after])
        return starts, np.maximum(np.minimum(high[chords], edges[after + 1]), starts), chords


def planes(
    design: Design, outwards: FloatArray, centres: FloatArray, radii: FloatArray
) -> LinearConstraints:
    """Rows that keep the model's places behind planes, which touch balls in these directions."""
    normals, rows = outwards / (lengths(outwards)[:, None] + TINY), np.arange(len(design) + 1)
    each = sparse.kron(design.matrix, sparse.eye_array(normals.shape[1]))
    along = sparse.bsr_array((normals[:, None], rows[:-1], rows)) @ each
    return LinearConstraints.between(along, -np.inf, row_dots(normals, centres) + radii, "tol")


def sites_of(task: Task) -> Sites:
    """The rows, pooled by their parameter."""
    is_loop = task.requests[0].closed and task.t.ndim == 1
    return Sites(task.t, task.domains[0] if is_loop else None)


@cache
def _even(degree: int) -> FloatArray:
    """The parameters of a piece's Bezier points, as a column of shares."""
    return np.linspace(0, 1, degree + 1)[:, None]
