"""Linear least squares."""

from dataclasses import dataclass

from fitkit_core.plugin import Accept, Decline, Problem, Solution, Total
from fitkit_plugins.solvers.checks import check_accepted


@dataclass(frozen=True)
class Lstsq:
    """Banded least squares: Cholesky with refinement, or QR if the design is ill-conditioned."""

    def assess(self, problem: Problem) -> Accept | Decline:
        """See `Solver`."""
        if problem.form is None or problem.form.total is not Total.SQUARES:
            return Decline("it minimises only sums of squares")
        if problem.has_inequalities:
            return Decline("it takes no inequality constraints")
        return Accept(100)

    def solve(self, problem: Problem) -> Solution:
        """See `Solver`."""
        check_accepted(self, problem)
        return Solution(problem.least_squares.coefficients)
