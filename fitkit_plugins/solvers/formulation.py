"""Writes a problem with a polyhedral or quadratic norm as linear and quadratic programs.

With x the flattened coefficients, each facet of each weighted length is a row of h - G x.
A sum or a maximum of lengths is then

    slope . x  +  the sum over owners of max(0, the largest h - G x among the owner's rows).

A maximum has one owner, or one for each coordinate. In a sum each length is an owner, and one
of its facets, the lead, is subtracted from the others and moved into the slope.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.convex.programs import HIGHS, Answer, Program, solve_program, takes_quadratic
from fitkit_core.linalg.arrays import IntArray
from fitkit_core.plugin import FloatArray, Form, LinearConstraints, Problem, Solution, Total
from fitkit_plugins.solvers.models import squares
from fitkit_plugins.solvers.native.selection import least_in_each_cell

# Empirical: Pyomo builds this many rows in about the time that another round would take.
_FEW_ROWS = 400
_VIOLATION = 1e-9
# A smaller multiplier cannot be told from 0.
_ACTING = 1e-8
_NO_ROWS = np.zeros(0, np.intp)


@dataclass(frozen=True, eq=False)
class _Rows:
    """h - G x, with the owner of each row and the cell of its point."""

    matrix: Any
    levels: FloatArray
    owners: IntArray
    cells: IntArray

    def take(self, rows: IntArray) -> "_Rows":
        return _Rows(self.matrix[rows], self.levels[rows], self.owners[rows], self.cells[rows])

    def values(self, x: FloatArray) -> FloatArray:
        values: FloatArray = self.levels - self.matrix @ x
        return values

    def ownership(self) -> Any:
        """The sparse (rows, owners) matrix that marks each row's owner."""
        numbers = np.unique(self.owners, return_inverse=True)[1]
        return sparse.csr_array((np.ones(len(numbers)), numbers, np.arange(len(numbers) + 1)))


class Formulation:
    """The programs of one conditioned problem.

    Their answers hold x, and multipliers for the rows of h - G x and then for the constraints.
    """

    def __init__(self, problem: Problem, backend: str, time_limit: float) -> None:
        assert problem.form is not None
        self.form: Form = problem.form
        self._problem, self._backend, self._time_limit = problem, backend, time_limit
        self._size = problem.design.size * problem.dimension
        self._groups = problem.dimension if self.form.per_coordinate else 1
        nothing = LinearConstraints.between(sparse.csr_array((0, self._size)), 0, 0, "")
        self._constraints = problem.constraints or nothing
        if self.form.total is Total.SQUARES:
            return
        facets, terms = self.form.inequalities(*problem.points.shape)
        points = terms // self._groups
        self._facets = sparse.diags_array(problem.weights[points]) @ facets
        design, target = problem.flattened()
        owners = terms if self.form.total is Total.SUM else terms % self._groups
        self._rows = _Rows(
            self._facets @ design, self._facets @ target, owners, problem.design.cell[points]
        )
        self._shares = np.zeros(len(terms))

    def minimise(self) -> Solution:
        """The optimum, with its certificate."""
        if self.form.total is Total.SQUARES:
            answer, count = self._least_squares(self._constraints), 0
        else:
            answer = self._least_sum() if self.form.total is Total.SUM else self._least_maximum()
            count = len(self._shares)
            self._shares = answer.multipliers[:count]
        dual = (
            (self._facets.T @ self._shares).reshape(-1, self._problem.dimension) if count else None
        )
        return self._solution(answer, dual, answer.multipliers[count:])

    def least_l2_within(self, first: Solution, limits: FloatArray) -> Solution:
        """The second stage of the tie-break, after `minimise` has given `first`."""
        if self.form.total is Total.SUM:
            return self._least_l2_on_face(first)
        rows = replace(self._rows, levels=self._rows.levels - limits[self._rows.owners])
        return self._least_l2_under(rows, np.flatnonzero(self._shares > 0), self._constraints)

    def _least_l2_on_face(self, first: Solution) -> Solution:
        """The optima of a sum are where every row with a multiplier stays tight.

        That needs no unknown for each length, and no slack, whose thin sliver of feasible
        points makes an active-set method stall.
        """
        assert first.multipliers is not None
        x, given = first.coefficients.ravel(), self._constraints
        _, others, rows = self._relative_to_largest(self._shares)
        is_tight, is_held = self._shares[others] > _ACTING, np.abs(first.multipliers) > _ACTING
        if is_tight.sum() + is_held.sum() == self._size:
            return replace(first, iterations=0)  # They are a basis, so there is no tie.
        tight = sparse.vstack([rows.matrix[is_tight], given.matrix[is_held]])
        loose = given.matrix[~is_held], given.lower[~is_held], given.upper[~is_held]
        face = LinearConstraints.stack(
            [
                LinearConstraints.between(tight, tight @ x, tight @ x, ""),
                LinearConstraints.between(*loose, ""),
            ]
        )
        rows = rows.take(np.flatnonzero(~is_tight))
        rows = replace(rows, levels=np.minimum(rows.levels, rows.matrix @ x))
        return self._least_l2_under(rows, _NO_ROWS, face or given, x)

    def _least_l2_under(
        self, rows: _Rows, chosen: IntArray, given: LinearConstraints, near: Any = None
    ) -> Solution:
        """The least l2 error with no row above 0."""

        def solve(part: _Rows) -> Answer:
            held = LinearConstraints.between(part.matrix, part.levels, np.inf, "")
            return self._least_squares(LinearConstraints.stack([held, given]) or held)

        return self._solution(self._lazily(rows, chosen, solve, lambda *_: 0.0, near), None, None)

    def _solution(self, answer: Answer, dual: Any, multipliers: Any) -> Solution:
        coefficients = answer.values.reshape(self._problem.shape)
        return Solution(coefficients, dual, multipliers, answer.iterations, (), answer.exhausted)

    def _least_squares(self, constraints: LinearConstraints) -> Answer:
        hessian, gradient = squares(self._problem, with_residuals=True)
        limits = constraints.lower, constraints.upper
        return self._run(Program(gradient, constraints.matrix, *limits, hessian=hessian))

    def _least_sum(self) -> Answer:
        leads, others, rows = self._relative_to_largest(self._rows.levels)
        answer = self._least_hinges(rows, -leads.matrix.sum(axis=0))
        given = answer.multipliers[: len(others)]
        taken = np.bincount(rows.owners, given).astype(np.float64)
        shares = 1 - taken[self._rows.owners]
        shares[others] = given
        multipliers = np.concatenate([shares, answer.multipliers[len(others) :]])
        return replace(answer, multipliers=multipliers)

    def _least_maximum(self) -> Answer:
        rows = self._rows

        def maxima(values: FloatArray, chosen: IntArray) -> FloatArray:
            reached = np.zeros(self._groups)
            np.maximum.at(reached, rows.owners[chosen], values[chosen])
            return reached[rows.owners]

        slope = np.zeros(self._size)
        return self._lazily(rows, _NO_ROWS, lambda r: self._least_hinges(r, slope), maxima)

    def _relative_to_largest(self, scores: FloatArray) -> tuple[_Rows, IntArray, _Rows]:
        """Each owner's row of highest score; and the others, by number and less that row."""
        rows = self._rows
        order = np.lexsort((scores, rows.owners))
        is_last = np.append(np.diff(rows.owners[order]) != 0, True)
        leads, others = rows.take(order[is_last]), np.sort(order[~is_last])
        rest = rows.take(others)
        theirs = leads.take(rest.owners)
        matrix, levels = rest.matrix - theirs.matrix, rest.levels - theirs.levels
        return leads, others, replace(rest, matrix=matrix, levels=levels)

    def _least_hinges(self, rows: _Rows, slope: FloatArray) -> Answer:
        """Minimise the expression at the top of this file, plus any penalty."""
        if self._problem.penalty is None:
            return self._by_dual(rows, slope)
        constraints, ownership = self._constraints, rows.ownership()
        count, bounds = ownership.shape
        hessian, gradient = squares(self._problem, with_residuals=False)
        answer = self._run(
            Program(
                np.concatenate([slope + gradient, np.ones(bounds)]),
                sparse.block_array([[-rows.matrix, -ownership], [constraints.matrix, None]]),
                np.concatenate([np.full(count, -np.inf), constraints.lower]),
                np.concatenate([-rows.levels, constraints.upper]),
                floor=np.repeat([-np.inf, 0.0], [self._size, bounds]),
                hessian=sparse.block_diag([hessian, sparse.csr_array((bounds, bounds))]),
            )
        )
        return replace(answer, values=answer.values[: self._size])

    def _by_dual(self, rows: _Rows, slope: FloatArray) -> Answer:
        """The dual program has an equation for each coefficient, and x as its multipliers.

        That is far fewer rows than one for each facet, and the simplex method pays by the row.
        """
        constraints, count = self._constraints, len(rows.levels)
        upper, lower = (np.isfinite(limit) for limit in (constraints.upper, constraints.lower))
        identity = sparse.eye_array(len(upper), format="csr")
        signs = sparse.vstack([identity[upper], -identity[lower]], format="csr")
        ownership = rows.ownership().T.tocsr()
        shared = ownership[np.diff(ownership.indptr) > 1]  # A ceiling serves an owner's only row.
        stationarity = [rows.matrix.T, -(signs @ constraints.matrix).T]
        answer = self._run(
            Program(
                np.concatenate([-rows.levels, constraints.upper[upper], -constraints.lower[lower]]),
                sparse.block_array([stationarity, [shared, None]]),
                np.concatenate([slope, np.full(shared.shape[0], -np.inf)]),
                np.concatenate([slope, np.ones(shared.shape[0])]),
                floor=np.zeros(count + signs.shape[0]),
                ceiling=np.repeat([1.0, np.inf], [count, signs.shape[0]]),
            )
        )
        multipliers = np.concatenate([answer.values[:count], signs.T @ answer.values[count:]])
        return replace(answer, values=answer.multipliers[: self._size], multipliers=multipliers)

    def _lazily(
        self,
        rows: _Rows,
        chosen: IntArray,
        solve: Callable[[_Rows], Answer],
        bounds: Callable[[FloatArray, IntArray], FloatArray | float],
        near: FloatArray | None = None,
    ) -> Answer:
        """Solve with the rows that matter, adding each cell's worst until none is over `bounds`."""
        design, count = self._problem.design, len(rows.levels)
        share = ceil(design.size / len(np.unique(design.cell)))
        helping, iterations = 2 * (self._problem.dimension + 1) * share, 0
        excess = rows.levels.copy() if near is None else rows.values(near)
        while True:
            excess[chosen] = -np.inf
            chosen = np.union1d(chosen, least_in_each_cell(rows.cells, -excess, helping))
            if count <= _FEW_ROWS or 2 * len(chosen) > count:
                chosen = np.arange(count)
            answer = solve(rows.take(chosen))
            iterations += answer.iterations
            values = rows.values(answer.values)
            excess = values - bounds(values, chosen)
            if answer.exhausted or np.delete(excess, chosen).max(initial=0.0) <= _VIOLATION:
                break
            helping += helping // 2
        shares = np.zeros(count)
        shares[chosen] = answer.multipliers[: len(chosen)]
        multipliers = np.concatenate([shares, answer.multipliers[len(chosen) :]])
        return replace(answer, multipliers=multipliers, iterations=iterations)

    def _run(self, program: Program) -> Answer:
        # A backend for linear programs alone still gets its ties broken.
        is_able = program.hessian is None or takes_quadratic(self._backend)
        return solve_program(program, self._backend if is_able else HIGHS, self._time_limit)
