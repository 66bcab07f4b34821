"""Rational B-splines, with weights found as by Heidrich, Bartels and Labahn (section 4).

Multiplying p = sum(w c B) / sum(w B) by its denominator makes it linear in w and w c.
Eliminating w c by least squares leaves M w = 0, which is solved as well as w >= 1 allows.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import linalg, sparse

from fitkit_core.linalg.arrays import EPSILON, largest
from fitkit_core.plugin import FloatArray, InputError, Problem, Request
from fitkit_plugins._shared.backends import solve_program
from fitkit_plugins._shared.programs import Program
from fitkit_plugins.bases.bspline import BSpline

# M is dense, with a row and a column for each control point.
MAX_FOUND_WEIGHTS = 2000
_RULES = ("l1", "linf", "l2")
# M's entries fall off exponentially from the diagonal; a solver ignores those below this.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Nurbs(BSpline):
    """Rational B-splines, which also hold circles and the other conics exactly.

    `weights` names the norm in which the first weights are found, or lists one for each
    control point. `refine` improves them under the fit's own norm; by default it does so
    unless they are listed.
    """

    weights: Literal["l1", "linf", "l2"] | tuple[float, ...] = "l1"
    refine: bool | None = None

    def __post_init__(self) -> None:
        if isinstance(self.weights, str) and self.weights in _RULES:
            return
        try:
            values = np.array(self.weights, dtype=np.float64).ravel()
        except (TypeError, ValueError):
            values = np.zeros(0)
        if not len(values) or not np.all(np.isfinite(values) & (values > 0)):
            raise InputError(
                f"nurbs:weights={str(self.weights)[:60]} is not allowed. Give "
                f"{', '.join(_RULES)}, or a number above 0 for each control point."
            )
        object.__setattr__(self, "weights", tuple(values.tolist()))

    @property
    def keeps_weights(self) -> bool:
        """See `Rational`."""
        return not isinstance(self.weights, str) and not self.refine

    @property
    def refines_weights(self) -> bool:
        """See `Rational`."""
        return isinstance(self.weights, str) if self.refine is None else self.refine

    def configure(self, request: Request, dimension: int) -> Request:
        """See `Configurable`. Listed weights give a curve its size."""
        if isinstance(self.weights, str) or request.size or isinstance(request.knots, np.ndarray):
            return request
        return replace(request, size=len(self.weights))

    def first_weights(self, problem: Problem) -> FloatArray:
        """See `Rational`."""
        size = problem.design.size
        if not isinstance(self.weights, str):
            if len(self.weights) != size:
                raise InputError(
                    f"nurbs:weights lists {len(self.weights)} weights for {size} control "
                    "points. Give one for each, or name a rule such as weights=l1."
                )
            return np.array(self.weights)
        if size > MAX_FOUND_WEIGHTS:
            raise InputError(
                f"nurbs finds up to {MAX_FOUND_WEIGHTS} weights, and there are {size} control "
                "points. Use fewer, list the weights, or use basis=bspline."
            )
        matrix, noise = _weight_matrix(problem)
        if largest(matrix.sum(axis=1)) <= noise:
            return np.ones(size)
        weights = _least_imbalance(matrix / largest(matrix), self.weights)
        return _made_exact(weights, matrix, noise)


def _weight_matrix(problem: Problem) -> tuple[FloatArray, float]:
    """M (equation 11), and the size of its rounding errors.

    M does not change when the points are moved, but its two terms grow and cancel.
    """
    design = problem.design.matrix
    points = problem.points - problem.points.mean(axis=0)
    points /= largest(points) or 1.0

    def gram(factors: FloatArray | float) -> FloatArray:
        product = design.T @ sparse.diags_array(problem.weights * factors) @ design
        return np.asarray(product.toarray())

    plain = gram(1.0)
    try:
        triangle = linalg.cholesky(plain, lower=True)
    except linalg.LinAlgError:  # Smoothing lets the data leave some control points free.
        triangle = linalg.cholesky(plain + 1e-12 * largest(plain) * np.eye(len(plain)), lower=True)
    matrix = gram(np.sum(points**2, axis=1))
    noise = 8 * EPSILON * largest(matrix.sum(axis=1))
    for coordinate in points.T:
        projected = linalg.solve_triangular(triangle, gram(coordinate), lower=True)
        matrix -= projected.T @ projected
    return matrix, noise


def _least_imbalance(dense: FloatArray, rule: str) -> FloatArray:
    """The w >= 1 with the least |M w| (equation 13), for M scaled to entries up to 1."""
    size = len(dense)
    matrix = sparse.csr_array(np.where(np.abs(dense) > _NEGLIGIBLE, dense, 0.0))
    # The unknowns are w - 1 and what bounds M w, in units that make M 1 about 1.
    levels = dense.sum(axis=1)
    unit = largest(levels)
    levels, zeros, ones = levels / unit, np.zeros(size), np.ones(size)
    if rule == "l2":
        hessian = 2 * matrix.T @ matrix
        program = Program(
            2 * matrix.T @ levels, sparse.csr_array((0, size)), zeros[:0], zeros[:0], zeros, hessian
        )
    else:
        bounds = sparse.eye_array(size) if rule == "l1" else sparse.csr_array(ones[:, None])
        rows = sparse.block_array([[matrix, -bounds], [-matrix, -bounds]], format="csr")
        cost = np.concatenate([zeros, np.ones(bounds.shape[1])])
        upper = np.concatenate([-levels, levels])
        program = Program(cost, rows, upper - np.inf, upper, np.zeros_like(cost))
    weights: FloatArray = 1 + unit * np.maximum(solve_program(program).values[:size], 0)
    return weights


def _made_exact(weights: FloatArray, matrix: FloatArray, noise: float) -> FloatArray:
    """The nearest weights with M w = 0, if there are positive ones.

    They are optimal under every rule, and a solver's tolerances stop far short of them.
    """
    null = linalg.eigh(matrix, subset_by_value=(-np.inf, noise))[1]
    exact: FloatArray = null @ (null.T @ weights)
    return exact / exact.min() if exact.min() > EPSILON**0.5 * exact.max() else weights
