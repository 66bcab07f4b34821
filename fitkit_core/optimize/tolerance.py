"""`tol`: the fewest control points that keep every distance within a tolerance."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fitkit_core import progress
from fitkit_core.convex.forms import Total
from fitkit_core.convex.pilot import Plain
from fitkit_core.errors import FitError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import FloatArray, lengths, rounding_error
from fitkit_core.linalg.ordering import distinct
from fitkit_core.optimize.best_knots import best_knots
from fitkit_core.optimize.driver import calibrated, fit_in
from fitkit_core.optimize.fewest_knots import fewest_knots
from fitkit_core.optimize.orthogonal import on_feet, oscillates
from fitkit_core.optimize.smoothing import settle_smoothing
from fitkit_core.optimize.surrogate import ladder
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.optimize.weights import with_equal_weights
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Rational, has
from fitkit_core.splines import knots
from fitkit_core.splines.bending import BENDING
from fitkit_core.splines.layout import DEFAULT_DEGREE
from fitkit_core.splines.shape import Shape, sample_parameters
from fitkit_core.splines.space import Space
from fitkit_core.splines.support import is_supported

# The searches aim this much lower, so that the last solve's own gap cannot break the tolerance.
_MARGIN = 1 - 2e-6
_MENDING_ROUNDS = 12
# A penalty that costs less than this share of the extent is lost in the rounding.
_FAINTEST = 1e-7
# Rungs of the ladder without a smaller error, after which more control points are no help.
_PATIENCE = 4
# An error that keeps this share of the last has not fallen.
_STALLED = 0.999


def worst(trial: Trial) -> float:
    """The largest distance."""
    return float(lengths(trial.residuals).max())


def minimax_task(task: Task) -> Task:
    """The task in unweighted linf, on a solver that takes it."""
    options = replace(task.options, solver=registry.create(registry.Kind.SOLVER, "auto"))
    return replace(task, norm=Plain(Total.MAX), weights=np.ones(len(task.points)), options=options)


def leanest_curve(task: Task, given: Space | None) -> Trial:
    """The minimax fit with the fewest control points found for `tol`, or in the `given` space."""
    assert task.options.tol is not None
    minimax = minimax_task(task)
    goal = max(task.options.tol * _MARGIN, least_reachable(task))
    first = given or next(ladder(minimax))
    moves_knots = knots.may_move_knots(task.requests[0], first)
    if given is not None:
        space, t = best_knots(minimax, given, task.t, True) if moves_knots else (given, task.t)
        return fit_minimax(minimax, space, t)
    if not moves_knots:
        return _leanest_of(minimax, ladder(minimax), goal)
    return _with_free_knots(minimax, first, goal)


def _with_free_knots(minimax: Task, first: Space, goal: float) -> Trial:
    def fault(trial: Trial) -> tuple[bool, float]:
        return oscillates(minimax, trial), max(worst(trial) - goal, 0.0)

    def searched(task: Task) -> Trial:
        space, guarded = fewest_knots(task, first, task.t, goal)
        trial = _first_rows(_mended(guarded, _at_fixed_places(guarded, space), goal), len(task.t))
        # Close to interpolation, knots that follow the sites are calmer than halved spans.
        through = task.space(len(task.sites[0])) if any(fault(trial)) else None
        return min(trial, _at_fixed_places(task, through), key=fault) if through else trial

    trial = searched(minimax)
    if any(fault(trial)) and minimax.distance is not Distance.PARAMETRIC and minimax.extent > 0:
        # Parameters that were made to ignore the noise are no start for following it.
        trial = min(trial, searched(_by_chords(minimax)), key=fault)
    if fault(trial)[0] and not minimax.options.smooth:
        with suppress(FitError):
            bent = _least_bent(minimax, trial, max(goal, _FAINTEST * minimax.extent))
            trial = trial if fault(bent)[0] else bent
    # One piece may do at a lower degree, and a conic needs no knots if it has weights.
    if trial.space.size == first.size or has(first.basis, Rational):
        for size in range(2, min(trial.space.size, DEFAULT_DEGREE + 2)):
            single = minimax.space(size)
            if single and not any(fault(smaller := fit_minimax(minimax, single, minimax.t))):
                return smaller
    return trial


def _least_bent(minimax: Task, wild: Trial, goal: float) -> Trial:
    """A calm fit for a wild one: knots to spare, and a penalty too light to cost the goal."""
    edges = np.union1d(minimax.sites[0], wild.space.axes[0].domain)
    space = knots.with_knots(wild.space, np.append(edges[1:-1], (edges[:-1] + edges[1:]) / 2))
    coefficients = wild.outcome.coefficients
    energy = BENDING.penalty(wild.space, 1.0, coefficients.shape[1]).value(coefficients)
    return _at_fixed_places(replace(minimax, smoothing=goal / 2 / (energy or 1.0)), space)


def _by_chords(task: Task) -> Task:
    """The task with centripetal parameters, in the order of its present ones."""
    order, (start, stop) = np.argsort(task.t, kind="stable"), task.domains[0]
    path = task.points[np.append(order, order[:1]) if task.requests[0].closed else order]
    reached = np.append(0, np.cumsum(np.sqrt(lengths(np.diff(path, axis=0)))))
    t = np.empty_like(task.t)
    t[order] = start + (stop - start) * reached[: len(t)] / reached[-1]
    return replace(task, t=t.clip(start, stop))


def _at_fixed_places(minimax: Task, space: Space) -> Trial:
    """The minimax fit at the task's own parameters. Weights would save no knot by now."""
    if has(space.basis, Rational):
        space = with_equal_weights(space)
    prepared, notes = settle_smoothing(minimax, space, minimax.t)
    return replace(prepared.solve(space, minimax.t), notes=notes)


def fit_minimax(minimax: Task, space: Space, t: FloatArray) -> Trial:
    """The minimax fit in a space, with its smoothing, weights and feet."""
    progress.report(f"minimax fit of {space.size} control points")
    prepared, notes = settle_smoothing(minimax, space, t)
    return fit_in(prepared, space, t).after(*notes)


def _leanest_of(minimax: Task, spaces: Iterable[Space], goal: float) -> Trial:
    """The first of these growing spaces that meets the goal, narrowed down by bisection."""
    best, below, stalls = None, 0, 0
    for space in spaces:
        trial = fit_minimax(minimax, space, minimax.t)
        stalls = 0 if best is None or worst(trial) < _STALLED * worst(best) else stalls + 1
        best = trial if best is None or not stalls else best
        if worst(trial) <= goal:
            best = trial
            break
        if stalls >= _PATIENCE and space.size > len(minimax.points) / 4:
            break
        below = space.size
    assert best is not None
    while worst(best) <= goal and 0 < below < best.space.size - 1:
        size = (below + best.space.size) // 2
        between = minimax.space(size)
        trial = best if between is None else fit_minimax(minimax, between, minimax.t)
        best, below = (trial, below) if between and worst(trial) <= goal else (best, size)
    return best


def least_reachable(task: Task) -> float:
    """Just above what no model gets below: rounding, or half the spread at one site."""
    floor, t = 4 * rounding_error(task.points), task.t.reshape(len(task.t), -1)
    if task.distance is not Distance.PARAMETRIC:
        return floor
    order = np.lexsort(t.T)
    starts = np.flatnonzero(np.diff(t[order], axis=0, prepend=-np.inf).any(axis=1))
    points = task.points[order]
    spreads = np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts)
    return max(floor, 1.001 * float(spreads.max()) / 2)


def _first_rows(trial: Trial, count: int) -> Trial:
    """The trial without its guards."""
    verdict = trial.outcome.verdict
    verdict = replace(verdict, residuals=verdict.residuals[:count], dual=None)
    return replace(trial, t=trial.t[:count], outcome=replace(trial.outcome, verdict=verdict))


def _mended(guarded: Task, trial: Trial, goal: float) -> Trial:
    """Add knots where constraints or smoothing, which the search did not see, break the goal."""
    if not (guarded.options.constraints or guarded.options.smooth):
        return trial
    for _ in range(_MENDING_ROUNDS):
        reached = trial.outcome.verdict.objective
        if reached <= goal:
            break
        (axis,), sites = trial.space.axes, distinct(trial.t)
        is_out = lengths(trial.residuals) * guarded.weights > max(goal, 0.99 * reached)
        spans = np.unique(knots.span_of(axis, trial.t[is_out]))
        middles = knots.splitting_knots(axis, sites, 2)[spans]
        space = knots.with_knots(trial.space, np.append(axis.knots, middles[np.isfinite(middles)]))
        if space.size == trial.space.size or not is_supported(space, sites):
            break
        finer = _at_fixed_places(guarded, space)
        if finer.outcome.verdict.objective > _STALLED * reached:
            break
        trial = finer
    return trial


def within_tolerance(task: Task, lean: Trial) -> Trial:
    """The optimum of the caller's norm in the space of the minimax fit, if that keeps the
    tolerance too; and else the minimax fit.
    """
    assert task.options.tol is not None
    if task.distance is not Distance.PARAMETRIC:
        lean = on_feet(task.points, lean)
    t = lean.t
    # Pseudo-observations may have determined control points that the data alone do not.
    is_held = t.ndim > 1 or bool(task.smoothing) or is_supported(lean.space, distinct(t))
    fixed = replace(
        task, distance=Distance.PARAMETRIC, t=t, anchors=task.anchors or (task.t, task.points)
    )
    space = lean.space if is_held else next(ladder(fixed))
    norm, notes = calibrated(fixed, space, t, fixed.problem(space, t))
    fixed, limit = replace(fixed, norm=norm), max(task.options.tol, worst(lean) * (1 + 1e-6))
    own = _own_optimum(fixed, lean, limit) if is_held else None
    trial = own.after(*notes) if own else _in_own_norm(fixed, lean)
    return replace(trial, history=(trial.outcome.verdict.objective,))


def _in_own_norm(task: Task, lean: Trial) -> Trial:
    """The minimax fit, measured at all the points in the task's norm, where it proves nothing."""
    residuals = lean.shape.offsets(task.t, task.points)
    verdict = replace(lean.outcome.verdict, lower_bound=None, gap=None, dual=None)
    verdict = verdict.at(residuals, task.norm.value(residuals, task.weights), verdict.penalty)
    note = f"This is the minimax fit: the {registry.name_of(task.norm)} one would break tol."
    outcome = replace(lean.outcome, verdict=verdict)
    return replace(lean, t=task.t, outcome=outcome, notes=(*lean.notes, note))


def _own_optimum(task: Task, lean: Trial, limit: float) -> Trial | None:
    """The optimum of the task's norm, if it keeps the limit and is as calm as the minimax fit."""
    try:
        own = task.solve(lean.space, task.t)
    except FitError:
        return None
    if not own.is_confirmed or worst(own) > limit:
        return None
    apart = Shape(lean.space, own.outcome.coefficients - lean.outcome.coefficients)
    return own if lengths(apart.at(sample_parameters(lean.space, 3))).max() <= 4 * limit else None
