"""The fewest knots that keep every point within a tolerance.

Spans are halved until the tolerance is met. Then the knots that matter least are dropped, a
batch at a time, the rest are moved to make up for them, and some go back where that fails.
"""

from dataclasses import replace

import numpy as np

from fitkit_core import progress
from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.optimize.task import Task
from fitkit_core.pipeline.tolerance.corridor import Corridor
from fitkit_core.pipeline.tolerance.crossings import new_crossings
from fitkit_core.pipeline.tolerance.polylines import is_drawing
from fitkit_core.splines.knots import spread_out
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Space
from fitkit_plugins.selectors.free_knots.search import (
    HIGH_POWER,
    LOW_POWER,
    PATIENCE,
    KnotSearch,
    Schedule,
)
from fitkit_plugins.selectors.free_knots.state import State
from fitkit_plugins.selectors.tolerance.confinement import MENDABLE
from fitkit_plugins.selectors.tolerance.corners import find_corners

# Empirical, all of these.
_GROWING: Schedule = [(2.0, 1, 0.0), (LOW_POWER, 2, 0.0)]
_TIGHTENING: Schedule = [(LOW_POWER, 7, 1e-2), (HIGH_POWER, 8, 4e-3)]
# Beyond this many tolerances the curve is too far off for feet to mean anything.
_FAR_OFF = 8
_FIRST_SHARE = 0.25
# A knot counts so many times more for each time that it could not be spared.
_TABU = 4.0
# A curve of more control points is mended afterwards, since a fault in one place would cost the
# savings in all.
_MOST_CHECKED = 300


def fewest_knots(
    task: Task, space: Space, corridor: Corridor, tol: float
) -> tuple[Shape, FloatArray, bool]:
    """The leanest curve found within `tol`, or else the closest; the feet; and which it is."""
    search, (axis,) = KnotSearch(task, space, task.t, corridor, tol), space.axes
    data, state = search.targets.is_data, search.first()
    if axis.degree > 1:
        vertices = corridor.vertices
        if task.options.polyline or (
            corridor.is_orthogonal and is_drawing(vertices, tol, axis.closed)
        ):
            sharp = axis.unit(corridor.places[corridor.corners(tol)])
        else:
            sharp = find_corners(search.targets.points[data], state.t[data], tol, axis.closed)
        state = search.first(sharp)
    centre, loose = task.points.mean(axis=0), replace(corridor, radii=MENDABLE * corridor.radii)

    def faults(state: State) -> FloatArray:
        """Where it has a spike or a loop, which would save knots unseen by the targets."""
        if not corridor.is_orthogonal or state.axis.size > _MOST_CHECKED:
            return np.zeros(0)
        shape, t = search.shape(state, centre), search.result(state)[1]
        at = loose.breaches(shape, t)[0]
        at = at if len(at) else loose.feet(t)[new_crossings(loose, shape, t, tol).ravel()]
        return axis.unit(axis.wrap(at))

    state = _grow(search, state, _FAR_OFF * tol if corridor.is_orthogonal else tol, [])
    best = _grow(search, search.resettled(state), tol, _GROWING)
    if len(faults(best)):
        best = search.resettled(_grow(search, state, tol, []))

    share, setbacks, needed = _FIRST_SHARE, 0, np.zeros(0)
    while best.worst <= tol and search.steps_left > 0 and setbacks < PATIENCE:
        progress.report(f"{best.axis.size} control points meet the tolerance")
        scores, places = _importance(search, best, tol), best.axis.breaks[1:-1]
        if not len(scores):
            break
        # As in a tabu search, the knots whose removal has failed go to the back of the queue.
        scores *= _TABU ** np.bincount(_nearest(places, needed), minlength=len(places))
        chosen = spread_out(scores, 2, max(round(share * len(scores)), 1))
        fewer = search.drop(best, chosen)
        if fewer is None:
            break
        fewer = search.descend(fewer, [(2.0, 1, 0.0), *_TIGHTENING], tol)
        at = fewer.axis.wrap(fewer.t[fewer.errors > tol])
        share *= 0.6 if len(at) else 1.0
        found = _mend(search, fewer, tol, best.axis.size)
        if found and len(spikes := faults(found)):
            found, share, at = None, 0.6 * share, spikes
            search.held = np.append(search.held, spikes)
        if found and found.axis.size < best.axis.size:
            setbacks, share = 0, share if len(at) else min(share / 0.6, _FIRST_SHARE)
        else:
            dropped = np.sort(places[chosen])
            setbacks, needed = (
                setbacks + 1,
                np.append(needed, dropped[np.unique(_nearest(dropped, at))]),
            )
        best = found or best
    return search.shape(best, centre), search.result(best)[1], bool(best.errors[data].max() <= tol)


def _nearest(rising: FloatArray, places: FloatArray) -> IntArray:
    return np.searchsorted((rising[:-1] + rising[1:]) / 2, places)


def _importance(search: KnotSearch, state: State, tol: float) -> FloatArray:
    """How much each distinct knot would be missed, given the room around it. Corners stay."""
    repeats = np.unique(state.axis.knots, return_counts=True)[1]
    if not len(repeats):
        return np.zeros(0)
    crowding = np.convolve((state.span_errors() / tol) ** 2, np.ones(4) / 4)[2:-2]
    costs = (search.removal_costs(state) / tol**2) ** 0.25
    return np.where(repeats > 1, np.inf, costs * (0.5 + crowding))


def _split_broken(search: KnotSearch, state: State, tol: float, distance: int) -> State | None:
    worst = state.span_errors()
    return search.split(state, np.where(worst > tol, -worst, np.inf), distance, len(worst))


def _grow(search: KnotSearch, state: State, tol: float, schedule: Schedule) -> State:
    """Split the spans that break the tolerance until none does, or none can be split."""
    best = state
    while state.errors.max() > tol:
        # Spans that are far out need a knot whatever their neighbours get.
        finer = _split_broken(search, state, tol, int(np.median(state.span_errors()) <= 4 * tol))
        if finer is None:
            break
        state = finer
        if schedule:
            state = search.descend(search.resettled(finer), schedule, tol)
        best = min(best, state, key=lambda each: float(each.errors.max()))
    return best


def _mend(search: KnotSearch, state: State, tol: float, most: int) -> State | None:
    """Put knots back where the tolerance is broken; None if that takes more than `most`."""
    while state.errors.max() > tol:
        finer = _split_broken(search, state, tol, 3)
        if finer is None or finer.axis.size > most:
            return None
        state = search.descend(finer, _TIGHTENING, tol)
    return state
