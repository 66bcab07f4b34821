"""Orthogonal distance on a surface."""

from dataclasses import replace

from fitkit_core.feet import domain_limits, slide
from fitkit_core.refine.orthogonal import shape_of, wrapped
from fitkit_core.refine.task import Task, Trial


def on_feet(task: Task, trial: Trial) -> Trial:
    """The same surface, with each point measured from its foot."""
    t, residuals = slide(shape_of(trial), task.points, trial.t, domain_limits(trial.space), 1e-7)
    verdict = replace(trial.outcome.verdict, residuals=residuals)
    outcome = replace(trial.outcome, verdict=verdict)
    return replace(trial, t=wrapped(trial.space, t), outcome=outcome)
