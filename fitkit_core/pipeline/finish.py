"""Turns the certified trial into the caller's Fit, with an entry for every input row."""

import time
from dataclasses import replace

import numpy as np

from fitkit_core.events import concluded
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import BoolArray, FloatArray, lengths
from fitkit_core.linalg.ordering import inverse, spread_out, take_rows
from fitkit_core.model import Model
from fitkit_core.optimize.feet import nearest_parameters
from fitkit_core.optimize.nets import rejoined
from fitkit_core.optimize.task import Trial
from fitkit_core.parts import registry
from fitkit_core.pipeline.certify import Certified
from fitkit_core.pipeline.face import with_face
from fitkit_core.pipeline.select import Plan
from fitkit_core.pipeline.start import Start
from fitkit_core.result import Fit
from fitkit_core.splines.kept_penalty import Smoothing
from fitkit_core.splines.logarithmic import LogSpace, unlogged


def finish(start: Start, plan: Plan, certified: Certified, is_scalar: bool, began: float) -> Fit:
    """The Fit. Rows that were excluded, or have weight 0, are measured against the model too."""
    trial, excluded = certified.trial, plan.excluded
    if excluded is not None:
        trial = _with_excluded(plan, trial, excluded)
    if start.order is not None:
        # Only a fit at given parameters is reordered, so its t is the caller's.
        assert start.data.t is not None
        back = inverse(start.order)
        trial = replace(trial, t=start.data.select(start.data.t), outcome=trial.outcome.take(back))
        excluded = None if excluded is None else take_rows(excluded, back)
    if len(trial.space.axes) == 2:
        trial = rejoined(trial, plan.selection.space)
    if start.options.is_logarithmic:
        assert start.data.t is not None
        x = start.data.select(start.data.t)
        trial = replace(
            trial, t=x, space=LogSpace.of(trial.space, (float(x.min()), float(x.max())))
        )
    data, verdict, tol = start.data, trial.outcome.verdict, start.options.tol
    norm, factor, roughness = (
        registry.name_of(start.options.norm),
        plan.task.smoothing,
        plan.task.roughness,
    )
    axis = unlogged(trial.space).axes[0]
    smoothing = Smoothing.of(norm, float(factor), roughness, axis) if factor else None
    model = Model(
        trial.space,
        trial.outcome.coefficients,
        start.is_function,
        is_scalar,
        dict(plan.selection.metadata),
        smoothing,
        link=start.options.link,
    )
    t = spread_out(_unfolded(start, trial), data.used, np.nan)
    given, residuals = start.given or data, spread_out(verdict.residuals, data.used, np.nan)
    if given.points is not data.points:  # Those of logarithms.
        residuals = -given.points * np.expm1(-residuals)
    if data.used is not None:
        idle = ~data.used if data.known is None else data.known & ~data.used
        if idle.any():
            t[idle] = _idle_parameters(start, trial, idle)
            if start.repeats is not None and start.distance is not Distance.PARAMETRIC:
                t[start.repeats.rows] = _repeated_parameters(start, t)
            residuals[idle] = given.points[idle] - model(t[idle]).reshape(-1, model.dimension)
    dual = None if verdict.dual is None else spread_out(verdict.dual, data.used, 0.0)
    excluded = None if excluded is None else spread_out(excluded, data.used, False)
    outliers = None
    if tol is not None:  # The tolerance holds for every point that is not an outlier.
        limits = tol if data.bars is None else tol * data.bars.shortest
        outliers = (lengths(residuals) > limits) & (False if excluded is None else excluded)
    notes = (*data.notes, *certified.notes, *plan.notes, *trial.notes, *trial.outcome.notes)
    notes += _twist_notes(start, trial)
    if len(model.space.axes) == 2:
        model, on_face = with_face(start, model, t, excluded)
        notes += on_face
    coordinates = 0 if is_scalar else slice(None)
    return Fit(
        model=model,
        points=given.points[:, coordinates],
        weights=data.weights,
        t=t,
        residuals=residuals[:, coordinates],
        objective=verdict.objective,
        lower_bound=verdict.lower_bound,
        gap=verdict.gap,
        dual=None if dual is None else dual[:, coordinates],
        status=certified.status,
        norm=norm,
        distance="parametric" if start.distance is Distance.PARAMETRIC else "orthogonal",
        solver=trial.outcome.solver,
        iterations=trial.iterations,
        history=trial.history,
        seconds=time.perf_counter() - began,
        **concluded(notes),
        _outliers=outliers,
        _excluded=excluded,
        _task=plan.last_task(certified.trial),
        _bars=given.bars,
    )


def _twist_notes(start: Start, trial: Trial) -> tuple[str, ...]:
    """Those who ask for degree 1 over x and y often mean a plane."""
    is_asked = start.options.degree is not None or all(start.options.sizes)
    if not is_asked or [(axis.size, axis.degree) for axis in trial.space.axes] != [(2, 1)] * 2:
        return ()
    return (
        "This surface is bilinear: its xy term absorbs a twist. For a plane and its flatness, use "
        'fit_element(points, "plane").',
    )


def _with_excluded(plan: Plan, trial: Trial, excluded: BoolArray) -> Trial:
    """The trial with a parameter and a residual for the excluded rows, whose duals are 0."""
    verdict, shape, points = trial.outcome.verdict, trial.shape, plan.whole.points[excluded]
    t, residuals = plan.whole.t.copy(), spread_out(verdict.residuals, ~excluded, 0.0)
    t[~excluded] = trial.t
    if plan.task.distance is not Distance.PARAMETRIC:
        t[excluded] = nearest_parameters(shape.space, shape.coefficients, points)
    residuals[excluded] = shape.offsets(t[excluded], points)
    dual = None if verdict.dual is None else spread_out(verdict.dual, ~excluded, 0.0)
    verdict = replace(verdict, residuals=residuals, dual=dual)
    return replace(trial, t=t, outcome=replace(trial.outcome, verdict=verdict))


def _unfolded(start: Start, trial: Trial) -> FloatArray:
    """The trial's parameters, each in the period in which the caller gave it."""
    data = start.data
    if data.t is None or not start.options.closed:
        return trial.t
    given = data.select(data.t)
    if start.distance is Distance.PARAMETRIC:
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
    if start.data.t is not None and start.distance is Distance.PARAMETRIC:
        return start.data.t[idle]
    from scipy.spatial import KDTree

    places = start.data.select(start.data.points) - trial.residuals
    nearest: FloatArray = trial.t[KDTree(places).query(start.data.points[idle])[1]]
    return nearest
