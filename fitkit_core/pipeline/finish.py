"""Turns the last trial into the caller's Fit, with an entry for every input row."""

from dataclasses import replace
from typing import Any

import numpy as np

from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray
from fitkit_core.linalg.ordering import inverse
from fitkit_core.model import Model
from fitkit_core.optimize.task import Trial
from fitkit_core.parts import registry
from fitkit_core.pipeline.start import Start
from fitkit_core.result import Fit


def finish(start: Start, trial: Trial, is_scalar: bool, seconds: float) -> Fit:
    """The Fit. Rows of weight 0 are measured against the model too."""
    if start.order is not None:
        trial = _in_input_order(start, trial, start.order)
    task, data, verdict = start.task, start.data, trial.outcome.verdict
    model = Model(trial.space, trial.outcome.coefficients, task.is_function, is_scalar)
    t = _spread(_unfolded(start, trial), data.used, np.nan)
    residuals = _spread(verdict.residuals, data.used, np.nan)
    if data.used is not None:
        idle = ~data.used if data.known is None else data.known & ~data.used
        if idle.any():
            t[idle] = _idle_parameters(start, trial, idle)
            if start.repeats is not None and task.distance is not Distance.PARAMETRIC:
                t[start.repeats.rows] = _repeated_parameters(start, t)
            residuals[idle] = data.points[idle] - model(t[idle]).reshape(-1, model.dimension)
    dual = None if verdict.dual is None else _spread(verdict.dual, data.used, 0.0)
    coordinates = 0 if is_scalar else slice(None)
    return Fit(
        model=model,
        points=data.points[:, coordinates],
        weights=data.weights,
        t=t,
        residuals=residuals[:, coordinates],
        objective=verdict.objective,
        lower_bound=verdict.lower_bound,
        gap=verdict.gap,
        dual=None if dual is None else dual[:, coordinates],
        status=trial.status,
        norm=registry.name_of(task.options.norm),
        distance="parametric" if task.distance is Distance.PARAMETRIC else "orthogonal",
        solver=trial.outcome.solver,
        iterations=trial.iterations,
        history=trial.history,
        seconds=seconds,
        notes=tuple(dict.fromkeys((*start.notes, *trial.notes, *trial.outcome.notes))),
        _outliers=None if trial.outliers is None else _spread(trial.outliers, data.used, False),
    )


def _in_input_order(start: Start, trial: Trial, order: IntArray) -> Trial:
    """Only a fit at given parameters is reordered, so its t is the caller's."""
    assert start.data.t is not None
    back = inverse(order)
    outliers = None if trial.outliers is None else trial.outliers[back]
    t, outcome = start.data.select(start.data.t), trial.outcome.take(back)
    return replace(trial, t=t, outcome=outcome, outliers=outliers)


def _spread(values: Any, used: BoolArray | None, filler: float) -> Any:
    if used is None:
        return values
    spread = np.full((len(used), *values.shape[1:]), filler, dtype=values.dtype)
    spread[used] = values
    return spread


def _unfolded(start: Start, trial: Trial) -> FloatArray:
    """The trial's parameters, each in the period in which the caller gave it."""
    task, data = start.task, start.data
    if data.t is None or not task.options.closed:
        return trial.t
    given = data.select(data.t)
    if task.distance is Distance.PARAMETRIC:
        return given
    period, t = trial.space.axes[0].length, trial.t.copy()
    along = t.reshape(len(t), -1)[:, 0]
    along += period * np.round((given.reshape(len(t), -1)[:, 0] - along) / period)
    return t


def _repeated_parameters(start: Start, t: FloatArray) -> FloatArray:
    """Those of the originals, one period on where that keeps them in order."""
    assert start.repeats is not None
    rows, originals = start.repeats.rows, start.repeats.originals
    if start.data.t is None:
        return np.where(t[originals] == 0, 1.0, t[originals])
    shifted: FloatArray = t[originals] + (start.data.t[rows] - start.data.t[originals])
    return shifted


def _idle_parameters(start: Start, trial: Trial, idle: BoolArray) -> FloatArray:
    """Given parameters, or else those of the nearest fitted places."""
    if start.data.t is not None and start.task.distance is Distance.PARAMETRIC:
        return start.data.t[idle]
    from scipy.spatial import KDTree

    places = start.task.points - trial.residuals
    nearest: FloatArray = trial.t[KDTree(places).query(start.data.points[idle])[1]]
    return nearest
