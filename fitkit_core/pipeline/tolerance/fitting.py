"""The fit under `tol` in a given space: the optimum of the caller's norm, or else the minimax fit.

The distance from a chord is a convex function of the coefficients, so a curve's corridor is a
convex constraint. It is imposed by cutting planes (Kelley 1960), where a fit breaks it.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from fitkit_core import progress
from fitkit_core.convex.certificate import Verdict
from fitkit_core.convex.constraining import Conditions
from fitkit_core.convex.contradiction import conflicting_names
from fitkit_core.convex.forms import Total
from fitkit_core.convex.pilot import Plain
from fitkit_core.convex.problem import OPTIMAL_GAP, LinearConstraints
from fitkit_core.convex.solving import Outcome
from fitkit_core.convex.status import Status
from fitkit_core.errors import FitError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import FloatArray, extent, lengths, rounding_error
from fitkit_core.linalg.frames import apply_frames
from fitkit_core.optimize.fitting import calibrated, fit_towards, of_errors
from fitkit_core.optimize.foot_model import STEP_GAP
from fitkit_core.optimize.orthogonal import fit_feet, on_feet
from fitkit_core.optimize.smoothing import settle_smoothing, smooth_unit
from fitkit_core.optimize.support import is_determined
from fitkit_core.optimize.task import Task, Trial, data_of, objective_of, on_data
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Calibrated, Rational, has
from fitkit_core.pipeline.tolerance.bounded import bounded
from fitkit_core.pipeline.tolerance.check import Promise, worst
from fitkit_core.pipeline.tolerance.corridor import AIM
from fitkit_core.splines.bending import BENDING, Roughness
from fitkit_core.splines.shape import Shape, sample_parameters
from fitkit_core.splines.space import Space

# Empirical: the most rounds of cutting planes.
_ROUNDS = 25
# Empirical: the share of an objective that a light penalty may cost.
_PENALTY_COST = 0.05
# A model that bends by less than this share of its extent counts as flat.
_FLAT = 0.1
# The share of the tolerance by which a solver may leave a constraint broken.
_FEASIBILITY = 1e-8
# Empirical: an optimum that is so many tolerances from the minimax fit swings between the points.
_APART = 4.0
# Empirical: nor does a surface swing if it has at most so many times the minimax fit's energy.
_ROUGHER = 4.0
_MINIMAX = "This is the fit with the least largest distance: the {} one would break tol."
_BOUNDED = "The free {} fit would break tol, so this is the best one that keeps it."


def fit_within(task: Task, space: Space, t: FloatArray, start: Trial | None) -> Trial:
    """The fit, which keeps the promise of `tol` at least as well as the selector's `start`."""
    return _in_own_norm(*minimax_from(task, space, t, start))


def minimax_from(
    task: Task, space: Space, t: FloatArray, start: Trial | None
) -> tuple[Promise, Trial]:
    """What can be promised, and the minimax fit, which a confirmed start is taken to be."""
    assert task.options.tol is not None
    promise = Promise(task, task.options.tol)
    if start is None:
        return promise, fit_minimax(promise, space, t)
    if worst(start, task) > promise.tol:
        promise = Promise(task, worst(start, task) * (1 + OPTIMAL_GAP))
    if start.is_confirmed:
        return promise, start
    try:
        trial = fit_minimax(promise, start.space, start.t, start)
    except FitError:
        if not start.outcome.verdict.feasible:
            raise
        trial = start
    return promise, trial if promise.is_kept(trial) or not promise.is_kept(start) else start


def minimax_task(task: Task) -> Task:
    """The task in linf of its `misses`, on a solver that takes it, with the same `smooth`."""
    options = replace(task.options, solver=registry.create(registry.Kind.SOLVER, "auto"))
    if options.smooth == "auto" and task.smoothing:
        options = replace(options, smooth=task.smoothing / smooth_unit(task))
    weights = np.ones(len(task.points)) if task.allowances is None else 1 / task.allowances
    return replace(task, norm=Plain(Total.MAX), weights=weights, options=options)


def at_parameters(task: Task, t: FloatArray) -> Task:
    """The task at these fixed parameters."""
    return replace(on_data(task, replace(data_of(task), t=t)), distance=Distance.PARAMETRIC)


def fit_minimax(
    promise: Promise, space: Space, t: FloatArray, near: Trial | None = None, is_probe: bool = False
) -> Trial:
    """The fit with the least largest distance, kept in the corridor if it meets the points.

    Feet and NURBS weights move, unless a model in this space is known to be `near` the points. If
    the fit `is_probe`, it goes only as far as may decide whether the promise is kept.
    """
    progress.report(f"minimax fit of {space.size} control points")
    task, notes = settle_smoothing(minimax_task(promise.task), space, t)
    if near is not None:
        task = at_parameters(task, t)
        if t.ndim == 1 and not task.smoothing and not is_determined(task, space):
            task = _calmed(task, near, promise.tol)
    if is_probe and not has(space.basis, Rational):
        trial = task.solve(space, t, gap=STEP_GAP)
        if task.distance is not Distance.PARAMETRIC:
            trial = fit_feet(
                task, trial.shape, t, AIM * promise.tol + trial.outcome.verdict.penalty
            )
    else:
        goal = promise.tol * is_probe
        trial = fit_towards(goal, task, space, t) if near is None else task.solve(space, t)
    if t.ndim == 1 and worst(trial, task) <= promise.tol:
        trial = _confined(promise, at_parameters(task, trial.t), trial, near is not None)
    return trial.after(*notes)


def _calmed(task: Task, near: Trial, tol: float) -> Task:
    """The task with a light penalty, to choose the calmest of the fits that the points allow."""
    (axis,) = near.space.axes
    # Knots that have run together make a corner, whose energy must not outweigh all the rest.
    roughness = Roughness(power=2, sites=axis.breaks) if axis.degree > 1 else BENDING
    # If it costs a known fit no more than that has to spare, the optimum keeps the tolerance too.
    affordable = min(tol, max(tol - worst(near, task), OPTIMAL_GAP * tol) / _PENALTY_COST)
    smoothing = light_smoothing(near.shape, affordable, roughness)
    return replace(task, smoothing=smoothing, roughness=roughness)


def light_smoothing(shape: Shape, objective: float, roughness: Roughness = BENDING) -> float:
    """The factor of a bending penalty that charges this shape a small share of this objective."""
    coefficients = shape.coefficients
    energy = roughness.penalty(shape.space, 1.0, coefficients.shape[1]).value(coefficients)
    return _PENALTY_COST * objective / max(energy, (_FLAT * (extent(coefficients) or 1.0)) ** 2)


def _confined(promise: Promise, task: Task, first: Trial, is_possible: bool) -> Trial:
    """The minimax fit in the corridor, or the first if none there meets the points."""
    trial, problem = first, None
    with suppress(FitError):
        for _ in range(_ROUNDS):
            at, chords, distances = promise.breaches(trial)
            if not len(at):
                return replace(first, outcome=trial.outcome)
            # Rounding can hide that a piece is inside, and no plane would change that.
            if not (is_cut := distances > AIM * promise.corridor.radii[chords]).any():
                break
            problem = problem or task.problem(trial.space, trial.t)
            planes = promise.corridor.cutting_planes(trial.shape, at[is_cut], chords[is_cut])
            rows = LinearConstraints.stack([problem.constraints, planes])
            problem = replace(problem, constraints=rows)
            if not is_possible and conflicting_names(problem):
                break
            trial = task.solve_posed(trial.space, trial.t, problem)
            if worst(trial, task) > promise.tol:
                break
    return first


def _in_own_norm(promise: Promise, minimax: Trial) -> Trial:
    """The optimum of the task's norm if that keeps the promise too, and else the minimax fit."""
    task = promise.task
    if task.distance is not Distance.PARAMETRIC:
        # A foot that slides takes a part of the curve from one chord to the next.
        slid = on_feet(task.points, minimax)
        is_worse = promise.fault_between(slid) and not promise.fault_between(minimax)
        minimax = minimax if is_worse else slid
    space, t, fixed = minimax.space, minimax.t, at_parameters(task, minimax.t)
    has_optimum = t.ndim > 1 or bool(task.smoothing) or is_determined(fixed, space)
    calibrate = partial(calibrated, fixed, space, t, fixed.problem(space, t))
    try:
        norm, notes = calibrate(None if has_optimum else minimax.residuals)
    except FitError:  # Only a solve shows that the points leave a surface undetermined.
        norm, notes = calibrate(minimax.residuals)
    fixed = replace(fixed, norm=norm)
    own = _own_optimum(fixed, promise, minimax) if has_optimum else None
    trial = own.after(*notes) if own else revalued(fixed, minimax, _MINIMAX)
    return replace(trial, history=(trial.outcome.verdict.objective,))


def _own_optimum(task: Task, promise: Promise, minimax: Trial) -> Trial | None:
    """The optimum of the task's norm, if it is as near to the points and as calm as need be."""
    try:
        own = task.solve(minimax.space, task.t)
    except FitError:
        return None
    t, limit = task.t, max(promise.tol, worst(minimax, task) * (1 + OPTIMAL_GAP))
    # Under tol=0 the limit is only rounding, within which no norm has a choice.
    has_room = task.options.tol and worst(minimax, task) * (1 + 10 * OPTIMAL_GAP) < limit
    if t.ndim == 2 and own.is_confirmed and has_room and worst(own, task) > limit:
        with suppress(FitError):
            outcome = replace(own.outcome, coefficients=bounded(task, limit, own, minimax))
            own = revalued(task, replace(own, outcome=outcome), _BOUNDED)
    if not own.is_confirmed or worst(own, task) > limit or promise.fault_between(own):
        return None
    apart = Shape(own.space, own.outcome.coefficients - minimax.outcome.coefficients)
    is_calm = lengths(apart.at(sample_parameters(own.space, 3))).max() <= _APART * limit
    if not is_calm and t.ndim == 2:  # Across a hole, two fair surfaces can be far apart.
        energy = BENDING.penalty(own.space, 1.0, task.points.shape[1]).value
        is_calm = energy(own.outcome.coefficients) <= _ROUGHER * energy(
            minimax.outcome.coefficients
        )
    return own if is_calm else None


def revalued(task: Task, trial: Trial, note: str = "") -> Trial:
    """A fit measured in the task's norm, where it proves nothing. The note may name that norm."""
    residuals = trial.shape.offsets(task.t, task.points)
    verdict = replace(trial.outcome.verdict, lower_bound=None, gap=None, dual=None)
    framed = apply_frames(task.frames, residuals)
    verdict = verdict.at(residuals, task.norm.value(framed, task.weights), verdict.penalty)
    own = "weighted " * bool(np.ptp(task.weights)) + registry.name_of(task.norm)
    notes = (*trial.notes, note.format(own)) if note else trial.notes
    return replace(trial, outcome=replace(trial.outcome, verdict=verdict), notes=notes)


def measured(
    task: Task, shape: Shape, t: FloatArray, solver: str = "lstsq", is_final: bool = False
) -> Trial:
    """A model as a trial of the task, of which no solver has confirmed anything.

    A norm gets a scale from the residuals if the model `is_final`, and else squares stand for it.
    """
    residuals, norm, notes = shape.offsets(t, task.points), task.norm, tuple[str, ...]()
    if is_final and residuals.any():
        norm, notes = calibrated(task, shape.space, t, of_errors(residuals, norm), residuals)
    elif has(norm, Calibrated) or not residuals.any():
        norm = Plain(Total.SQUARES)
    value, is_feasible = norm.value(residuals, task.weights), keeps_constraints(task, shape)
    verdict = Verdict(Status.INACCURATE, residuals, value, feasible=is_feasible)
    outcome = Outcome(shape.coefficients, verdict, norm, solver, 1, (value,), ())
    return Trial(shape.space, t, outcome, 1, outcome.history, notes)


def keeps_constraints(task: Task, shape: Shape) -> bool:
    """Whether a model keeps the task's constraints everywhere, as nearly as a solver does."""
    slack = 16 * rounding_error(shape.coefficients) + _FEASIBILITY * (task.options.tol or 0)
    conditions = Conditions(task.options.constraints, shape.space, None)
    return conditions.are_kept(objective_of(task).rows(shape.space), shape.coefficients, slack)
