"""One fit at fixed parameters and knots, and a solver's answer to it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.caching import cached_property
from fitkit_core.convex.conjugates import DerivedConjugate
from fitkit_core.convex.forms import Form, FormNorm, Total, form_of
from fitkit_core.convex.least_squares import LeastSquares
from fitkit_core.convex.likelihood import (
    Likelihood,
    first_predictor,
    predictor_unit,
    total_deviance,
)
from fitkit_core.convex.links import link_named
from fitkit_core.convex.working import newton
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    inner,
    lengths,
    rounding_error,
)
from fitkit_core.linalg.frames import apply_frames
from fitkit_core.linalg.ordering import take_rows
from fitkit_core.parts.protocols import Convex, Norm, Reweightable, has

OPTIMAL_GAP = 1e-6
# Empirical: below this deviance for each count, the data's curvature is lost beside a penalty's.
_PERFECT = 1e-10
# The attributes in which a problem keeps its pilot fits, and its first working problem.
PILOTS, _FIRST_MODEL = "_pilots", "_first_model"


@dataclass(frozen=True, eq=False)
class Penalty:
    """A quadratic penalty on the coefficients c: the sum of the squares of `target - D c`.

    Parameters
    ----------
    design : Design
        The (q, m) matrix D.
    target : ndarray of shape (q, d)
        The values that D c is drawn towards; zeros for a smoothing penalty.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Design, Penalty
    >>> step = Penalty(Design.dense(np.array([[-1.0, 1]])), target=np.zeros((1, 1)))
    >>> step.value(np.array([[1.0], [4]]))
    9.0
    """

    design: Design
    target: FloatArray

    def residuals(self, coefficients: FloatArray) -> FloatArray:
        """Compute the terms whose squares are added up.

        Parameters
        ----------
        coefficients : ndarray of shape (m, d)
            The coefficients c.

        Returns
        -------
        ndarray of shape (q, d)
            The values of `target - D c`.
        """
        return self.design.subtract(self.target, coefficients)

    def value(self, coefficients: FloatArray) -> float:
        """Evaluate the penalty.

        Parameters
        ----------
        coefficients : ndarray of shape (m, d)
            The coefficients c.

        Returns
        -------
        float
            The sum of the squares of `target - D c`.
        """
        residuals = self.residuals(coefficients)
        return inner(residuals, residuals)


@dataclass(frozen=True, eq=False)
class LinearConstraints:
    """Linear constraints `lower <= A c <= upper` on the flattened (m, d) coefficients c.

    Equal limits make an equality, and an infinite limit is absent. `between` is the usual way to
    make them.

    Parameters
    ----------
    matrix : sparse array of shape (rows, m * d)
        The matrix A.
    lower, upper : ndarray of shape (rows,)
        The limits of each row.
    names : tuple of str
        For each row, the name of its condition, which error messages use.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import solve
    >>> from fitkit_core.plugin import LinearConstraints
    >>> gentle = LinearConstraints.between([[0, 1]], -np.inf, 1, "slope at most 1")
    >>> solve([[1, 0], [1, 1], [1, 2]], [0, 2, 4], constraints=gentle).coefficients.round(4)
    array([1., 1.])
    """

    matrix: Any
    lower: FloatArray
    upper: FloatArray
    names: tuple[str, ...]

    @classmethod
    def between(cls, matrix: Any, lower: Any, upper: Any, name: str) -> LinearConstraints:
        """Make the rows of one condition.

        Parameters
        ----------
        matrix : array_like or sparse array of shape (rows, m * d)
            The matrix A.
        lower, upper : float or array_like of shape (rows,)
            The limits, for all the rows or for each.
        name : str
            The name of the condition, for error messages.

        Returns
        -------
        LinearConstraints
            The constraints `lower <= A c <= upper`.
        """
        matrix = sparse.csr_array(matrix, dtype=np.float64)
        zeros = np.zeros(matrix.shape[0])
        return cls(matrix, zeros + lower, zeros + upper, (name,) * len(zeros))

    @classmethod
    def stack(cls, parts: Iterable[LinearConstraints | None]) -> LinearConstraints | None:
        """Join several sets of constraints into one.

        Parameters
        ----------
        parts : iterable of LinearConstraints or None
            The sets. Any that are None are skipped.

        Returns
        -------
        LinearConstraints or None
            All their rows in order, or None if there are no rows.
        """
        present = [part for part in parts if part is not None and part.names]
        if len(present) < 2:
            return present[0] if present else None
        return cls(
            sparse.vstack([part.matrix for part in present], format="csr"),
            np.concatenate([part.lower for part in present]),
            np.concatenate([part.upper for part in present]),
            tuple(chain.from_iterable(part.names for part in present)),
        )

    @property
    def is_equality(self) -> BoolArray:
        """Which rows are equalities."""
        mask: BoolArray = self.lower == self.upper
        return mask

    @cached_property
    def row_sizes(self) -> FloatArray:
        """The sum of the magnitudes in each row."""
        (matrix := self.matrix.tocsr()).sum_duplicates()
        rows = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
        return np.bincount(rows, np.abs(matrix.data), matrix.shape[0]).astype(np.float64)

    def violations(self, coefficients: FloatArray) -> FloatArray:
        """Measure how far coefficients break each constraint.

        Parameters
        ----------
        coefficients : ndarray of shape (m, d)
            The coefficients c.

        Returns
        -------
        ndarray of shape (rows,)
            The distance of each row of A c from its limits, or 0 if it lies within them.
        """
        values = self.matrix @ coefficients.ravel()
        excess: FloatArray = np.maximum(np.maximum(self.lower - values, values - self.upper), 0)
        return excess


@dataclass(frozen=True, eq=False)
class Problem:
    """One fit at fixed parameters and knots, which is all that a solver sees.

    The problem is to minimise `norm.value(r, weights) + penalty.value(c)` over the (m, d)
    coefficients c, subject to the constraints, where the residuals are `r = F (p - B c)`. Under
    a `Likelihood`, the first term is the deviance of the points from the predictor `B c`.

    Parameters
    ----------
    design : Design
        The (n, m) design matrix B.
    points : ndarray of shape (n, d)
        The data p.
    weights : ndarray of shape (n,)
        The positive weight of each point.
    norm : Norm
        The measure of the residuals.
    penalty : Penalty, optional
        A quadratic penalty on the coefficients.
    constraints : LinearConstraints, optional
        Linear constraints on the coefficients.
    frames : ndarray of shape (n, d, d), optional
        A symmetric matrix F for each point; by default the identity. Fits with orthogonal distance
        use it to discount the part of a residual that lies along the curve.
    gap : float, default 1e-6
        The relative duality gap that the solver should reach.
    start : ndarray of shape (m, d), optional
        A first guess, which a solver is free to ignore.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Design, Problem
    >>> from fitkit_core.registry import Kind, create
    >>> design = Design.dense(np.ones((3, 1)))  # The model is one constant.
    >>> points = np.array([[1.0], [2], [9]])
    >>> problem = Problem(design, points, np.ones(3), create(Kind.NORM, "l1"))
    >>> problem.value(np.array([[2.0]]))
    8.0
    >>> create(Kind.SOLVER, "native").solve(problem).coefficients.round(4)
    array([[2.]])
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
        """The number of coordinates of a point, d."""
        return int(self.points.shape[1])

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the coefficients, (m, d)."""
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
        """What provides the conjugate for a lower bound: the norm, its form, its loss, or None."""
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
        """The same problem in l2, factorised once. Its `coefficients` are a good first guess."""
        if isinstance(self.norm, Likelihood):
            return quadratic_model(self).least_squares
        return LeastSquares(self)

    def framed(self, vectors: FloatArray) -> FloatArray:
        """Multiply a vector for each point by that point's frame.

        Parameters
        ----------
        vectors : ndarray of shape (n, d)
            The vectors v.

        Returns
        -------
        ndarray of shape (n, d)
            The products F v, or v itself if there are no frames.
        """
        return apply_frames(self.frames, vectors)

    def residuals(self, coefficients: FloatArray) -> FloatArray:
        """Compute the residuals that the norm measures.

        Parameters
        ----------
        coefficients : ndarray of shape (m, d)
            The coefficients c.

        Returns
        -------
        ndarray of shape (n, d)
            The values of `F (p - B c)`, or under a `Likelihood` the points less their means.
        """
        if isinstance(self.norm, Likelihood):
            return self.points - link_named(self.norm.link).mean(self.design.apply(coefficients))
        return self.framed(self.design.subtract(self.points, coefficients))

    def pull(self, dual: FloatArray) -> FloatArray:
        """Apply the transpose of the residual map to dual vectors.

        If y is the gradient of the norm with respect to the residuals, the result is minus its
        gradient with respect to the coefficients.

        Parameters
        ----------
        dual : ndarray of shape (n, d)
            The dual vectors y.

        Returns
        -------
        ndarray of shape (m, d)
            The product `B' F y`.
        """
        return self.design.adjoint(self.framed(dual))

    def value(self, coefficients: FloatArray) -> float:
        """Evaluate the objective.

        Parameters
        ----------
        coefficients : ndarray of shape (m, d)
            The coefficients c.

        Returns
        -------
        float
            The norm of the residuals plus the penalty.
        """
        value = objective_at(self, coefficients)
        return value + (self.penalty.value(coefficients) if self.penalty else 0.0)

    def flattened(self) -> tuple[Any, FloatArray]:
        """Write the residuals as `r.ravel() = b - M @ c.ravel()`, for a general solver.

        Returns
        -------
        M : sparse array of shape (n * d, m * d)
            The design for all the coordinates, with the frames applied.
        b : ndarray of shape (n * d,)
            The points, with the frames applied.
        """
        matrix = sparse.kron(self.design.matrix, sparse.eye_array(self.dimension), format="csr")
        if self.frames is not None:
            rows = np.arange(len(self.points) + 1)
            frames = np.ascontiguousarray(self.frames)
            matrix = sparse.bsr_array((frames, rows[:-1], rows)).tocsr() @ matrix
        matrix.eliminate_zeros()
        return matrix, self.framed(self.points).ravel()

    def with_points(self, points: FloatArray) -> Problem:
        """Pose the same problem for other points at the same parameters.

        Parameters
        ----------
        points : ndarray of shape (n, d)
            The new data.

        Returns
        -------
        Problem
            The new problem, which shares this one's factorisation where it can.
        """
        other = replace(self, points=points)
        if isinstance(self.norm, Likelihood):  # Its working weights follow the points.
            return other
        if points.shape == self.points.shape and self.form is not None:
            vars(other).update(form=self.form, convex=self.convex)
        # Against a penalty, any norm but the squares is weighed by the points themselves.
        is_shared = self.penalty is None or (self.form and self.form.total is Total.SQUARES)
        if is_shared and (system := self.least_squares.for_points(points)):
            vars(other)["least_squares"] = system
        return other

    def take(self, rows: IntArray) -> Problem:
        """Restrict the problem to some of its points.

        Parameters
        ----------
        rows : ndarray of int
            The indices of the points to keep, in the order wanted.

        Returns
        -------
        Problem
            The problem of those points, with the same penalty and constraints.
        """
        return replace(
            self,
            design=self.design.take(rows),
            points=take_rows(self.points, rows),
            weights=take_rows(self.weights, rows),
            frames=None if self.frames is None else self.frames.T.take(rows, axis=2).T,
        )


def objective_at(
    problem: Problem, coefficients: FloatArray, residuals: FloatArray | None = None
) -> float:
    """The objective without the penalty. The `residuals` may be known already."""
    if isinstance(problem.norm, Likelihood):
        eta = problem.design.apply(coefficients)[:, 0]
        return total_deviance(problem.norm, problem.points[:, 0], problem.weights, eta)
    residuals = problem.residuals(coefficients) if residuals is None else residuals
    return problem.norm.value(residuals, problem.weights)


def quadratic_model(problem: Problem, coefficients: FloatArray | None = None) -> Problem:
    """A likelihood's working problem at these coefficients, or at the data. Others are their own.

    Its points are on the scale of the coefficients, so they serve as a yardstick for those.
    """
    norm, y, weights = problem.norm, problem.points[:, 0], problem.weights
    if not isinstance(norm, Likelihood):
        return problem

    def at(eta: FloatArray) -> Problem:
        found, squares = newton(norm, y, weights, eta), FormNorm(Form(Total.SQUARES))
        return replace(problem, points=found.points, weights=found.weights, norm=squares)

    if coefficients is not None:
        return at(problem.design.apply(coefficients)[:, 0])
    if _FIRST_MODEL not in (kept := vars(problem)):
        norm.check(problem.points)
        kept[_FIRST_MODEL] = at(first_predictor(norm, y, weights))
    first: Problem = kept[_FIRST_MODEL]
    return first


def deviance_rounding(problem: Problem, norm: Likelihood) -> float:
    """The deviance that rounding may leave in a perfect fit, such as one of separated outcomes."""
    first = quadratic_model(problem)
    of_sums = _PERFECT * float(np.minimum(first.weights, problem.weights).sum())
    of_sums *= predictor_unit(norm, problem.points) ** 2
    return of_sums + float(first.weights.sum()) * (4 * rounding_error(first.points)) ** 2


def with_norm(problem: Problem, norm: Norm) -> Problem:
    """The problem in another norm. Unless a penalty is weighed against it, both share pilots."""
    other = replace(problem, norm=norm)
    if problem.penalty is None:
        vars(other)[PILOTS] = vars(problem).setdefault(PILOTS, {})
    return other


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer, which the core checks before it gives a status.

    Parameters
    ----------
    coefficients : ndarray of shape (m, d)
        The coefficients c that were found.
    dual : ndarray of shape (n, d), optional
        The dual vectors y, which point along the residuals and prove a lower bound. For a smooth
        loss the core derives them itself.
    multipliers : ndarray, optional
        One Lagrange multiplier v for each constraint row, positive at an upper limit. With y they
        satisfy the KKT condition `B' F y + 2 D' (target - D c) = A' v`.
    iterations : int, default 1
        The number of iterations taken.
    history : tuple of float, optional
        The objective after each iteration.
    exhausted : bool, default False
        Whether the solver stopped at a limit on iterations or time.
    notes : tuple of str, optional
        Sentences for the notes of the fit.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Design, Problem
    >>> from fitkit_core.registry import Kind, create
    >>> design = Design.dense(np.ones((3, 1)))  # The model is one constant.
    >>> points = np.array([[1.0], [2], [9]])
    >>> problem = Problem(design, points, np.ones(3), create(Kind.NORM, "l2"))
    >>> solution = create(Kind.SOLVER, "lstsq").solve(problem)
    >>> solution.coefficients.round(6), solution.exhausted
    (array([[4.]]), False)
    """

    coefficients: FloatArray
    dual: FloatArray | None = None
    multipliers: FloatArray | None = None
    iterations: int = 1
    history: tuple[float, ...] = ()
    exhausted: bool = False
    notes: tuple[str, ...] = ()
