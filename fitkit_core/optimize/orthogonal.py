"""The orthogonal fit: descents over the feet, ended by a proven solve at the last of them."""

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.convex.certificate import judge
from fitkit_core.convex.forms import Total, form_of
from fitkit_core.convex.losses import is_robust
from fitkit_core.convex.noise import noise_level
from fitkit_core.convex.problem import Solution
from fitkit_core.errors import FitError
from fitkit_core.events import Event, Topic
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import TINY, FloatArray, lengths
from fitkit_core.linalg.ordering import distinct
from fitkit_core.optimize.driver import Driver
from fitkit_core.optimize.feet import slide, wrapped
from fitkit_core.optimize.foot_model import FootModel, Projection, is_averaging
from fitkit_core.optimize.foot_step import FootStep, exact_floor, model_of_feet
from fitkit_core.optimize.smoothing import exchange_rate
from fitkit_core.optimize.surface_guard import has_bunched
from fitkit_core.optimize.surrogate import surrogate
from fitkit_core.optimize.task import Stop, Task, Trial
from fitkit_core.splines.oscillation import oscillation
from fitkit_core.splines.shape import Shape, domain_limits

# A descent ends when neither new control points nor new feet would gain more than this.
_SETTLED = 1e-3
# `converged` promises that a restart gains under 1%. Half of that leaves a margin.
_RESTART_GAIN, _MOST_RESTARTS = 5e-3, 40
# Empirical: the steps of the warm-up, and the noise levels beyond which it heeds a point less.
_WARM_UP_STEPS, _FAR = 20, 3.0
_MOST_STEPS = {Distance.GAUSS_NEWTON: 200, Distance.ALTERNATE: 2000}
# Empirical: a surface can slide along itself in many ways, each for a tiny gain and a dear step.
_SURFACE_GAIN = 4e-3
# Empirical: a stretch of a curve has so many feet at least, and a span so many stretches at most.
_PER_STRETCH = 8
_PRECISION = 1e-7


@dataclass(frozen=True, eq=False)
class _Descent:
    """Where a descent has ended, and how. Its `step` knows which feet were pinned."""

    end: Projection
    step: FootStep
    history: tuple[float, ...]
    steps: int
    stop: Stop


def fit_orthogonal(task: Task, first: Trial) -> Trial:
    """The orthogonal fit from a fit at the first parameters. Its objective never rises.

    The guards keep a descent near the shape that it starts from, so it is started again from its
    own result until that gains next to nothing.
    """
    model, tolerance = model_of_feet(task, first.space), _tolerance(task, first)
    is_cheap = model.is_least_squares or model.is_reweighted
    warms_up = task.distance is not Distance.ALTERNATE and not is_cheap

    def descended(start: Projection) -> _Descent:
        return _descended(model, _warmed_up(model, start) if warms_up else start, tolerance)

    t = first.t.reshape(len(first.t), -1)
    best = descended(Projection(first.shape, t, first.residuals, first.total))
    # A restart only lifts the restraints and repeats the warm-up. If the first descent had neither,
    # and gained as little as a restart may, it has made that check already.
    is_free = not best.step.is_restrained and not warms_up
    is_checked = is_free and best.end.total >= (1 - _RESTART_GAIN) * best.history[0]
    for _ in range(_MOST_RESTARTS):
        if is_checked or best.stop is not Stop.SETTLED or best.end.total <= exact_floor(task):
            break
        again = descended(best.end)
        if again.end.total >= (1 - _RESTART_GAIN) * best.end.total:
            break
        if _only_fills_the_noise(task, best.end, again.end):
            break
        if t.shape[1] == 2 and has_bunched(first.shape, again.end.shape, again.end.t):
            best.step.is_restrained = True
            break
        if oscillates(task, again.end) and not oscillates(task, best.end):
            best = replace(best, stop=Stop.STALLED)
            break
        history = continued(best.history, again.history)
        best = replace(again, history=history, steps=best.steps + again.steps)
    else:
        best = replace(best, stop=Stop.BUDGET)
    return _proven(model, best).after(*first.notes)


def _only_fills_the_noise(task: Task, before: Projection, after: Projection) -> bool:
    """Whether a curve has come nearer to its points only by winding about among them.

    Amid noise the true curve is a saddle of the distances (Duchamp and Stuetzle 1996). It is a
    maximum of the likelihood, since a longer curve spreads the chance of a point more thinly.
    """
    count = min(len(task.t) // _PER_STRETCH, _PER_STRETCH * before.shape.space.size)
    if task.t.ndim > 1 or count < before.shape.space.size / 2 or not after.residuals.any():
        return False

    def surprise(fitted: Projection) -> float:
        shape = fitted.shape  # Some of its feet may have been held back.
        t, residuals = slide(shape, task.points, fitted.t, domain_limits(shape.space), _SETTLED)
        stretches = lengths(np.diff(shape.at(np.quantile(t, np.linspace(0, 1, count + 1))), axis=0))
        along = np.log(stretches + _SETTLED * stretches.mean() + TINY).mean()
        return float(along + task.freedom * np.log(lengths(residuals).mean() + TINY))

    return surprise(after) > surprise(before)


def continued(history: tuple[float, ...], more: tuple[float, ...]) -> tuple[float, ...]:
    """A history, and the part of a later one that improves on it."""
    return (*history, *(each for each in more if each <= history[-1]))


def oscillates(task: Task, fitted: Trial | Projection) -> bool:
    """Whether this is a curve that oscillates between its points."""
    shape, t = fitted.shape, fitted.t.ravel()
    if len(shape.space.axes) > 1:
        return False
    sites = distinct(shape.space.axes[0].wrap(t))
    noise = lengths(shape.offsets(t, task.points)).max()
    return bool(oscillation(shape, sites, noise, task.is_function).max(initial=0) > 2)


def rough_feet(task: Task, shape: Shape, t: FloatArray, steps: int, gain: float) -> Projection:
    """Where a few steps lead, to the relative precision `gain`."""
    step = FootStep(model_of_feet(task, shape.space), shape, t, gain, gain)
    driver = Driver(step, step.first)
    driver.run(steps)
    return driver.state


def on_feet(points: FloatArray, trial: Trial) -> Trial:
    """The same shape, with each of its points measured from its foot."""
    t = trial.t.reshape(len(points), -1)
    t, residuals = slide(trial.shape, points, t, domain_limits(trial.space), _PRECISION)
    outcome = replace(trial.outcome, verdict=replace(trial.outcome.verdict, residuals=residuals))
    return replace(trial, t=wrapped(trial.space, t), outcome=outcome)


def _descended(model: FootModel, start: Projection, tolerance: float) -> _Descent:
    """Steps, and then the best shape for their feet, until that gains next to nothing too."""
    step = FootStep(model, start.shape, start.t, tolerance, _PRECISION)
    driver, most = Driver(step, step.first), _MOST_STEPS[model.task.distance]
    while True:
        driver.run(most)
        here, refit = driver.state, model.refitted(driver.state)
        driver.steps += 1
        is_settled = refit.total >= here.total * (1 - max(_SETTLED, tolerance))
        is_exact = here.total <= exact_floor(model.task)
        # On an endless curve, a point may have come nearer to another branch.
        if driver.steps > most or is_exact or (is_settled and not model.is_endless):
            break
        found = step.jump(here, refit.shape)
        if found is None or (is_settled and found.total >= (1 - _SETTLED) * here.total):
            break
        driver.adopt(found)
    is_better = refit.total <= here.total and step.allows(refit.shape)
    end = refit if is_better else replace(here, proof=refit.proof)
    stop = Stop.BUDGET if driver.steps > most else Stop.SETTLED
    return _Descent(end, step, continued(tuple(driver.history), (end.total,)), driver.steps, stop)


def _warmed_up(model: FootModel, first: Projection) -> Projection:
    """The fit at the feet of a least-squares descent, if it is better: those steps are cheap."""
    task, is_curve = model.task, len(model.space.axes) == 1
    rate = exchange_rate(task, first.residuals, task.weights) if task.smoothing else 1.0
    cheap = replace(surrogate(task), smoothing=task.smoothing / rate)
    if is_robust(task.norm):
        # Least squares would lead the feet towards an outlier, where the norm then keeps them.
        distances = lengths(first.residuals)
        far = _FAR * max(noise_level(distances, task.points.shape[1], model.space.size), TINY)
        cheap = replace(
            cheap, weights=task.weights / np.maximum(distances / far, 1).clip(max=1e3) ** 2
        )
    gain = _SETTLED if is_curve else _SURFACE_GAIN
    try:
        warm = model.refitted(rough_feet(cheap, first.shape, first.t, _WARM_UP_STEPS, gain))
    except FitError:
        return first
    return warm if warm.total < first.total else first


def _tolerance(task: Task, first: Trial) -> float:
    """The relative gain below which a step is not worth another. Empirical.

    Small gains only follow the noise, so where steps are dear, with many points or a norm that
    takes many passes, fewer are made; and also where no optimum was asked for.
    """
    is_direct = first.outcome.iterations == 1
    if first.t.ndim > 1:
        return _SURFACE_GAIN
    if is_direct and task.distance is Distance.ALTERNATE:
        return 1e-9  # It crawls, so a small gain does not mean that little is left.
    if is_averaging(task, first.space):
        return _SETTLED / 2
    per_point = 5e-9 if is_direct else 2e-7
    return min(len(task.points) * per_point, _SETTLED / 2)


def _proven(model: FootModel, descent: _Descent) -> Trial:
    """The descent's end, with the bound of a solve at its feet."""
    task, end, (*history, _) = model.task, descent.end, descent.history
    trial = model.solved(end)
    if trial.total > history[-1] or not descent.step.allows(trial.shape):
        objective = task.norm.value(end.residuals, task.weights)
        verdict = trial.outcome.verdict.at(end.residuals, objective, end.total - objective)
        outcome = replace(trial.outcome, coefficients=end.shape.coefficients, verdict=verdict)
        trial = replace(trial, outcome=outcome)
    trial = _with_idle_feet_moved(task, trial, descent.step)
    return replace(
        _trimmed(task, trial) if model.is_endless else trial,
        stop=descent.stop,
        iterations=descent.steps,
        history=(*history, min(trial.total, history[-1])),
        notes=_notes(descent),
    )


def _notes(descent: _Descent) -> tuple[Event, ...]:
    if descent.stop is Stop.STALLED:
        note = "The foot points stalled where going on would make the model oscillate."
    elif descent.stop is Stop.BUDGET:
        note = f"The foot points were still moving after {descent.steps - 1} steps."
    elif descent.step.is_restrained:
        note = "Some foot points were held back to keep the model from oscillating or folding."
    else:
        return ()
    return (Event(note, Topic.FEET),)


def _with_idle_feet_moved(task: Task, last: Trial, step: FootStep) -> Trial:
    """A minimax fit with true feet for the points that take no part in its proof.

    The last solve is free to slide the curve past them, as the maximum does not notice.
    """
    form, verdict = form_of(task.norm, task.points.shape[1]), last.outcome.verdict
    if form is None or form.total is not Total.MAX or verdict.dual is None:
        return last
    duals = lengths(verdict.dual)
    t = wrapped(last.space, step.projected(last.shape, last.t.reshape(len(duals), -1)).t)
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


def _trimmed(task: Task, trial: Trial) -> Trial:
    """An endless curve with its domain set to the range of its feet, or those to [0, 1]."""
    space, t = trial.space, trial.t
    (axis,), (low, high) = space.axes, (float(t.min()), float(t.max()))
    if low == high:
        return trial
    if task.is_t_given:
        return task.solve(replace(space, axes=(replace(axis, domain=(low, high)),)), t)
    return task.solve(space, (t - low) / (high - low))
