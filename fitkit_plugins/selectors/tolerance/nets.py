"""`tol` on a surface: the leanest net found that keeps every distance within a tolerance.

Least-squares surrogates lay a path of growing nets. Each step adds knot lines to the axis that
gains more by them, and draws the lines towards the spans where the tolerance is broken. A few
minimax fits then find the first net on the path that will do: it keeps the tolerance, and stays
near the fairest surface that does. If none will, that surface is the answer.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from fitkit_core import progress
from fitkit_core.caching import cached_property
from fitkit_core.convex.forms import Total
from fitkit_core.convex.pilot import Plain
from fitkit_core.errors import FitError
from fitkit_core.events import Event, Topic
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import FloatArray, IntArray, lengths
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.optimize.fitting import calibrated, fit_in, of_errors
from fitkit_core.optimize.nets import unjoined
from fitkit_core.optimize.orthogonal import on_feet
from fitkit_core.optimize.smoothing import exchange_rate, settle_smoothing
from fitkit_core.optimize.support import LOOSE, MOST_ROWS, check_determined, is_stable, sampled
from fitkit_core.optimize.surrogate import surrogate
from fitkit_core.optimize.task import Selection, Task
from fitkit_core.parts.protocols import Calibrated, Piecewise, Rational, has
from fitkit_core.pipeline.tolerance.check import misses, worst
from fitkit_core.pipeline.tolerance.fitting import (
    at_parameters,
    light_smoothing,
    measured,
    minimax_task,
    revalued,
)
from fitkit_core.splines import knots
from fitkit_core.splines.bending import BENDING, unit_lengths
from fitkit_core.splines.knots import span_of
from fitkit_core.splines.shape import Shape, sample_parameters
from fitkit_core.splines.smoother import Smoothed, Smoother
from fitkit_core.splines.space import Axis, Space
from fitkit_plugins._shared.sizes import Limits, axis_of, is_lined, space_of
from fitkit_plugins.selectors.ample_nets import PER_SITE, fairest, may_be_ample
from fitkit_plugins.selectors.fixed import Fixed
from fitkit_plugins.selectors.knot_editor import respaced
from fitkit_plugins.selectors.tolerance.sizes import REACH, Probe, first_sufficient
from fitkit_plugins.selectors.tolerance.targets import least_reachable
from fitkit_plugins.selectors.validated import Validated

# Empirical: the growth of an axis in one step, beyond the reach of a minimax fit and within it.
_STRIDE, _STEP = 1.35, 1.08
# Empirical: the share of the extent by which a fit may leave a smoothed one, unless it oscillates.
_OVERSHOOT = 0.05
# Empirical: the shares of the tolerance that a typical distance has, and that count as none.
_AMPLE = 0.3
_NEGLIGIBLE = 0.01
# Empirical: the most knots for each line of a grid, and control points for each scattered point.
_DENSEST, _MOST_PER_POINT = 0.9, 4
# Empirical: a step whose gain is below this has found nothing.
_STALLED = 0.5
# A level of smoothing that spans holes, yet hardly moves the rest.
_LIGHT = -4.6
_WORST_ROWS = 500
_TRIMS = 8


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A net, and the distances of some points, at `t`, from its least-squares fit."""

    space: Space
    t: FloatArray
    distances: FloatArray


class _Judge:
    """Probes nets by their minimax fits, at the first parameters."""

    def __init__(self, task: Task, goal: float) -> None:
        self.task, self.goal, self._minimax = task, goal, minimax_task(task)
        is_ours = task.options.smooth is None and not has(task.requests[0].basis, Rational)
        self.has_fairest = is_ours and may_be_ample(task)
        self._out_of_reach: Space | None = None

    def noted(self, candidate: _Candidate) -> tuple[Space, float]:
        """A net of the path, and the largest distance of its least-squares fit in tolerances."""
        if (distance := candidate.distances.max() / self.goal) > REACH:
            self._out_of_reach = candidate.space
        return candidate.space, distance

    @cached_property
    def fairest(self) -> tuple[Space, Smoothed]:
        """The ample net that keeps the tolerance, and its fit."""
        return fairest(self.task, self.goal, Limits(self.task).total, Limits(self.task, 2).total)

    def probe(self, space: Space) -> Probe:
        """The fit in this net, measured from the feet if those are free."""
        minimax, plain, smooth = self._minimax, unjoined(space), None
        if self._is_hopeless(space):
            return Probe(space, measured(minimax, self.fairest[1].shape, minimax.t), np.inf, 0.0)
        if minimax.options.smooth is None and not is_stable(minimax, plain):
            smooth = _lightly_smoothed(minimax, plain)
            minimax = replace(minimax, smoothing=light_smoothing(smooth, self.goal))
        progress.report(f"minimax fit of {space.size} control points")
        fixed, notes = settle_smoothing(
            replace(minimax, distance=Distance.PARAMETRIC), plain, minimax.t
        )
        try:
            trial = fit_in(fixed, plain, minimax.t).after(*notes)
        except FitError:
            if minimax.options.smooth == 0:
                check_determined(minimax, space)
            raise
        overshoot = 0.0 if smooth is None else self._overshoot(trial.shape, smooth)
        is_parametric = minimax.distance is Distance.PARAMETRIC
        trial = trial if is_parametric else on_feet(minimax.points, trial)
        return Probe(space, trial, worst(trial, minimax) / self.goal, overshoot)

    def _is_hopeless(self, space: Space) -> bool:
        """Whether the fairest surface is sure to win. If ample nets swing, so will this one."""
        count = len(self.task.t)
        if not self.has_fairest or self.task.options.constraints:
            return False
        is_rough = 2 * space.size > count and self.fairest[0].size > 3 * PER_SITE * count
        return is_rough or space is self._out_of_reach

    def _overshoot(self, shape: Shape, smooth: Shape) -> float:
        """A net with nothing to spare reaches its last points by oscillating between them.

        That is measured from a `smooth` fit in the same net, and among the sites from the fairest.
        """
        task, places = self.task, sample_parameters(shape.space, 2)
        others = [(smooth, places)]
        if self.has_fairest and 2 * shape.space.size > len(task.t):
            from scipy.spatial import KDTree

            scales = unit_lengths(self.fairest[0]) * len(task.t) ** 0.5
            is_among = KDTree(task.t * scales).query(places * scales)[0] <= 1
            others.append((self.fairest[1].shape, places[is_among]))
        ratios = []
        for other, at in others:
            missed = lengths(other.offsets(task.t, task.points)).max()
            allowed = 2 * (missed + self.goal) + _OVERSHOOT * task.extent
            ratios.append(lengths(shape.offsets(at, other.at(at))).max(initial=0) / allowed)
        return float(max(ratios))


def at_feet(task: Task) -> Task:
    """The task at the feet of a least-squares fit, since a projection crowds steep sides."""
    if task.distance is Distance.PARAMETRIC or is_lined(task, 0) or is_lined(task, 1):
        return task
    cheap = surrogate(task)
    found = (Fixed() if all(map(knots.is_fixed, task.requests)) else Validated()).select(cheap)
    cheap = replace(cheap, smoothing=found.smoothing, roughness=found.roughness)
    return replace(task, t=fit_in(cheap, unjoined(found.space), task.t).t)


def leanest_net(task: Task) -> Selection:
    """The smallest net found, with the minimax fit that showed it to suffice."""
    assert task.options.tol is not None
    minimax, goal = minimax_task(task), max(task.options.tol, least_reachable(task))
    judge, path = _Judge(task, goal), _path(replace(minimax, distance=Distance.PARAMETRIC), goal)
    found = first_sufficient(map(judge.noted, path), judge.probe)
    if found.will_do:
        found = _trimmed(minimax, found, judge)
    elif judge.has_fairest and (fair := _fair_selection(judge, found)):
        return fair
    space, lean = found.space, found.trial
    if task.options.smooth == 0:
        check_determined(task, space)
    if not lean.outcome.verdict.penalty or task.options.smooth:
        return Selection(space, t=lean.t, fit=lean)
    ample = np.full_like(task.points, _AMPLE * task.options.tol)
    # A loss with a scale is the square up to that scale, which may be unknown yet.
    norm = Plain(Total.SQUARES) if has(task.norm, Calibrated) else task.norm
    smoothing = light_smoothing(_lightly_smoothed(task, space), norm.value(ample, task.weights))
    note = f"{LOOSE}, so a light bending penalty keeps it from oscillating there."
    return Selection(space, smoothing, t=lean.t, fit=lean, notes=(Event(note, Topic.SMOOTHING),))


def _trimmed(minimax: Task, best: Probe, judge: _Judge) -> Probe:
    """Take back knot lines that an axis was given early on the path and no longer needs."""
    task, limits = replace(sampled(minimax), distance=Distance.PARAMETRIC), Limits(minimax)
    numbers, goal = [0, 1], judge.goal
    for _ in range(_TRIMS):
        sizes = tuple(axis.size for axis in best.space.axes)
        numbers = [number for number in numbers if sizes[number] > limits.least[number]]
        if not numbers:
            break
        number = max(numbers, key=sizes.__getitem__)
        size = limits.scaled(sizes, (1 / _STEP,) * 2)[number]
        candidate = _candidate(task, best.space)
        for _ in range(2):
            candidate = _candidate(task, _refined(minimax, candidate, number, size, goal))
        is_hopeful = (
            candidate.space.size < best.space.size and candidate.distances.max() <= 2 * goal
        )
        found = judge.probe(candidate.space) if is_hopeful else None
        if found is not None and found.will_do:
            best = found
        else:
            numbers.remove(number)
    return best


def _fair_selection(judge: _Judge, closest: Probe) -> Selection | None:
    """The fairest surface, if it keeps the constraints and the tolerance as well as any."""
    task, (space, fit) = judge.task, judge.fairest
    reached = misses(fit.residuals, task).max() / judge.goal
    if reached > max(closest.at_points, 1):
        return None
    if not (trial := measured(task, fit.shape, task.t)).outcome.verdict.feasible:
        return None
    # It is the result: in so large a net another norm would be dear, and could change little.
    trial = trial if task.distance is Distance.PARAMETRIC else on_feet(task.points, trial)
    fixed, errors = at_parameters(task, trial.t), trial.residuals
    norm, notes = calibrated(fixed, trial.space, trial.t, of_errors(errors, task.norm), errors)
    trial = replace(trial, outcome=replace(trial.outcome, norm=norm), notes=notes)
    trial = revalued(replace(fixed, norm=norm), trial)
    trial = replace(trial, history=(trial.outcome.verdict.objective,))
    smoothing = fit.factor * exchange_rate(task, fit.residuals, task.weights)
    note = "No lean net keeps tol calmly, so this is a smoothed l2 fit in an ample one."
    events = (Event(note, Topic.SMOOTHING),)
    return Selection(space, smoothing, t=trial.t, fit=trial, is_final=True, notes=events)


def _lightly_smoothed(task: Task, space: Space) -> Shape:
    return _smoother(task, space).penalised(BENDING).fit(_LIGHT).shape


def _smoother(task: Task, space: Space) -> Smoother:
    return Smoother(unjoined(space), task.t, task.points, task.weights)


def _path(task: Task, goal: float) -> Iterator[_Candidate]:
    limits, rows = Limits(task), some_rows(len(task.t), MOST_ROWS)
    most = limits.total
    if task.options.constraints and not has(task.requests[0].basis, Piecewise):
        # A polynomial that nearly interpolates swings, and to constrain that is slow and in vain.
        most = min(most, len(task.t) // 2)

    def candidate(space: Space) -> _Candidate:
        return _candidate(task.take(rows), space)

    def gain(there: _Candidate) -> float:
        """The fall in the distances, chiefly the large ones, for the growth in size."""
        before, after = (np.sum((each.distances / goal) ** 4) + 1e-9 for each in (here, there))
        return float(np.log(before / after) / np.log(there.space.size / here.space.size))

    here = candidate(space_of(task, limits.least))
    while True:
        if len(rows) < len(task.t):
            shape = _smoother(task.take(rows), here.space).fit().shape
            rows = np.union1d(rows, _worst_rows(task, shape))
            here = candidate(here.space)
        yield here
        progress.report(f"refining {here.space.size} control points")
        sizes = tuple(axis.size for axis in here.space.axes)
        factor = _STRIDE if here.distances.max() > REACH * goal else _STEP
        options = []
        for number, factors in enumerate([(factor, 1.0), (1.0, factor)]):
            larger = limits.scaled(sizes, factors)
            if larger[number] > sizes[number] and prod(larger) <= most:
                options.append(candidate(_refined(task, here, number, larger[number], goal)))
        options = [each for each in options if each.space.size > here.space.size]
        if not options or here.space.size > _MOST_PER_POINT * len(task.t):
            return
        gains = [gain(option) for option in options]
        # Where neither axis gains, both may be needed, so the coarser one catches up.
        if max(gains) < _STALLED:
            gains = [-sum(axis.size for axis in option.space.axes) for option in options]
        here = options[int(np.argmax(gains))]


def _candidate(task: Task, space: Space) -> _Candidate:
    return _Candidate(space, task.t, misses(_smoother(task, space).fit().residuals, task))


def _worst_rows(task: Task, shape: Shape) -> IntArray:
    return np.argsort(-misses(shape.offsets(task.t, task.points), task))[:_WORST_ROWS]


def _refined(task: Task, here: _Candidate, number: int, size: int, goal: float) -> Space:
    axes = list(here.space.axes)
    if here.space.centres is not None:
        return space_of(task, (size, axes[1 - number].size))
    axes[number] = _evened(task, here, number, size, goal)
    return replace(here.space, axes=tuple(axes))


def _evened(task: Task, here: _Candidate, number: int, size: int, goal: float) -> Axis:
    """The axis at this size, with knots that even out the error (de Boor) if they are ours."""
    ruled, axis, sites = axis_of(task, number, size), here.space.axes[number], task.sites[number]
    if task.requests[number].knots is not None or not len(ruled.knots):
        return ruled
    breaks = axis.breaks
    errors = np.full(len(breaks) - 1, _NEGLIGIBLE * goal)
    np.maximum.at(errors, span_of(axis, here.t[:, number]), here.distances)
    shares = (errors / goal) ** (1 / (axis.degree + 2))
    shares *= (len(ruled.knots) + 1) / shares.sum()
    if is_lined(task, number):
        # Knots are of no use closer together than the lines of the grid.
        room = np.diff(np.interp(breaks, sites, np.arange(len(sites)))) * _DENSEST
        if len(ruled.knots) + ruled.degree >= room.sum():
            return ruled
        for _ in range(8):
            shares = np.minimum(shares * (len(ruled.knots) + 1) / shares.sum(), room)
    return respaced(axis, ruled, shares)
