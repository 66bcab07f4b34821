"""The orthogonal fit: a descent over the feet, ended by a proven solve at the last of them."""

from dataclasses import replace

import numpy as np

from fitkit_core.convex.certificate import judge
from fitkit_core.convex.forms import Total, form_of
from fitkit_core.convex.problem import Solution
from fitkit_core.convex.status import Status
from fitkit_core.errors import FitError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import FloatArray, lengths
from fitkit_core.optimize.descent import Descent, Footing, flat, is_endless
from fitkit_core.optimize.feet import slide
from fitkit_core.optimize.sketch import sketch_task
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.splines.shape import domain_limits
from fitkit_core.splines.space import Space

# A fit is settled when neither new control points nor new feet would gain more than this.
_SETTLED = 1e-3
_WARM_UP_STEPS = 20
_MOST_STEPS = {Distance.GAUSS_NEWTON: 200, Distance.ALTERNATE: 2000}


def fit_orthogonal(task: Task, first: Trial) -> Trial:
    """The orthogonal fit from a fit at the first parameters. Its objective never rises."""
    tolerance, most = _tolerance(task, first), _MOST_STEPS[task.distance]
    first = _warmed_up(task, first)
    descent = Descent(task, first.shape, first.t)
    while True:
        descent.run(most, tolerance)
        here = descent.footing
        last = solved_at(task, here)
        descent.steps += 1
        is_settled = last.total >= here.value * (1 - _SETTLED)
        if descent.steps > most or is_settled or not descent.adopt(last.shape):
            break
    if last.total > here.value:
        last = holding(task, last, here)
    last = _with_idle_feet_moved(task, last, descent)
    notes = []
    if descent.is_restrained:
        notes.append("Some foot points were held back to keep the curve calm between the points.")
    status = Status.CONVERGED
    if descent.steps > most:
        status = Status.LIMIT
        notes.append(f"The foot points were still moving after {most} steps.")
    return replace(
        _trimmed(task, last),
        status=status if last.status.good else last.status,
        iterations=descent.steps,
        history=(*descent.history, min(last.total, here.value)),
        notes=(*first.notes, *notes),
    )


def wrapped(space: Space, t: FloatArray) -> FloatArray:
    """(n, axes) parameters within the domain, and as a task takes them."""
    return flat(np.stack([axis.wrap(c) for axis, c in zip(space.axes, t.T, strict=True)]).T)


def solved_at(task: Task, here: Footing) -> Trial:
    """The proven solve at these feet."""
    space = here.shape.space
    return task.solve(space, wrapped(space, here.t), here.shape.coefficients)


def _with_idle_feet_moved(task: Task, last: Trial, descent: Descent) -> Trial:
    """A minimax fit with true feet for the points that take no part in its proof.

    The last solve is free to slide the curve past them, as the maximum does not notice.
    """
    form, verdict = form_of(task.norm, task.points.shape[1]), last.outcome.verdict
    if form is None or form.total is not Total.MAX or verdict.dual is None:
        return last
    pulls = lengths(verdict.dual)
    t = wrapped(last.space, descent.feet_on(last.shape))
    is_active = pulls > 1e-6 * pulls.max()
    t[is_active] = last.t[is_active]
    try:
        moved = judge(
            task.problem(last.space, t), Solution(last.outcome.coefficients, verdict.dual)
        )
    except FitError:
        return last
    if not moved.status.good or moved.objective > verdict.objective:
        return last
    return replace(last, t=t, outcome=replace(last.outcome, verdict=moved))


def _warmed_up(task: Task, first: Trial) -> Trial:
    """The fit at the feet of a least-squares descent, if it is better: those steps are cheap."""
    form = form_of(task.norm, task.points.shape[1])
    if (
        task.distance is Distance.ALTERNATE
        or task.smoothing
        or (form and form.total is Total.SQUARES)
    ):
        return first
    descent = Descent(sketch_task(task), first.shape, first.t, precision=1e-3)
    descent.run(_WARM_UP_STEPS, 1e-3)
    try:
        warm = solved_at(task, descent.footing)
    except FitError:
        return first
    return replace(warm, notes=first.notes) if warm.total < first.total else first


def _tolerance(task: Task, first: Trial) -> float:
    """The relative gain below which a step is not worth another. Empirical.

    Small gains only follow the noise, so where steps are dear, with many points or a norm that
    takes many passes, fewer are made.
    """
    is_direct = first.outcome.iterations == 1
    if is_direct and task.distance is Distance.ALTERNATE:
        return 1e-9  # It crawls, so a small gain does not mean that little is left.
    per_point = 5e-9 if is_direct else 2e-7
    return min(len(task.points) * per_point, _SETTLED / 2)


def _trimmed(task: Task, trial: Trial) -> Trial:
    """An endless curve with its domain set to the range of its feet, or those to [0, 1]."""
    space, t = trial.space, trial.t
    (axis, *_), span = space.axes, (float(t.min()), float(t.max()))
    if not is_endless(task, space) or span[0] == span[1]:
        return trial
    if task.is_t_given:
        return task.solve(replace(space, axes=(replace(axis, domain=span),)), t)
    return task.solve(space, (t - span[0]) / (span[1] - span[0]))


def holding(task: Task, last: Trial, here: Footing) -> Trial:
    """The last solve's proof with the shape from before it."""
    objective = task.norm.value(here.residuals, task.weights)
    verdict = last.outcome.verdict.at(here.residuals, objective, here.value - objective)
    outcome = replace(last.outcome, coefficients=here.shape.coefficients, verdict=verdict)
    return replace(last, outcome=outcome)


def on_feet(points: FloatArray, trial: Trial) -> Trial:
    """The same shape, with each of its points measured from its foot."""
    t = trial.t.reshape(len(points), -1)
    t, residuals = slide(trial.shape, points, t, domain_limits(trial.space), 1e-7)
    outcome = replace(trial.outcome, verdict=replace(trial.outcome.verdict, residuals=residuals))
    return replace(trial, t=wrapped(trial.space, t), outcome=outcome)
