"""linf by a working set: few points touch the bound, so solve for those and check the rest."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fitkit_core import progress
from fitkit_core.arrays import FloatArray, IntArray, lengths
from fitkit_core.problem import Problem, Solution
from fitkit_plugins.solvers.native.interior import InteriorPoint
from fitkit_plugins.solvers.native.program import Bounds, Program
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.selection import least_in_each_cell
from fitkit_plugins.solvers.ties import break_tie

# Empirical: an iteration costs about the same for any number of points up to this.
_FEW_POINTS = 500
# A rough solution already shows whether points are missing, at a third of the cost.
_ROUGH = 1e-2
# Points this near the bound join the set along with those that break it.
_NEAR = 0.9
_ROUNDS = 50


def solve_minimax(problem: Problem, tiebreak: bool, tolerance: float, limit: int) -> Solution:
    """Minimise the largest weighted distance of a conditioned problem."""
    working = _WorkingSet(problem, tolerance, limit)
    quadratic = Quadratic.of_penalty(problem)
    first = working.solve(lambda part: Program(part, Bounds.MAX, quadratic), working.first_rows())
    if not tiebreak:
        return first

    def least_l2_within(limits: FloatArray) -> Solution:
        assert first.dual is not None
        cap = float(limits[0])
        squares = quadratic.with_squares(problem, 1 / (problem.weights.sum() * cap**2))
        pulls = lengths(first.dual)
        rows = np.union1d(
            np.flatnonzero(pulls > 1e-4 * pulls.max()), working.worst(working.initial, 0.8 * cap)
        )
        return working.solve(lambda part: Program(part, Bounds.CAP, squares, cap), rows)

    return break_tie(problem, first, least_l2_within)


class _WorkingSet:
    def __init__(self, problem: Problem, tolerance: float, limit: int) -> None:
        self._problem, self._tolerance, self._limit = problem, tolerance, limit
        self.initial = self._weighted(problem.framed(problem.points))
        occupied = min(len(problem.design.columns), len(problem.design.runs) - 1)
        # Enough for each cell's share of the unknowns to be held from all sides.
        self._helping = 2 * (problem.dimension + 1) * -(-problem.design.size // occupied)
        self._takes_all = len(self.initial) <= max(_FEW_POINTS, 2 * self._helping * occupied)

    def first_rows(self) -> IntArray:
        """The worst points of the l2 fit, and some evenly spread to keep the fit determined."""
        count = len(self.initial)
        spread = np.arange(0, count, max(count // (2 * self._problem.design.size), 1))
        runs = self._problem.design.runs
        peaks = np.repeat(np.maximum.reduceat(self.initial, runs[:-1]), np.diff(runs))
        worst = self.worst(self.initial, 0.6 * peaks)
        return np.unique(np.concatenate([spread, runs[:-1], [count - 1], worst]))

    def worst(self, distances: FloatArray, floor: float | FloatArray) -> IntArray:
        """A helping of each cell's largest distances above the floor."""
        rows = np.flatnonzero(distances > floor)
        cells = self._problem.design.cell[rows]
        return rows[least_in_each_cell(cells, -distances[rows], self._helping)]

    def solve(self, pose: Callable[[Problem], Program], rows: IntArray) -> Solution:
        """Solve for `rows`, adding points until none of the others breaks the bound."""
        problem = self._problem
        if self._takes_all:
            return InteriorPoint(pose(problem), self._limit).run(self._tolerance)
        iterations, history = 0, []
        for _ in range(_ROUNDS):
            progress.report(f"minimax on {len(rows):,} points")
            method = InteriorPoint(pose(problem.take(rows)), self._limit)
            for tolerance in (max(_ROUGH, self._tolerance), self._tolerance):
                solution = method.run(tolerance)
                distances = self._weighted(problem.residuals(solution.coefficients))
                history.append(float(distances.max()))
                bound = max(float(distances[rows].max()), method.program.limit)
                distances[rows] = 0
                if is_broken := distances.max() > bound * (1 + self._tolerance):
                    break
            iterations += method.iterations
            assert solution.dual is not None
            known, pulls = rows, solution.dual
            if not is_broken:
                break
            rows = np.union1d(rows, self.worst(distances, _NEAR * bound))
            self._helping += self._helping // 2
        dual = np.zeros(problem.points.shape, order="F")
        dual[known] = pulls
        exhausted = solution.exhausted or bool(is_broken)
        return replace(
            solution, dual=dual, iterations=iterations, history=tuple(history), exhausted=exhausted
        )

    def _weighted(self, residuals: FloatArray) -> FloatArray:
        distances = lengths(residuals)
        distances *= self._problem.weights
        return distances
