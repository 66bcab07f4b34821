"""The orthogonal fit: descents over the feet, ended by a proven solve at the last of them."""

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.caching import cached_property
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
from fitkit_core.optimize.driver import Driver, needed_gain
from fitkit_core.optimize.feet import slide, wrapped
from fitkit_core.optimize.foot_model import FootModel, Projection, is_left_to_us
from fitkit_core.optimize.foot_step import FootStep, model_of_feet
from fitkit_core.optimize.smoothing import exchange_rate
from fitkit_core.optimize.surface_guard import has_bunched, has_flown
from fitkit_core.optimize.surrogate import surrogate
from fitkit_core.optimize.task import Stop, Task, Trial
from fitkit_core.splines.oscillation import oscillation
from fitkit_core.splines.shape import Shape, domain_limits

# A descent ends when neither new control points nor new feet would gain more than this.
_SETTLED = 1e-3
# `converged` promises that a restart gains under 1%. Half of that leaves a margin.
_RESTART_GAIN, _MOST_RESTARTS = 5e-3, 40
# Empirical: the steps, and the restarts, within which a goal must come.
_STEPS_TO_GOAL, _RESTARTS_TO_GOAL = 20, 3
# Empirical: the steps of the warm-up, and the noise levels beyond which it heeds a point less.
_WARM_UP_STEPS, _FAR = 20, 3.0
_MOST_STEPS = {Distance.GAUSS_NEWTON: 200, Distance.ALTERNATE: 2000}
# Empirical: a surface can slide along itself in many ways, each for a tiny gain and a dear step.
_SURFACE_GAIN = 4e-3
# Empirical: a stretch of a curve has so many feet at least, and a span so many stretches at most.
_PER_STRETCH = 8
# Empirical: with so many points for each control point, the residuals are mostly noise.
_AVERAGED = 4
# Empirical: for each point, the gain that pays for a step of least squares, and for any other.
_PER_PASS, _PER_SOLVE = 5e-9, 2e-7
_PRECISION = 1e-7


@dataclass(frozen=True, eq=False)
class _Descent:
    """From what objective a descent `began`, and its end. Its `step` knows the pinned feet."""

    model: FootModel
    began: float
    end: Projection
    step: FootStep
    history: tuple[float, ...]
    steps: int
    stop: Stop

    @cached_property
    def surprise(self) -> float:
        """Minus the log likelihood of a curve among dense points, for each point; or else 0.

        Amid noise the true curve is a saddle of the distances (Duchamp and Stuetzle 1996). It is a
        maximum of the likelihood, since a longer curve spreads the chance of a point more thinly.
        """
        model, shape, rows = self.model, self.end.shape, len(self.end.t)
        count = min(rows // _PER_STRETCH, _PER_STRETCH * shape.space.size)
        if len(shape.space.axes) > 1 or count < shape.space.size / 2:
            return 0.0
        free = model.projected(shape, self.end.t, model.limits(), _SETTLED)  # Some were held back.
        ranks = np.arange(count + 1) * ((rows - 1) / count)
        places = shape.at(np.interp(ranks, np.arange(rows), np.sort(free.t[:, 0])))
        stretches = lengths(places[1:] - places[:-1])
        along = np.log(stretches + _SETTLED * stretches.sum() / count + TINY).sum() / count
        return float(along + model.task.freedom * np.log(lengths(free.residuals).sum() + TINY))


def fit_orthogonal(task: Task, first: Trial, goal: float = 0.0, enough: float = 0.0) -> Trial:
    """The orthogonal fit from a fit at the first parameters. Its objective never rises."""
    return fit_feet(task, first.shape, first.t, goal, enough).after(*first.notes)


def fit_feet(
    task: Task, shape: Shape, t: FloatArray, goal: float = 0.0, enough: float = 0.0
) -> Trial:
    """The orthogonal fit from any shape that keeps the constraints and is near the points at t.

    The guards keep a descent near the shape that it starts from, so it is started again from its
    own result until that gains next to nothing, or gains by what the guards are there to prevent.
    Given a `goal` for the objective, it ends there, or once the gains are too slow to lead there.
    There is no restart below the objective `enough`, where the caller will make one of its own.
    """
    model = model_of_feet(task, shape.space)
    best = _descended(model, shape, t.reshape(len(t), -1), goal)
    before = model.measured(shape, t.reshape(len(t), -1)).total if goal else np.inf
    # A first descent that gained as little as a restart may has made that check already.
    is_checked = best.end.total >= (1 - _RESTART_GAIN) * best.began
    for _ in range(_MOST_RESTARTS):
        if (
            is_checked
            or best.stop is not Stop.SETTLED
            or best.end.total <= max(model.floor, enough)
        ):
            break
        if 1 - best.end.total / before < needed_gain(best.end.total, goal, _RESTARTS_TO_GOAL):
            break
        before, again = best.end.total, _descended(model, best.end.shape, best.end.t, goal)
        if again.end.total >= (1 - _RESTART_GAIN) * best.end.total:
            break
        later, feet = again.end.shape, again.end.t
        if t.ndim == 2 and (
            has_bunched(shape, later, feet) or has_flown(shape, later, task.points)
        ):
            best.step.is_restrained = True
            break
        if again.surprise > best.surprise:
            break
        if oscillates(task, again.end) and not oscillates(task, best.end):
            best = replace(best, stop=Stop.STALLED)
            break
        history = continued(best.history, again.history)
        best = replace(again, history=history, steps=best.steps + again.steps)
    else:
        best = replace(best, stop=Stop.BUDGET)
    return _proven(best)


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


def rough_feet(
    model: FootModel, shape: Shape, t: FloatArray, steps: int, gain: float
) -> Projection:
    """Where a few steps lead, to the relative precision `gain`."""
    step = FootStep(model, shape, t, gain)
    driver = Driver(step, step.first)
    driver.run(steps)
    return driver.state


def on_feet(points: FloatArray, trial: Trial) -> Trial:
    """The same shape, with each of its points measured from its foot."""
    t = trial.t.reshape(len(points), -1)
    t, residuals = slide(trial.shape, points, t, domain_limits(trial.space), _PRECISION)
    outcome = replace(trial.outcome, verdict=replace(trial.outcome.verdict, residuals=residuals))
    return replace(trial, t=wrapped(trial.space, t), outcome=outcome)


def _descended(model: FootModel, shape: Shape, t: FloatArray, goal: float) -> _Descent:
    """Steps, and then the best shape for their feet, until that gains next to nothing too."""
    began = 0.0
    if _warms_up(model):
        start = _warmed_up(model, cold := model.measured(shape, t))
        began, shape, t = cold.total, start.shape, start.t
    pace = goal and needed_gain(model.measured(shape, t).total, goal, _STEPS_TO_GOAL)
    step = FootStep(model, shape, t, tolerance := max(_tolerance(model), pace))
    driver, most = Driver(step, step.first), _MOST_STEPS[model.task.distance]
    while True:
        driver.run(most)
        here, refit = driver.state, model.refitted(driver.state)
        driver.steps += 1
        is_settled = refit.total >= here.total * (1 - max(_SETTLED, tolerance))
        is_exact = here.total <= model.floor
        # On an endless curve, a point may have come nearer to another branch.
        if driver.steps > most or is_exact or (is_settled and not model.is_endless):
            break
        found = step.jump(here, refit.shape)
        least = max(_SETTLED, needed_gain(here.total, goal, _STEPS_TO_GOAL))
        if found is None or found.total >= (1 - least) * here.total:
            break
        driver.adopt(found)
    is_better = refit.total <= here.total and step.allows(refit.shape)
    end = refit if is_better else replace(here, proof=refit.proof)
    stop = Stop.BUDGET if driver.steps > most else Stop.SETTLED
    history = continued(tuple(driver.history), (end.total,))
    return _Descent(model, max(began, history[0]), end, step, history, driver.steps, stop)


def _warms_up(model: FootModel) -> bool:
    is_cheap = model.is_least_squares or model.is_reweighted
    return not is_cheap and model.task.distance is not Distance.ALTERNATE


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
    # Dropping the constraints must not set the ends free.
    quick = model_of_feet(cheap, model.space, keeps_ends=not model.is_endless)
    try:
        warm = model.refitted(rough_feet(quick, first.shape, first.t, _WARM_UP_STEPS, gain))
    except FitError:
        return first
    return warm if warm.total < first.total else first


def _tolerance(model: FootModel) -> float:
    """The relative gain below which a step is not worth another.

    Small gains only follow the noise, so where steps are dear, with many points or a norm that
    takes many passes, fewer are made; and also where no optimum was asked for.
    """
    task = model.task
    is_direct = model.is_least_squares and not task.options.constraints
    if task.t.ndim > 1:
        return _SURFACE_GAIN
    if is_direct and task.distance is Distance.ALTERNATE:
        return 1e-9  # It crawls, so a small gain does not mean that little is left.
    if is_left_to_us(task) and len(task.t) >= _AVERAGED * model.space.size:
        return min(max(len(task.t) * _PER_PASS, _SETTLED), _RESTART_GAIN / 2)
    return min(len(task.t) * (_PER_PASS if is_direct else _PER_SOLVE), _SETTLED / 2)


def _proven(descent: _Descent) -> Trial:
    """The descent's end, with the bound of a solve at its feet."""
    model, end, (*history, _) = descent.model, descent.end, descent.history
    task, trial = model.task, model.solved(end)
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
