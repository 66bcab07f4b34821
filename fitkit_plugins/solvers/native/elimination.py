"""Solves equalities for some of the coefficients, if that leaves none and keeps the band narrow.

An interpolant has an equality for each site. Without them its systems are half the size, and
Cholesky's method takes the place of a banded LU with pivoting.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.convex.rows import in_cells, take
from fitkit_core.plugin import Design, Problem, Solution

# Empirical: so many equalities repay the sparse products.
_MANY = 200
# A row of size 1 that shrinks to this may depend on the others.
_DEPENDENT = 1e-6


def solve_eliminated(problem: Problem, solve: Callable[[Problem], Solution]) -> Solution:
    """Solve a conditioned sum of squares, in which 0 meets the equalities.

    Their multipliers are left at 0, since the certificate finds those itself.
    """
    rows = problem.constraints
    assert rows is not None
    is_plain = problem.dimension == 1 and problem.frames is None and problem.penalty is None
    is_worth = is_plain and np.count_nonzero(is_equality := rows.is_equality) >= _MANY
    if not is_worth or (basis := _null_space(rows.matrix[np.flatnonzero(is_equality)])) is None:
        return solve(problem)
    (design, order), rest = in_cells(problem.design.matrix @ basis), take(rows, ~is_equality)
    rest, points = replace(rest, matrix=rest.matrix @ basis), problem.points[order]
    found = solve(Problem(design, points, problem.weights[order], problem.norm, None, rest))
    multipliers = np.zeros(len(is_equality))
    multipliers[~is_equality] = found.multipliers
    return replace(found, coefficients=basis @ found.coefficients, multipliers=multipliers)


def _null_space(matrix: Any) -> Any:
    """A sparse basis, by Gauss's method on many rows at once; None if they are too entangled.

    A row is solved for its largest entry, unless that ties it to an earlier row.
    """
    basis = sparse.eye_array(matrix.shape[1], format="csr")
    while count := matrix.shape[0]:
        entries = Design.from_sparse(matrix)
        largest = np.arange(count), np.abs(entries.values).argmax(axis=1)
        pivots, sizes = entries.columns[largest], entries.values[largest]
        ties = np.array(matrix[:, pivots].nonzero())
        is_solved = np.bincount(ties.max(axis=0)[ties[0] != ties[1]], minlength=count) == 0
        if 3 * is_solved.sum() < count or np.abs(sizes).min() < _DEPENDENT:
            return None
        solved, size = np.flatnonzero(is_solved), matrix.shape[1]
        places = pivots[solved], solved
        moves = sparse.csr_array((1 / sizes[solved], places), (size, count)) @ matrix
        is_free = np.bincount(pivots[solved], minlength=size) == 0
        step = (sparse.eye_array(size, format="csr") - moves)[:, np.flatnonzero(is_free)]
        basis, matrix = basis @ step, matrix[np.flatnonzero(~is_solved)] @ step
    return basis if basis.shape[1] else None
