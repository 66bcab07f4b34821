"""Decides which outer loops a task needs, and runs them."""

from dataclasses import replace

import numpy as np

from fitkit_core.arrays import BoolArray, FloatArray
from fitkit_core.errors import InputError
from fitkit_core.options import Distance
from fitkit_core.protocols import Errors, Piecewise, has, suits
from fitkit_core.refine.best_knots import best_knots
from fitkit_core.refine.layout import lay_out
from fitkit_core.refine.orthogonal import total
from fitkit_core.refine.polish import polish, prepare
from fitkit_core.refine.readmission import readmit
from fitkit_core.refine.screening import screen
from fitkit_core.refine.sizing import choose_space, has_free_knots
from fitkit_core.refine.sketch import space_of_size, subset
from fitkit_core.refine.support import check_support, is_supported
from fitkit_core.refine.task import Task, Trial
from fitkit_core.refine.tolerance import leanest_curve, within_tolerance
from fitkit_core.space import Space
from fitkit_core.status import Status

# Empirical: a smoothed curve gets at least this many control points, so the penalty decides.
_GENEROUS_SIZE = 40


def run(task: Task) -> Trial:
    """Fit the task."""
    return _run_curve(task) if len(task.requests) == 1 else _run_surface(task)


def _run_surface(task: Task) -> Trial:
    axes = []
    for request, domain, sites in zip(task.requests, task.domains, task.sites, strict=True):
        if request.size is None and not isinstance(request.knots, np.ndarray):
            request = replace(request, size=min(len(sites), 3 + round(len(task.t) ** 0.2)))
        axes.append(lay_out(request, domain, sites))
    space = Space(task.requests[0].basis, tuple(axes))
    task, notes = prepare(task, space, task.t)
    return _noted(polish(task, space, task.t), notes)


def _run_curve(task: Task) -> Trial:
    """Choose knots and feet by the sound points alone, then give every point its say."""
    given = _given_space(task)
    task, flagged = _screened(task, given)
    sound = subset(task, np.flatnonzero(~flagged)) if flagged.any() else task
    if given is not None and flagged.any():
        given = _given_space(sound)
    if task.options.tol is not None:
        return within_tolerance(task, flagged, leanest_curve(sound, given))

    space, t, notes = (given, sound.t, ()) if given else _chosen_space(sound)
    sound, more_notes = prepare(sound, space, t)
    trial = polish(sound, space, t)
    if _wants_optimal_knots(task) and len(space.axes[0].knots):
        trial = _with_optimal_knots(sound, space, trial)
    if flagged.any():
        trial = readmit(
            replace(task, norm=sound.norm, smoothing=sound.smoothing, strays=flagged),
            flagged,
            trial,
        )
    return _noted(trial, (*notes, *more_notes))


def _noted(trial: Trial, notes: tuple[str, ...]) -> Trial:
    return replace(trial, notes=(*notes, *trial.notes)) if notes else trial


def _wants_optimal_knots(task: Task) -> bool:
    rule = task.requests[0].knots
    return isinstance(rule, str) and rule == "optimal"


def _given_space(task: Task) -> Space | None:
    """The space that the caller's size or knots fix, if they do."""
    (request,), (sites,) = task.requests, task.sites
    if request.size is None and not isinstance(request.knots, np.ndarray):
        return None
    space = Space(request.basis, (lay_out(request, task.domains[0], sites),))
    if not task.options.smooth:
        check_support(space, sites, "x" if task.is_function else "t")
    return space


def _screened(task: Task, given: Space | None) -> tuple[Task, BoolArray]:
    """The outliers, if the norm is meant for them and an outer loop could be misled by them."""
    nobody = np.zeros(len(task.points), bool)
    is_plain = given is not None and task.distance is Distance.PARAMETRIC
    if suits(task.norm) is not Errors.OUTLIERS or (
        is_plain and task.options.tol is None and not _wants_optimal_knots(task)
    ):
        return task, nobody
    flagged = screen(task)
    if not flagged.any() or len(np.unique(task.t[~flagged])) < 2:
        return task, nobody
    spread = task
    if (
        task.distance is not Distance.PARAMETRIC
        and task.domains == ((0, 1),)
        and not task.options.closed
    ):
        # The curve is to end where the sound points do.
        low, high = task.t[~flagged].min(), task.t[~flagged].max()
        spread = replace(task, t=((task.t - low) / (high - low)).clip(0, 1))
    if given is not None and not task.options.smooth:
        rest = subset(spread, np.flatnonzero(~flagged))
        space = Space(given.basis, (lay_out(task.requests[0], task.domains[0], rest.sites[0]),))
        if not is_supported(space, rest.sites[0]):
            return task, nobody
    return spread, flagged


def _chosen_space(task: Task) -> tuple[Space, FloatArray, tuple[str, ...]]:
    is_smoothed = task.options.smooth and has(task.requests[0].basis, Piecewise)
    # With a penalty only the size is wanted from the search, and knots by a rule serve best.
    rough = replace(
        task, requests=(replace(task.requests[0], knots=task.requests[0].knots or "quantile"),)
    )
    chosen = choose_space(rough if is_smoothed else task)
    space, t = chosen.shape.space, chosen.t
    if is_smoothed:
        most = min(max(2 * space.size, _GENEROUS_SIZE), len(task.sites[0]))
        spaces = (space_of_size(task, size) for size in range(most, space.size, -1))
        space = next(filter(None, spaces), space)
    return space, t, (f"Chose {space.size} control points from the data.",)


def _with_optimal_knots(task: Task, space: Space, first: Trial) -> Trial:
    """The fit at the best knots found, unless the first ones do better in the caller's norm."""
    if not has_free_knots(space) or space.axes[0].degree == 0:
        raise InputError(
            'knots="optimal" moves the knots of a B-spline of degree 1 or more. '
            "Use basis=bspline or nurbs, or another rule for the knots."
        )
    moved = polish(task, *best_knots(task, space, first.t, suits(task.norm) is Errors.BOUNDED))
    best = min(first, moved, key=total)
    return replace(best, status=Status.CONVERGED if best.status.good else best.status)
