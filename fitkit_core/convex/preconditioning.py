"""Changes the unknowns of a caller's own design to ones that the solvers resolve well.

A spline's functions are all of one size and far from dependent, and the solvers' tolerances count
on that. So each column is scaled by a power of 2, which rounds nothing. A dense design that is
still ill-conditioned is replaced by the orthogonal factor of its QR decomposition.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from fitkit_core.convex.problem import Problem
from fitkit_core.errors import FitError, InputError
from fitkit_core.linalg import BandPattern, Clique, Design
from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.band import Cholesky
from fitkit_core.linalg.qr import solve_by_qr

# Empirical: the condition numbers of B'B up to which a dense design is not worth replacing, and
# a sparse one surely has independent columns.
_WELL_CONDITIONED, _INDEPENDENT = 1e3, 1e10
# A column that lies this near the span of the others, as a share of its length, is in it.
_DEPENDENT = 1e-13
_REMEDY = (
    "so the data do not determine every coefficient. Remove a column, or give penalty= a row that "
    "settles it."
)


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The unknowns z = R (scales c)[order], where R is the `triangle` if there is one."""

    scales: FloatArray
    triangle: FloatArray | None = None
    order: IntArray | None = None

    @classmethod
    def of(cls, problem: Problem, pattern: BandPattern) -> "Unknowns":
        """Those for a problem, whose design and penalty have this pattern for one coordinate.

        Raises InputError if the problem has no single least-squares solution.
        """
        weights = problem.weights
        if problem.frames is not None:
            weights = weights * np.mean(np.sum(problem.frames**2, axis=2), axis=1)
        designs = [problem.design.scaled(np.sqrt(weights / weights.mean()))]
        if problem.penalty:
            rows = problem.penalty.design
            designs.append(rows.scaled(np.full(len(rows), weights.mean() ** -0.5)))
        sizes = np.zeros(problem.design.size)
        for each in designs:
            np.maximum.at(sizes, each.columns[each.cell].ravel(), np.abs(each.values).ravel())
        scaled = cls(np.ldexp(1.0, np.frexp(sizes)[1]))
        designs = [scaled._design(each) for each in designs]
        factor = pattern.factor([each.blocks(np.ones(len(each))) for each in designs])
        condition = factor.condition() if isinstance(factor, Cholesky) and sizes.all() else np.inf
        is_sparse = len(problem.design.columns) > 1
        if condition < (_INDEPENDENT if is_sparse else _WELL_CONDITIONED):
            return scaled
        equalities = scaled._equalities(problem)
        if is_sparse:
            if equalities is None:  # With some, the solver's own system decides.
                _check_banded(pattern, designs, sizes)
            return scaled
        stacked = np.vstack([each.matrix.toarray() for each in designs])
        triangle, order = linalg.qr(stacked, mode="r", pivoting=True)
        diagonal = np.abs(triangle.diagonal())
        rank = int(np.sum(diagonal > _DEPENDENT * diagonal[0]))
        if rank == len(sizes):
            return cls(scaled.scales, triangle[:rank] / len(stacked) ** 0.5, order)
        if equalities is not None:
            whole = np.kron(triangle[:rank, np.argsort(order)], np.eye(problem.dimension))
            whole = np.vstack([whole / max(diagonal[0], 1.0), equalities.toarray()])
            if np.linalg.matrix_rank(whole) == whole.shape[1]:
                return scaled
        raise _undetermined(int(order[rank:].max()), sizes)

    def posed(self, problem: Problem) -> Problem:
        """The same problem in these unknowns."""
        penalty, constraints, start = problem.penalty, problem.constraints, problem.start
        if penalty is not None:
            penalty = replace(penalty, design=self._design(penalty.design))
        if constraints is not None:
            dimension = problem.dimension
            matrix = constraints.matrix.multiply(1 / np.repeat(self.scales, dimension))
            if self.triangle is not None:
                rows = matrix.toarray().reshape(-1, len(self.scales), dimension)
                turned = [self._turned(rows[..., axis]) for axis in range(dimension)]
                matrix = np.stack(turned, axis=-1).reshape(len(rows), -1)
            constraints = replace(constraints, matrix=sparse.csr_array(matrix))
        if start is not None:
            start = start * self.scales[:, None]
            start = start if self.triangle is None else self.triangle @ start[self.order]
        design = self._design(problem.design)
        return replace(
            problem, design=design, penalty=penalty, constraints=constraints, start=start
        )

    def coefficients(self, unknowns: FloatArray) -> FloatArray:
        """c."""
        if self.triangle is not None and self.order is not None:
            unknowns = linalg.solve_triangular(self.triangle, unknowns)[np.argsort(self.order)]
        return unknowns / self.scales[:, None]

    def _design(self, design: Design) -> Design:
        values = np.asfortranarray(design.values / self.scales[design.columns][design.cell])
        design = replace(design, values=values)
        if self.triangle is None:
            return design
        return Design.dense(self._turned(design.matrix.toarray()))

    def _turned(self, rows: FloatArray) -> FloatArray:
        turned: FloatArray = linalg.solve_triangular(self.triangle, rows.T[self.order], "T").T
        return turned

    def _equalities(self, problem: Problem) -> sparse.csr_array | None:
        """The rows of the equalities in these unknowns, each of size 1."""
        if problem.constraints is None or not problem.constraints.is_equality.any():
            return None
        rows = self.posed(problem).constraints
        assert rows is not None
        chosen = np.flatnonzero(rows.is_equality & (rows.row_sizes > 0))
        return sparse.csr_array(rows.matrix[chosen].multiply(1 / rows.row_sizes[chosen, None]))


def cliques_of(problem: Problem) -> list[Clique]:
    """The cliques of the design and of the penalty, for one coordinate."""
    designs = [problem.design, *([problem.penalty.design] if problem.penalty else [])]
    return [Clique(each.columns) for each in designs]


def _check_banded(pattern: BandPattern, designs: list[Design], sizes: FloatArray) -> None:
    if not sizes.all():
        raise _undetermined(int(sizes.argmin()), sizes)
    try:
        factor = solve_by_qr(pattern, designs, [np.zeros((len(each), 1)) for each in designs])[0]
    except FitError:
        factor = None
    if factor is None or not factor.condition() < _DEPENDENT**-2:
        raise InputError(f"Some columns of design are combinations of the others, {_REMEDY}")


def _undetermined(column: int, sizes: FloatArray) -> InputError:
    fault = "is a combination of the others" if sizes[column] else "is 0 in every row that is used"
    return InputError(f"Column {column} of design (counting from 0) {fault}, {_REMEDY}")
