"""fitkit's own solvers for every form with Euclidean or scalar lengths."""

from dataclasses import dataclass
from functools import partial

from fitkit_core.convex.conditioning import condition
from fitkit_core.plugin import Accept, Decline, FloatArray, Largest, Problem, Solution, Total
from fitkit_plugins.solvers.checks import check_accepted, check_iterations, is_exact, l2_is_feasible
from fitkit_plugins.solvers.coordinates import is_separable, solve_by_coordinate
from fitkit_plugins.solvers.native.elimination import solve_eliminated
from fitkit_plugins.solvers.native.hinged import solve_hinged
from fitkit_plugins.solvers.native.limited_step import minimise_squares
from fitkit_plugins.solvers.native.minimax import solve_minimax
from fitkit_plugins.solvers.native.series import is_for_series, solve_series
from fitkit_plugins.solvers.native.sums import solve_sum

# The share of the allowed gap that the iteration aims for, and less if a tie-break takes half.
_AIM, _AIM_BEFORE_TIEBREAK = 0.2, 0.03


@dataclass(frozen=True)
class Native:
    """Structured Newton and interior-point methods; a pass costs about one least-squares fit."""

    max_iterations: int = 150

    def __post_init__(self) -> None:
        check_iterations("native", self.max_iterations)

    def assess(self, problem: Problem) -> Accept | Decline:
        """See `Solver`."""
        form = problem.form
        if form is None:
            return Decline("the norm is not a sum or maximum of lengths")
        if form.total is Total.SQUARES:
            return Accept(80)
        if form.facets is not None:
            if not form.is_scalar(problem.dimension) or form.total is Total.MAX:
                return Decline("it measures Euclidean lengths and quantiles, not polytopes")
            if form.tiebreak:
                return Decline("it breaks no ties between quantile fits")
        is_loss = form.is_hinged and not isinstance(form.total, Largest)
        if form.per_coordinate and problem.dimension > 1 and not (is_loss or is_separable(problem)):
            return Decline("it takes coordinates one at a time, and here they are tied together")
        return Accept(90)

    def solve(self, problem: Problem) -> Solution:
        """See `Solver`."""
        check_accepted(self, problem)
        form = problem.form
        assert form is not None
        is_several = form.per_coordinate and problem.dimension > 1
        if is_several and form.total is not Total.SQUARES and is_separable(problem):
            return solve_by_coordinate(problem, self.solve)
        base = problem.least_squares.coefficients
        if form.total is Total.SQUARES and l2_is_feasible(problem):
            return Solution(base)
        conditioned = condition(problem)
        moved = conditioned.problem
        tolerance = (_AIM_BEFORE_TIEBREAK if form.tiebreak else _AIM) * problem.gap
        if is_exact(problem, conditioned):
            return Solution(base)

        if form.total is Total.SQUARES:
            squares = partial(
                minimise_squares, tolerance=1e-3 * tolerance, limit=self.max_iterations
            )
            solution = solve_eliminated(moved, squares)
        elif form.is_hinged:
            solution = solve_hinged(moved, tolerance, self.max_iterations)
        else:
            solve = solve_sum if form.total is Total.SUM else solve_minimax
            solution = solve(moved, form.tiebreak, tolerance, self.max_iterations)
        return conditioned.restore(solution)

    def solve_series(self, problem: Problem, values: FloatArray) -> list[Solution] | None:
        """The solutions for the rows of (k, n) values in place of the points, if that is quick."""
        if not is_for_series(problem, len(values)):
            return None
        return solve_series(problem, values, _AIM * problem.gap, self.max_iterations)
