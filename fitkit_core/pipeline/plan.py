"""Decides which outer loops a task needs, and runs them."""

from dataclasses import replace

import numpy as np

from fitkit_core.convex.status import Status
from fitkit_core.errors import InputError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import BoolArray, FloatArray
from fitkit_core.optimize.best_knots import best_knots
from fitkit_core.optimize.sketch import space_of_size, without
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.parts.protocols import Errors, Piecewise, has, suits
from fitkit_core.pipeline.gaps import bridged
from fitkit_core.pipeline.polish import polish, prepare
from fitkit_core.pipeline.readmission import readmit
from fitkit_core.pipeline.screening import screen
from fitkit_core.pipeline.sizing import choose_space
from fitkit_core.pipeline.surface import run_surface
from fitkit_core.pipeline.tolerance import leanest_curve, within_tolerance
from fitkit_core.splines.knots import is_fixed, may_move_knots, wants_optimal_knots
from fitkit_core.splines.layout import lay_out
from fitkit_core.splines.space import Space
from fitkit_core.splines.support import check_support, is_supported

# Empirical: a smoothed curve gets at least this many control points, so the penalty decides.
_GENEROUS_SIZE = 40
_DOUBLINGS = 3


def run(task: Task) -> Trial:
    """Fit the task."""
    return _run_curve(task) if len(task.requests) == 1 else run_surface(task)


def _run_curve(task: Task) -> Trial:
    """Choose knots and feet by the sound points alone, then give every point its say."""
    given = _given_space(task)
    task, flagged = _screened(task, given)
    sound = without(task, flagged)
    if given is not None and flagged.any():
        given = _given_space(sound)
    if task.options.tol is not None:
        return within_tolerance(task, flagged, leanest_curve(sound, given))

    sound, trial = _fit_in(sound, given, sound.t) if given else _fit_at_chosen_size(sound)
    if flagged.any():
        task = replace(
            task, norm=sound.norm, smoothing=sound.smoothing, bridge=sound.bridge, strays=flagged
        )
        trial = readmit(task, flagged, trial)
    return trial


def _fit_in(task: Task, space: Space, t: FloatArray) -> tuple[Task, Trial]:
    """The task with its smoothing and scale settled, and its fit."""
    task, notes = prepare(task, space, t)
    trial = polish(task, space, t)
    if wants_optimal_knots(task.requests[0]) and len(space.axes[0].knots):
        trial = _with_optimal_knots(task, space, trial)
    return task, trial.after(*notes)


def _fit_at_chosen_size(task: Task) -> tuple[Task, Trial]:
    space, t, on_size = _chosen_space(task)
    task, space, on_gaps = bridged(task, space)
    # The choice did not see the constraints, which may need more freedom than the data do.
    doublings = _DOUBLINGS if task.options.constraints else 0
    while True:
        try:
            settled, trial = _fit_in(task, space, t)
        except InputError:
            larger = _largest_space(task, space, 2 * space.size) if doublings else space
            if larger is space:
                raise
            space, t, doublings = larger, task.t, doublings - 1
        else:
            chosen = f"Chose {space.size} control points from the data."
            return settled, trial.after(chosen, *on_size, *on_gaps)


def _given_space(task: Task) -> Space | None:
    """The space that the caller's size or knots fix, if they do."""
    (request,), (sites,) = task.requests, task.sites
    if not is_fixed(request):
        return None
    space = Space(request.basis, (lay_out(request, task.domains[0], sites),))
    if not task.options.smooth:
        check_support(space, sites, "x" if task.is_function else "t")
    return space


def _screened(task: Task, given: Space | None) -> tuple[Task, BoolArray]:
    """The outliers, if the norm is meant for them and an outer loop could be misled by them."""
    nobody = np.zeros(len(task.points), bool)
    is_plain = given is not None and task.distance is Distance.PARAMETRIC
    if is_plain and task.options.tol is None and not wants_optimal_knots(task.requests[0]):
        return task, nobody
    if suits(task.norm) is Errors.OUTLIERS:
        flagged = screen(task)
    else:  # In any norm, a cloud's strays have no place along the curve to be fitted at.
        flagged = nobody if task.ordered or task.strays is None else task.strays
    if not flagged.any() or len(np.unique(task.t[~flagged])) < 2:
        return task, nobody
    spread = task
    if not (task.distance is Distance.PARAMETRIC or task.is_t_given or task.options.closed):
        # The curve is to end where the sound points do.
        low, high = task.t[~flagged].min(), task.t[~flagged].max()
        spread = replace(task, t=((task.t - low) / (high - low)).clip(0, 1))
    if given is not None and not task.options.smooth:
        rest = without(spread, flagged)
        space = Space(given.basis, (lay_out(task.requests[0], task.domains[0], rest.sites[0]),))
        if not is_supported(space, rest.sites[0]):
            return task, nobody
    return spread, flagged


def _chosen_space(task: Task) -> tuple[Space, FloatArray, tuple[str, ...]]:
    (request,) = task.requests
    if not (task.options.smooth and has(request.basis, Piecewise)):
        return choose_space(task)
    # With a penalty only the size is wanted from the search, and knots by a rule serve best.
    space, t, notes = choose_space(
        replace(task, requests=(replace(request, knots=request.knots or "quantile"),))
    )
    return _largest_space(task, space, max(2 * space.size, _GENEROUS_SIZE)), t, notes


def _largest_space(task: Task, least: Space, most: int) -> Space:
    """The largest space of up to `most` control points that the data bear, or else `least`."""
    sizes = range(min(most, len(task.sites[0])), least.size, -1)
    return next(filter(None, (space_of_size(task, size) for size in sizes)), least)


def _with_optimal_knots(task: Task, space: Space, first: Trial) -> Trial:
    """The fit at the best knots found, unless the first ones do better in the caller's norm."""
    if not may_move_knots(task.requests[0], space):
        raise InputError(
            'knots="optimal" moves the knots of a B-spline of degree 1 or more. '
            "Use basis=bspline or nurbs, or another rule for the knots."
        )
    moved = polish(task, *best_knots(task, space, first.t, suits(task.norm) is Errors.BOUNDED))
    best = moved if moved.total < first.total else first
    return replace(best, status=Status.CONVERGED if best.status.good else best.status)
