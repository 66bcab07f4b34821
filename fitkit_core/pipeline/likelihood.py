"""Chooses the bending penalty of a least-squares fit by restricted maximum likelihood.

With G = B'WB and S = D'D, whose null space has dimension k, the factor f minimises

    (n - k) log(sum w |r|^2 + f |D c|^2)  +  log det(G + f S)  -  (m - k) log f.

That takes one banded factorisation for each f and, unlike cross-validation, no trace.
"""

from dataclasses import dataclass

import numpy as np

from fitkit_core.convex.noise import noise_level, outlier_distance
from fitkit_core.linalg import BandPattern, Clique, Design
from fitkit_core.linalg.arrays import (
    TINY,
    FloatArray,
    inner,
    lengths,
    rounding_error,
    sum_of_squares,
)
from fitkit_core.linalg.band import Cholesky
from fitkit_core.optimize.task import Task
from fitkit_core.splines.bending import bending
from fitkit_core.splines.joins import joins
from fitkit_core.splines.space import Space

# Factors are searched by their natural logarithm, in steps of this size at first.
_STRIDE = 3.0
# The least and the greatest, relative to the one that smooths over about one knot span. Above
# the greatest, G would be lost in the rounding of f S.
_RANGE = (-12.0, 27.0)
# Empirical: the factor, on that same scale, and the rounds of the fit that finds the outliers.
_ROBUST_START = 1.0
_ROBUST_ROUNDS = 6
# The share of its weight that a stray keeps.
_STRAY_SHARE = 1e-6
# How much stiffer than the data and the penalty a basis's joins are made.
_JOIN_STIFFNESS = 1e5


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The likeliest penalised least-squares fit, and the weights that it was made with."""

    factor: float
    residuals: FloatArray
    weights: FloatArray
    noise: float


def likeliest(task: Task, space: Space, t: FloatArray, robust: bool) -> Smoothed:
    """The likeliest fit; if `robust`, of the points that do not look like outliers."""
    smoother = _Smoother(task, space, t)
    if robust:
        distances = lengths(smoother.fit(_ROBUST_START)[1])
        for _ in range(_ROBUST_ROUNDS):
            smoother.trust(1 / np.maximum(distances / smoother.noise(distances), 1))
            distances = lengths(smoother.fit(_ROBUST_START)[1])
        smoother.trim(distances)
    level = smoother.scan()
    if robust:
        smoother.trim(lengths(smoother.fit(level)[1]))
        level = smoother.refine(level, _STRIDE / 2)
    level = smoother.refine(level, _STRIDE / 4)
    residuals = smoother.fit(level)[1]
    noise = smoother.noise(lengths(residuals))
    return Smoothed(smoother.unit * np.exp(level), residuals, smoother.weights, noise)


class _Smoother:
    """Penalised fits of one data set. A `level` is the logarithm of the factor over `unit`."""

    def __init__(self, task: Task, space: Space, t: FloatArray) -> None:
        self._task, self._design, self._bending = task, space.design(t), bending(space)
        self._points = task.points - np.median(task.points, axis=0)
        self._floor = rounding_error(task.points) or 1.0
        designs = [self._design, self._bending]
        if (tied := joins(space, 1)) is not None:
            designs.append(Design.from_sparse(tied.matrix).scaled(1 / tied.row_sizes))
        self._pattern = BandPattern(self._design.size, [Clique(each.columns) for each in designs])
        self._fixed = [each.blocks(np.ones(len(each))) for each in designs[1:]]
        self._straight = 1 + sum(not axis.closed for axis in space.axes)
        self._joins = 0 if tied is None else self._design.size - space.size
        self._bent = max(space.size - self._straight, 0)

        self._data_size = _diagonal(self._design, task.weights).mean()
        stiffness = _diagonal(self._bending, np.ones(len(self._bending)))
        self.unit = self._data_size / (np.median(stiffness) or stiffness.max() or 1.0)
        # With a factor as large as the total weight, nothing is left that bends.
        self._highest = float(np.clip(np.log(task.weights.sum() / self.unit), 0, _RANGE[1]))
        self.trust(
            np.ones(len(t)) if task.strays is None else np.where(task.strays, _STRAY_SHARE, 1.0)
        )

    def trust(self, shares: FloatArray) -> None:
        """Give each point this share of its weight."""
        self.weights = self._task.weights * shares
        self._count = float(shares.sum())
        self._blocks = self._design.blocks(self.weights)
        self._force = self._design.adjoint(self._points, self.weights)

    def trim(self, distances: FloatArray) -> None:
        """Trust the points less and less from where noise no longer explains their distance."""
        limit = outlier_distance(self.noise(distances), self._points.shape[1])
        self.trust(1 / (1 + np.minimum(distances / limit, 1e6) ** 6))

    def noise(self, distances: FloatArray) -> float:
        """The standard deviation of the sound points."""
        return max(noise_level(distances, self._points.shape[1], self._straight), self._floor)

    def fit(self, level: float) -> tuple[float, FloatArray]:
        """The criterion and the residuals."""
        factor = self.unit * np.exp(level)
        sizes = (factor, _JOIN_STIFFNESS * self._data_size * (1 + np.exp(level)))
        fixed = [size * blocks for size, blocks in zip(sizes, self._fixed, strict=False)]
        system = self._pattern.factor([self._blocks, *fixed])
        assert isinstance(system, Cholesky)
        coefficients = system.solve(self._force)
        residuals = self._design.subtract(self._points, coefficients)
        bends = self._bending.apply(coefficients)
        misfit = sum_of_squares(residuals, self.weights) + factor * inner(bends, bends)
        score = max(self._count - self._straight, 1) * np.log(misfit + TINY) - self._bent * level
        score += 2 * np.log(np.abs(system.triangle[0])).sum()
        return float(score - self._joins * np.log(sizes[1])), residuals

    def scan(self) -> float:
        """The best of levels over the whole range, since there can be several minima."""
        levels = np.arange(_RANGE[0], self._highest + _STRIDE, _STRIDE)
        scores = np.array([self.fit(level)[0] for level in levels])
        best = int(scores.argmin())
        if best in (0, len(levels) - 1):
            return float(levels[best])
        return float(levels[best] + _STRIDE * _vertex(*scores[best - 1 : best + 2]))

    def refine(self, level: float, step: float) -> float:
        """A better level nearby."""
        scores = [self.fit(level + offset)[0] for offset in (-step, 0, step)]
        return float(np.clip(level + step * _vertex(*scores), _RANGE[0], self._highest))


def _vertex(before: float, middle: float, after: float) -> float:
    """Where the parabola through values at -1, 0 and 1 is least, within -2 to 2."""
    curvature = max(before - 2 * middle + after, abs(before - after) / 4, TINY)
    return (before - after) / (2 * curvature)


def _diagonal(design: Design, weights: FloatArray) -> FloatArray:
    squares = Design(design.values**2, design.cell, design.columns, design.size)
    return squares.adjoint(weights[:, None])[:, 0]
