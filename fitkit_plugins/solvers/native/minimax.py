"""linf by a working set: few points touch the bound, so solve for those and check the rest.

A point that turns out to be missing does not cost a new solve. The iteration is taken back to
the last iterate that had the point well inside the bound, and goes on from there with it.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.linalg.arrays import IntArray
from fitkit_core.plugin import FloatArray, Problem, Solution
from fitkit_core.progress import report
from fitkit_plugins.solvers.native.interior.cones import centred_dual, tail_lengths
from fitkit_plugins.solvers.native.interior.iteration import InteriorPoint
from fitkit_plugins.solvers.native.interior.shared_bound import SharedBound, shared_bound
from fitkit_plugins.solvers.native.interior.system import BandedProgram, NewtonSystem
from fitkit_plugins.solvers.native.interior.terms import Cone, Iterate
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rows import Rows
from fitkit_plugins.solvers.native.watch import Watch, distances_of
from fitkit_plugins.solvers.selection import least_in_each_cell
from fitkit_plugins.solvers.ties import break_tie

# Empirical, all of these. An iteration costs about the same for any number of points up to:
_FEW_POINTS = 600
# Beyond this many, a working set pays even if the cells are nearly bare.
_MANY_POINTS = 10_000
# The points that can be looked at for the cost of one in an iteration.
_LOOKS = 10
# The range of the iterations between two looks.
_LEAST, _MOST = 2, 6
# The shares of the largest distance, and of the bound, above which points join the set.
_FIRST, _NEAR = 0.8, 0.88
# The points a control point whose barriers the anchor stands in for.
_ANCHOR = 20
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
    return break_tie(problem, first, working.least_l2_within, working.totals) if tiebreak else first


class _WorkingSet:
    def __init__(
        self, problem: Problem, tolerance: float, limit: int, takes_all: bool = False
    ) -> None:
        self._problem, self._tolerance, self._limit = problem, tolerance, limit
        self._constraints = Rows(problem.constraints)
        self._trail: list[Iterate] = []
        count, design = len(problem.points), problem.design
        occupied = min(len(design.columns), len(design.runs) - 1)
        # Enough for each cell's share of the unknowns to be bounded from all sides.
        self._batch = 2 * (problem.dimension + 1) * -(-design.size // occupied)
        self._rows = np.arange(0)
        # The sets that the iterates of the trail belong to, by their sizes.
        self._earlier: dict[int, IntArray] = {}
        few = int(np.clip(4 * self._batch * occupied, _FEW_POINTS, _MANY_POINTS))
        self.takes_all = takes_all or count <= few
        if not self.takes_all:
            self._watch = Watch(problem)
            distances = self._watch.distances(np.zeros(problem.shape))
            self._rows = self._worst(distances, _FIRST * distances.max())

    @cached_property
    def _mean_square(self) -> Quadratic:
        problem = self._problem
        return Quadratic.zero(problem).with_squares(problem, 1 / problem.weights.sum())

    def totals(self, coefficients: FloatArray) -> FloatArray:
        """The largest weighted distance, as an array of one."""
        measure = partial(distances_of, self._problem) if self.takes_all else self._watch.distances
        return np.array([measure(coefficients).max()])

    def minimise(self) -> Solution:
        """The least bound, with its proof."""
        anchor = None if self.takes_all else self._anchor()
        program = BandedProgram(Quadratic.of_penalty(self._problem), self._constraints, anchor)
        solution = self._solve(program, None, self._tolerance)
        if self.takes_all or solution.dual is None:
            return solution
        dual = np.zeros(self._problem.points.shape, order="F")
        dual[self._rows_of(len(solution.dual))] = solution.dual
        return replace(solution, dual=dual)

    def _anchor(self) -> Quadratic:
        """A share of all the points' barriers, each about (w r)^2 while far inside the bound."""
        problem = self._problem
        strength = _ANCHOR * problem.design.size
        if problem.weights.min() == 1:
            return self._mean_square.scaled(strength)
        squared = replace(problem, weights=problem.weights**2)
        return Quadratic.zero(problem).with_squares(squared, strength / len(problem.points))

    def least_l2_within(self, limits: FloatArray) -> Solution:
        """The tie-break, after `minimise`.

        The first stage's central path passes through the centre of the thin set that is left,
        so its iterate at this bound is a start that saves most of the work.
        """
        cap = float(limits[0])
        above = [each for each in self._trail if each.border >= cap] or self._trail
        near, squares = above[-1], self._mean_square.scaled(1 / cap**2)
        factor = 1 / (near.mu * _ANCHOR * self._problem.design.size * cap**2)
        duals = {cone: factor * dual for cone, dual in near.duals.items()}
        start = Iterate(near.coefficients, cap, factor * near.multipliers, near.slacks, duals)
        self._trail = []
        program = BandedProgram(squares, self._constraints)
        return self._solve(program, start, 3 * self._tolerance, cap)

    def _solve(
        self,
        program: BandedProgram,
        start: Iterate | None,
        tolerance: float,
        cap: float | None = None,
    ) -> Solution:
        """The solution, with a dual for the working set alone. A `cap` fixes the bound."""
        problem, trail, is_fixed = self._problem, self._trail, cap is not None
        settings = tolerance, self._limit, 1.0 if is_fixed else None
        if self.takes_all:
            system = NewtonSystem(program, shared_bound(problem, is_fixed))
            return InteriorPoint(system, *settings, start, trail).run()
        iterations, history = 0, []
        for _ in range(_ROUNDS):
            report(f"minimax on {len(self._rows):,} points")
            term = shared_bound(problem.take(self._rows), is_fixed)
            start = self._extended(term, start)
            method = InteriorPoint(NewtonSystem(program, term), *settings, start, trail)
            while True:
                solution = method.run(self._stretch())
                distances = self._watch.distances(solution.coefficients)
                history.append(float(distances.max()))
                inside = np.searchsorted(self._watch.rows, self._rows)
                bound = max(float(distances[inside].max()), cap or 0.0)
                if method.is_paused:
                    bound = max(bound, float(trail[-1].border))
                distances[inside] = 0
                is_broken = bool(distances.max() > bound * (1 + tolerance))
                if is_broken or not method.is_paused:
                    break
            iterations += method.iterations
            if not is_broken:
                break
            joining = self._worst(distances, _NEAR * bound)
            start = self._taken_back(joining)
            self._earlier[len(self._rows)] = self._rows
            self._rows = np.sort(np.append(self._rows, joining))
            self._batch += self._batch // 4
        exhausted = solution.exhausted or is_broken
        return replace(solution, iterations=iterations, history=tuple(history), exhausted=exhausted)

    def _stretch(self) -> int:
        """The iterations between two looks at the watched points, which cost about as much."""
        effort = len(self._rows) + self._problem.design.size * self._problem.dimension + _FEW_POINTS
        return int(np.clip(len(self._watch.rows) // (_LOOKS * effort), _LEAST, _MOST))

    def _taken_back(self, joining: IntArray) -> Iterate:
        """The last iterate of the trail that has these points inside; later ones are forgotten."""
        part = self._problem.take(joining)
        while True:
            iterate = self._trail.pop()
            reach = distances_of(part, iterate.coefficients).max()
            if not self._trail or reach < _INSIDE * iterate.border:
                return iterate

    def _extended(self, term: SharedBound, iterate: Iterate | None) -> Iterate | None:
        """The iterate with a centred cone for each point that has joined since."""
        if iterate is None:
            return None
        slack, dual = iterate.slacks[Cone.LORENTZ], iterate.duals[Cone.LORENTZ]
        cones = term.slack_at(iterate.coefficients, iterate.border)
        cones[0] = np.maximum(cones[0], tail_lengths(cones) / _INSIDE)
        centred = centred_dual(cones, iterate.mu)
        known = np.searchsorted(self._rows, self._rows_of(slack.shape[1]))
        cones[:, known], centred[:, known] = slack, dual
        slacks = {**iterate.slacks, Cone.LORENTZ: cones}
        return replace(iterate, slacks=slacks, duals={**iterate.duals, Cone.LORENTZ: centred})

    def _rows_of(self, count: int) -> IntArray:
        return self._earlier.get(count, self._rows)

    def _worst(self, distances: FloatArray, floor: float) -> IntArray:
        """A batch of each cell's largest distances above the floor, among the watched."""
        above = np.flatnonzero(distances >= floor)
        rows = self._watch.rows[above]
        cells = self._problem.design.cell[rows]
        return rows[least_in_each_cell(cells, -distances[above], self._batch)]
