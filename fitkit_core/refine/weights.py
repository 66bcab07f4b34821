"""Finds the weights of a rational basis under the fit's own norm, at fixed parameters.

With R the rational design, multiply each weight by 1 + s and move each control point c by
h - c s. To first order the model's value f at a point then moves by R h - f R s. So a damped
Gauss-Newton step is itself a Problem, with s as one more coordinate of the coefficients. Only
its s is used: the control points are solved for again, and the true objective has to fall.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fitkit_core import progress
from fitkit_core.arrays import EPSILON, FloatArray, largest, lengths, rounding_error, row_dots
from fitkit_core.errors import FitError, InputError
from fitkit_core.forms import Form, StructuredNorm, Total
from fitkit_core.linalg import Design
from fitkit_core.problem import OPTIMAL_GAP, LinearConstraints, Penalty, Problem
from fitkit_core.protocols import Errors, Rational, has, suits
from fitkit_core.refine.task import Task, Trial
from fitkit_core.solving import solve
from fitkit_core.status import Status

_STEPS = 200
# The search ends when a step promises less than this share of the objective.
_TOLERANCE = 1e-4
# Noise can draw a weight to 0 and its control point to infinity, so their ratio is bounded.
_SPREAD = 1e3
# Empirical: the first damping, and the least that keeps the step's system regular. A damping
# of 1 makes a change of all weights by their own size cost the whole objective.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-1, 1e-6, 1e15
# Empirical: the multiple of the median distance beyond which a point counts as an outlier.
_REACH = 10
# Solvers cannot resolve the objective more finely than this times the tolerance.
_LEAST_STAKE = 1e-4
# The most that one step may take from a weight, as a share of it.
_SHRINK = 0.8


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


def _with_first_weights(task: Task, plain: Trial, basis: Rational) -> Trial:
    problem = task.problem(plain.space, plain.t)
    if basis.keeps_weights:
        return task.solve(replace(plain.space, weights=basis.first_weights(problem)), plain.t)
    ones = replace(plain, space=replace(plain.space, weights=np.ones(problem.design.size)))
    try:
        found = _reweighted(task, ones, basis.first_weights(problem))
        reason = "The weights first found were no better than equal ones"
    except InputError:
        raise
    except FitError as error:
        found, reason = None, f"No weights were found ({error})"
    if found is not None and _total(found) <= _total(ones):
        return found
    notes = () if basis.refines_weights or _is_exact(task, ones) else (f"{reason}, so all are 1.",)
    return replace(ones, notes=(*ones.notes, *notes))


def _refined(task: Task, trial: Trial) -> Trial:
    damping, history, status = _FIRST_DAMPING, [trial.outcome.verdict.objective], Status.CONVERGED
    linearized, notes = None, trial.notes
    for _ in range(_STEPS):
        if _is_exact(task, trial):
            break
        progress.report(f"NURBS weights, step {len(history)}")
        linearized = linearized or _Linearized(task, trial)
        following, promised, tolerance = None, np.inf, _TOLERANCE * linearized.stake
        with suppress(FitError):  # More damping makes the step's problem easier.
            weights, promised = linearized.step(damping)
            following = _reweighted(task, trial, weights, linearized.gap)
        gained = -np.inf if following is None else _total(trial) - _total(following)
        if following is not None and gained > 0:
            trial, linearized = following, None
            history.append(trial.outcome.verdict.objective)
        is_trusted = gained > 0.6 * promised
        if max(promised, gained) <= tolerance and (damping <= _FIRST_DAMPING or not is_trusted):
            break
        if is_trusted:
            damping = max(damping / 5, _LEAST_DAMPING)
        elif gained < 0.25 * promised:
            damping *= 5
        if damping > _MOST_DAMPING:
            status = Status.INACCURATE
            notes = (*notes, "The steps that refine the weights broke down.")
            break
    else:
        status = Status.LIMIT
        notes = (*notes, f"The weights were still improving after {_STEPS} steps.")
    if not trial.outcome.verdict.status.good:
        status = trial.outcome.verdict.status
    return replace(
        trial, status=status, iterations=len(history), history=tuple(history), notes=notes
    )


def _reweighted(
    task: Task, trial: Trial, weights: FloatArray, gap: float = OPTIMAL_GAP
) -> Trial | None:
    """The trial solved again with these weights, unless that makes its status worse."""
    space, outcome = replace(trial.space, weights=weights / weights[0]), trial.outcome

    def adjust(problem: Problem) -> Problem:
        return replace(problem, norm=outcome.norm, start=outcome.coefficients, gap=gap)

    solved = task.solve(space, trial.t, adjust)
    if outcome.verdict.status.good and not solved.status.good:
        return None
    return replace(solved, notes=trial.notes, outliers=trial.outliers)


def _stake(task: Task, trial: Trial) -> float:
    """The part of the objective that better weights could remove.

    Under a robust norm, outliers stay where they are, however much of the objective they make.
    """
    verdict, norm = trial.outcome.verdict, trial.outcome.norm
    if suits(norm) is not Errors.OUTLIERS:
        return _total(trial)
    distances = lengths(verdict.residuals)
    shares = np.minimum(1, _REACH * np.median(distances) / np.maximum(distances, EPSILON**8))
    near = norm.value(verdict.residuals * shares[:, None], task.weights) + verdict.penalty
    return max(near, _LEAST_STAKE * _total(trial))


def _total(trial: Trial) -> float:
    return trial.outcome.verdict.objective + trial.outcome.verdict.penalty


def _is_exact(task: Task, trial: Trial) -> bool:
    residuals = trial.outcome.verdict.residuals
    return _total(trial) == 0 or largest(residuals) <= 4 * rounding_error(task.points)


@dataclass(frozen=True)
class _Fixed(StructuredNorm):
    fixed: Form

    def form(self, dimension: int) -> Form:
        return self.fixed


class _Linearized:
    """The step's Problem. Its unknowns are (m, d + 1): h, and s times the model's extent."""

    def __init__(self, task: Task, trial: Trial) -> None:
        assert trial.space.weights is not None
        self._weights, self.stake = trial.space.weights, _stake(task, trial)
        self.gap = min(OPTIMAL_GAP, _TOLERANCE * self.stake / _total(trial))
        problem = replace(task.problem(trial.space, trial.t), norm=trial.outcome.norm)
        coefficients, residuals = trial.outcome.coefficients, trial.outcome.verdict.residuals
        values = problem.points - residuals
        centre = values.mean(axis=0)
        self._extent = largest(values - centre) or 1.0
        values = (values - centre) / self._extent

        form = problem.form
        is_scalar = problem.dimension == 1 or (form is not None and form.per_coordinate)
        step = (_stacked if is_scalar else _framed)(problem, residuals, values)
        if form is not None:
            # A frame turns the residuals, so a polygon gives way to the circle that it is near.
            facets = form.facets if is_scalar else None
            step = replace(step, norm=_Fixed(Form(form.total, facets)))
        self._step = replace(step, gap=self.gap)

        moves = _moves((coefficients - centre) / self._extent)
        self._constraints = None
        if (given := problem.constraints) is not None:
            levels = given.matrix @ coefficients.ravel()
            self._constraints = LinearConstraints(
                given.matrix @ moves, given.lower - levels, given.upper - levels, given.names
            )
        self._pull = np.zeros(step.shape)
        if (penalty := problem.penalty) is not None:
            pull = 2 * penalty.design.adjoint(penalty.residuals(coefficients))
            self._pull = (moves.T @ pull.ravel()).reshape(step.shape)

    def step(self, damping: float) -> tuple[FloatArray, float]:
        """The next weights, and the fall of the objective that the linear model promises."""
        step, weights = self._step, self._weights
        root = np.sqrt(damping * self.stake / len(weights)) / self._extent
        size = step.design.size
        identity = Design.banded(np.full((size, 1), root), np.arange(size), size)
        # Shifting the damping's target adds the slope of the fit's own penalty.
        step = replace(step, penalty=Penalty(identity, self._pull / (2 * root)))

        room = max(np.sqrt(_SPREAD * weights.min() / weights.max()), 1.0)
        lowest = np.maximum(weights.min() / room / weights - 1, -_SHRINK)
        highest = weights.max() * room / weights - 1
        width = step.design.size * step.dimension // len(weights)
        picks = sparse.eye_array(len(weights) * width, format="csr")[width - 1 :: width]
        box = LinearConstraints.between(picks / self._extent, lowest, highest, "weights")
        for constraints in (self._constraints, LinearConstraints.stack([self._constraints, box])):
            change = solve(replace(step, constraints=constraints)).coefficients
            if not box.violations(change).any():
                break
        reached = step.norm.value(step.residuals(change), step.weights)
        promised = step.norm.value(step.framed(step.points), step.weights) - reached
        shares = np.clip(box.matrix @ change.ravel(), lowest, highest)
        return weights * (1 + shares), promised + float(np.sum(self._pull * change))


def _moves(coefficients: FloatArray) -> sparse.csr_array:
    """The map from the flattened unknowns to the control points' change, h - c s."""
    size, dimension = coefficients.shape
    identities = np.broadcast_to(np.eye(dimension), (size, dimension, dimension))
    blocks = np.concatenate([identities, -coefficients[:, :, None]], axis=2)
    return sparse.bsr_array((blocks, np.arange(size), np.arange(size + 1))).tocsr()


def _stacked(problem: Problem, residuals: FloatArray, values: FloatArray) -> Problem:
    """The step with a scalar row for each coordinate of each point."""
    design, dimension = problem.design, problem.dimension
    first = design.columns * (dimension + 1)
    entries = [np.hstack([design.values, -design.values * each[:, None]]) for each in values.T]
    columns = [np.hstack([first + axis, first + dimension]) for axis in range(dimension)]
    cells = [design.cell + axis * len(first) for axis in range(dimension)]
    stacked = Design(
        np.asfortranarray(np.vstack(entries)),
        np.concatenate(cells),
        np.vstack(columns),
        design.size * (dimension + 1),
    )
    weights = np.tile(problem.weights, (dimension, 1))
    if problem.form is not None and problem.form.total is Total.MAX and dimension > 1:
        # One maximum stands for the sum of several once they are all scaled to that sum.
        worst = (np.abs(residuals.T) * weights).max(axis=1, keepdims=True)
        weights = weights * worst.sum() / np.maximum(worst, 1e-6 * worst.sum())
    return Problem(stacked, residuals.T.reshape(-1, 1), weights.ravel(), problem.norm)


def _framed(problem: Problem, residuals: FloatArray, values: FloatArray) -> Problem:
    """The step with G = [I, -f] as the symmetric frame G' (G G')^(-1/2) G, of equal lengths."""
    count, dimension = values.shape
    identities = np.broadcast_to(np.eye(dimension), (count, dimension, dimension))
    maps = np.concatenate([identities, -values[:, :, None]], axis=2)
    stretch = np.sqrt(1 + row_dots(values, values))[:, None, None]
    root = identities - values[:, :, None] * values[:, None, :] / (stretch * (stretch + 1))
    frames = np.asfortranarray(maps.transpose(0, 2, 1) @ root @ maps)
    points = np.asfortranarray(np.column_stack([residuals, np.zeros(count)]))
    return Problem(problem.design, points, problem.weights, problem.norm, frames=frames)
