"""A fit linearised at its optimum: its residuals, degrees of freedom and Gram matrices."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import sparse

from fitkit_core.caching import cached_property
from fitkit_core.convex.constraining import Conditions
from fitkit_core.convex.forms import Total
from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.pilot import Plain
from fitkit_core.convex.problem import OPTIMAL_GAP, Penalty, Problem
from fitkit_core.convex.working import Working, working
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, extent, lengths
from fitkit_core.linalg.design import pairs
from fitkit_core.linalg.stencil import NetPattern
from fitkit_core.optimize.smoothing import exchange_rate
from fitkit_core.optimize.task import Task, objective_of
from fitkit_core.parts import spec
from fitkit_core.parts.protocols import Reweightable, has
from fitkit_core.splines.knots import is_fixed, wants_optimal_knots
from fitkit_core.splines.levelling import Levelling
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Space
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
    """A problem as it was `posed`, with the norm's final scale, and its optimal `coefficients`.

    Along the (n,) or (n, 2) sites `t`, the noise may be uneven or have a `correlation`, and rows
    may be copies. Without them it is even and independent. `conditions` hold between the rows.

    A model `is_given` unless its `size` free coefficients were chosen from the data, and it may
    have `free_knots` too. A band takes the penalty as a prior, or a `belief` in its place. With
    `tangents`, a residual has only k free components, which are normal to those. Otherwise k is d.
    """

    posed: Problem
    coefficients: FloatArray
    t: FloatArray | None = None
    correlation: float | Literal["auto"] = 0.0
    conditions: Conditions | None = None
    is_given: bool = True
    size: int = 0
    free_knots: int = 0
    belief: Penalty | None = None
    tangents: tuple[FloatArray, ...] = ()
    has_fitted_basis: bool = False

    @cached_property
    def problem(self) -> Problem:
        """The posed problem, or a likelihood's working problem, which has the same optimum."""
        if (data := self._working(None)) is None:
            return self.posed
        squares = Plain(Total.SQUARES)
        return replace(self.posed, points=data.points, weights=data.weights, norm=squares)

    @cached_property
    def working(self) -> Working | None:
        """Under a likelihood, the working data with their dispersion."""
        is_likelihood = isinstance(self.posed.norm, Likelihood)
        return self._working(self.effective_dof) if is_likelihood else None

    @property
    def notes(self) -> tuple[str, ...]:
        """What there is to say of a likelihood's dispersion."""
        return () if self.working is None else self.working.notes

    def _working(self, edf: float | None) -> Working | None:
        posed = self.posed
        if not isinstance(posed.norm, Likelihood):
            return None
        eta = posed.design.apply(self.coefficients)[:, 0]
        return working(posed.norm, posed.points[:, 0], posed.weights, eta, edf)

    @property
    def freedom(self) -> int:
        """The number of directions that a residual can take, k."""
        return self.posed.dimension - len(self.tangents)

    @property
    def is_orthogonal(self) -> bool:
        """Whether the distances are orthogonal, so that only the normal components count."""
        return bool(self.tangents)

    @cached_property
    def normals(self) -> FloatArray:
        """An (n, d, k) orthonormal basis of the directions that each whitened residual can take."""
        if self.tangents:
            return normals_to([self.problem.framed(each) for each in self.tangents])
        count, dimension = self.problem.points.shape
        return np.broadcast_to(np.eye(dimension), (count, dimension, dimension))

    @cached_property
    def residuals(self) -> FloatArray:
        """The (n, d) residuals, whitened by any error bars."""
        return self.problem.residuals(self.coefficients)

    @cached_property
    def components(self) -> FloatArray:
        """The (n, k) components of the residuals along the `normals`."""
        return np.asarray(np.einsum("nak,na->nk", self.normals, self.residuals))

    @cached_property
    def normal_matrix(self) -> Any:
        """The matrix B'WB of the least-squares normal equations for the components."""
        return self.gram(self.problem.weights[:, None, None] * np.eye(self.freedom))

    @cached_property
    def penalty_scale(self) -> float:
        """The smoothing parameter in this norm, over the one with the same effect in l2."""
        problem, rows = self.problem, self.is_informative
        if problem.penalty is None or problem is not self.posed:
            return 1.0
        return exchange_rate(problem, self.residuals[rows], problem.weights[rows])

    @cached_property
    def is_informative(self) -> BoolArray:
        """Which residuals measure the noise. A loss with a kink interpolates the others."""
        sizes = lengths(self.components)
        if has(self.problem.norm, Reweightable) or not sizes.any():
            return np.ones(len(sizes), bool)
        # If it interpolates nearly all, the quantile is itself what the solver has left of a zero.
        left = OPTIMAL_GAP * min(sizes.mean(), INTERPOLATED * extent(self.coefficients))
        return np.asarray(sizes > max(INTERPOLATED * np.quantile(sizes, 0.8), left))

    @cached_property
    def effective_dof(self) -> float:
        """The effective degrees of freedom of each component: the trace of the hat matrix."""
        hessian = self.regularised(
            self.normal_matrix + self.penalty(np.eye(self.problem.dimension)) / self.penalty_scale
        )
        with np.errstate(over="ignore", invalid="ignore"):
            trace = self.sandwich(hessian, hessian).trace_with(self.normal_matrix) / self.freedom
        # Under a very light penalty, rounding can carry it past the number of points. It can come
        # out as anything if there are coefficients to spare.
        count = len(self.problem.points)
        return float(trace if -1 < trace < count else count)

    @property
    def residual_dof(self) -> float:
        """The residual degrees of freedom of each component."""
        return len(self.problem.points) - self.effective_dof

    def gram(self, metrics: FloatArray, along: float = 0.0) -> Any:
        """The Gram matrix B' F N A N' F B, where each row has its own symmetric (k, k) metric A."""
        normals, frames = self.normals, self.problem.frames
        if self.is_orthogonal:
            tangential = np.eye(self.problem.dimension) - normals @ normals.swapaxes(1, 2)
            along_shape = along * metrics[:, :1, :1] * tangential
            metrics = normals @ metrics @ normals.swapaxes(1, 2) + along_shape
        return _gram(self.problem.design, metrics if frames is None else frames @ metrics @ frames)

    def penalty(self, mixing: FloatArray) -> Any:
        """The Kronecker product of the penalty's matrix S and a (d, d) matrix."""
        if (penalty := self.problem.penalty) is None:
            return sparse.csr_array((self.coefficients.size,) * 2)
        rows = penalty.design.matrix
        return sparse.kron(rows.T @ rows, mixing, format="csr")

    def regularised(self, hessian: Any, factor: float = 1.0) -> Any:
        """Make a Hessian definite, by adding the equalities and a small tangential weight.

        `factor` is the size of its data term, relative to the `normal_matrix`.
        """
        if self.is_orthogonal:
            weights = self.problem.weights[:, None, None] * np.eye(self.freedom)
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


def linearize(task: Task, shape: Shape) -> Linearization:
    """That of a fitted shape, given its task with the final foot points."""
    space = shape.space
    # Levelling is a safe guess and no belief: the truth may well run on as it leaves the data.
    plate = task.roughness.plate if isinstance(task.roughness, Levelling) else None
    along = range(len(space.axes) if task.freedom < task.points.shape[1] else 0)
    return Linearization(
        task.problem(space, task.t),
        shape.coefficients,
        task.t,
        task.options.correlation,
        objective_of(task).conditions(space),
        all(map(is_fixed, task.requests)),
        space.size,
        len(space.axes[0].knots) if wants_optimal_knots(task.requests[0]) else 0,
        None if plate is None else replace(task, roughness=plate).penalty(space),
        tuple(shape.at(task.t, axis) for axis in along),
        _is_refitted(task.requests[0].basis, space.basis),
    )


def _is_refitted(asked: Any, chosen: Any) -> bool:
    """Whether the selector returned the caller's kind of basis with other settings."""
    kind: Any = type(asked)
    return type(chosen) is type(asked) and not all(
        np.array_equal(getattr(asked, name, ()), getattr(chosen, name, ()))
        for name in spec.parameters(kind)
    )


def is_cheap(task: Task, space: Space) -> bool:
    """Whether `effective_dof` is quick, going by its Gram matrix and its banded inverse."""
    (count, dimension), width = task.points.shape, space.design(task.t[:1]).width
    band = max(width, width**0.5 * space.size / max(space.sizes))
    return bool(dimension**2 * (count * width**2 + dimension * space.size * band**2) < _CHEAP)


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
    if len(design.columns) > len(design):  # Most cells of an ample net are empty.
        used, cell = np.unique(design.cell, return_inverse=True)
        design = replace(design, cell=cell, columns=design.columns[used])
    left, right = pairs(dimension)
    blocks = design.metric_blocks(np.asfortranarray(metrics[:, left, right]), dimension)
    first = design.columns[:, :, None, None, None] * dimension + np.arange(dimension)[:, None]
    second = design.columns[:, None, :, None, None] * dimension + np.arange(dimension)
    rows, columns = (np.broadcast_to(each, blocks.shape).ravel() for each in (first, second))
    return sparse.csr_array((blocks.ravel(), (rows, columns)), (design.size * dimension,) * 2)
