"""linf by a working set: few points touch the bound, so solve for those and check the rest.

A point that turns out to be missing does not cost a new solve. The iteration is taken back to
the last iterate that had the point well inside the bound, and goes on from there with it.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from fitkit_core.plugin import FloatArray, Problem, Solution
from fitkit_core.toolkit.arrays import IntArray, lengths
from fitkit_core.toolkit.bands import Stretch, stream
from fitkit_core.toolkit.running import cached_property, report
from fitkit_plugins.solvers.native.cones import centred_dual, tail_lengths
from fitkit_plugins.solvers.native.interior import InteriorPoint
from fitkit_plugins.solvers.native.program import Bounds, Family, Iterate, Program
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.selection import least_in_each_cell
from fitkit_plugins.solvers.ties import break_tie

# Empirical, all of these. An iteration costs about the same for any number of points up to:
_FEW_POINTS = 600
# Beyond this many, a working set pays even if the cells are nearly bare.
_MANY_POINTS = 10_000
# The errors at which all the points are looked at.
_CHECKPOINTS = (1e-1, 1e-2, 1e-4)
# The shares of the largest distance, and of the bound, above which points join the set.
_FIRST, _NEAR = 0.65, 0.85
# The points a control point whose barriers the anchor stands in for.
_ANCHOR = 3
_INSIDE = 0.99
_ROUNDS = 60


def solve_minimax(problem: Problem, tiebreak: bool, tolerance: float, limit: int) -> Solution:
    """Minimise the largest weighted distance of a conditioned problem."""
    working = _WorkingSet(problem, tolerance, limit)
    first = working.minimise()
    if first.exhausted and not working.takes_all:
        # All the points cost more, but far less than a general solver would.
        working, spent = _WorkingSet(problem, tolerance, limit, takes_all=True), first.iterations
        first = working.minimise()
        first = replace(first, iterations=spent + first.iterations)
    return break_tie(problem, first, working.least_l2_within) if tiebreak else first


class _WorkingSet:
    def __init__(
        self, problem: Problem, tolerance: float, limit: int, takes_all: bool = False
    ) -> None:
        self._problem, self._tolerance, self._limit = problem, tolerance, limit
        self._penalty = Quadratic.of_penalty(problem)
        self._trail: list[Iterate] = []
        count, design = len(problem.points), problem.design
        occupied = min(len(design.columns), len(design.runs) - 1)
        # Enough for each cell's share of the unknowns to be held from all sides.
        self._helping = 2 * (problem.dimension + 1) * -(-design.size // occupied)
        self._rows = np.arange(0)
        few = int(np.clip(4 * self._helping * occupied, _FEW_POINTS, _MANY_POINTS))
        self.takes_all = takes_all or count <= few
        if not self.takes_all:
            distances = _distances(problem, np.zeros(problem.shape))
            self._rows = self._worst(distances, _FIRST * distances.max())

    @cached_property
    def _mean_square(self) -> Quadratic:
        problem = self._problem
        return Quadratic(np.zeros(problem.shape)).with_squares(problem, 1 / problem.weights.sum())

    def minimise(self) -> Solution:
        """The least bound, with its proof."""
        anchor = None if self.takes_all else self._anchor()
        return self._solve(
            lambda part: Program(part, Bounds.MAX, self._penalty, anchor=anchor),
            None,
            self._tolerance,
        )

    def _anchor(self) -> Quadratic:
        """A share of all the points' barriers, each about (w r)^2 while far inside the bound."""
        problem = self._problem
        strength = _ANCHOR * problem.design.size
        if problem.weights.min() == 1:
            return self._mean_square.scaled(strength)
        squared = replace(problem, weights=problem.weights**2)
        return Quadratic(np.zeros(problem.shape)).with_squares(
            squared, strength / len(problem.points)
        )

    def least_l2_within(self, limits: FloatArray) -> Solution:
        """The tie-break, after `minimise`.

        The first stage's central path passes through the centre of the thin set that is left,
        so its iterate at this bound is a start that saves most of the work.
        """
        cap = float(limits[0])
        above = [each for each in self._trail if each.bounds[0] >= cap] or self._trail
        near, squares = above[-1], self._mean_square.scaled(1 / cap**2)
        factor = 1 / (near.mu * _ANCHOR * self._problem.design.size * cap**2)
        duals = {family: factor * dual for family, dual in near.duals.items()}
        start = Iterate(
            near.coefficients, np.array([cap]), factor * near.multipliers, near.slacks, duals
        )
        self._trail = []
        return self._solve(
            lambda part: Program(part, Bounds.CAP, squares, cap), start, 3 * self._tolerance
        )

    def _solve(
        self, pose: Callable[[Problem], Program], start: Iterate | None, tolerance: float
    ) -> Solution:
        problem, trail = self._problem, self._trail
        if self.takes_all:
            return InteriorPoint(pose(problem), self._limit, start, trail).run(tolerance)
        iterations, history = 0, []
        for _ in range(_ROUNDS):
            report(f"minimax on {len(self._rows):,} points")
            program = pose(problem.take(self._rows))
            method = InteriorPoint(program, self._limit, self._extended(program, start), trail)
            for solution in self._stops(method, tolerance):
                distances = _distances(problem, solution.coefficients)
                history.append(float(distances.max()))
                bound = max(float(distances[self._rows].max()), program.limit)
                distances[self._rows] = 0
                if is_broken := bool(distances.max() > bound * (1 + tolerance)):
                    break
            iterations += method.iterations
            if not is_broken:
                break
            joining = self._worst(distances, _NEAR * bound)
            start = self._taken_back(joining)
            self._rows = np.append(self._rows, joining)
            self._helping += self._helping // 4
        assert solution.dual is not None
        dual = np.zeros(problem.points.shape, order="F")
        dual[self._rows[: len(solution.dual)]] = solution.dual
        exhausted = solution.exhausted or is_broken
        return replace(
            solution, dual=dual, iterations=iterations, history=tuple(history), exhausted=exhausted
        )

    def _stops(self, method: InteriorPoint, tolerance: float) -> Iterator[Solution]:
        """The iteration's solutions at the checkpoints, and whenever the bound has dropped far."""
        for checkpoint in (error for error in _CHECKPOINTS if error > tolerance):
            while True:
                before, floor = method.iterations, _NEAR**2 * float(self._trail[-1].bounds[0])
                solution = method.run(checkpoint, floor)
                if method.iterations > before:
                    yield solution
                if not solution.exhausted or method.iterations == before:
                    break
        yield method.run(tolerance)

    def _taken_back(self, joining: IntArray) -> Iterate:
        """The last iterate of the trail that has these points inside; later ones are forgotten."""
        part = self._problem.take(joining)
        while True:
            iterate = self._trail.pop()
            reach = _distances(part, iterate.coefficients).max()
            if not self._trail or reach < _INSIDE * iterate.bounds[0]:
                return iterate

    def _extended(self, program: Program, iterate: Iterate | None) -> Iterate | None:
        """The iterate with a centred cone for each point that has joined since."""
        if iterate is None:
            return None
        slack, dual = iterate.slacks[Family.POINTS], iterate.duals[Family.POINTS]
        added = program.slacks(iterate.coefficients, iterate.bounds)[Family.POINTS][
            :, slack.shape[1] :
        ]
        added[0] = np.maximum(added[0], tail_lengths(added) / _INSIDE)
        slacks = {**iterate.slacks, Family.POINTS: np.hstack([slack, added])}
        duals = {**iterate.duals, Family.POINTS: np.hstack([dual, centred_dual(added, iterate.mu)])}
        return replace(iterate, slacks=slacks, duals=duals)

    def _worst(self, distances: FloatArray, floor: float) -> IntArray:
        """A helping of each cell's largest distances above the floor."""
        rows = np.flatnonzero(distances >= floor)
        cells = self._problem.design.cell[rows]
        return rows[least_in_each_cell(cells, -distances[rows], self._helping)]


def _distances(problem: Problem, coefficients: FloatArray) -> FloatArray:
    """The weighted distances, without an array of all the residuals."""
    distances, coefficients = np.empty(len(problem.points)), np.asfortranarray(coefficients)

    def measure(stretch: Stretch) -> None:
        residuals = stretch.framed(problem.frames, stretch.subtract(problem.points, coefficients))
        np.multiply(lengths(residuals), problem.weights[stretch.rows], out=distances[stretch.rows])

    stream(problem.design, measure)
    return distances
