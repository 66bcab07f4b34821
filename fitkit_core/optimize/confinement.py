"""The minimax fit that keeps a corridor, by cutting planes and, where they do not do, more knots.

Wherever the model leaves the corridor, the nearest point of the chord becomes a pseudo-observation
at that parameter, weighted by the tolerance over the radius. If the minimax error then exceeds the
tolerance, the spans at fault are halved. That must end, since the polyline itself keeps the
corridor and has any shape that the data have, and finer splines come ever nearer to it.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fitkit_core import progress
from fitkit_core.convex.forms import Total
from fitkit_core.convex.pilot import Plain
from fitkit_core.errors import FitError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray, lengths
from fitkit_core.linalg.ordering import distinct
from fitkit_core.optimize.corridor import Corridor
from fitkit_core.optimize.crossings import clearances, new_crossings
from fitkit_core.optimize.smoothing import settle_smoothing
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.splines import knots
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Space

# Pseudo-observations aim at this share of the radius, which leaves room for what lies between.
AIM = 0.99
# Empirical: a curve within so many radii of its chords needs only a nudge.
MENDABLE = 1.2
_ROUNDS = 60
# Empirical: more control points than this for each chord are no help.
_PER_CHORD = 16
# Empirical: the refinements in a row that may gain under this share, and the least share of the
# tolerance to which the corridor is narrowed at a crossing.
_PATIENCE, _GAIN, _NARROWEST = 6, 0.01, 1 / 64
# Empirical: the share of the room between two branches that each gets, and the chords of a loop.
_OF_ROOM, _LOOP = 0.48, 20
# Empirical: the reweightings that find the spans at fault.
_LAWSON_STEPS = 25


def is_confined(corridor: Corridor, shape: Shape, t: FloatArray, tol: float) -> bool:
    """Whether the model keeps the corridor, and has no crossing that the data lack."""
    return not (len(corridor.breaches(shape, t)[0]) or len(new_crossings(corridor, shape, t, tol)))


class Confinement:
    """The search, at the rows' fixed parameters `t`, from a first `shape`."""

    def __init__(self, minimax: Task, corridor: Corridor, shape: Shape, t: FloatArray, tol: float):
        anchors = minimax.anchors or (t, minimax.points)
        self._task = replace(minimax, t=t, distance=Distance.PARAMETRIC, anchors=anchors)
        self._given, self._corridor, self._shape, self._tol = corridor, corridor, shape, tol
        self._first, self._is_paced = shape, np.zeros(len(corridor.radii), bool)
        self._scales, self._vertex_of = np.ones(len(t)), np.empty(len(t), np.intp)
        order = np.argsort(minimax.t, kind="stable")
        self._vertex_of[order] = np.isin(order, corridor.rows).cumsum() - 1
        self._at, self._chords = np.zeros(0), np.zeros(0, np.intp)

    def run(self, may_refine: bool) -> tuple[Trial, bool]:
        """The fit of the rows, and whether it keeps the tolerance and the corridor."""
        space, best, least, stalls = self._shape.space, None, np.inf, 0
        most = max(2 * space.size, _PER_CHORD * len(self._given.radii))
        _, chords, distances = self._given.breaches(self._shape, self._task.t)
        self._untangle(chords)
        if self._given.is_orthogonal:
            # A spike is no shape to stay near.
            self._set_pace(chords[distances > MENDABLE * self._given.radii[chords]])
        self._support(space)
        for _ in range(_ROUNDS):
            progress.report(f"confining {space.size} control points")
            task, trial = self._guarded(space), None
            try:
                trial = task.solve(space, task.t)
            except FitError:
                if not may_refine or stalls >= _PATIENCE:
                    if best is None:
                        raise
                    break
            reached = np.inf if trial is None else float(_errors(task, trial.shape).max())
            if trial is not None and trial.outcome.verdict.feasible:
                self._shape = trial.shape
                best = (
                    self._of_rows(trial)
                    if best is None or reached <= max(least, self._tol)
                    else best
                )
                if reached <= self._tol:
                    faults = self._faults()
                    if not any(map(len, faults)):
                        return self._of_rows(trial), True
                    if not self._has_cut(*faults):
                        break
                    least, stalls = np.inf, 0
                    continue
            stalls = 0 if reached < (1 - _GAIN) * least else stalls + 1
            least, best = min(least, reached), best or (trial and self._of_rows(trial))
            if not may_refine or stalls > _PATIENCE or space.size > most:
                break
            space = _halved(space, self._at_fault(task, space, trial))
            self._untangle(self._corridor.breaches(self._shape, self._task.t)[1])
            self._support(space)
        assert best is not None
        return best, False

    def _faults(self) -> tuple[FloatArray, IntArray, IntArray]:
        """The parameters and chords of the breaches, and the chords of the new crossings."""
        shape, t = self._shape, self._task.t
        crossed = new_crossings(self._given, shape, t, self._tol)
        at, chords, _ = (self._corridor if len(crossed) else self._given).breaches(shape, t)
        return at, chords, crossed

    def _has_cut(self, at: FloatArray, chords: IntArray, crossed: IntArray) -> bool:
        """Add pseudo-observations at the breaches, and narrow the corridor at the crossings."""
        self._at, self._chords = np.append(self._at, at), np.append(self._chords, chords)
        self._untangle(chords)
        # Two branches cannot cross if each keeps to under half of the room between them.
        before = self._corridor.radii
        radii = np.minimum(before, _OF_ROOM * clearances(self._given, crossed, self._tol))
        is_loop = (radii[crossed] == before[crossed]).all(axis=1) & (
            np.ptp(crossed, axis=1) < _LOOP
        )
        # A loop on one branch has no room to go by. If setting the pace has not undone it, narrow.
        looped = crossed[is_loop].ravel()
        again = np.unique(
            (looped[self._is_paced[looped], None] + [-1, 0, 1]).clip(0, len(radii) - 1)
        )
        radii[again] = np.minimum(before[again], 2 * self._tol) / 2
        is_new = len(looped) and self._set_pace(looped)
        radii = np.maximum(radii, _NARROWEST * self._tol)
        near = np.flatnonzero(radii < before)
        for ends in (near, near + 1):
            np.maximum.at(self._scales, self._given.rows[ends], self._tol / radii[near])
        self._corridor = replace(self._corridor, radii=radii)
        self._untangle(near)
        return bool(len(at) or len(near) or is_new)

    def _set_pace(self, chords: IntArray) -> bool:
        """Make the curve follow the polyline steadily near these chords; False if it does already.

        The nearest point of a chord does not mind a curve that stalls or turns back along it.
        """
        (axis,), corridor, t = self._shape.space.axes, self._given, self._task.t
        feet = np.maximum.accumulate(corridor.feet(t))
        spans = knots.span_of(axis, (feet[:-1] + feet[1:]) / 2)
        is_near = np.isin(spans, spans[chords][:, None] + [-1, 0, 1]) & ~self._is_paced
        near = np.flatnonzero(is_near)
        if not len(near):
            return False
        self._is_paced |= is_near
        self._put_in_order(near[is_near[near - 1]])
        feet = corridor.feet(self._task.t)
        at = feet[near, None] + np.diff(feet)[near, None] * [0.25, 0.5, 0.75]
        self._at = np.append(self._at, axis.wrap(at.ravel()))
        self._chords = np.append(self._chords, np.repeat(near, 3))
        return True

    def _untangle(self, chords: IntArray) -> None:
        """Put in order all the feet that are out of order with those of these chords."""
        feet = self._given.feet(self._task.t)
        highest, lowest = np.maximum.accumulate(feet), np.minimum.accumulate(feet[::-1])[::-1]
        # A tangle of feet ends where all before it are lower than all after it.
        tangle_of = np.append(0, np.cumsum(highest[:-1] < lowest[1:]))
        sizes = np.bincount(tangle_of)
        tangled = np.union1d(tangle_of[chords], tangle_of[chords + 1])
        if len(tangled := tangled[sizes[tangled] > 1]):
            self._put_in_order(np.flatnonzero(np.isin(tangle_of, tangled)))

    def _put_in_order(self, vertices: IntArray) -> None:
        """Space these vertices' feet by their chords. Feet that are out of order force a loop."""
        corridor, t = self._given, self._task.t.copy()
        arc, others = corridor.arc, np.ones(len(corridor.arc), bool)
        others[vertices], others[[0, -1]] = False, True
        feet = np.interp(arc, arc[others], np.maximum.accumulate(corridor.feet(t))[others])
        is_moved = np.isin(self._vertex_of, vertices)
        t[is_moved] = self._shape.space.axes[0].wrap(feet[self._vertex_of[is_moved]])
        self._task = replace(self._task, t=t)
        is_stale = np.isin(self._chords, vertices) | np.isin(self._chords + 1, vertices)
        self._chords[is_stale] = corridor.chords_at(t, self._at[is_stale])

    def _support(self, space: Space) -> None:
        """Add pseudo-observations in the spans with too few sites to determine them."""
        (axis,) = space.axes
        sites = distinct(axis.wrap(np.append(self._task.t, self._at)))
        spans = len(axis.breaks) - 1
        needed = max(axis.degree, axis.size // spans) + 1
        is_bare = np.bincount(knots.span_of(axis, sites), minlength=spans) < needed
        shares = (np.arange(needed) + 0.5) / needed
        at = (axis.breaks[:-1, None] + np.diff(axis.breaks)[:, None] * shares)[is_bare].ravel()
        self._at = np.append(self._at, at)
        self._chords = np.append(self._chords, self._corridor.chords_at(self._task.t, at))

    def _guarded(self, space: Space) -> Task:
        task = settle_smoothing(self._task, space, self._task.t)[0]
        if not len(self._at):
            return replace(task, weights=self._scales)
        aims = self._corridor.nearest(self._chords, self._at, self._shape.at(self._at))
        is_paced = self._is_paced[self._chords]
        timed = replace(self._given, places=self._given.feet(task.t), is_orthogonal=False)
        aims[is_paced] = timed.nearest(self._chords[is_paced], self._at[is_paced], aims[is_paced])
        return replace(
            task,
            points=np.asfortranarray(np.vstack([task.points, aims])),
            weights=np.append(self._scales, self._tol / (AIM * self._corridor.radii[self._chords])),
            t=np.append(task.t, self._at),
        )

    def _at_fault(self, task: Task, space: Space, trial: Trial | None) -> BoolArray:
        """The spans that cannot keep the tolerance.

        A minimax fit may miss as widely anywhere as it must at the worst place. Lawson's
        reweighting of least squares, one span against its neighbours, is local instead.
        """
        (axis,) = space.axes
        spans, is_out = knots.span_of(axis, task.t), np.zeros(len(task.t), bool)
        if trial is not None:
            errors = _errors(task, trial.shape)
            is_out = errors > max(self._tol, 0.999 * errors.max())
            if (dual := trial.outcome.verdict.dual) is not None:
                is_out &= lengths(dual) / task.weights > 1e-3 * (lengths(dual) / task.weights).max()
        free = replace(task.options, constraints=())
        squares = replace(task, norm=Plain(Total.SQUARES), options=free, smoothing=0.0)
        shares = np.ones(len(task.t))
        with suppress(FitError):
            for _ in range(_LAWSON_STEPS):
                problem = replace(squares, weights=shares * task.weights**2).problem(space, task.t)
                errors = _errors(task, Shape(space, problem.least_squares.coefficients))
                shares *= (errors / self._tol).clip(0.7, 2) ** 2
            # The reweighting is not exact, so it has no say where the first shape did well enough.
            was_out = _errors(task, self._first) > self._tol
            is_near = (
                np.convolve(np.bincount(spans, was_out, len(axis.breaks) - 1), np.ones(5))[2:-2] > 0
            )
            is_out |= (errors > self._tol) & is_near[spans]
        found: BoolArray = np.bincount(spans, is_out, len(axis.breaks) - 1) > 0
        return found if found.any() else ~found

    def _of_rows(self, trial: Trial) -> Trial:
        """The trial without its pseudo-observations."""
        count, verdict = len(self._task.t), trial.outcome.verdict
        verdict = replace(verdict, residuals=verdict.residuals[:count], dual=None)
        notes = settle_smoothing(self._task, trial.space, self._task.t)[1]
        outcome = replace(trial.outcome, verdict=verdict)
        return replace(trial, t=self._task.t, outcome=outcome, notes=notes)


def _errors(task: Task, shape: Shape) -> FloatArray:
    return lengths(shape.offsets(task.t, task.points)) * task.weights


def _halved(space: Space, spans: BoolArray) -> Space:
    (axis,) = space.axes
    middles = (axis.breaks[:-1] + axis.breaks[1:]) / 2
    return knots.with_knots(space, np.append(axis.knots, middles[spans]))
