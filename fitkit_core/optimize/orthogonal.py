"""The orthogonal fit: a descent over the feet, ended by a proven solve at the last of them."""

from dataclasses import replace

import numpy as np

from fitkit_core.convex.certificate import Verdict, judge
from fitkit_core.convex.forms import Total, form_of
from fitkit_core.convex.losses import is_robust
from fitkit_core.convex.noise import noise_level
from fitkit_core.convex.problem import Solution
from fitkit_core.convex.status import Status
from fitkit_core.errors import FitError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import TINY, FloatArray, lengths
from fitkit_core.linalg.ordering import distinct
from fitkit_core.optimize.descent import Descent, exact_floor, flat, is_endless
from fitkit_core.optimize.feet import slide
from fitkit_core.optimize.footing import Footing, Objective
from fitkit_core.optimize.smoothing import exchange_rate
from fitkit_core.optimize.surrogate import surrogate
from fitkit_core.optimize.task import Stop, Task, Trial
from fitkit_core.splines.oscillation import oscillation
from fitkit_core.splines.shape import domain_limits
from fitkit_core.splines.space import Space

# A descent ends when neither new control points nor new feet would gain more than this.
_SETTLED = 1e-3
# `converged` promises that a restart gains under 1%. Half of that leaves a margin.
_RESTART_GAIN, _MOST_RESTARTS = 5e-3, 40
_STALLED = "The foot points stalled where going on would make the model oscillate."
_HELD_BACK = "Some foot points were held back to keep the model from oscillating or folding."
# Empirical: the steps of the warm-up, and the noise levels beyond which it heeds a point less.
_WARM_UP_STEPS, _FAR = 20, 3.0
_MOST_STEPS = {Distance.GAUSS_NEWTON: 200, Distance.ALTERNATE: 2000}
# Empirical: a surface can slide along itself in many ways, each for a tiny gain and a dear step.
_SURFACE_GAIN = 4e-3


def fit_orthogonal(task: Task, first: Trial) -> Trial:
    """The orthogonal fit from a fit at the first parameters. Its objective never rises.

    A descent is held near the shape that it starts from, so it is started again from its own
    result until that gains next to nothing.
    """
    tolerance = _tolerance(task, first)
    objective = Objective(task, first.space)
    is_cheap = objective.is_least_squares or objective.is_reweighted
    needs_warming = task.distance is not Distance.ALTERNATE and not is_cheap

    def descended(start: Trial) -> Trial:
        start = _warmed_up(task, start) if needs_warming else start
        return _descended(
            Descent(task, start.shape, start.t, objective=objective), start, tolerance
        )

    trial = descended(first)
    # A restart only lifts the restraints and repeats the warm-up. If the first descent had neither,
    # and gained as little as a restart may, it has made that check already.
    is_free = _HELD_BACK not in trial.notes and not needs_warming
    is_checked = is_free and trial.total >= (1 - _RESTART_GAIN) * trial.history[0]
    for _ in range(_MOST_RESTARTS):
        if is_checked or trial.stop is not Stop.SETTLED or trial.total <= exact_floor(task):
            break
        again = descended(replace(trial, notes=first.notes))
        if again.total >= (1 - _RESTART_GAIN) * trial.total:
            break
        if oscillates(task, again) and not oscillates(task, trial):
            trial = replace(trial, stop=Stop.STALLED, notes=(*trial.notes, _STALLED))
            break
        history = (*trial.history, *(each for each in again.history if each <= trial.history[-1]))
        trial = replace(again, history=history, iterations=trial.iterations + again.iterations)
    else:
        note = f"The foot points were still moving after {trial.iterations} steps."
        trial = replace(trial, stop=Stop.BUDGET, notes=(*trial.notes, note))
    return _trimmed(task, _proven(task, trial) if objective.refits_by_kernels else trial)


def oscillates(task: Task, trial: Trial) -> bool:
    """Whether the trial is a curve that oscillates between its points."""
    if trial.t.ndim > 1:
        return False
    sites, noise = distinct(trial.space.axes[0].wrap(trial.t)), lengths(trial.residuals).max()
    return bool(oscillation(trial.shape, sites, noise, task.is_function).max(initial=0) > 2)


def _descended(descent: Descent, first: Trial, tolerance: float) -> Trial:
    task, most = descent.task, _MOST_STEPS[descent.task.distance]
    while True:
        descent.run(most, tolerance)
        here = descent.footing
        last = _refitted(descent, first)
        descent.steps += 1
        is_settled = last.total >= here.value * (1 - max(_SETTLED, tolerance))
        if descent.steps > most or is_settled or not descent.adopt(last.shape):
            break
    if last.total > here.value or not descent.allows(last.shape):
        last = holding(task, last, here)
    last, notes = _with_idle_feet_moved(task, last, descent), first.notes
    if descent.is_restrained:
        notes += (_HELD_BACK,)
    if descent.steps > most:
        notes += (f"The foot points were still moving after {most} steps.",)
    return replace(
        last,
        stop=Stop.BUDGET if descent.steps > most else Stop.SETTLED,
        iterations=descent.steps,
        history=(*descent.history, min(last.total, here.value)),
        notes=notes,
    )


def _refitted(descent: Descent, first: Trial) -> Trial:
    """The best fit at the descent's feet. Kernels find it without a proof, which `_proven` adds."""
    task, here = descent.task, descent.footing
    if (found := descent.objective.refitted(here)) is None:
        return solved_at(task, here)
    verdict = Verdict(Status.INACCURATE, found.residuals, found.value)
    outcome = replace(first.outcome, coefficients=found.shape.coefficients, verdict=verdict)
    return replace(first, t=wrapped(first.space, here.t), outcome=outcome)


def _proven(task: Task, trial: Trial) -> Trial:
    """The result of the descents, with a proven solve in place of their last refit."""
    *history, _ = trial.history
    here = Footing(trial.shape, trial.t[:, None], trial.residuals, trial.total)
    last = solved_at(task, here)
    if last.total > history[-1]:
        last = holding(task, last, here)
    return replace(trial, outcome=last.outcome, history=(*history, min(last.total, history[-1])))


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
    duals = lengths(verdict.dual)
    t = wrapped(last.space, descent.feet_on(last.shape))
    is_active = duals > 1e-6 * duals.max()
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
    rate = exchange_rate(task, first.residuals, task.weights) if task.smoothing else 1.0
    cheap = replace(surrogate(task), smoothing=task.smoothing / rate)
    if is_robust(task.norm):
        # Least squares would lead the feet towards an outlier, where the norm then keeps them.
        distances = lengths(first.residuals)
        far = _FAR * max(noise_level(distances, task.points.shape[1], first.space.size), TINY)
        cheap = replace(
            cheap, weights=task.weights / np.maximum(distances / far, 1).clip(max=1e3) ** 2
        )
    descent = Descent(cheap, first.shape, first.t, precision=1e-3)
    descent.run(_WARM_UP_STEPS, 1e-3 if first.t.ndim == 1 else _SURFACE_GAIN)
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
    if first.t.ndim > 1:
        return _SURFACE_GAIN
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
        solved = task.solve(replace(space, axes=(replace(axis, domain=span),)), t)
    else:
        solved = task.solve(space, (t - span[0]) / (span[1] - span[0]))
    return replace(trial, space=solved.space, t=solved.t, outcome=solved.outcome)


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
