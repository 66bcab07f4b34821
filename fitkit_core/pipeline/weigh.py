"""`sigma`: weights stand in for it while the model is chosen, and the last solves use it whole."""

from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from fitkit_core.convex.losses import estimate_notes, floored, is_robust
from fitkit_core.errors import FitError
from fitkit_core.inputs.error_bars import inverse_roots
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.frames import apply_frames
from fitkit_core.optimize.fitting import of_errors
from fitkit_core.optimize.orthogonal import fit_orthogonal
from fitkit_core.optimize.site_errors import fit_with_site_errors
from fitkit_core.optimize.smoothing import exchange_rate
from fitkit_core.optimize.support import noise_of
from fitkit_core.optimize.task import Task, Trial, data_of, on_data
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Calibrated, Norm, has
from fitkit_core.pipeline.select import Plan
from fitkit_core.pipeline.start import Start, typical_variances
from fitkit_core.pipeline.tolerance.check import Promise
from fitkit_core.pipeline.tolerance.fitting import revalued


def for_choosing(start: Start) -> Start:
    """The start for the stages in data units, which cannot use a scale in standard errors."""
    data, norm = start.data, start.options.norm
    if data.bars is None:
        return start
    if _has_scale(norm, data.points.shape[1]):
        norm = registry.create(registry.Kind.NORM, "huber" if is_robust(norm) else "l2")
    # Errors of the sites count only where there is a slope, so they are no floor.
    stated = np.mean(data.select(data.bars.deviations) ** 2, axis=1)
    variance = float(np.median(stated * start.weights))
    options = replace(start.options, norm=norm, variance=variance)
    if not options.tol:
        return replace(start, options=options)
    bars = data.select(data.bars.shortest)[slice(None) if start.order is None else start.order]
    typical = float(np.median(bars))
    options = replace(options, tol=options.tol * typical, error_bar=typical)
    return replace(start, options=options, allowances=bars / typical if np.ptp(bars) else None)


def _has_scale(norm: Norm, dimension: int) -> bool:
    """Whether the norm is no power of the residuals, and does not take its scale from them."""
    residuals = np.linspace(-1, 2, 8 * dimension).reshape(8, dimension)
    if has(norm, Calibrated):
        problem = of_errors(residuals, cast(Norm, norm))
        return cast(object, norm.calibrated(problem)) is norm
    with np.errstate(all="ignore"):
        values = np.array([norm.value(size * residuals, np.ones(8)) for size in (1e-6, 1, 1e6)])
        return not np.isclose(values[0] / values[1] * (values[2] / values[1]), 1)


def in_standard_errors(start: Start, plan: Plan, first: Trial) -> tuple[Plan, Trial]:
    """The fit under the error bars, from that under the weights. Residuals stay in data units."""
    data, rows = start.data, np.arange(len(start.data.points))
    assert data.bars is not None
    rows = rows if data.used is None else rows[data.used]
    rows = rows if start.order is None else rows[start.order]
    rows = rows if plan.excluded is None else rows[~plan.excluded]
    frames = inverse_roots(data.bars.covariances[rows])
    task = replace(plan.task, norm=start.options.norm, weights=data.weights[rows], frames=frames)
    site_errors = None if data.bars.sites is None else data.bars.sites[rows]
    errors = apply_frames(frames, first.residuals)
    if site_errors is not None:
        if start.options.is_logarithmic and data.t is not None:
            site_errors = site_errors / data.t[rows, None]
        slopes = [first.shape.at(first.t, axis) for axis in range(site_errors.shape[1])]
        sensitivities = (np.sum(apply_frames(frames, each) ** 2, axis=1) for each in slopes)
        errors = (
            errors
            / np.sqrt(1 + sum(a * b**2 for a, b in zip(sensitivities, site_errors.T, strict=True)))[
                :, None
            ]
        )
    task = _converted(task, plan.task, first, errors, float(np.median(typical_variances(data))))
    if site_errors is not None and site_errors.any():
        last, trial = fit_with_site_errors(task, site_errors, first)
    elif task.options.tol is not None:
        last = on_data(task, replace(data_of(task), t=first.t))
        trial = _within_tol(last, Promise(plan.task, task.options.tol), first)
    else:
        trial = replace(task.solve(first.space, first.t), stop=first.stop)
        if task.distance is not Distance.PARAMETRIC:
            trial = fit_orthogonal(task, trial)
        last = on_data(task, replace(data_of(task), t=trial.t))
    verdict = replace(
        trial.outcome.verdict,
        residuals=trial.shape.offsets(trial.t, task.points),
        dual=None if (dual := trial.outcome.verdict.dual) is None else apply_frames(frames, dual),
    )
    notes = (*first.notes, *estimate_notes(start.options.norm, task.norm), *trial.notes)
    trial = replace(trial, outcome=replace(trial.outcome, verdict=verdict), notes=notes)
    return replace(plan, last=last), trial


def _within_tol(task: Task, promise: Promise, first: Trial) -> Trial:
    """The optimum if the first fit was one, and this keeps the promise too; or else the first."""
    if first.outcome.verdict.lower_bound is not None:
        with suppress(FitError):
            trial = task.solve(first.space, first.t)
            verdict = replace(
                trial.outcome.verdict, residuals=trial.shape.offsets(first.t, task.points)
            )
            if promise.is_kept(replace(trial, outcome=replace(trial.outcome, verdict=verdict))):
                return trial
    trial = revalued(task, replace(first, outcome=replace(first.outcome, norm=task.norm), notes=()))
    return replace(trial, history=(trial.outcome.verdict.objective,))


def _converted(
    task: Task, weighted: Task, first: Trial, errors: FloatArray, variance: float
) -> Task:
    """The task with the norm's scale, and a penalty of the same effect, in standard errors."""
    count = len(errors)
    errors = errors * (count / (count - min(first.space.size, count / 2))) ** 0.5
    norm: object = task.norm
    if has(norm, Calibrated):
        estimated = norm.calibrated(of_errors(errors, task.norm))
        least = noise_of(weighted).least_level / variance**0.5
        task = replace(task, norm=floored(task.norm, estimated, lambda: least))
    if not task.smoothing:
        return task
    before = exchange_rate(weighted, first.residuals, weighted.weights)
    after = exchange_rate(replace(task, points=errors), errors, task.weights)
    return replace(task, smoothing=task.smoothing / before / variance * after)
