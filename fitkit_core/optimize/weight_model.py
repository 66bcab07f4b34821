"""The Gauss-Newton model of a fit in the weights of its rational basis.

With R the rational design, multiply each weight by 1 + s and move each control point c by
h - c s. To first order the model's value f at a point then moves by R h - f R s. So a damped
Gauss-Newton step is itself a Problem, with s as one more coordinate of the coefficients.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.caching import cached_property
from fitkit_core.convex.forms import Form, StructuredNorm, Total
from fitkit_core.convex.problem import LinearConstraints, Penalty, Problem
from fitkit_core.convex.solving import solve
from fitkit_core.errors import FitError
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray, IntArray, inner, largest, row_dots
from fitkit_core.optimize.task import Task, Trial, objective_of
from fitkit_core.splines.space import Space

# Noise can draw a weight to 0 and its control point to infinity, so their ratio is bounded.
_SPREAD = 1e3
# The most that one step may take from a weight, as a share of it.
_SHRINK = 0.8
# The share by which a finite difference changes a weight.
_NUDGE = 1e-7
# Empirical: a fit is damped as if it missed by at least this share of its extent. With weights to
# spare, the steps of an all but exact one would be singular.
_SLIGHT = 1e-4
# Empirical: a step allows for limits that are within this share of the extent.
_NEAR = 0.1


@dataclass(frozen=True)
class _Fixed(StructuredNorm):
    fixed: Form

    def form(self, dimension: int) -> Form:
        return self.fixed


class WeightModel:
    """The step's Problem. Its unknowns are (m, d + 1): h, and s times the model's extent.

    A damping of 1 makes a change of all weights by their own size cost the `stake`.
    """

    def __init__(self, task: Task, trial: Trial, stake: float, gap: float) -> None:
        assert trial.space.weights is not None
        self._weights = trial.space.weights
        problem = replace(task.problem(trial.space, trial.t), norm=trial.outcome.norm)
        coefficients, residuals = trial.outcome.coefficients, trial.residuals
        values = problem.points - residuals
        centre = values.mean(axis=0)
        self._extent = largest(values - centre) or 1.0
        slight = np.full_like(residuals, _SLIGHT * self._extent)
        self._stake = max(stake, problem.norm.value(slight, problem.weights))
        step = _linearised(problem, residuals, (values - centre) / self._extent)
        self._step, self._total = replace(step, gap=gap), trial.total
        self._unmoved = replace(problem, start=coefficients, gap=gap)

        def levels_in(space: Space) -> FloatArray:
            rows = objective_of(task).rows(space)
            return np.zeros(0) if rows is None else rows.matrix @ coefficients.ravel()

        def bending_in(space: Space) -> FloatArray:
            penalty = task.roughness.penalty(space, task.smoothing, problem.dimension)
            return penalty.design.apply(coefficients).ravel()

        moves = _moves((coefficients - centre) / self._extent)
        width, own = problem.dimension + 1, moves.shape[1]
        moves.resize(moves.shape[0], prod(step.shape))
        picks = sparse.eye_array(moves.shape[1], format="csr")[width - 1 : own : width]
        self._shares = picks / self._extent
        self._constraints = None
        given = problem.constraints
        levels = np.zeros(0) if given is None else given.matrix @ coefficients.ravel()
        if given is not None and self._is_near(given, levels):
            by_weights = _slopes(trial, given.matrix, levels_in)
            matrix = sparse.csr_array(given.matrix @ moves + by_weights @ self._shares)
            self._constraints = LinearConstraints(
                matrix, given.lower - levels, given.upper - levels, given.names
            )
        self._bending = sparse.csr_array((0, moves.shape[1]))
        self._bent = np.zeros(0)
        if (penalty := problem.penalty) is not None:
            rows = sparse.kron(penalty.design.matrix, sparse.eye_array(problem.dimension))
            by_weights = _slopes(trial, rows, bending_in) @ self._shares
            self._bending = sparse.csr_array(rows @ moves + by_weights)
            self._bent = penalty.residuals(coefficients).ravel()

    def take(self, damping: float) -> tuple[FloatArray, float]:
        """The next weights, and the fall of the objective that the linear model promises."""
        weights = self._weights
        root = np.sqrt(damping * self._stake / len(weights)) / self._extent
        step = replace(self._step, penalty=self._penalty(root))
        room = max(np.sqrt(_SPREAD * weights.min() / weights.max()), 1.0)
        lowest = np.maximum(weights.min() / room / weights - 1, -_SHRINK)
        highest = weights.max() * room / weights - 1
        box = LinearConstraints.between(self._shares, lowest, highest, "weights")
        # Rows are dear, so each kind is imposed only once a step has broken it.
        waiting, imposed = [each for each in (self._constraints, box) if each], step.constraints
        while True:
            change = solve(replace(step, constraints=imposed)).coefficients
            if not (broken := [each for each in waiting if each.violations(change).any()]):
                break
            waiting = [each for each in waiting if each not in broken]
            imposed = LinearConstraints.stack([imposed, *broken])
        reached = step.norm.value(step.residuals(change), step.weights)
        promised = step.norm.value(step.framed(step.points), step.weights) - reached
        moved = self._bending @ change.ravel()
        promised += inner(moved, 2 * self._bent - moved)
        is_bound = self._constraints is not None and self._constraints not in waiting
        if is_bound and self._unmoved.has_inequalities:
            promised = max(promised - self._total + self._sampled_total, 0.0)
        shares = np.clip(box.matrix @ change.ravel(), lowest, highest)
        return weights * (1 + shares), promised

    def _is_near(self, rows: LinearConstraints, levels: FloatArray) -> bool:
        """Far limits need no slopes, which are dear. The solve after the step still keeps them."""
        room = np.minimum(levels - rows.lower, rows.upper - levels)
        return bool(np.any(room <= _NEAR * self._extent * rows.row_sizes))

    @cached_property
    def _sampled_total(self) -> float:
        """The optimum under the rows, a mere sample. What passing between them gains is no gain."""
        return solve(self._unmoved).verdict.total

    def _penalty(self, root: float) -> Penalty:
        """The damping, and the fit's own penalty."""
        size, dimension = self._step.shape
        if dimension == 1 and len(self._bent):
            rows = sparse.vstack([self._bending, root * sparse.eye_array(size)])
            return Penalty(Design.from_sparse(rows), np.append(self._bent, np.zeros(size))[:, None])
        # A Penalty cannot mix coordinates, but shifting the damping's target gives its slope.
        identity = Design.banded(np.full((size, 1), root), np.arange(size), size)
        return Penalty(identity, (self._bending.T @ self._bent).reshape(size, dimension) / root)


def _slopes(trial: Trial, rows: Any, values_in: Callable[[Space], FloatArray]) -> Any:
    """The sparse derivatives by each s, at fixed c, of some `rows` on the flattened c.

    These are differences of their values in other spaces, taken at once for weights that share
    no row.
    """
    assert trial.space.weights is not None
    (size, dimension), weights = trial.outcome.coefficients.shape, trial.space.weights
    entries = sparse.coo_array(rows != 0)
    places = entries.row, entries.col // dimension
    touches = sparse.csr_array((np.ones(entries.nnz), places), (rows.shape[0], size))
    groups, values = _apart(touches), rows @ trial.outcome.coefficients.ravel()
    nudges = (_NUDGE * (groups == group) for group in range(groups.max() + 1))
    nudged = [values_in(replace(trial.space, weights=weights * (1 + each))) for each in nudges]
    if any(each.shape != values.shape for each in nudged):
        raise FitError("The constraints change abruptly with the weights.")
    row, column = touches.nonzero()
    slopes = (np.array(nudged)[groups[column], row] - values[row]) / _NUDGE
    return sparse.csr_array((slopes, (row, column)), touches.shape)


def _apart(touches: Any) -> IntArray:
    """A group for each column of a sparse matrix, such that those of a group share no row."""
    groups = np.full(touches.shape[1], -1)
    for column, neighbours in enumerate((touches.T @ touches).tolil().rows):
        groups[column] = min(set(range(len(neighbours) + 1)) - set(groups[neighbours]))
    return groups


def _moves(coefficients: FloatArray) -> sparse.csr_array:
    """The map from the flattened unknowns to the control points' change, h - c s."""
    size, dimension = coefficients.shape
    identities = np.broadcast_to(np.eye(dimension), (size, dimension, dimension))
    blocks = np.concatenate([identities, -coefficients[:, :, None]], axis=2)
    return sparse.bsr_array((blocks, np.arange(size), np.arange(size + 1))).tocsr()


def _linearised(problem: Problem, residuals: FloatArray, values: FloatArray) -> Problem:
    """The step without its penalty and constraints, for the model's centred, scaled `values`."""
    form = problem.form
    is_scalar = problem.dimension == 1 or (
        form is not None and (form.per_coordinate or form.total is Total.SQUARES)
    )
    step = (_stacked if is_scalar else _framed)(problem, residuals, values)
    if form is None:
        return step
    # A frame turns the residuals, so a polygon gives way to the circle that it is near.
    return replace(step, norm=_Fixed(Form(form.total, form.facets if is_scalar else None)))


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
    weights = np.tile(problem.weights, dimension)
    step = Problem(stacked, residuals.T.reshape(-1, 1), weights, problem.norm)
    has_maxima = problem.form is not None and problem.form.total is Total.MAX and dimension > 1
    return _as_one_maximum(step, dimension) if has_maxima else step


def _as_one_maximum(step: Problem, count: int) -> Problem:
    """The sum of the maxima of so many equal blocks of rows, as one maximum less a constant.

    A sum of `count` maxima t is the least of max(count t - u) over the u that add up to 0, so those
    are more unknowns. Each row comes with both signs, lifted so that only its upper side counts.
    """
    design = step.design.scaled(count * step.weights)
    points = (count * step.weights * step.points[:, 0]).reshape(count, -1)
    worst = np.abs(points).max(axis=1, keepdims=True)
    lifts = worst.sum() + worst.mean() - worst
    # Each cell has its own copy of u, tied to the next one's, so that the system stays banded.
    cells = len(design.columns) // count
    copies = design.size + np.arange(cells * (count - 1)).reshape(cells, -1)
    more, size = np.tile(copies, (count, 1)), design.size + copies.size
    offsets = cells**0.5 * np.vstack([np.eye(count - 1), -np.ones(count - 1)])
    offsets = offsets.repeat(points.shape[1], axis=0)
    picks = sparse.eye_array(size, format="csr")
    ties = picks[copies[1:].ravel()] - picks[copies[:-1].ravel()]
    both = Design(
        np.asfortranarray(np.block([[design.values, offsets], [-design.values, offsets]])),
        np.tile(design.cell, 2),
        np.hstack([design.columns, more]),
        size,
    )
    targets = np.append(lifts + points, lifts - points)[:, None]
    tied = LinearConstraints.between(ties, 0.0, 0.0, "copies") if cells > 1 else None
    return Problem(both, targets, np.ones(len(targets)), step.norm, constraints=tied)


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
