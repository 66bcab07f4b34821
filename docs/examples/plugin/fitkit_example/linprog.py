from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fitkit_core.plugin import Accept, Decline, FitError, Solution, Total


@dataclass(frozen=True)
class Linprog:
    """SciPy's linprog, for l1 and quantile fits that are linear programs."""

    def assess(self, problem):
        form = problem.form
        if form is None or form.total is not Total.SUM or not form.is_polyhedral(problem.dimension):
            return Decline("it takes only sums of piecewise linear terms")
        if problem.penalty or problem.constraints or form.tiebreak:
            return Decline("it takes no smoothing, constraints or tie-break")
        return Accept(5)

    def solve(self, problem):
        from scipy.optimize import linprog  # Here, so that registering stays quick.

        # Solve for a step from least squares, in units that suit linprog's fixed tolerances.
        start = problem.least_squares.coefficients
        residuals = problem.residuals(start)
        unit = np.abs(residuals).mean() or 1.0
        matrix, _ = problem.flattened()

        # Minimise w . s, where each length s is at least every one of its facets . r.
        facets, owners = problem.form.inequalities(*residuals.shape)
        lengths = sparse.eye_array(owners.max() + 1, format="csr")[owners]
        costs = np.repeat(problem.weights, lengths.shape[1] // len(residuals))
        result = linprog(
            np.concatenate([np.zeros(start.size), costs / costs.mean()]),
            A_ub=-sparse.hstack([facets @ matrix, lengths]),
            b_ub=-facets @ residuals.ravel() / unit,
            bounds=(None, None),
        )
        if not result.success:
            raise FitError(result.message)
        step = result.x[: start.size].reshape(start.shape)
        dual = facets.T @ -result.ineqlin.marginals * costs.mean()
        return Solution(start + unit * step, dual.reshape(residuals.shape), iterations=result.nit)
