"""Finds the weights of a rational basis under the fit's own norm, at fixed parameters.

This is the Levenberg-Marquardt method. After each step the control points are solved for
again, and the step is kept only if the true objective has fallen.
"""

from contextlib import suppress
from dataclasses import replace
from math import prod

import numpy as np

from fitkit_core import progress
from fitkit_core.convex.problem import OPTIMAL_GAP
from fitkit_core.errors import FitError, InputError
from fitkit_core.linalg.arrays import EPSILON, BoolArray, FloatArray, lengths, rounding_error
from fitkit_core.optimize.task import Stop, Task, Trial
from fitkit_core.optimize.weight_step import WeightStep
from fitkit_core.parts.protocols import Errors, Rational, has, suits
from fitkit_core.splines.space import Space

_STEPS = 200
# The search ends when a step promises less than this share of the objective.
_TOLERANCE = 1e-4
# Empirical: the first damping, the least that keeps a step regular, and where to give up.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-1, 1e-6, 1e15
# Empirical: a step that keeps these shares of its promise lowers or raises the damping so much.
_TRUSTED, _DOUBTED, _DAMPING_STEP = 0.6, 0.25, 5
# Empirical: the multiple of the median distance beyond which a point counts as an outlier.
_REACH = 10
# Solvers cannot resolve the objective more finely than this times the tolerance.
_LEAST_STAKE = 1e-4


def fit_rational(task: Task, trial: Trial) -> Trial:
    """The trial with weights; never worse than it, unless the caller fixed the weights.

    A trial that has weights already is refined from them.
    """
    basis = trial.space.basis
    if not has(basis, Rational):
        return trial
    if trial.space.weights is None:
        trial = _with_first_weights(task, trial, basis)
    return _refined(task, trial) if basis.refines_weights else trial


def with_equal_weights(space: Space) -> Space:
    """A rational basis's space with all its weights 1."""
    return replace(space, weights=np.ones(prod(space.shape)))


def unweighted(plain: Trial, reason: str) -> Trial:
    """A fit without weights as the rational one, with a note on why they are left at 1."""
    basis = plain.space.basis
    # If the weights were to be refined too, the proof covers only a part of the problem.
    is_partial = has(basis, Rational) and basis.refines_weights
    return replace(
        plain,
        space=with_equal_weights(plain.space),
        stop=plain.stop or (Stop.SETTLED if is_partial else None),
        notes=(*plain.notes, f"{reason}, so all are 1."),
    )


def _with_first_weights(task: Task, plain: Trial, basis: Rational) -> Trial:
    problem = task.problem(plain.space, plain.t)
    if basis.keeps_weights:
        return task.solve(replace(plain.space, weights=basis.first_weights(problem)), plain.t)
    ones = replace(plain, space=with_equal_weights(plain.space))
    try:
        weights = basis.first_weights(problem)
        found = _reweighted(task, ones, weights) if np.ptp(weights) > 0 else ones
        reason = "The weights first found were no better than equal ones"
    except InputError:
        raise
    except FitError as error:
        found, reason = None, f"No weights were found ({error})"
    if found is not None and found.total <= ones.total:
        return found
    is_moot = basis.refines_weights or _is_on(task, ones).all()
    return ones if is_moot else unweighted(plain, reason)


def _refined(task: Task, trial: Trial) -> Trial:
    damping, history, stop = _FIRST_DAMPING, [trial.outcome.verdict.objective], Stop.SETTLED
    step, notes = None, trial.notes
    for _ in range(_STEPS):
        if _is_exact(task, trial):
            break
        progress.report(f"NURBS weights, step {len(history)}")
        stake = _stake(task, trial)
        tolerance = _TOLERANCE * stake
        gap = min(OPTIMAL_GAP, tolerance / trial.total)
        step = step or WeightStep(task, trial, stake, gap)
        following, promised = None, np.inf
        with suppress(FitError):  # More damping makes the step's problem easier.
            weights, promised = step.take(damping)
            following = _reweighted(task, trial, weights, gap)
        gained = -np.inf if following is None else trial.total - following.total
        if following is not None and gained > 0:
            trial, step = following, None
            history.append(trial.outcome.verdict.objective)
        is_trusted = gained > _TRUSTED * promised
        if max(promised, gained) <= tolerance and (damping <= _FIRST_DAMPING or not is_trusted):
            break
        if is_trusted:
            damping = max(damping / _DAMPING_STEP, _LEAST_DAMPING)
        elif gained < _DOUBTED * promised:
            damping *= _DAMPING_STEP
        if damping > _MOST_DAMPING:
            stop = Stop.STALLED
            notes = (*notes, "The steps that refine the weights broke down.")
            break
    else:
        stop = Stop.BUDGET
        notes = (*notes, f"The weights were still improving after {_STEPS} steps.")
    return replace(trial, stop=stop, iterations=len(history), history=tuple(history), notes=notes)


def _reweighted(
    task: Task, trial: Trial, weights: FloatArray, gap: float = OPTIMAL_GAP
) -> Trial | None:
    """The trial solved again with these weights, unless that makes its status worse."""
    space, outcome = replace(trial.space, weights=weights / weights[0]), trial.outcome
    problem = replace(
        task.problem(space, trial.t), norm=outcome.norm, start=outcome.coefficients, gap=gap
    )
    solved = task.solve_posed(space, trial.t, problem)
    if trial.is_confirmed and not solved.is_confirmed:
        return None
    return replace(solved, notes=trial.notes)


def _stake(task: Task, trial: Trial) -> float:
    """The part of the objective that better weights could remove.

    Under a robust norm, outliers stay where they are, however much of the objective they make.
    """
    verdict, norm = trial.outcome.verdict, trial.outcome.norm
    if suits(norm) is not Errors.OUTLIERS:
        return trial.total
    distances = lengths(verdict.residuals)
    shares = np.minimum(1, _REACH * np.median(distances) / np.maximum(distances, EPSILON**8))
    near = norm.value(verdict.residuals * shares[:, None], task.weights) + verdict.penalty
    return max(near, _LEAST_STAKE * trial.total)


def _is_exact(task: Task, trial: Trial) -> bool:
    """Whether the points lie on the model to rounding; under a robust norm, all but outliers."""
    is_on = _is_on(task, trial)
    # Any l1 fit passes through about as many points as it has unknowns.
    is_most = is_on.sum() > max(len(is_on) / 2, 3 * trial.space.size)
    return trial.total == 0 or bool(
        is_on.all() or (is_most and suits(task.norm) is Errors.OUTLIERS)
    )


def _is_on(task: Task, trial: Trial) -> BoolArray:
    return lengths(trial.residuals) <= 4 * rounding_error(task.points)
