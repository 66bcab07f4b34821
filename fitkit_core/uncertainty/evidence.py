"""A fit's residuals in the directions that tell of the model, and the matrices that they make."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.caching import cached_property
from fitkit_core.convex.problem import Problem
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, lengths
from fitkit_core.linalg.design import pairs
from fitkit_core.optimize.smoothing import exchange_rate
from fitkit_core.optimize.task import Task
from fitkit_core.parts.protocols import Reweightable, has
from fitkit_core.splines.shape import Shape
from fitkit_core.uncertainty.spread import Sandwich

# An equality is a spring this much stiffer than the data, which keeps the system definite.
_STIFFNESS = 1e8
# Empirical: the share of its stiffness across a curve that a point has along it. Without any,
# nothing would stop the control points of a straight stretch from sliding.
_ALONG = 1e-4
# A residual below this share of the usual size is one that the fit has brought to zero.
INTERPOLATED = 1e-4


@dataclass(frozen=True, eq=False)
class Evidence:
    """A fitted shape, and its task with the last feet and the norm's last scale."""

    task: Task
    shape: Shape

    @cached_property
    def problem(self) -> Problem:
        """The last problem that was solved."""
        return self.task.problem(self.shape.space, self.task.t)

    @property
    def is_across(self) -> bool:
        """Whether only the part of a residual across the shape counts."""
        return self.task.freedom < self.problem.dimension

    @cached_property
    def normals(self) -> FloatArray:
        """(n, d, k) orthonormal directions that a framed residual can take."""
        task, dimension = self.task, self.problem.dimension
        if not self.is_across:
            return np.broadcast_to(np.eye(dimension), (len(task.t), dimension, dimension))
        axes = range(len(self.shape.space.axes))
        return normals_to([self.problem.framed(self.shape.at(task.t, axis)) for axis in axes])

    @cached_property
    def residuals(self) -> FloatArray:
        """The (n, d) framed residuals."""
        return self.problem.residuals(self.shape.coefficients)

    @cached_property
    def components(self) -> FloatArray:
        """The (n, k) parts of the residuals along the `normals`."""
        return np.asarray(np.einsum("nak,na->nk", self.normals, self.residuals))

    @cached_property
    def squares(self) -> Any:
        """The matrix of the weighted sum of squares of the components."""
        return self.gram(self.task.weights[:, None, None] * np.eye(self.task.freedom))

    @cached_property
    def rate(self) -> float:
        """How much harder than least squares the norm pulls against the penalty."""
        task, rows = self.task, self.is_free
        if not task.smoothing:
            return 1.0
        return exchange_rate(task, self.residuals[rows], task.weights[rows])

    @cached_property
    def is_free(self) -> BoolArray:
        """Which residuals a kink of the loss has not brought to zero, and so tell of the noise."""
        sizes = lengths(self.components)
        if has(self.task.norm, Reweightable) or not sizes.any():
            return np.ones(len(sizes), bool)
        return np.asarray(sizes > INTERPOLATED * np.quantile(sizes, 0.8))

    @cached_property
    def freedom(self) -> float:
        """The effective degrees of freedom of each component: the trace of the hat matrix."""
        stiffness = self.held(
            self.squares + self.penalty(np.eye(self.problem.dimension)) / self.rate
        )
        return self.sandwich(stiffness, stiffness).trace_with(self.squares) / self.task.freedom

    @property
    def spare(self) -> float:
        """The degrees of freedom that are left to each component's residuals."""
        return len(self.task.t) - self.freedom

    def gram(self, metrics: FloatArray, along: float = 0.0) -> Any:
        """The sum over the rows of B' F N A N' F B, for a symmetric (k, k) matrix A for each."""
        normals, frames = self.normals, self.task.frames
        if self.is_across:
            tangential = np.eye(self.problem.dimension) - normals @ normals.swapaxes(1, 2)
            sliding = along * metrics[:, :1, :1] * tangential
            metrics = normals @ metrics @ normals.swapaxes(1, 2) + sliding
        return _gram(self.problem.design, metrics if frames is None else frames @ metrics @ frames)

    def penalty(self, mixing: FloatArray) -> Any:
        """The penalty's matrix, with a (d, d) matrix between the coordinates."""
        if (penalty := self.problem.penalty) is None:
            return sparse.csr_array((self.shape.coefficients.size,) * 2)
        rows = penalty.design.matrix
        return sparse.kron(rows.T @ rows, mixing, format="csr")

    def held(self, stiffness: Any, factor: float = 1.0) -> Any:
        """With the equalities, and a little hold along the shape, on `factor` times the squares."""
        if self.is_across:
            weights = self.task.weights[:, None, None] * np.eye(self.task.freedom)
            stiffness = stiffness + factor * (self.gram(weights, _ALONG) - self.squares)
        constraints = self.problem.constraints
        if constraints is None or not constraints.is_equality.any():
            return stiffness
        rows, diagonal = (
            constraints.matrix[np.flatnonzero(constraints.is_equality)],
            stiffness.diagonal(),
        )
        give = rows.power(2) @ (1 / np.maximum(diagonal, 1e-3 * np.median(diagonal) + TINY))
        return stiffness + rows.T @ sparse.diags_array(_STIFFNESS / (give + TINY**0.5)) @ rows

    def sandwich(self, bread: Any, meat: Any) -> Sandwich:
        """The covariance with these matrices."""
        matrices = (sparse.csr_array(sparse.triu(a) + sparse.triu(a, 1).T) for a in (bread, meat))
        return Sandwich(
            next(matrices), next(matrices), self.problem.design.columns, self.problem.dimension
        )

    def at_fixed_feet(self) -> Task:
        """The task in which the feet stay where they are."""
        return replace(self.task, distance=Distance.PARAMETRIC)


def normals_to(tangents: list[FloatArray]) -> FloatArray:
    """(n, d, k) orthonormal normals. That of a plane curve points left, a surface's to u x v."""
    spanned = np.stack(tangents, axis=-1)
    normals = np.linalg.qr(spanned, mode="complete").Q[..., len(tangents) :]
    if normals.shape[-1] == 1:
        sizes = np.abs(spanned).max(axis=1, keepdims=True) + TINY
        is_flipped = np.linalg.det(np.concatenate([spanned / sizes, normals], axis=-1)) < 0
        normals[is_flipped] *= -1
    return np.asarray(normals)


def _gram(design: Design, metrics: FloatArray) -> Any:
    dimension = metrics.shape[-1]
    left, right = pairs(dimension)
    blocks = design.metric_blocks(np.asfortranarray(metrics[:, left, right]), dimension)
    first = design.columns[:, :, None, None, None] * dimension + np.arange(dimension)[:, None]
    second = design.columns[:, None, :, None, None] * dimension + np.arange(dimension)
    rows, columns = (np.broadcast_to(each, blocks.shape).ravel() for each in (first, second))
    return sparse.csr_array((blocks.ravel(), (rows, columns)), (design.size * dimension,) * 2)
