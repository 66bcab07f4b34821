"""The weighted least-squares step that solvers start from and certificates are repaired by."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from functools import reduce
from operator import iadd
from typing import TYPE_CHECKING

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.convex.forms import Total
from fitkit_core.linalg.arrays import EPSILON, FloatArray, inner, sum_of_squares
from fitkit_core.linalg.band import BandPattern, Cholesky, Clique, Factor
from fitkit_core.linalg.frames import apply_frames, framed_blocks
from fitkit_core.linalg.gram import gram_bands
from fitkit_core.linalg.qr import solve_by_qr
from fitkit_core.linalg.stencil import NetFactor, NetPattern

if TYPE_CHECKING:
    from fitkit_core.convex.problem import Problem

# Below this condition number of B'B the normal equations lose no more than QR would, ...
_DIRECT_CONDITION = 1e3
# ... up to this one refinement wins the lost digits back, and above it only QR will do.
_REFINABLE_CONDITION = 1e10
# QR is so dear on a large net that refinement is trusted for as long as it converges.
_REFINABLE_NET = 1e14


@dataclass(frozen=True, eq=False)
class Correction:
    """The solution of G x + E' v = g, E x = f, and its `energy` x' G x."""

    change: FloatArray
    multipliers: FloatArray
    energy: float


class LeastSquares:
    """Minimises sum w |r|^2 + penalty under a problem's equalities; inequalities are ignored.

    G is the matrix of the normal equations. Without `weights`, those of the problem are used,
    scaled so that the squares weigh about as much against the penalty as its norm does.
    """

    def __init__(self, problem: Problem, weights: FloatArray | None = None) -> None:
        # Copies of the parts, not the problem: it caches this object, and a cycle would keep
        # its large arrays alive until the next garbage collection.
        self._design, self._points = problem.design, problem.points
        self._penalty, self._frames = problem.penalty, problem.frames
        self.weights = _balanced_weights(problem) if weights is None else weights
        self._equalities, self._levels = None, np.zeros(0)
        if problem.constraints is not None and problem.constraints.is_equality.any():
            rows = np.flatnonzero(problem.constraints.is_equality)
            self._equalities = problem.constraints.matrix[rows]
            self._levels = problem.constraints.lower[rows]
        # Unless something ties the coordinates together, one scalar system serves them all.
        self._coupled = self._frames is not None or self._equalities is not None
        self._width = problem.dimension if self._coupled else 1

        designs = [self._design] + ([self._penalty.design] if self._penalty else [])
        self._by_qr: FloatArray | None = None
        self._factor: Factor | NetFactor
        net = (
            None if self._coupled else NetPattern.of(designs[0].size, [d.columns for d in designs])
        )
        if net is not None:
            stencil = reduce(np.add, map(net.gram, designs, (self.weights, None)))
            self._factor = net.cholesky(stencil)
            self._condition = self._factor.condition()
            if self._condition < _REFINABLE_NET:
                return
        if self._coupled or self._design.pieces:
            cliques = [Clique(design.columns, self._width) for design in designs]
            pattern = BandPattern.of(self._design.size * self._width, cliques, self._equalities)
            self._factor = pattern.factor(self._blocks())
        else:
            pattern, bands = gram_bands(*zip(designs, (self.weights, None), strict=False))
            self._factor = pattern.cholesky(reduce(iadd, bands))
        self._condition = self._factor.condition() if isinstance(self._factor, Cholesky) else np.inf
        if not self._coupled and self._condition > _REFINABLE_CONDITION:
            roots = np.sqrt(self.weights)
            designs[0] = self._design.scaled(roots)
            targets = [self._points * roots[:, None]]
            targets += [self._penalty.target] if self._penalty else []
            self._factor, self._by_qr = solve_by_qr(pattern, designs, targets)

    def for_points(self, points: FloatArray) -> LeastSquares | None:
        """The same factorised system for other points; None if it took QR, which rotates them."""
        if self._by_qr is not None:
            return None
        other = copy(self)
        other._points = points
        vars(other).pop("coefficients", None)
        return other

    @cached_property
    def coefficients(self) -> FloatArray:
        """The (m, d) minimiser."""
        if self._by_qr is not None:
            return self._by_qr
        right = self._right_side(self._points, self._penalty.target if self._penalty else None)
        coefficients = self.step(right, self._levels).change
        if self._condition < _DIRECT_CONDITION:
            return coefficients
        # Each step squares the relative error, so one of half the digits leaves only rounding.
        energy, negligible = np.inf, EPSILON * inner(coefficients, right) * (not self._coupled)
        for _ in range(4):
            step = self.step_from(coefficients)
            coefficients = coefficients + step.change
            if step.energy >= energy / 100 or step.energy <= negligible:
                break
            energy = step.energy
        if self._equalities is None:
            return coefficients
        # A step misses the equalities in proportion to its multipliers, which here are all but 0.
        return coefficients + self.step(0 * right, self._shortfall(coefficients)).change

    def step_from(self, coefficients: FloatArray) -> Correction:
        """The step from these coefficients to the minimiser."""
        residuals = self._design.subtract(self._points, coefficients)
        bending = self._penalty.residuals(coefficients) if self._penalty else None
        return self.step(self._right_side(residuals, bending), self._shortfall(coefficients))

    def step(self, right: FloatArray, shortfall: FloatArray | None = None) -> Correction:
        """Solve G x + E' v = right with E x = shortfall, which is 0 if left out."""
        if not self._coupled:
            change = self._factor.solve(right)
            return Correction(change, np.zeros(0), abs(inner(change, right)))
        assert isinstance(self._factor, Factor)
        shortfall = np.zeros_like(self._levels) if shortfall is None else shortfall
        change, multipliers = self._factor.step(right, shortfall)
        if self._equalities is not None:
            right = right - (self._equalities.T @ multipliers).reshape(right.shape)
        return Correction(change, multipliers, abs(inner(change, right)))

    def _shortfall(self, coefficients: FloatArray) -> FloatArray:
        reached = 0.0 if self._equalities is None else self._equalities @ coefficients.ravel()
        return self._levels - reached

    def _blocks(self) -> list[FloatArray]:
        blocks = [framed_blocks(self._design, self.weights, self._frames, self._width)]
        if self._penalty:
            design = self._penalty.design
            blocks.append(framed_blocks(design, np.ones(len(design)), None, self._width))
        return blocks

    def _right_side(self, residuals: FloatArray, bending: FloatArray | None) -> FloatArray:
        twice_framed = apply_frames(self._frames, apply_frames(self._frames, residuals))
        right = self._design.adjoint(twice_framed, self.weights)
        if self._penalty and bending is not None:
            right += self._penalty.design.adjoint(bending)
        return right


def _balanced_weights(problem: Problem) -> FloatArray:
    if problem.penalty is None or (problem.form and problem.form.total is Total.SQUARES):
        return problem.weights
    spread = problem.points - problem.points.mean(axis=0)
    squares = sum_of_squares(spread, problem.weights)
    value = problem.norm.value(spread, problem.weights)
    return problem.weights * (value / squares) if 0 < value < np.inf else problem.weights
