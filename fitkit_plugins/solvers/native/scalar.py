"""l1 of one coordinate, by Mehrotra's method on the linear program (Frisch-Newton).

See Portnoy and Koenker (1997), and for sparse designs Koenker and Ng (2005).

It takes the steps of `interior` with a third of the arithmetic. With the weights inside B and p,
write r = u - v for u, v >= 0, and a = 1 - y, b = 1 + y for the dual y. A Newton step towards
u a = s and v b = t is

    dy = h (g - B dc),   h = 1 / (u / a + v / b),   g = r - s / a + t / b,

where dc is the least-squares step with weights h that keeps y + dy dual feasible.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fitkit_core.linalg import BandPattern, Clique, Factor
from fitkit_core.linalg.arrays import inner, largest, middle
from fitkit_core.linalg.switch import prefers_kernels
from fitkit_core.plugin import FitError, FloatArray, Problem, Solution
from fitkit_plugins.solvers.native.interior import InteriorPoint
from fitkit_plugins.solvers.native.program import Bounds, Program
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rows import Rows
from fitkit_plugins.solvers.native.rules import (
    FINEST_SHARE,
    REPAIR_COST,
    TO_BOUNDARY,
    UNMET,
    first_bounds,
    resolution,
)

# Empirical: past this many iterations, the general method is the better bet.
ITERATIONS = 60
# Empirical: the widest row for which the kernel beats BLAS, the most points for which one call of
# it ends soon enough for Ctrl-C, and what it saves on a small problem.
_KERNEL_WIDTH, _KERNEL_POINTS, _SAVED_MILLISECONDS = 8, 300_000, 3.0
# How a step in y moves a and b.
_SIGNS = np.array([[-1.0], [1.0]])


def solve_scalar(
    problem: Problem,
    quadratic: Quadratic,
    tolerance: float,
    limit: int,
    start: FloatArray | None = None,
) -> Solution:
    """Minimise the weighted sum of magnitudes plus a quadratic."""
    spent = 0
    if is_for_kernel(problem):
        from fitkit_plugins.solvers.native.scalar_compiled import CompiledFrischNewton

        first = np.zeros(problem.shape) if start is None else start
        residuals = problem.points if start is None else problem.residuals(start)
        compiled = CompiledFrischNewton(problem, quadratic)
        reached = compiled.run(first, residuals[:, 0], tolerance, min(limit, ITERATIONS))
        if reached.dual is not None:
            return reached
        spent = reached.iterations
    elif not problem.has_inequalities:
        method = _FrischNewton(problem, quadratic, start)
        # A breakdown shows as a gap that is not finite, or as a singular system.
        with np.errstate(all="ignore"), suppress(FitError):
            if found := method.run(tolerance, min(limit, ITERATIONS)):
                return found
        spent = len(method.history) - 1
    found = InteriorPoint(Program(problem, Bounds.SUM, quadratic), limit, start).run(tolerance)
    return replace(found, iterations=spent + found.iterations)


def is_for_kernel(problem: Problem, series: int = 1) -> bool:
    """Whether the kernel takes this problem, and is worth loading for so many series."""
    count = len(problem.points)
    if problem.constraints is not None or problem.design.width > _KERNEL_WIDTH:
        return False
    return count <= _KERNEL_POINTS and prefers_kernels(series * count, series * _SAVED_MILLISECONDS)


class _FrischNewton:
    """`_parts` holds u and v as its two rows, and `_margins` a and b."""

    def __init__(self, problem: Problem, quadratic: Quadratic, start: FloatArray | None) -> None:
        self._weights, self._quadratic = problem.weights, quadratic
        self._design = problem.design.scaled(problem.weights)
        self._points = problem.points * problem.weights[:, None]
        self._rows = Rows(problem.constraints)
        cliques = [*quadratic.cliques, Clique(self._design.columns)]
        self._pattern = BandPattern.of(self._design.size, cliques, self._rows.equalities)
        self.history: list[float] = []
        self._move_to(np.zeros(problem.shape) if start is None else start)
        self._parts = (first_bounds(self._sizes)[0] - _SIGNS * self._residuals) / 2
        self._margins, self._dual = np.ones_like(self._parts), np.zeros_like(self._residuals)
        self._multipliers = np.zeros_like(self._rows.levels)

    def run(self, tolerance: float, limit: int) -> Solution | None:
        """The solution, if its gap and its dual residual come within the tolerance."""
        while True:
            gap = inner(self._parts, self._margins)
            size = max(self.history[-1], FINEST_SHARE * self.history[0]) or 1.0
            goal = tolerance * size
            if gap <= goal and gap <= goal * resolution(middle(self._sizes), len(self._dual), size):
                return self._solution(tolerance, size)
            if len(self.history) > limit or not gap < np.inf:
                return None
            self._advance(gap)

    def _move_to(self, coefficients: FloatArray) -> None:
        self._coefficients = coefficients
        self._residuals = self._design.subtract(self._points, coefficients)[:, 0]
        self._sizes = np.abs(self._residuals)
        self.history.append(float(np.add.reduce(self._sizes)))

    def _advance(self, gap: float) -> None:
        parts, margins = self._parts, self._margins
        ratios = parts / margins
        metric = np.reciprocal(ratios[0] + ratios[1])
        factor = self._pattern.factor([*self._quadratic.blocks, self._design.blocks(metric)])
        descent = self._descent()

        # The predictor changes a margin by a `share` of itself, and its part by -1 - share.
        shares = _SIGNS * self._step(factor, descent, metric, self._residuals)[2]
        shares /= margins
        primal, dual = self._lengths(1 + shares.max(), -shares.min(), 1.0)
        linear = parts * margins * shares
        crossed = linear * (1 + shares)
        predicted = (1 - primal) * gap + (dual - primal) * linear.sum()
        predicted -= primal * dual * crossed.sum()
        mu = gap / parts.size * min(predicted / gap, 1.0) ** 3

        aims = (mu + crossed) / margins
        goal = self._residuals - aims[0] + aims[1]
        change, multiplier_step, dual_step = self._step(factor, descent, metric, goal)
        margin_step = _SIGNS * dual_step
        part_step = aims - parts - ratios * margin_step
        crowding = -(part_step / parts).min(), -(margin_step / margins).min()
        primal, dual = self._lengths(*crowding, TO_BOUNDARY)
        parts += primal * part_step
        margins += dual * margin_step
        self._dual += dual * dual_step
        self._multipliers += dual * multiplier_step
        self._move_to(self._coefficients + primal * change)

    def _descent(self) -> FloatArray:
        """Minus the gradient of the Lagrangian, but for the points' terms."""
        descent, equalities = self._quadratic.descent(self._coefficients), self._rows.equalities
        return (
            descent if equalities is None else descent - (self._multipliers @ equalities)[:, None]
        )

    def _step(
        self, factor: Factor, descent: FloatArray, metric: FloatArray, goal: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """dc, the step in the equalities' multipliers, and dy."""
        right = descent + self._design.adjoint((self._dual + metric * goal)[:, None])
        change, multipliers = factor.step(right, self._rows.shortfall(self._coefficients))
        return change, multipliers, metric * (goal - self._design.apply(change)[:, 0])

    def _lengths(self, primal: float, dual: float, share: float) -> tuple[float, float]:
        """The lengths of steps that would reach the boundary `primal` and `dual` times over."""
        if self._quadratic.blocks:  # A quadratic ties the two together.
            primal = dual = max(primal, dual)
        return share / max(primal, share), share / max(dual, share)

    def _solution(self, tolerance: float, size: float) -> Solution | None:
        rows, dual = self._rows, self._dual[:, None]
        descent = self._design.adjoint(dual) + self._descent()
        dual_residual = REPAIR_COST * np.abs(descent).sum() / (size + len(dual))
        if not (
            dual_residual <= tolerance and largest(rows.shortfall(self._coefficients)) <= UNMET
        ):
            return None
        multipliers = rows.multipliers(self._multipliers)
        dual, history = dual * self._weights[:, None], tuple(self.history)
        return Solution(self._coefficients, dual, multipliers, len(history) - 1, history)
