"""Chooses the method for a `LinearQuadratic` loss or the `Largest` few lengths."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fitkit_core.convex.forms import FormNorm
from fitkit_core.plugin import FitError, Largest, Problem, Solution, Total
from fitkit_plugins.solvers.native.hinge_sum import HingeSum
from fitkit_plugins.solvers.native.hinged.newton import FoldingNewton
from fitkit_plugins.solvers.native.interior.hinges import hinges_of
from fitkit_plugins.solvers.native.interior.iteration import InteriorPoint
from fitkit_plugins.solvers.native.interior.system import BandedProgram, NewtonSystem
from fitkit_plugins.solvers.native.minimax import solve_minimax
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rows import Rows
from fitkit_plugins.solvers.native.sums import solve_sum


def solve_hinged(problem: Problem, tolerance: float, limit: int) -> Solution:
    """Minimise a conditioned problem whose form has hinges."""
    form, weights = problem.form, problem.weights
    assert form is not None
    if not isinstance(form.total, Largest):
        return _solve(problem, tolerance, limit)
    taken = form.total.taken(len(weights))
    if taken == len(weights):  # The threshold would have no lower limit.
        plain = replace(problem, norm=FormNorm(replace(form, total=Total.SUM)))
        return solve_sum(plain, False, tolerance, limit)
    if taken == 1 and form.facets is None:
        plain = replace(problem, norm=FormNorm(replace(form, total=Total.MAX)))
        return solve_minimax(plain, False, tolerance, limit)
    # The threshold applies to weighted lengths, so the weights go into the rows.
    design, points = problem.design.scaled(weights), problem.points * weights[:, None]
    plain = replace(problem, design=design, points=points, weights=np.ones(len(weights)))
    solution = _solve(plain, tolerance, limit)
    assert solution.dual is not None
    return replace(solution, dual=solution.dual * weights[:, None])


def _solve(problem: Problem, tolerance: float, limit: int) -> Solution:
    objective, penalty = HingeSum.of(problem), Quadratic.of_penalty(problem)
    spent = 0
    with np.errstate(all="ignore"):  # A breakdown shows as an error that is not finite.
        if FoldingNewton.pays(objective):
            newton = FoldingNewton(objective, penalty, tolerance, limit)
            with suppress(FitError):
                if found := newton.run():
                    return found
            spent = newton.iterations
        system = NewtonSystem(
            BandedProgram(penalty, Rows(problem.constraints)), hinges_of(objective)
        )
        found = InteriorPoint(system, tolerance, limit).run()
    return replace(found, iterations=spent + found.iterations)
