"""The fewest knots that keep the promise of `tol`, by one loop that descends, tests and refines.

Each round moves the knots and feet to lower the errors, and tests the curve. If it misses a
target, the spans at fault are halved. If it meets them all but breaks the promise, it gets more
targets there, as in an exchange method. The descent knows neither constraints nor a penalty, so
with those the curve that is tested is the exact minimax fit on the knots that it proposes.

The loop starts from no knots but the corners. Whenever it succeeds, it starts again without the
knots that matter least, and gives up as soon as it needs more than it had.
"""

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core import progress
from fitkit_core.errors import FitError
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray
from fitkit_core.optimize.foot_model import STEP_GAP
from fitkit_core.optimize.observations import Observations
from fitkit_core.optimize.smoothing import settle_smoothing
from fitkit_core.optimize.task import Task, on_data
from fitkit_core.pipeline.tolerance.corridor import AIM
from fitkit_core.pipeline.tolerance.fitting import keeps_constraints, minimax_task
from fitkit_core.splines.knots import with_knots
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Space
from fitkit_plugins.selectors.free_knots.search import (
    HIGH_POWER,
    LOW_POWER,
    Descents,
    Frame,
    Schedule,
    refitted,
)
from fitkit_plugins.selectors.free_knots.state import Curve, State
from fitkit_plugins.selectors.knot_editor import split
from fitkit_plugins.selectors.rounding import coarse
from fitkit_plugins.selectors.tolerance.pruning import Pruning
from fitkit_plugins.selectors.tolerance.targets import BESIDE_SEAM, Polyline


@dataclass(frozen=True)
class _Effort:
    """What a round spends on its descent, and how boldly it refines.

    It halves only spans that are `apart`, and refits there to all but the `kept` share of the
    residuals.
    """

    schedule: Schedule
    apart: int
    kept: float


# Empirical, all of these. The effort while a curve is so many tolerances off that feet mean
# nothing; from there until it first keeps the promise; and after that.
_FAR_OFF = 8
_COARSE = _Effort([], 0, 0.0)
_GROWING = _Effort([(2.0, 1, 0.0), (LOW_POWER, 2, 0.0)], 1, 0.0)
_TIGHTENING = _Effort([(2.0, 1, 0.0), (LOW_POWER, 5, 2e-2), (HIGH_POWER, 8, 2e-2)], 3, 0.5)
# A round stalls unless it lowers the largest error by this share. The loop ends after so many
# stalls in a row, so many rounds, or with so many control points for each chord and round.
_GAIN, _MOST_STALLS, _MOST_ROUNDS, _PER_CHORD = 0.1, 7, 100, 16
# A minimax fit may miss anywhere as widely as it must somewhere. This share of that is at fault.
_AT_FAULT = 0.9
# Constraints that a space so many times as large cannot meet contradict each other.
_FLEXIBLE = 8
# The steps of descent that cost as much as one minimax fit.
_SOLVE_COST = 10


@dataclass(frozen=True, eq=False)
class _Result:
    """A fit that keeps the promise, or else the closest; and where the loop first found fault."""

    state: State
    is_kept: bool
    faults: FloatArray


class FewestKnots:
    """The search on one task, from its least space and the vertices that are `corners`."""

    def __init__(self, task: Task, space: Space, tol: float, corners: IntArray) -> None:
        self._task, self._tol = settle_smoothing(minimax_task(task), space, task.t)[0], tol
        self._frame = Frame(task, space)
        self._polyline = Polyline(task, self._frame, tol)
        self._first = self._with_corners(self._polyline.first(), corners)
        self._descents = Descents(task, len(self._first.t))

    def run(self) -> tuple[Shape, FloatArray]:
        """The leanest curve found that keeps the promise, or else the closest; and its feet."""
        polyline, pruning = self._polyline, Pruning(self._tol)
        most = _PER_CHORD * (len(polyline.corridor.radii) + _MOST_ROUNDS)
        best = self._loop(self._first, _COARSE, most)
        while best.is_kept and self._descents.steps_left > 0:
            if (fewer := pruning.fewer(polyline.released(best.state))) is None:
                break
            found = self._loop(fewer, _TIGHTENING, size := best.state.axis.size)
            pruning.learn(found.is_kept and found.state.axis.size < size, found.faults)
            best = found if found.is_kept else best
        return self._frame.shape(best.state), polyline.parameters(best.state)

    def _loop(self, state: State, effort: _Effort, most: int) -> _Result:
        """Go on from a fit until one with at most so many control points keeps the promise."""
        tol, faults = self._tol, list[FloatArray]()
        # The fit that last made a gain, and the stalls since. Exact fits have more to bear than
        # the descent's, so each kind is compared with its own.
        closest, stalls = dict[bool, State](), dict[bool, int]()
        for _ in range(_MOST_ROUNDS):
            progress.report(f"trying {state.axis.size} control points")
            if effort is _COARSE and state.worst <= _FAR_OFF * tol:
                state, effort = self._polyline.released(state), _GROWING
            state = self._descents.run(state, effort.schedule, AIM * tol)
            try:
                tested, is_proven = self._tested(state)
            except FitError:
                # The space may only be too stiff for the constraints, so all of it is at fault.
                missed = np.full_like(state.residuals, self._task.extent + 2 * tol)
                tested, is_proven = replace(state, residuals=missed), True
                most = min(most, _FLEXIBLE * state.axis.size)
            if tested.worst <= tol:
                following, closest = self._stricter(tested, faults), {}
                if following is None:
                    return _Result(tested, True, faults[0] if faults else np.zeros(0))
            else:
                faults.append(tested.axis.wrap(tested.t[tested.errors > tol]))
                kind = tested is not state
                if kind not in closest or tested.worst < (1 - _GAIN) * closest[kind].worst:
                    closest[kind], stalls[kind] = tested, 0
                elif not is_proven:  # Finer knots would only be harder on the solvers.
                    break
                # Until the knots are as dense as the data, a finer fit may gain nothing for long.
                elif kind or self._polyline.is_resolved(state):
                    stalls[kind] += 1
                following = self._finer(state, tested, effort, stalls[kind])
            if following is None or following.axis.size > most:
                break
            state = following
        found = closest.get(True) or closest.get(False) or tested
        return _Result(found, False, faults[0] if faults else np.zeros(0))

    def _with_corners(self, state: State, corners: IntArray) -> State:
        """The least-squares fit with a knot of full multiplicity at each corner."""
        axis, corridor = state.axis, self._polyline.corridor
        sharp = axis.wrap(corridor.places[corners])
        knots = np.repeat(np.unique(sharp[(sharp > 0) & (sharp < 1)]), axis.degree)
        if axis.closed and (sharp == 0).any():
            knots = np.append(knots, np.full(axis.degree - 1, BESIDE_SEAM))
        if not len(knots):
            return state
        if len(knots) < len(axis.knots):
            knots = np.append(knots, np.setdiff1d(axis.knots, sharp))
        everywhere = np.ones(len(axis.breaks) - 1, bool)
        return self._refitted(state, with_knots(state.shape.space, knots), everywhere, 0.0) or state

    def _tested(self, state: State) -> tuple[State, bool]:
        """The fit under the constraints and the penalty, once it meets the targets without.

        With it comes whether the solvers have reached the gap that they were asked for.
        """
        task, frame, targets = self._task, self._frame, state.targets
        if state.worst > self._tol or not (task.smoothing or task.options.constraints):
            return state, True
        shape, t = frame.shape(state), frame.parameters(state.t)
        if not task.smoothing and keeps_constraints(task, shape):
            return state, True
        self._descents.steps_left -= _SOLVE_COST
        data = Observations(targets.points + frame.centre, targets.scales, t)
        trial = on_data(task, data).solve(shape.space, t, gap=STEP_GAP)
        curve = Curve(state.shape.space, trial.outcome.coefficients - frame.centre)
        gap = trial.outcome.verdict.gap
        return State(targets, curve, state.t, trial.residuals), gap is None or gap <= STEP_GAP

    def _stricter(self, state: State, faults: list[FloatArray]) -> State | None:
        """The fit with targets that show where it breaks the promise; None if it does not."""
        if cut := self._polyline.cut(state):
            return cut
        if not (spans := self._polyline.crossed(state)).any():
            return None
        faults.append(state.axis.wrap(state.t[spans[state.spans]]))
        narrowed = self._polyline.narrowed(state, spans)
        return self._refitted(narrowed, state.shape.space, spans, 0.0) or narrowed

    def _finer(self, state: State, tested: State, effort: _Effort, stalls: int) -> State | None:
        """The fit with the spans halved in which the tested one is at fault; None if in vain."""
        axis, errors, is_exact = state.axis, tested.span_errors(), tested is not state
        if stalls > _MOST_STALLS:
            return None
        if axis.closed and axis.breaks[1] <= BESIDE_SEAM:
            errors[[1, -1]], errors[0] = np.maximum(errors[[1, -1]], errors[0]), 0
        spans = errors > max(self._tol, _AT_FAULT * tested.worst * is_exact)
        if stalls and not is_exact:
            state = self._polyline.tied(state, spans)
        # An error that survives halving is the fault of a neighbour.
        spans, apart = (_widened(spans, 1), 0) if stalls > 1 else (spans, effort.apart)
        state = self._polyline.filled(state, axis, spans)
        scores = np.where(spans, -coarse(errors), np.inf)
        space = split(state.shape.space, state.sites, scores, apart=apart)
        return self._refitted(state, space, spans, effort.kept) if space else None

    def _refitted(self, state: State, space: Space, spans: BoolArray, kept: float) -> State | None:
        """The fit in a space, with more targets if need be, that changes only near these spans."""
        is_near = _widened(spans, state.axis.degree)

        def fitted(state: State) -> State | None:
            return refitted(state, space, np.where(is_near[state.spans], kept, 1.0))

        return fitted(state) or fitted(self._polyline.filled(state, space.axes[0]))


def _widened(spans: BoolArray, reach: int) -> BoolArray:
    return np.convolve(spans, np.ones(2 * reach + 1))[reach:-reach] > 0
