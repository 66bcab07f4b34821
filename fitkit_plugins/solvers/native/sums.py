"""Chooses the method for a sum of Euclidean lengths, which may be tilted to a quantile."""

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.linalg import BandPattern, Clique
from fitkit_core.linalg.arrays import lengths
from fitkit_core.linalg.design import pairs
from fitkit_core.plugin import FitError, FloatArray, Penalty, Problem, Solution
from fitkit_plugins.solvers.native.folding import kept_counts, solve_folded
from fitkit_plugins.solvers.native.interior.iteration import InteriorPoint
from fitkit_plugins.solvers.native.interior.own_bounds import LimitedSum, SumOfLengths
from fitkit_plugins.solvers.native.interior.system import BandedProgram, NewtonSystem
from fitkit_plugins.solvers.native.newton import SmoothedNewton
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rows import Rows
from fitkit_plugins.solvers.native.scalar import solve_scalar
from fitkit_plugins.solvers.ties import break_tie

# Empirical: past this many passes, the interior-point method is the better bet.
_NEWTON_PASSES = 40
# Empirical: the number of points from which folding, or looking for a flat, pays.
_MANY_POINTS = 3000
# Empirical: the share of a change's squares that must break the rule for a tie; less for one
# coordinate, where few points can break it.
_MARGIN, _MARGIN_ON_A_LINE = 1e-4, 1e-12


@dataclass(frozen=True, eq=False)
class Untilted:
    """A sum of magnitudes plus a quadratic, whose dual lacks the `tilt`.

    The objective of an extreme quantile is small beside that sum, so only a `share` of the
    tolerance may be used.
    """

    problem: Problem
    quadratic: Quadratic
    is_tilted: bool = False
    tilt: FloatArray | float = 0.0
    share: float = 1.0


def untilted(problem: Problem) -> Untilted:
    """A sum of lengths as it is, and one of max(up r, down r) as gain |r| plus a linear term."""
    assert problem.form is not None
    if (facets := problem.form.facets) is None:
        return Untilted(problem, Quadratic.of_penalty(problem))
    up, down = float(facets.max()), float(facets.min())
    gain, tilt = (up - down) / 2, (up + down) / 2 * problem.weights[:, None]
    quadratic = Quadratic.of_penalty(problem).plus(problem.pull(tilt))
    gained = replace(problem, weights=gain * problem.weights)
    return Untilted(gained, quadratic, True, tilt, min(up, -down) / gain)


def is_for_folding(problem: Problem) -> bool:
    """Whether most of the points of a scalar problem would fold away."""
    count = len(problem.points)
    is_large = count >= _MANY_POINTS and problem.frames is None
    return is_large and 3 * int(kept_counts(problem).sum()) < count


def solve_sum(problem: Problem, tiebreak: bool, tolerance: float, limit: int) -> Solution:
    """Minimise a conditioned problem's sum of lengths, or of two slopes for one coordinate."""
    plain = untilted(problem)
    first = _solve_euclidean(plain.problem, plain.quadratic, plain.share * tolerance, limit)
    if plain.is_tilted:
        assert first.dual is not None
        first = replace(first, dual=first.dual + plain.tilt, history=())
    if not tiebreak or _is_only_optimum(problem, first):
        return first

    def least_l2_within(limits: FloatArray) -> Solution:
        squares = Quadratic.of_penalty(problem).with_squares(problem, 1.0)
        program = BandedProgram(squares, Rows(problem.constraints))
        system = NewtonSystem(program, LimitedSum(problem, float(limits[0])))
        return InteriorPoint(system, tolerance, limit, size=1.0).run()

    return break_tie(problem, first, least_l2_within)


def _solve_euclidean(
    problem: Problem, quadratic: Quadratic, tolerance: float, limit: int
) -> Solution:
    if problem.dimension == 1:
        solve = solve_folded if is_for_folding(problem) else solve_scalar
        return solve(problem, quadratic, tolerance, limit)
    passes = 0
    if problem.frames is None:
        if len(problem.points) >= _MANY_POINTS and (axes := _flat_axes(problem)) is not None:
            return _solve_in_flat(problem, axes, tolerance, limit)
        newton = SmoothedNewton(problem, quadratic)
        try:
            if found := newton.run(tolerance, min(_NEWTON_PASSES, limit)):
                return found
        except FitError:
            pass  # The smoothed system became singular, which the next method can bear.
        passes = len(newton.history) - 1
        del newton
    system = NewtonSystem(
        BandedProgram(quadratic, Rows(problem.constraints)), SumOfLengths(problem)
    )
    solution = InteriorPoint(system, tolerance, limit).run()
    return replace(solution, iterations=passes + solution.iterations)


def _is_only_optimum(problem: Problem, solution: Solution) -> bool:
    """Whether the dual y shows that there is no tie.

    Between two optima a point's residual can change only along its y, and not at all where y is
    inside its ball. So there is no tie if every change of the coefficients breaks that rule.
    """
    dimension, design, dual = problem.dimension, problem.design, solution.dual
    if dual is None or problem.frames is not None or len(dual) < _MANY_POINTS:
        return False
    sizes = lengths(dual)
    # Of a point's distance and its dual's room one tends to 0, and the smaller is taken to.
    is_inside = 1 - sizes / problem.weights > lengths(problem.residuals(solution.coefficients))
    directions = dual.T / np.where(is_inside | (sizes == 0), np.inf, sizes)
    left, right = pairs(dimension)
    margin = _MARGIN_ON_A_LINE if dimension == 1 else _MARGIN
    metric = (left == right)[:, None] * (1 - margin) - directions[left] * directions[right]
    pattern = BandPattern.of(design.size * dimension, [Clique(design.columns, dimension)])
    return pattern.is_definite([design.metric_blocks(metric.T, dimension)])


def _flat_axes(problem: Problem) -> FloatArray | None:
    """The (d, r) axes of a smaller space that holds all the residuals, as on a straight line.

    The norm has no curvature along a residual, so there Newton's method would have none at all.
    """
    if problem.constraints is not None:
        return None
    others = [] if problem.penalty is None else [problem.penalty.target]
    sample = np.vstack([problem.points[:: len(problem.points) // 500], *others])
    _, sizes, axes = np.linalg.svd(sample, full_matrices=False)
    rank = max(int(np.sum(sizes > 1e-9 * sizes[0])), 1)
    if rank == len(axes):
        return None
    beside = problem.points - problem.points @ axes[:rank].T @ axes[:rank]
    return axes[:rank].T if np.abs(beside).mean() <= 1e-9 else None


def _solve_in_flat(problem: Problem, axes: FloatArray, tolerance: float, limit: int) -> Solution:
    penalty = problem.penalty and Penalty(problem.penalty.design, problem.penalty.target @ axes)
    flat = replace(problem, points=(axes.T @ problem.points.T).T, penalty=penalty, start=None)
    solution = _solve_euclidean(flat, Quadratic.of_penalty(flat), tolerance, limit)
    assert solution.dual is not None
    dual = (axes @ solution.dual.T).T
    return replace(solution, coefficients=solution.coefficients @ axes.T, dual=dual)
