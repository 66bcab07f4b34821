"""`sigma`: weights stand in for it while the model is chosen, and the last solves use it whole."""

from dataclasses import replace

import numpy as np

from fitkit_core.convex.losses import estimate_notes
from fitkit_core.inputs.error_bars import inverse_roots
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.frames import apply_frames
from fitkit_core.optimize.driver import of_errors
from fitkit_core.optimize.site_errors import fit_with_site_errors
from fitkit_core.optimize.smoothing import exchange_rate
from fitkit_core.optimize.standard_errors import fit_across
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.parts.protocols import Calibrated, has
from fitkit_core.pipeline.select import Plan
from fitkit_core.pipeline.start import Start, typical_variances


def in_standard_errors(start: Start, plan: Plan, first: Trial) -> tuple[Plan, Trial]:
    """The fit under the error bars, from that under the weights. Residuals stay in data units."""
    data, rows = start.data, np.arange(len(start.data.points))
    assert data.bars is not None
    rows = rows if data.used is None else rows[data.used]
    rows = rows if start.order is None else rows[start.order]
    rows = rows if plan.excluded is None else rows[~plan.excluded]
    frames = inverse_roots(data.bars.covariances[rows])
    task = replace(plan.task, weights=data.weights[rows], frames=frames)
    site_errors = None if data.bars.sites is None else data.bars.sites[rows]
    errors = apply_frames(frames, first.residuals)
    if site_errors is not None:
        if start.options.is_logarithmic and data.t is not None:
            site_errors = site_errors / data.t[rows, None]
        slopes = [first.shape.at(first.t, axis) for axis in range(site_errors.shape[1])]
        swings = (np.sum(apply_frames(frames, each) ** 2, axis=1) for each in slopes)
        errors = (
            errors
            / np.sqrt(1 + sum(a * b**2 for a, b in zip(swings, site_errors.T, strict=True)))[
                :, None
            ]
        )
    task = _converted(task, plan.task, first, errors, float(np.median(typical_variances(data))))
    if site_errors is not None and site_errors.any():
        last, trial = fit_with_site_errors(task, site_errors, first)
    else:
        if task.distance is Distance.PARAMETRIC:
            trial = replace(task.solve(first.space, first.t), stop=first.stop)
        else:
            trial = fit_across(task, first)
        last = replace(task, t=trial.t, anchors=task.anchors or (task.t, task.points))
    verdict = replace(
        trial.outcome.verdict,
        residuals=trial.shape.offsets(trial.t, task.points),
        dual=None if (dual := trial.outcome.verdict.dual) is None else apply_frames(frames, dual),
    )
    outdated = estimate_notes(plan.task.norm, first.outcome.norm)
    notes = [*estimate_notes(plan.task.norm, task.norm), *first.notes, *trial.notes]
    trial = replace(
        trial,
        outcome=replace(trial.outcome, verdict=verdict),
        notes=tuple(note for note in notes if note not in outdated or note == notes[0]),
    )
    return replace(plan, last=replace(last, starts=())), trial


def _converted(
    task: Task, weighted: Task, first: Trial, errors: FloatArray, variance: float
) -> Task:
    """The task with the norm's scale, and a penalty of the same effect, in standard errors."""
    count = len(errors)
    errors = errors * (count / (count - min(first.space.size, count / 2))) ** 0.5
    norm: object = task.norm
    if has(norm, Calibrated):
        task = replace(task, norm=norm.calibrated(of_errors(errors, task.norm)))
    if not task.smoothing:
        return task
    before = exchange_rate(weighted, first.residuals, weighted.weights)
    after = exchange_rate(replace(task, points=errors), errors, task.weights)
    return replace(task, smoothing=task.smoothing / before / variance * after)
