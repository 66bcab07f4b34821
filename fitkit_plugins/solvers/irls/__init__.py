"""Iteratively reweighted least squares (IRLS) with step-size control (Aigner and Juettler)."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.plugin import Accept, Decline, Problem, Reweightable, Solution, Total, has
from fitkit_plugins.solvers.checks import check_accepted, check_iterations
from fitkit_plugins.solvers.irls.descent import IrlsIteration


@dataclass(frozen=True)
class Irls:
    """Reweighted least squares with step-size control, for any smooth loss."""

    max_iterations: int = 300

    def __post_init__(self) -> None:
        check_iterations("irls", self.max_iterations)

    def assess(self, problem: Problem) -> Accept | Decline:
        """See `Solver`."""
        has_corners = problem.form is not None and problem.form.total is not Total.SQUARES
        if not has(problem.norm, Reweightable) or has_corners:
            return Decline("it needs a smooth loss with a weight function")
        return Accept(60)

    def solve(self, problem: Problem) -> Solution:
        """See `Solver`."""
        check_accepted(self, problem)
        assert has(problem.norm, Reweightable)
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            return IrlsIteration(problem, problem.norm).run(self.max_iterations)
