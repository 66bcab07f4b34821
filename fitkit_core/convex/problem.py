"""One fit at fixed parameters and knots, and a solver's answer to it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.caching import cached_property
from fitkit_core.convex.conjugates import DerivedConjugate
from fitkit_core.convex.forms import Form, Total, form_of
from fitkit_core.convex.least_squares import LeastSquares
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray, inner, lengths
from fitkit_core.linalg.frames import apply_frames
from fitkit_core.parts.protocols import Convex, Norm, Reweightable, has

OPTIMAL_GAP = 1e-6


@dataclass(frozen=True, eq=False)
class Penalty:
    """The term |target - D c|^2, with a design D of q rows and a (q, d) target."""

    design: Design
    target: FloatArray

    def residuals(self, coefficients: FloatArray) -> FloatArray:
        """target - D c."""
        return self.design.subtract(self.target, coefficients)

    def value(self, coefficients: FloatArray) -> float:
        """The penalty."""
        residuals = self.residuals(coefficients)
        return inner(residuals, residuals)


@dataclass(frozen=True, eq=False)
class LinearConstraints:
    """lower <= A c <= upper, for a sparse A on the flattened (m, d) coefficients.

    Equal limits make an equality and an infinite one is absent. `names` says, for each row,
    which condition it belongs to.
    """

    matrix: Any
    lower: FloatArray
    upper: FloatArray
    names: tuple[str, ...]

    @classmethod
    def between(cls, matrix: Any, lower: Any, upper: Any, name: str) -> LinearConstraints:
        """The rows of one condition; the limits may be scalars."""
        matrix = sparse.csr_array(matrix, dtype=np.float64)
        zeros = np.zeros(matrix.shape[0])
        return cls(matrix, zeros + lower, zeros + upper, (name,) * len(zeros))

    @classmethod
    def stack(cls, parts: Iterable[LinearConstraints | None]) -> LinearConstraints | None:
        """All these rows together, or None if there are none."""
        present = [part for part in parts if part is not None and part.names]
        if len(present) < 2:
            return present[0] if present else None
        return cls(
            sparse.vstack([part.matrix for part in present], format="csr"),
            np.concatenate([part.lower for part in present]),
            np.concatenate([part.upper for part in present]),
            tuple(name for part in present for name in part.names),
        )

    @property
    def is_equality(self) -> BoolArray:
        """Which rows are equalities."""
        mask: BoolArray = self.lower == self.upper
        return mask

    @cached_property
    def row_sizes(self) -> FloatArray:
        """The sum of the magnitudes in each row."""
        return np.asarray(abs(self.matrix).sum(axis=1), dtype=np.float64)

    def violations(self, coefficients: FloatArray) -> FloatArray:
        """How far each row lies outside its limits."""
        values = self.matrix @ coefficients.ravel()
        excess: FloatArray = np.maximum(np.maximum(self.lower - values, values - self.upper), 0)
        return excess


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise norm(r, weights) + penalty(c) under the constraints, where r = F (p - B c).

    B is the (n, m) design, p the (n, d) points and c the (m, d) coefficients. The weights are
    positive. `frames`, if present, holds a symmetric (d, d) matrix F for each point; a step
    towards foot points uses it to discount the part of a residual that lies along the curve.

    `gap` is the relative gap to reach, and `start` a guess that a solver is free to ignore.
    """

    design: Design
    points: FloatArray
    weights: FloatArray
    norm: Norm
    penalty: Penalty | None = None
    constraints: LinearConstraints | None = None
    frames: FloatArray | None = None
    gap: float = OPTIMAL_GAP
    start: FloatArray | None = None

    @property
    def dimension(self) -> int:
        """d."""
        return int(self.points.shape[1])

    @property
    def shape(self) -> tuple[int, int]:
        """(m, d), the shape of the coefficients."""
        return self.design.size, self.dimension

    @property
    def has_inequalities(self) -> bool:
        """Whether any constraint is not an equality."""
        return self.constraints is not None and not self.constraints.is_equality.all()

    @cached_property
    def form(self) -> Form | None:
        """The norm's structure, if it declares one."""
        form = form_of(self.norm, self.dimension)
        if form is not None:
            form.check(*self.points.shape)
        return form

    @cached_property
    def convex(self) -> Convex | None:
        """What can prove an optimum: the norm itself, or else its form or its loss, if convex."""
        if has(self.norm, Convex):
            return self.norm
        if self.form is not None or not has(self.norm, Reweightable):
            return self.form
        return DerivedConjugate.of(
            self.norm,
            lambda: float(lengths(self.residuals(self.least_squares.coefficients)).mean()),
        )

    @cached_property
    def least_squares(self) -> LeastSquares:
        """The l2 counterpart of this problem, factorised once for all who need it."""
        return LeastSquares(self)

    def framed(self, vectors: FloatArray) -> FloatArray:
        """Each of the (n, d) vectors multiplied by its point's frame."""
        return apply_frames(self.frames, vectors)

    def residuals(self, coefficients: FloatArray) -> FloatArray:
        """r."""
        return self.framed(self.design.subtract(self.points, coefficients))

    def pull(self, dual: FloatArray) -> FloatArray:
        """B' F y: the (m, d) force of the (n, d) dual vectors on the coefficients."""
        return self.design.adjoint(self.framed(dual))

    def value(self, coefficients: FloatArray) -> float:
        """The norm plus the penalty."""
        value = self.norm.value(self.residuals(coefficients), self.weights)
        return value + (self.penalty.value(coefficients) if self.penalty else 0.0)

    def flattened(self) -> tuple[Any, FloatArray]:
        """The sparse M and the vector b for which r.ravel() = b - M c.ravel()."""
        matrix = sparse.kron(self.design.matrix, sparse.eye_array(self.dimension), format="csr")
        if self.frames is not None:
            rows = np.arange(len(self.points) + 1)
            frames = np.ascontiguousarray(self.frames)
            matrix = sparse.bsr_array((frames, rows[:-1], rows)).tocsr() @ matrix
        matrix.eliminate_zeros()
        return matrix, self.framed(self.points).ravel()

    def with_points(self, points: FloatArray) -> Problem:
        """The problem of other points at the same sites, which shares this one's factorisation."""
        other = replace(self, points=points)
        # Against a penalty, any norm but the squares is weighed by the points themselves.
        is_shared = self.penalty is None or (self.form and self.form.total is Total.SQUARES)
        if is_shared and (system := self.least_squares.for_points(points)):
            vars(other)["least_squares"] = system
        return other

    def take(self, rows: IntArray) -> Problem:
        """The problem of these points alone."""
        return replace(
            self,
            design=self.design.take(rows),
            points=self.points.T.take(rows, axis=1).T,
            weights=self.weights[rows],
            frames=None if self.frames is None else self.frames.T.take(rows, axis=2).T,
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """What a solver returns.

    `dual` holds (n, d) vectors y that point along the residuals, and `multipliers` one number
    v for each constraint row, positive at an upper limit, such that B' F y + 2 D' (target -
    D c) = A' v. They are the proof of optimality; for a smooth loss the core derives y itself.
    `exhausted` says that the solver stopped at a limit on iterations or time.
    """

    coefficients: FloatArray
    dual: FloatArray | None = None
    multipliers: FloatArray | None = None
    iterations: int = 1
    history: tuple[float, ...] = ()
    exhausted: bool = False
    notes: tuple[str, ...] = ()
