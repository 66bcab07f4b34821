"""Reshapes a translated program for simplex and active-set methods, which pay by the row.

A linear program is solved by its dual, which has an equation for each coefficient. A sum loses
one row for each length, and a maximum takes only the rows that matter.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import ceil

import numpy as np
from scipy import sparse

from fitkit_core.caching import cached_property
from fitkit_core.linalg.arrays import BoolArray, IntArray
from fitkit_core.plugin import FitError, FloatArray, Solution, Total
from fitkit_plugins._shared.programs import Answer, Program, bounds_of, one_sided
from fitkit_plugins.solvers.general.translation import ConicProgram, Translation
from fitkit_plugins.solvers.selection import least_in_each_cell

# Empirical: Pyomo builds this many rows in about the time that another round would take.
_FEW_ROWS = 400
_VIOLATION = 1e-9
# A smaller multiplier cannot be told from 0.
_ACTING = 1e-8
# Empirical: a refinement magnifies the errors so much, and is made from this share of the gap on.
_ZOOM, _OF_GAP, _REFINEMENTS = 1e4, 0.1, 2
# Empirical: HiGHS's QP solver breaks rows by up to 1e-8 whatever it is told, so they are scaled.
_STRICTER = 30.0


class Simplex:
    """The two stages of a problem without cones. `run` sends a program to the library."""

    def __init__(self, posed: Translation, run: Callable[[Program], Answer]) -> None:
        self._posed, self._run = posed, run
        # No extra gains by being negative, and these methods do better with the bounds.
        floor = np.repeat([-np.inf, 0.0], [posed.size, len(posed.epigraph.costs)])
        self._program = replace(posed.program, floor=floor if len(floor) > posed.size else None)
        self._count = len(posed.epigraph.offsets)

    @cached_property
    def optimum(self) -> Answer:
        """The answer to the translated program."""
        program, total = self._program, self._posed.form.total
        if total is Total.SUM:
            shifted, others = self._from_leads(-program.upper)
            found = self._solve(shifted)
            # The multipliers of an extra's rows add up to its cost.
            left = (shifted.cost + found.multipliers @ shifted.matrix)[self._posed.size :]
            multipliers = np.zeros(len(program.upper))
            multipliers[: self._count] = self._posed.epigraph.from_extras @ left
            multipliers[others] = found.multipliers
            return replace(found, multipliers=multipliers)
        if total is Total.MAX:
            return self._lazily(program, np.arange(self._count), np.zeros(len(program.cost)), False)
        return self._solve(program)

    def least_l2_within(self, limits: FloatArray) -> Solution:
        """The tie-break.

        The optima of a sum are where every row with a multiplier stays tight. That needs no
        extras, and no slack, whose thin sliver of feasible points makes an active-set method stall.
        """
        posed, first = self._posed, self.optimum
        x, is_acting = first.values[: posed.size], np.abs(first.multipliers) > _ACTING
        if posed.form.total is Total.MAX:
            program, rows = posed.least_l2_within(limits), np.arange(self._count)
            return posed.unproven(self._lazily(program, rows, 0 * x, is_acting[rows]))
        shifted, others = self._from_leads(first.multipliers)
        is_tight = is_acting[others]
        if is_tight.sum() == posed.size:  # They are a basis, so there is no tie.
            return posed.unproven(replace(first, iterations=0))
        program = posed.least_l2(shifted, np.zeros(len(posed.epigraph.costs)))
        is_tight |= program.lower == program.upper
        values, rows = program.matrix @ x, others[others < self._count]
        lower = np.where(is_tight, values, np.minimum(program.lower, values))
        upper = np.where(is_tight, values, np.maximum(program.upper, values))
        face = replace(program, lower=lower, upper=upper)
        return posed.unproven(self._lazily(face, rows, x, is_acting[rows]))

    def _from_leads(self, scores: FloatArray) -> tuple[ConicProgram, IntArray]:
        """A sum's program with each bound measured from its row of highest score, and its rows.

        That row, the lead, then says only that the extra is at least 0, which its floor does.
        """
        program, size = self._program, self._posed.size
        owners = self._posed.epigraph.from_extras.indices
        order = np.lexsort((scores[: self._count], owners))
        leads = order[np.append(np.diff(owners[order]) != 0, True)]
        others = np.delete(np.arange(len(program.upper)), leads)
        rest, facets = _take(program, others), program.matrix[leads][:, :size]
        on_extras = rest.matrix[:, size:]
        return replace(
            rest,
            cost=np.append(rest.cost[:size] + rest.cost[size:] @ facets, rest.cost[size:]),
            matrix=sparse.hstack([rest.matrix[:, :size] + on_extras @ facets, on_extras]).tocsr(),
            upper=rest.upper + on_extras @ program.upper[leads],
        ), others

    def _lazily(
        self, program: ConicProgram, rows: IntArray, x: FloatArray, is_needed: BoolArray | bool
    ) -> Answer:
        """Solve with few of the first rows, which are these of the epigraph (row generation).

        Each round adds every cell's worst, beginning at x, until none is broken.
        """
        problem, count = self._posed.problem, len(rows)
        cells = problem.design.cell[self._posed.epigraph.points[rows]]
        share = ceil(problem.design.size / len(np.unique(problem.design.cell)))
        batch, iterations = 2 * (problem.dimension + 1) * share, 0
        is_taken = np.ones(len(program.upper), bool)
        is_taken[:count] = is_needed
        room = program.upper - program.matrix @ x
        while True:
            left = np.flatnonzero(~is_taken)
            is_taken[left[least_in_each_cell(cells[left], room[left], batch)]] = True
            is_taken |= count <= _FEW_ROWS or 2 * is_taken[:count].sum() > count
            answer = self._solve(_take(program, np.flatnonzero(is_taken)))
            iterations += answer.iterations
            room = program.upper - program.matrix @ answer.values
            if answer.exhausted or room[~is_taken].min(initial=0.0) >= -_VIOLATION:
                break
            batch += batch // 2
        multipliers = np.zeros(len(is_taken))
        multipliers[is_taken] = answer.multipliers
        return replace(answer, multipliers=multipliers, iterations=iterations)

    def _solve(self, program: Program) -> Answer:
        if program.hessian is None:
            return self._refined(program)
        if program.floor is None:
            return self._within_rows(program)
        # HiGHS's QP solver loses values below 1e-4, as the extras of nearly fitted points have,
        # so every unknown is moved away from 0, each by another amount.
        shift = 2 + np.cos(np.arange(len(program.cost)) ** 2.0)
        levels, cost = program.matrix @ shift, program.cost - program.hessian @ shift
        limits = program.lower + levels, program.upper + levels, program.floor + shift
        found = self._run(Program(cost, program.matrix, *limits, program.hessian))
        return replace(found, values=found.values - shift)

    def _within_rows(self, program: Program) -> Answer:
        """A quadratic program's answer, with its rows scaled up if the tolerance breaks one."""
        answer = self._run(program)
        if answer.exhausted or (breach := _breach(program, answer.values)) <= _VIOLATION:
            return answer
        rows = {key: _STRICTER * getattr(program, key) for key in ("matrix", "lower", "upper")}
        with suppress(FitError):
            again = self._run(replace(program, **rows))
            if not again.exhausted and _breach(program, again.values) < breach:
                return replace(again, multipliers=_STRICTER * again.multipliers)
        return answer

    def _refined(self, program: Program) -> Answer:
        """Iterative refinement (Gleixner, Steffy and Wolter 2016), where an answer is rough.

        GLPK's tolerances cannot be set, and CBC prints eight digits. Neither matters in a
        magnified program for the corrections to the values and the multipliers.
        """
        answer, is_free = self._by_dual(program), np.isinf(bounds_of(program)[0])
        for _ in range(_REFINEMENTS):
            if answer.exhausted or _is_precise(program, answer, self._posed.problem.gap):
                break
            base = answer.values * is_free
            try:
                step = self._by_dual(_magnified(program, base), answer.multipliers)
            except FitError:
                break
            if not step.exhausted:
                iterations = answer.iterations + step.iterations
                answer = replace(step, values=base + step.values / _ZOOM, iterations=iterations)
        return answer

    def _by_dual(self, program: Program, near: FloatArray | None = None) -> Answer:
        """The least b . v with v >= 0 and -A' v = cost, or <= for an unknown that is at least 0."""
        signs, levels = one_sided(program)
        columns, cost = sparse.csr_array(-(signs @ program.matrix).T), program.cost
        has_floor = np.isfinite(bounds_of(program)[0])
        # An extra that only ever relaxes its rows puts a ceiling on their multipliers, which the
        # simplex method gains by. If it has one row, that is all there is to say.
        relaxing = np.flatnonzero(has_floor & (columns.minimum(0).sum(axis=1) == 0))
        entries, ceiling = sparse.coo_array(columns[relaxing]), np.full(len(levels), np.inf)
        extras = relaxing[entries.row]
        np.minimum.at(ceiling, entries.col, cost[extras] / entries.data)
        kept = np.delete(np.arange(len(cost)), relaxing[np.diff(columns.indptr)[relaxing] == 1])
        limits = np.where(has_floor, -np.inf, cost)[kept], cost[kept]
        posed = Program(levels, columns[kept], *limits, 0 * levels, ceiling=ceiling)
        if near is None:
            dual = self._run(posed)
        else:
            dual = self._run(_magnified(posed, base := (signs @ near).clip(0, ceiling)))
            dual = replace(dual, values=base + dual.values / _ZOOM)
        x = np.zeros(len(cost))
        x[kept] = dual.multipliers
        lacking = -(x @ columns + levels)[entries.col] / entries.data
        np.maximum.at(x, extras, x[extras] + lacking)
        return replace(dual, values=x, multipliers=signs.T @ dual.values)


def _magnified(program: Program, base: FloatArray) -> Program:
    """The program with its limits in the unknowns (x - base) * _ZOOM."""
    levels, (floor, ceiling) = program.matrix @ base, bounds_of(program)
    lower, upper = _ZOOM * (program.lower - levels), _ZOOM * (program.upper - levels)
    floor, ceiling = _ZOOM * (floor - base), _ZOOM * (ceiling - base)
    return replace(program, lower=lower, upper=upper, floor=floor, ceiling=ceiling)


def _breach(program: Program, x: FloatArray) -> float:
    values = program.matrix @ x
    return float(np.maximum(values - program.upper, program.lower - values).max(initial=0.0))


def _is_precise(program: Program, answer: Answer, gap: float) -> bool:
    """Whether the rows hold, and those with a multiplier are tight and balance the cost."""
    values, multipliers = program.matrix @ answer.values, answer.multipliers
    limits = np.where(multipliers > 0, program.upper, program.lower)
    slackness = np.abs(multipliers) @ np.abs(np.where(np.isfinite(limits), limits - values, 0.0))
    is_free = np.isinf(bounds_of(program)[0])
    imbalance = np.abs(program.cost + multipliers @ program.matrix)[is_free].sum()
    allowed = _OF_GAP * gap * program.cost.clip(0).sum()
    return _breach(program, answer.values) <= _VIOLATION and max(slackness, imbalance) <= allowed


def _take(program: ConicProgram, rows: IntArray) -> ConicProgram:
    lower, upper = program.lower[rows], program.upper[rows]
    return replace(program, matrix=program.matrix[rows], lower=lower, upper=upper)
