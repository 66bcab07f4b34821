"""A fit linearised at its optimum: its residuals, degrees of freedom and Gram matrices."""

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
from fitkit_core.linalg.stencil import NetPattern
from fitkit_core.optimize.smoothing import exchange_rate
from fitkit_core.optimize.task import Task
from fitkit_core.parts.protocols import Reweightable, has
from fitkit_core.splines.knots import is_fixed
from fitkit_core.splines.shape import Shape
from fitkit_core.uncertainty.covariance import Sandwich, mirrored

# An equality becomes a quadratic penalty, this much heavier than the data, so that the Hessian
# stays positive definite.
_EQUALITY_WEIGHT = 1e8
# Empirical: the weight of a point along the curve, relative to that across it. Without any, the
# control points of a straight stretch could slide freely, and the Hessian would be singular.
_TANGENTIAL_WEIGHT = 1e-4
# A residual below this share of the usual size is one that the fit has brought to zero.
INTERPOLATED = 1e-4
# Empirical: so many operations take about a second.
_CHEAP = 1e9


@dataclass(frozen=True, eq=False)
class Linearization:
    """A fitted shape, and its task with the final foot points and the norm's final scale.

    A residual has k free components: all d, or with orthogonal distance those normal to the shape.
    """

    task: Task
    shape: Shape

    @cached_property
    def problem(self) -> Problem:
        """The last problem that was solved."""
        return self.task.problem(self.shape.space, self.task.t)

    @property
    def is_orthogonal(self) -> bool:
        """Whether the distances are orthogonal, so that only the normal components count."""
        return self.task.freedom < self.problem.dimension

    @property
    def is_given(self) -> bool:
        """Whether the caller fixed the space."""
        return all(map(is_fixed, self.task.requests))

    @cached_property
    def normals(self) -> FloatArray:
        """An (n, d, k) orthonormal basis of the directions that each whitened residual can take."""
        task, dimension = self.task, self.problem.dimension
        if not self.is_orthogonal:
            return np.broadcast_to(np.eye(dimension), (len(task.t), dimension, dimension))
        axes = range(len(self.shape.space.axes))
        return normals_to([self.problem.framed(self.shape.at(task.t, axis)) for axis in axes])

    @cached_property
    def residuals(self) -> FloatArray:
        """The (n, d) residuals, whitened by any error bars."""
        return self.problem.residuals(self.shape.coefficients)

    @cached_property
    def components(self) -> FloatArray:
        """The (n, k) components of the residuals along the `normals`."""
        return np.asarray(np.einsum("nak,na->nk", self.normals, self.residuals))

    @cached_property
    def normal_matrix(self) -> Any:
        """The matrix B'WB of the least-squares normal equations for the components."""
        return self.gram(self.task.weights[:, None, None] * np.eye(self.task.freedom))

    @cached_property
    def penalty_scale(self) -> float:
        """The smoothing parameter in this norm, over the one with the same effect in l2."""
        task, rows = self.task, self.is_informative
        if not task.smoothing:
            return 1.0
        return exchange_rate(task, self.residuals[rows], task.weights[rows])

    @cached_property
    def is_informative(self) -> BoolArray:
        """Which residuals measure the noise. A loss with a kink interpolates the others."""
        sizes = lengths(self.components)
        if has(self.task.norm, Reweightable) or not sizes.any():
            return np.ones(len(sizes), bool)
        return np.asarray(sizes > INTERPOLATED * np.quantile(sizes, 0.8))

    @cached_property
    def effective_dof(self) -> float:
        """The effective degrees of freedom of each component: the trace of the hat matrix."""
        hessian = self.regularised(
            self.normal_matrix + self.penalty(np.eye(self.problem.dimension)) / self.penalty_scale
        )
        return self.sandwich(hessian, hessian).trace_with(self.normal_matrix) / self.task.freedom

    @property
    def is_cheap(self) -> bool:
        """Whether `effective_dof` is quick, going by its Gram matrix and its banded inverse."""
        space, (count, dimension) = self.shape.space, self.task.points.shape
        width = space.design(self.task.t[:1]).width
        band = max(width, width**0.5 * space.size / max(space.sizes))
        return bool(dimension**2 * (count * width**2 + dimension * space.size * band**2) < _CHEAP)

    @property
    def residual_dof(self) -> float:
        """The residual degrees of freedom of each component."""
        return len(self.task.t) - self.effective_dof

    def gram(self, metrics: FloatArray, along: float = 0.0) -> Any:
        """The Gram matrix B' F N A N' F B, where each row has its own symmetric (k, k) metric A."""
        normals, frames = self.normals, self.task.frames
        if self.is_orthogonal:
            tangential = np.eye(self.problem.dimension) - normals @ normals.swapaxes(1, 2)
            along_shape = along * metrics[:, :1, :1] * tangential
            metrics = normals @ metrics @ normals.swapaxes(1, 2) + along_shape
        return _gram(self.problem.design, metrics if frames is None else frames @ metrics @ frames)

    def penalty(self, mixing: FloatArray) -> Any:
        """The Kronecker product of the penalty's matrix S and a (d, d) matrix."""
        if (penalty := self.problem.penalty) is None:
            return sparse.csr_array((self.shape.coefficients.size,) * 2)
        rows = penalty.design.matrix
        return sparse.kron(rows.T @ rows, mixing, format="csr")

    def regularised(self, hessian: Any, factor: float = 1.0) -> Any:
        """Make a Hessian definite, by adding the equalities and a small tangential weight.

        `factor` is the size of its data term, relative to the `normal_matrix`.
        """
        if self.is_orthogonal:
            weights = self.task.weights[:, None, None] * np.eye(self.task.freedom)
            hessian = hessian + factor * (
                self.gram(weights, _TANGENTIAL_WEIGHT) - self.normal_matrix
            )
        constraints = self.problem.constraints
        if constraints is None or not constraints.is_equality.any():
            return hessian
        rows = constraints.matrix[np.flatnonzero(constraints.is_equality)]
        diagonal = hessian.diagonal()
        variances = rows.power(2) @ (1 / np.maximum(diagonal, 1e-3 * np.median(diagonal) + TINY))
        return (
            hessian + rows.T @ sparse.diags_array(_EQUALITY_WEIGHT / (variances + TINY**0.5)) @ rows
        )

    def sandwich(self, bread: Any, meat: Any) -> Sandwich:
        """The sandwich covariance of these matrices, made exactly symmetric."""
        bread, meat = mirrored(bread), mirrored(meat)
        return Sandwich(bread, meat, self.problem.design.columns, self.problem.dimension)

    def at_fixed_feet(self) -> Task:
        """The task in which the foot points stay where they are."""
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
    if dimension == 1 and (net := NetPattern.of(design.size, [design.columns])):
        return net.matrix(net.gram(design, metrics[:, 0, 0]))
    left, right = pairs(dimension)
    blocks = design.metric_blocks(np.asfortranarray(metrics[:, left, right]), dimension)
    first = design.columns[:, :, None, None, None] * dimension + np.arange(dimension)[:, None]
    second = design.columns[:, None, :, None, None] * dimension + np.arange(dimension)
    rows, columns = (np.broadcast_to(each, blocks.shape).ravel() for each in (first, second))
    return sparse.csr_array((blocks.ravel(), (rows, columns)), (design.size * dimension,) * 2)
