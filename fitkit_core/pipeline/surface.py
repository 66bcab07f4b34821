"""Decides which outer loops a surface needs, and runs them."""

from dataclasses import replace

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import BoolArray
from fitkit_core.optimize.sketch import sketch_task, without
from fitkit_core.optimize.surface_feet import fit_feet
from fitkit_core.optimize.surface_weights import fit_weighted
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.parts.protocols import Errors, suits
from fitkit_core.pipeline.polish import prepare
from fitkit_core.pipeline.readmission import readmit
from fitkit_core.pipeline.surface_layout import (
    check_spread,
    is_gridded,
    rejoined,
    space_of,
    unjoined,
)
from fitkit_core.pipeline.surface_screening import screen_surface
from fitkit_core.pipeline.surface_sizing import choose_net, generous_net
from fitkit_core.pipeline.surface_support import (
    CALM_SWING,
    TOLERATED_SWING,
    calmed,
    check_held,
    is_held,
)
from fitkit_core.pipeline.surface_tolerance import fit_to_tolerance
from fitkit_core.splines.knots import is_fixed, wants_optimal_knots
from fitkit_core.splines.space import Space

# Empirical: scattered points are sparse with fewer than this many for each control point.
_SPARSE = 5


def run_surface(task: Task) -> Trial:
    """Choose the net, smoothing and feet by the sound points, then give every point its say."""
    _check(task)
    flagged = _screened(task)
    sound = without(task, flagged)
    if task.options.tol is not None:
        return fit_to_tolerance(_with_feet(task, sound, flagged), flagged)
    sound, space, notes = _laid_out(sound)
    plain = unjoined(space)
    sound, more_notes = prepare(sound, plain, sound.t)
    is_parametric = task.distance is Distance.PARAMETRIC
    trial = fit_weighted(sound, plain) if is_parametric else fit_feet(sound, plain)
    if flagged.any():
        trial = readmit(replace(task, norm=sound.norm, smoothing=sound.smoothing), flagged, trial)
    return rejoined(trial.after(*notes, *more_notes), space)


def _check(task: Task) -> None:
    if any(map(wants_optimal_knots, task.requests)):
        raise InputError(
            'knots="optimal" is for curves. On a surface give tol=, which places the knots '
            'where they are needed, or use knots="uniform", "quantile" or values.'
        )
    check_spread(task)


def _screened(task: Task) -> BoolArray:
    """The outliers, if the norm is meant for them and an outer loop could be misled by them."""
    is_plain = all(map(is_fixed, task.requests)) and task.distance is Distance.PARAMETRIC
    if suits(task.norm) is not Errors.OUTLIERS or (is_plain and task.options.tol is None):
        return np.zeros(len(task.points), bool)
    return screen_surface(task)


def _with_feet(task: Task, sound: Task, flagged: BoolArray) -> Task:
    """The task at the feet of a least-squares fit, since a projection crowds steep sides."""
    if task.distance is Distance.PARAMETRIC or is_gridded(task):
        return task
    sketch, space, _ = _laid_out(sketch_task(sound))
    t, space = task.t.copy(), unjoined(space)
    t[~flagged] = fit_feet(prepare(sketch, space, sketch.t)[0], space).t
    return replace(task, t=t)


def _laid_out(task: Task) -> tuple[Task, Space, tuple[str, ...]]:
    """The space, and the task with any smoothing that it needs there."""
    return _given(task) if all(map(is_fixed, task.requests)) else _chosen(task)


def _given(task: Task) -> tuple[Task, Space, tuple[str, ...]]:
    space, notes = space_of(task, (0, 0)), tuple[str, ...]()
    if task.options.smooth == 0:
        check_held(task, space)
    elif task.options.smooth is None and not is_held(task, space, TOLERATED_SWING):
        task, notes = calmed(task, unjoined(space), lightest=True)
    return task, space, notes


def _chosen(task: Task) -> tuple[Task, Space, tuple[str, ...]]:
    space, notes = choose_net(task), tuple[str, ...]()
    is_sparse = len(task.t) < _SPARSE * space.size and not is_gridded(task)
    if task.options.smooth == 0:
        check_held(task, space)
    elif task.options.smooth:
        space = generous_net(task, space)
    elif is_sparse or not is_held(task, space, CALM_SWING):
        space = generous_net(task, space)
        task, notes = calmed(task, unjoined(space), lightest=False)
    rows, columns = (axis.size for axis in space.axes)
    return task, space, (f"Chose {rows} x {columns} control points from the data.", *notes)
