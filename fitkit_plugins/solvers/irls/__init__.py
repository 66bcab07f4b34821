"""Iteratively reweighted least squares (IRLS) with step-size control (Aigner and Juettler)."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.plugin import (
    Accept,
    Decline,
    Likelihood,
    Problem,
    Reweightable,
    Solution,
    Total,
    has,
)
from fitkit_plugins.solvers.checks import check_accepted, check_iterations
from fitkit_plugins.solvers.irls.descent import IrlsIteration
from fitkit_plugins.solvers.irls.likelihood import minimise_deviance


@dataclass(frozen=True)
class Irls:
    """Reweighted least squares with step-size control, for any smooth loss or likelihood."""

    max_iterations: int = 300

    def __post_init__(self) -> None:
        check_iterations("irls", self.max_iterations)

    def assess(self, problem: Problem) -> Accept | Decline:
        """See `Solver`."""
        if isinstance(problem.norm, Likelihood):
            is_plain = problem.dimension == 1 and problem.frames is None
            return Accept(60) if is_plain else Decline("a likelihood is for single values")
        has_corners = problem.form is not None and problem.form.total is not Total.SQUARES
        if not has(problem.norm, Reweightable) or has_corners:
            return Decline("it needs a smooth loss with a weight function")
        return Accept(60)

    def solve(self, problem: Problem) -> Solution:
        """See `Solver`."""
        check_accepted(self, problem)
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            if isinstance(problem.norm, Likelihood):
                return minimise_deviance(problem, problem.norm, self.max_iterations)
            assert has(problem.norm, Reweightable)
            return IrlsIteration(problem, problem.norm).run(self.max_iterations)
