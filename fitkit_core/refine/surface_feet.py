"""Orthogonal distance on a surface: a short descent that ends before the surface folds.

A surface can slide along itself in far more ways than a curve, each for a tiny gain, and every
step is dear. So the gain that is worth a step rises quickly.
"""

from dataclasses import replace

from fitkit_core import progress
from fitkit_core.arrays import lengths, rounding_error
from fitkit_core.feet import domain_limits, slide
from fitkit_core.refine.descent import Descent, Footing
from fitkit_core.refine.orthogonal import shape_of, total, wrapped
from fitkit_core.refine.surface_calm import SurfaceCalm
from fitkit_core.refine.task import Task, Trial
from fitkit_core.status import Status

# Empirical: the relative gain that the first step must bring, its growth a step, and its limit.
_FIRST_GAIN, _IMPATIENCE, _LAST_GAIN = 1e-3, 1.5, 5e-2
_MOST_STEPS = 100
_MOST_FAILURES = 3
_PRECISION = 1e-5


def fit_feet(task: Task, first: Trial) -> Trial:
    """The orthogonal fit from a fit at the task's parameters. Its objective never rises."""
    calm = SurfaceCalm(task, shape_of(first))
    descent = Descent(task, shape_of(first), first.t, _PRECISION)
    history, is_calm = [descent.footing.value], True
    here, failures, status = descent.footing, 0, Status.CONVERGED
    while failures < _MOST_FAILURES and lengths(here.residuals).max() > rounding_error(task.points):
        if descent.steps == _MOST_STEPS:
            status = Status.LIMIT
            break
        progress.report(f"foot points, step {descent.steps + 1}")
        if not descent.step():
            failures += 1
            continue
        if not (is_calm := calm.accepts(descent.footing.shape)):
            break
        before, here, failures = here.value, descent.footing, 0
        history.append(here.value)
        if before - here.value < before * min(_FIRST_GAIN * _IMPATIENCE**descent.steps, _LAST_GAIN):
            break

    space, start = here.shape.space, here.shape.coefficients
    last = task.solve(space, wrapped(space, here.t), lambda problem: replace(problem, start=start))
    if total(last) > here.value or not calm.accepts(shape_of(last)):
        last = _kept(task, last, here)
    notes = first.notes
    if not is_calm:
        notes += ("The foot points were held back to keep the surface from folding or spreading.",)
    if status is Status.LIMIT:
        notes += (f"The foot points were still moving after {_MOST_STEPS} steps.",)
    return replace(
        last,
        status=status if last.status.good else last.status,
        iterations=descent.steps + 1,
        history=(*history, min(total(last), here.value)),
        notes=notes,
    )


def _kept(task: Task, last: Trial, here: Footing) -> Trial:
    """The surface from before the last solve, with what that solve has proven about it."""
    verdict, objective = last.outcome.verdict, task.norm.value(here.residuals, task.weights)
    penalty, bound, gap = here.value - objective, verdict.lower_bound, verdict.gap
    if bound is not None:
        bound = min(max(bound + verdict.penalty - penalty, 0.0), objective)
        gap = 1 - bound / objective if verdict.objective > 0 < objective else 0.0
    verdict = replace(verdict, residuals=here.residuals, objective=objective, penalty=penalty)
    verdict = replace(verdict, lower_bound=bound, gap=gap)
    outcome = replace(last.outcome, coefficients=here.shape.coefficients, verdict=verdict)
    return replace(last, outcome=outcome)


def on_feet(task: Task, trial: Trial) -> Trial:
    """The same surface, with each point measured from its foot."""
    t, residuals = slide(shape_of(trial), task.points, trial.t, domain_limits(trial.space), 1e-7)
    verdict = replace(trial.outcome.verdict, residuals=residuals)
    outcome = replace(trial.outcome, verdict=verdict)
    return replace(trial, t=wrapped(trial.space, t), outcome=outcome)
