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
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray, lengths, rounding_error
from fitkit_core.optimize.smoothing import settle_smoothing
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.pipeline.tolerance.corridor import Corridor
from fitkit_core.pipeline.tolerance.crossings import clearances, new_crossings
from fitkit_core.splines import knots
from fitkit_core.splines.knots import span_middles
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Axis, Space
from fitkit_plugins.selectors.tolerance.cuts import Cuts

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
# Empirical: a solve errs by up to so many roundings of the data, which no further knot removes.
_ROUNDINGS = 1000.0
# Empirical: the reweightings that find the spans at fault.
_LAWSON_STEPS = 25


class Confinement:
    """The search, at the rows' fixed parameters `t`, from a first `shape`."""

    def __init__(self, minimax: Task, corridor: Corridor, shape: Shape, t: FloatArray, tol: float):
        anchors = minimax.anchors or (t, minimax.points)
        self._task = replace(minimax, t=t, distance=Distance.PARAMETRIC, anchors=anchors)
        self._given, self._corridor, self._shape, self._tol = corridor, corridor, shape, tol
        self._first, self._scales = shape, np.ones(len(t))
        self._cuts, self._notes = Cuts(corridor, minimax.t, t), tuple[str, ...]()

    @property
    def _axis(self) -> Axis:
        return self._shape.space.axes[0]

    def run(self, may_refine: bool) -> tuple[Trial, bool]:
        """The fit of the rows, and whether it keeps the tolerance and the corridor."""
        space, best, least, stalls = self._shape.space, None, np.inf, 0
        most = max(2 * space.size, _PER_CHORD * len(self._given.radii))
        _, chords, distances = self._given.breaches(self._shape, self._cuts.t)
        self._cuts.untangle(self._axis, chords)
        if self._given.is_orthogonal:
            # A spike is no shape to stay near.
            self._cuts.pace(self._axis, chords[distances > MENDABLE * self._given.radii[chords]])
        self._enter(space)
        for _ in range(_ROUNDS):
            progress.report(f"confining {space.size} control points")
            task, trial = self._with_cuts(), None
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
            is_hopeless = stalls > _PATIENCE or reached <= _ROUNDINGS * rounding_error(task.points)
            if not may_refine or is_hopeless or space.size > most:
                break
            space = _halved(space, self._at_fault(task, space, trial))
            self._cuts.untangle(self._axis, self._corridor.breaches(self._shape, self._cuts.t)[1])
            self._enter(space)
        assert best is not None
        return best, False

    def _faults(self) -> tuple[FloatArray, IntArray, IntArray]:
        """The parameters and chords of the breaches, and the chords of the new crossings."""
        shape, t = self._shape, self._cuts.t
        crossed = new_crossings(self._given, shape, t, self._tol)
        at, chords, _ = (self._corridor if len(crossed) else self._given).breaches(shape, t)
        return at, chords, crossed

    def _has_cut(self, at: FloatArray, chords: IntArray, crossed: IntArray) -> bool:
        """Add pseudo-observations at the breaches, and narrow the corridor at the crossings."""
        self._cuts.add(at, chords)
        self._cuts.untangle(self._axis, chords)
        # Two branches cannot cross if each keeps to under half of the room between them.
        before = self._corridor.radii
        radii = np.minimum(before, _OF_ROOM * clearances(self._given, crossed, self._tol))
        is_loop = (radii[crossed] == before[crossed]).all(axis=1) & (
            np.ptp(crossed, axis=1) < _LOOP
        )
        # A loop on one branch has no room to go by. If setting the pace has not undone it, narrow.
        looped = crossed[is_loop].ravel()
        again = np.unique(
            (looped[self._cuts.is_paced[looped], None] + [-1, 0, 1]).clip(0, len(radii) - 1)
        )
        radii[again] = np.minimum(before[again], 2 * self._tol) / 2
        is_new = len(looped) and self._cuts.pace(self._axis, looped)
        radii = np.maximum(radii, _NARROWEST * self._tol)
        near = np.flatnonzero(radii < before)
        for ends in (near, near + 1):
            np.maximum.at(self._scales, self._given.rows[ends], self._tol / radii[near])
        self._corridor = replace(self._corridor, radii=radii)
        self._cuts.untangle(self._axis, near)
        return bool(len(at) or len(near) or is_new)

    def _enter(self, space: Space) -> None:
        """Support a new space, and settle its smoothing, which the cuts then leave as it is."""
        self._cuts.support(space.axes[0])
        t = self._cuts.t
        self._task, self._notes = settle_smoothing(replace(self._task, t=t), space, t)

    def _with_cuts(self) -> Task:
        task, cuts = self._task, self._cuts
        if not len(cuts.at):
            return replace(task, t=cuts.t, weights=self._scales)
        return replace(
            task,
            points=np.asfortranarray(np.vstack([task.points, cuts.aims(self._shape)])),
            weights=np.append(self._scales, self._tol / (AIM * self._corridor.radii[cuts.chords])),
            t=np.append(cuts.t, cuts.at),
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
        count, verdict = len(self._cuts.t), trial.outcome.verdict
        verdict = replace(verdict, residuals=verdict.residuals[:count], dual=None)
        outcome = replace(trial.outcome, verdict=verdict)
        return replace(trial, t=self._cuts.t, outcome=outcome, notes=self._notes)


def _errors(task: Task, shape: Shape) -> FloatArray:
    return lengths(shape.offsets(task.t, task.points)) * task.weights


def _halved(space: Space, spans: BoolArray) -> Space:
    (axis,) = space.axes
    middles = span_middles(axis)
    return knots.with_knots(space, np.append(axis.knots, middles[spans]))
