"""Moves and scales a problem so that a solver's tolerances mean the same in any units."""

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.convex.forms import FormNorm, Total
from fitkit_core.convex.hinges import LinearQuadratic
from fitkit_core.convex.largest import Largest
from fitkit_core.convex.problem import LinearConstraints, Penalty, Problem, Solution
from fitkit_core.convex.rows import normalised, sizes_of
from fitkit_core.linalg.arrays import TINY, FloatArray, lengths


@dataclass(frozen=True, eq=False)
class Conditioned:
    """A problem that `condition` has shifted and scaled, and the way back.

    Attributes
    ----------
    problem : Problem
        The problem in the unknowns `(c - base) / length`.
    base : ndarray of shape (m, d)
        The coefficients that were subtracted.
    length : float
        The unit of the new residuals.
    value : float
        The unit of the new objective.
    worst : float
        The largest distance from the base model, in the original units.
    row_sizes : ndarray or None
        What each constraint row was divided by.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Design, Problem
    >>> from fitkit_core.registry import Kind, create
    >>> from fitkit_core.toolkit.solving import condition
    >>> design = Design.dense(np.ones((3, 1)))  # The model is one constant.
    >>> points = np.array([[1.0], [2], [9]])
    >>> problem = Problem(design, points, np.ones(3), create(Kind.NORM, "l1"))
    >>> scaled = condition(problem)
    >>> scaled.base.round(6), round(scaled.worst, 6)
    (array([[4.]]), 5.0)
    """

    problem: Problem
    base: FloatArray
    length: float
    value: float
    worst: float
    row_sizes: FloatArray | None

    def restore(self, solution: Solution) -> Solution:
        """Convert a solution back to the original units.

        Parameters
        ----------
        solution : Solution
            The solution of the scaled problem.

        Returns
        -------
        Solution
            The coefficients, duals, multipliers and history for the original problem.
        """
        slope = self.value / self.length
        dual, multipliers = solution.dual, solution.multipliers
        if multipliers is not None and self.row_sizes is not None:
            multipliers = multipliers * slope / self.row_sizes
        return replace(
            solution,
            coefficients=self.base + self.length * solution.coefficients,
            dual=dual if dual is None or slope == 1 else dual * slope,
            multipliers=multipliers,
            history=tuple(self.value * value for value in solution.history),
        )


def condition(problem: Problem, base: FloatArray | None = None) -> Conditioned:
    """Shift and scale a problem so that its residuals and weights are about 1.

    A solver's tolerances then mean the same for data in any units. A mean of the `Largest` few
    becomes their sum.

    Parameters
    ----------
    problem : Problem
        The problem. Its norm must have a form, since no other can be told of the new units.
    base : ndarray of shape (m, d), optional
        The coefficients to subtract; by default the least-squares fit.

    Returns
    -------
    Conditioned
        The scaled problem, with what is needed to restore its solution.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Design, Problem
    >>> from fitkit_core.registry import Kind, create
    >>> from fitkit_core.toolkit.solving import condition
    >>> design = Design.dense(np.ones((3, 1)))  # The model is one constant.
    >>> points = np.array([[1.0], [2], [9]])
    >>> problem = Problem(design, points, np.ones(3), create(Kind.NORM, "l1"))
    >>> scaled = condition(problem)
    >>> solution = create(Kind.SOLVER, "clarabel").solve(scaled.problem)
    >>> scaled.restore(solution).coefficients.round(4)
    array([[2.]])
    """
    if problem.form is None:
        raise ValueError("Only a problem whose norm has a form can be conditioned.")
    base = problem.least_squares.coefficients if base is None else base
    points = problem.design.subtract(problem.points, base)
    distances = lengths(problem.framed(points))
    worst = float(distances.max())
    by_max = problem.form.total is Total.MAX
    weight = float(problem.weights.max() if by_max else problem.weights.mean())
    weights = problem.weights if weight == 1 else problem.weights / weight
    distances *= weights
    length = float(distances.max() if by_max else distances.mean())

    constraints, sizes = problem.constraints, None
    if constraints is not None:
        sizes = sizes_of(constraints)
        length = max(length, float((constraints.violations(base) / sizes).max()))
    length = length if length > TINY**0.5 else 1.0
    value = weight * length ** (2 if problem.form.total is Total.SQUARES else 1)
    norm = problem.norm
    if isinstance(loss := problem.form.total, LinearQuadratic):
        unit = float(loss(np.array([1.0, -1.0]) * (loss.dead_zone + length)).max())
        unit = unit or float(loss(np.array([2 * loss.dead_zone]))[0])  # The length is rounding.
        value = weight * unit
        norm = FormNorm(replace(problem.form, total=loss.rescaled(length, unit)))
    elif isinstance(few := problem.form.total, Largest):
        value *= few.factor(len(points))
        norm = FormNorm(replace(problem.form, total=Largest(count=few.taken(len(points)))))
    if constraints is not None and sizes is not None:
        levels = constraints.matrix @ base.ravel()
        constraints = LinearConstraints(
            normalised(constraints),
            (constraints.lower - levels) / (sizes * length),
            (constraints.upper - levels) / (sizes * length),
            constraints.names,
        )
    penalty = problem.penalty
    if penalty is not None:
        factors = np.full(len(penalty.design), length / value**0.5)
        penalty = Penalty(penalty.design.scaled(factors), penalty.residuals(base) / value**0.5)
    points /= length
    start = None if problem.start is None else (problem.start - base) / length
    moved = replace(
        problem,
        points=points,
        weights=weights,
        norm=norm,
        penalty=penalty,
        constraints=constraints,
        start=start,
    )
    return Conditioned(moved, base, length, value, worst, sizes)
