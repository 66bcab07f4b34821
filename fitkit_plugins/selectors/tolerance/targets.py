"""The points that stand for the promise of `tol` while knots are sought.

Beside the data, pseudo-observations on the chords stand for the corridor. Each counts by the
tolerance over its chord's radius, so that all the errors have one limit. They are a sample of the
promise, which grows wherever a curve meets the sample and still breaks the promise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fitkit_core.errors import FitError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, IntArray, lengths, rounding_error
from fitkit_core.linalg.ordering import ranks_in_groups
from fitkit_core.optimize.task import Task
from fitkit_core.pipeline.tolerance.check import misses
from fitkit_core.pipeline.tolerance.corridor import Corridor, sites_of
from fitkit_core.pipeline.tolerance.crossings import new_crossings
from fitkit_core.splines.knots import span_of
from fitkit_core.splines.space import Axis
from fitkit_plugins.selectors.free_knots.search import Frame
from fitkit_plugins.selectors.free_knots.state import State, Targets, on_feet, settle
from fitkit_plugins.selectors.rounding import coarse

# Empirical, all of these. A chord gets one for every so many radii of its length, or with
# parametric distances for every such share of the domain.
_RADII, _RUN = 3.0, 1e-3
# It gets no more than the first number, or the second for each median chord that it is long.
_FEW, _PER_MEDIAN, _MOST = 3, 2, 15
# The least share of the tolerance to which the corridor is narrowed at a crossing.
_NARROWEST = 1 / 64
# The seam is a single knot, which the others of a corner there can only come this close to.
BESIDE_SEAM = 2.0**-30

_Array = TypeVar("_Array", FloatArray, IntArray, BoolArray)


@dataclass(frozen=True, eq=False)
class PolylineTargets(Targets):
    """Targets in the order of their `stations` along the polyline.

    `rows` are those of the data, and -1 for a pseudo-observation.
    """

    stations: FloatArray
    rows: IntArray


def least_allowance(task: Task) -> float:
    """The least of the rows' tolerances, as a multiple of `tol`."""
    return 1.0 if task.allowances is None else float(task.allowances.min())


def least_reachable(task: Task) -> float:
    """Just above what no model gets below: rounding, or the spread of the rows at one site."""
    spread = 0.0
    if task.distance is Distance.PARAMETRIC:
        spread = float(misses(_from_centres(task, task.options.tol or 0.0), task).max())
    return max(1.001 * spread, 4 * rounding_error(task.points), math.sqrt(TINY))


def _from_centres(task: Task, tol: float) -> FloatArray:
    """Each point less the centre of the box in which those at its site are all within `tol`."""
    sites = sites_of(task)
    radii = 0.0 if task.allowances is None else tol * task.allowances[:, None]
    low, high = (task.points - radii)[sites.first_rows], (task.points + radii)[sites.first_rows]
    np.maximum.at(low, sites.of_rows, task.points - radii)
    np.minimum.at(high, sites.of_rows, task.points + radii)
    return task.points - sites.at_rows(low + (high - low) / 2)


class Polyline:
    """A task's data and corridor in the frame of a search, as a source of targets."""

    def __init__(self, task: Task, frame: Frame, tol: float) -> None:
        own = Corridor.of(task, tol)
        places, period = frame.axis.unit(own.places), own.period and 1.0
        self.corridor = replace(
            own, vertices=own.vertices - frame.centre, places=places, period=period
        )
        self._task, self._frame, self._tol = task, frame, tol
        self._t = frame.axis.unit(task.t)

    def first(self) -> State:
        """The first space's fit to the data and a sample of the chords, at fixed parameters."""
        corridor, tol, task = self.corridor, self._tol, self._task
        radii = tol * (np.ones(len(task.t)) if task.allowances is None else task.allowances)
        if corridor.is_orthogonal:
            rows = np.argsort(self._t, kind="stable")
            points, scales, t = task.points[rows], tol / radii[rows], self._t[rows]
            stations = np.append(0, lengths(np.diff(points, axis=0)).cumsum())
        else:
            # The rows at one site are within the tolerance if their centre is within the rest.
            offsets, sites = _from_centres(task, task.options.tol or 0.0), sites_of(task)
            rows, rests = sites.first_rows, radii[sites.first_rows]
            np.minimum.at(rests, sites.of_rows, radii - lengths(offsets))
            points, scales, t = (
                (task.points - offsets)[rows],
                tol / rests,
                corridor.places[: len(rows)],
            )
            stations = t
        points = np.asfortranarray(points - self._frame.centre)
        data = PolylineTargets(points, scales, np.zeros(len(t), bool), stations, rows)
        runs, steps = np.diff(corridor.places), np.diff(corridor.stations)
        needed = steps / (_RADII * tol if corridor.is_orthogonal else _RUN)
        most = np.maximum(_PER_MEDIAN * runs / np.median(runs), _FEW)
        counts = np.minimum(coarse(needed), np.rint(coarse(most)).clip(1, _MOST)).astype(np.intp)
        chords = np.repeat(np.arange(len(runs)), counts)
        # They crowd towards the ends, where a curve rounds the vertices.
        shares = (1 - np.cos(np.pi * (ranks_in_groups(counts) + 1) / (counts[chords] + 1))) / 2
        between = corridor.stations[chords] + shares * steps[chords]
        at = corridor.places[chords] + shares * runs[chords]
        targets, t = self._merged(data, t, between, at)
        if (found := settle(targets, self._frame.first, t, targets.points)) is None:
            raise FitError("The data do not determine the first knots. Lower the degree.")
        return found

    def parameters(self, state: State) -> FloatArray:
        """Those of the task's rows, in its own domain."""
        is_orthogonal = self.corridor.is_orthogonal
        return self._frame.parameters(self._feet(state)) if is_orthogonal else self._task.t

    def is_resolved(self, state: State) -> bool:
        """Whether the knots in the worst span are about as dense as the data there."""
        span, places = int(coarse(state.span_errors()).argmax()), self.corridor.places
        if np.count_nonzero(_targets(state).rows[state.spans == span] >= 0) > _enough(state.axis):
            return False
        if self.corridor.is_orthogonal:
            return True
        # A function's steepest step may lie between its closest sites.
        low, high = state.axis.breaks[span : span + 2]
        runs = np.diff(places)[(places[1:] >= low) & (places[:-1] <= high)]
        return bool(high - low <= _enough(state.axis) * runs.min(initial=1))

    def released(self, state: State) -> State:
        """With every foot free to slide, if distances are orthogonal."""
        slides = np.full(len(state.t), self.corridor.is_orthogonal)
        # An open curve could otherwise grow past the data at no cost.
        slides[[0, -1]] &= state.axis.closed
        return on_feet(replace(state.targets, slides=slides), state.shape, state.t)

    def filled(self, state: State, axis: Axis, spans: BoolArray | bool = True) -> State:
        """With enough targets in each of these spans of an axis to determine both its halves."""
        targets, widths, needed = _targets(state), np.diff(axis.breaks), _enough(axis)
        counts = np.bincount(span_of(axis, state.sites), minlength=len(widths))
        bare = np.flatnonzero(spans & (counts < needed) & (widths > BESIDE_SEAM))
        if not len(bare):
            return state
        at = (
            axis.breaks[bare] + np.outer((np.arange(needed) + 0.5) / needed, widths[bare])
        ).ravel()
        feet, stations = np.maximum.accumulate(state.t), targets.stations
        if axis.closed:
            at = feet[0] + (at - feet[0]) % 1
            feet = np.append(feet, max(feet[0] + 1, feet[-1]))
            stations = np.append(stations, self.corridor.stations[-1])
        slides = targets.slides[np.minimum(feet.searchsorted(at), len(state.t) - 1)]
        return state.at(*self._merged(targets, state.t, np.interp(at, feet, stations), at, slides))

    def tied(self, state: State, spans: BoolArray) -> State:
        """With the feet in these spans spaced by arc length, and fixed there.

        Sliding feet let a curve stall, turn back or loop. At fixed ones it follows the polyline,
        ever more closely as knots are added, and the polyline keeps the promise.
        """
        targets, t = _targets(state), state.t
        if not self.corridor.is_orthogonal:
            return state
        # A tangle of feet that are out of order ends where all before are lower than all after.
        highest, lowest = np.maximum.accumulate(t), np.minimum.accumulate(t[::-1])[::-1]
        tangles = np.append(0, np.cumsum(highest[:-1] < lowest[1:]))
        is_tied = np.isin(tangles, tangles[spans[state.spans]])
        stays = ~is_tied
        stays[[0, -1]] = True
        spaced = np.interp(targets.stations, targets.stations[stays], highest[stays])
        targets = replace(targets, slides=targets.slides & ~is_tied)
        return state.at(targets, np.where(stays, t, spaced))

    def cut(self, state: State) -> State | None:
        """With a fixed target wherever the curve leaves the corridor; None if it does not."""
        corridor = self.corridor
        at, chords, _ = corridor.breaches(state.shape, self._feet(state))
        if not len(at):
            return None
        stations = at
        if corridor.is_orthogonal:
            nearest = corridor.nearest(chords, at, state.shape.at(at))
            stations = corridor.stations[chords] + lengths(nearest - corridor.vertices[chords])
        return state.at(*self._merged(_targets(state), state.t, stations, at, chords=chords))

    def crossed(self, state: State) -> BoolArray:
        """The spans in which the curve has a loop or a crossing that the data lack."""
        at = new_crossings(self.corridor, state.shape, self._feet(state), self._tol).ravel()
        return np.bincount(span_of(state.axis, at), minlength=len(state.axis.breaks) - 1) > 0

    def narrowed(self, state: State, spans: BoolArray) -> State:
        """With these spans tied, and asked to come twice as near to the polyline."""
        farthest = np.zeros(len(spans))
        np.maximum.at(farthest, state.spans, lengths(state.residuals))
        least = coarse(spans / np.maximum(farthest / self._tol / 2, _NARROWEST))
        state = self.filled(self.tied(state, spans), state.axis, spans)
        scales = np.maximum(state.targets.scales, least[state.spans])
        return replace(state, targets=replace(state.targets, scales=scales))

    def _feet(self, state: State) -> FloatArray:
        """The parameters of the task's rows."""
        t, rows = self._t.copy(), _targets(state).rows
        t[rows[rows >= 0]] = state.t[rows >= 0]
        return t

    def _merged(
        self,
        old: PolylineTargets,
        t: FloatArray,
        stations: FloatArray,
        at: FloatArray,
        slides: bool | BoolArray = False,
        chords: IntArray | None = None,
    ) -> tuple[PolylineTargets, FloatArray]:
        """The targets and their parameters, with pseudo-observations at these stations."""
        corridor, order = self.corridor, np.argsort(stations, kind="stable")
        chords = corridor.stations[1:-1].searchsorted(stations) if chords is None else chords
        # The ends of the data stay first and last.
        last = len(t) - (corridor.period is None)
        places = old.stations.searchsorted(stations[order], "right").clip(1, last)

        def merged(own: _Array, new: ArrayLike) -> _Array:
            new = np.broadcast_to(new, (len(at), *own.shape[1:]))
            return np.insert(own, places, new[order], axis=0)

        targets = PolylineTargets(
            np.asfortranarray(merged(old.points, corridor.points_at(stations))),
            merged(old.scales, self._tol / corridor.radii[chords]),
            merged(old.slides, slides),
            merged(old.stations, stations),
            merged(old.rows, -1),
        )
        return targets, merged(t, at)


def _targets(state: State) -> PolylineTargets:
    assert isinstance(state.targets, PolylineTargets)
    return state.targets


def _enough(axis: Axis) -> int:
    """The sites that determine both halves of a span."""
    return 2 * (axis.degree + 1)
