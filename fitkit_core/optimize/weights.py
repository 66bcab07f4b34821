"""Finds the weights of a rational basis under the fit's own norm, at fixed parameters.

After each step the control points are solved for again, which gives the true objective.
"""

from contextlib import suppress
from dataclasses import replace
from math import prod

import numpy as np

from fitkit_core.convex.problem import OPTIMAL_GAP
from fitkit_core.errors import FitError, InputError
from fitkit_core.events import Event, Topic
from fitkit_core.linalg.arrays import EPSILON, BoolArray, FloatArray, lengths, rounding_error
from fitkit_core.optimize.driver import Damping, Driver, Move, needed_gain
from fitkit_core.optimize.task import Stop, Task, Trial
from fitkit_core.optimize.weight_model import WeightModel
from fitkit_core.parts.protocols import Errors, Rational, has, suits
from fitkit_core.splines.space import Space

# Empirical: the most steps, and those within which a goal must come.
_STEPS, _STEPS_TO_GOAL = 200, 50
# The search ends when a step promises less than this share of the objective.
_TOLERANCE = 1e-4
# Empirical: on a surface that share grows by this factor a step, up to the second.
_SURFACE_GROWTH, _MOST_ASKED = 2.0, 5e-3
# Empirical: the multiple of the median distance beyond which a point counts as an outlier.
_REACH = 10
# Solvers cannot resolve the objective more finely than this times the tolerance.
_LEAST_STAKE = 1e-4
_UNSETTLED = {
    Stop.STALLED: "The steps that refine the weights broke down.",
    Stop.BUDGET: f"The weights were still improving after {_STEPS} steps.",
}


def fit_rational(task: Task, trial: Trial, goal: float = 0.0) -> Trial:
    """The trial with weights; never worse than it, unless the caller fixed the weights.

    A trial that has weights already is refined from them. Given a `goal` for the norm, that ends
    once the gains are too slow to lead there.
    """
    basis = trial.space.basis
    if not has(basis, Rational):
        return trial
    if trial.space.weights is None:
        trial = _with_first_weights(task, trial, basis)
    return _refined(task, trial, goal) if basis.refines_weights else trial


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
        notes=(*plain.notes, Event(f"{reason}, so all are 1.", Topic.NURBS_WEIGHTS)),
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


def _refined(task: Task, first: Trial, goal: float) -> Trial:
    driver = Driver(WeightStep(task, goal), first)
    stop, history = driver.run(_STEPS), tuple(driver.history)
    notes = (Event(_UNSETTLED[stop], Topic.NURBS_WEIGHTS),) if stop in _UNSETTLED else ()
    return replace(
        driver.state, stop=stop, iterations=len(history), history=history, notes=first.notes + notes
    )


class WeightStep:
    """The weights of a rational basis, as a `Step` from trial to trial."""

    unknowns = "NURBS weights"
    # Empirical. The least damping keeps a step regular.
    damping = Damping(first=0.1, least=1e-6, most=1e15)

    def __init__(self, task: Task, goal: float = 0.0) -> None:
        self._task, self._goal = task, goal

    def negligible(self, here: Trial, steps: int) -> float:
        """Implement `Step.negligible`."""
        if _is_exact(self._task, here):
            return np.inf
        # A surface has so many weights that they go on following its noise.
        share = min(_TOLERANCE * (_SURFACE_GROWTH**steps if here.t.ndim == 2 else 1), _MOST_ASKED)
        if (reached := here.outcome.verdict.objective) > self._goal:
            share = max(share, needed_gain(reached, self._goal, _STEPS_TO_GOAL))
        return share * _stake(self._task, here)

    def propose(self, here: Trial, damping: FloatArray) -> Move[Trial]:
        """Implement `Step.propose`."""
        task, stake, promised = self._task, _stake(self._task, here), None
        gap = _TOLERANCE * min(0.1, stake / here.total)  # The step itself needs no proof.
        with suppress(FitError):  # More damping makes the step's problem easier.
            weights, promised = WeightModel(task, here, stake, gap).take(float(damping))
            return Move(_reweighted(task, here, weights, min(gap, OPTIMAL_GAP)), promised)
        return Move(None, promised)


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
    # An l1 fit passes through a point for each coefficient and weight, whatever the noise.
    typical = np.median(np.sort(distances)[min(2 * trial.space.size, len(distances) - 1) :])
    shares = np.minimum(1, _REACH * typical / np.maximum(distances, EPSILON**8))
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
