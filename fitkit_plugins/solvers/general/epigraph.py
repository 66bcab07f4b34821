"""A form as conditions on the residuals and some extra unknowns, for a general solver.

The extras begin with the bounds on the lengths. A hinge at the excess e is the least of
cap p + v^2 / (2 compliance) over p >= 0 and v with p + v >= e, so it adds p if it has a cap, and
v if it has a compliance.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.linalg.arrays import IntArray
from fitkit_core.plugin import FloatArray, Form, Largest, Problem, Total


@dataclass(frozen=True, eq=False)
class Epigraph:
    """The norm of r is the least costs . x + curvatures . x^2 / 2 over extras x >= floors, where

        from_residuals r.ravel() + from_extras x + offsets

    lies in `cones` second-order cones of `width` rows each, and is at least 0 in the other rows.
    `points` are the points that the rows belong to.
    """

    from_residuals: Any
    from_extras: Any
    offsets: FloatArray
    points: IntArray
    costs: FloatArray
    curvatures: FloatArray
    floors: FloatArray
    cones: int = 0
    width: int = 0


def epigraph(problem: Problem) -> Epigraph:
    """The epigraph of a conditioned problem's form. Least squares needs none, so it is empty."""
    form = problem.form
    assert form is not None
    if form.total is Total.SQUARES:
        rows, none = sparse.csr_array((0, problem.points.size)), np.zeros(0)
        return Epigraph(rows, rows[:, :0], none, np.arange(0), none, none, none)
    groups = problem.dimension if form.per_coordinate else 1
    weights = np.repeat(problem.weights, groups)
    if form.is_hinged:
        return _hinged(problem, form, weights, groups)
    return _bounds(problem, form, weights, len(weights) if form.total is Total.SUM else groups)


def _bounds(problem: Problem, form: Form, weights: FloatArray, count: int) -> Epigraph:
    """So many bounds at a cost of 1, which take the weighted lengths in turn."""
    cones = width = 0
    if not form.is_flat(problem.dimension):
        cones, width = len(weights), problem.points.size // len(weights) + 1
        rows = sparse.kron(sparse.eye_array(cones), np.eye(width)[:, 1:], "csr")
        terms, bounded = np.repeat(np.arange(cones), width), np.arange(0, cones * width, width)
    else:
        rows, terms = form.inequalities(*problem.points.shape)
        rows, bounded = -rows, np.arange(len(terms))
    entries = (np.ones(len(bounded)), (bounded, terms[bounded] % count))
    from_bounds = sparse.csr_array(entries, shape=(len(terms), count))
    from_residuals = sparse.diags_array(weights[terms]) @ rows
    offsets, points = np.zeros(len(terms)), terms // (len(weights) // len(problem.points))
    extras = np.ones(count), np.zeros(count), np.full(count, -np.inf)
    return Epigraph(from_residuals, from_bounds, offsets, points, *extras, cones, width)


def _hinged(problem: Problem, form: Form, weights: FloatArray, groups: int) -> Epigraph:
    count, hinges = len(weights), form.hinges(problem.dimension)
    gains, starts, caps, compliances = np.repeat(hinges, count, axis=0).T
    terms = np.tile(np.arange(count), len(hinges))
    identity, weights = sparse.eye_array(len(terms), format="csr"), weights[terms]
    thresholds, budgets = sparse.csr_array((len(terms), 0)), np.zeros(0)
    if isinstance(form.total, Largest):
        thresholds = sparse.eye_array(groups, format="csr")[terms % groups]
        budgets = np.full(groups, form.total.taken(len(problem.points)))
        gains, weights = gains * weights, np.ones(len(terms))
    arguments = sparse.diags_array(-gains) @ sparse.eye_array(count, format="csr")[terms]
    capped, curved = np.flatnonzero(caps < np.inf), np.flatnonzero(compliances)
    own = sparse.hstack([thresholds, identity[:, capped], identity[:, curved]], format="csr")
    sizes = len(budgets), len(capped), len(curved)
    costs = np.concatenate([budgets, (weights * caps)[capped], np.zeros(len(curved))])
    curvatures = np.append(np.zeros(sum(sizes[:2])), weights[curved] / compliances[curved])
    floors = np.repeat([-np.inf, 0.0, -np.inf], sizes)
    if form.is_scalar(problem.dimension):
        return Epigraph(arguments, own, starts, terms // groups, costs, curvatures, floors)
    bounds, free = _bounds(problem, form, np.ones(count), count), np.zeros(count)
    unseen = sparse.csr_array((len(terms), problem.points.size))
    return Epigraph(
        sparse.vstack([bounds.from_residuals, unseen]),
        sparse.block_array([[bounds.from_extras, None], [arguments, own]]),
        np.append(bounds.offsets, starts),
        np.append(bounds.points, terms // groups),
        np.append(free, costs),
        np.append(free, curvatures),
        np.append(bounds.floors, floors),
        bounds.cones,
        bounds.width,
    )
