"""Measures and rearranges the rows of linear constraints."""

from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.convex.problem import LinearConstraints
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray

# Empirical: the cosine above which two rows are too alike for a solver to tell apart with ease.
_ALIKE = 0.999


def sizes_of(rows: LinearConstraints) -> FloatArray:
    """What to divide each row by, to have it in the units of the coefficients."""
    return np.where(rows.row_sizes > 0, rows.row_sizes, 1.0)


def least_size(rows: LinearConstraints) -> float:
    """How large the limits that keep a model away from 0 make its coefficients, at least."""
    limits = np.maximum(rows.lower, -rows.upper) / sizes_of(rows)
    return float(limits.max(initial=0.0, where=rows.row_sizes > 0))


def normalised(rows: LinearConstraints) -> Any:
    """The matrix, with each row divided by its size."""
    matrix = rows.matrix.tocsr()
    values = matrix.data / np.repeat(sizes_of(rows), np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


def in_cells(matrix: Any) -> tuple[Design, IntArray]:
    """A design with one cell for the rows that share their columns, and the order of its rows."""
    rows = Design.from_sparse(matrix)
    order = np.lexsort((rows.columns[:, -1], rows.columns[:, 0]))
    columns, values = rows.columns[order], rows.values.T.take(order, axis=1).T
    is_new = np.append(True, (columns[1:] != columns[:-1]).any(axis=1))
    return Design(values, np.cumsum(is_new) - 1, columns[is_new], rows.size), order


def room(rows: LinearConstraints, coefficients: FloatArray) -> FloatArray:
    """How far each row is inside its nearer limit, in the units of the coefficients."""
    values = rows.matrix @ coefficients.ravel()
    inside: FloatArray = np.minimum(values - rows.lower, rows.upper - values) / sizes_of(rows)
    return inside


def breach(rows: LinearConstraints, coefficients: FloatArray) -> float:
    """How far the worst row is outside its limits, in the units of the coefficients."""
    return -float(room(rows, coefficients).min(initial=0.0))


def take(rows: LinearConstraints, mask: BoolArray) -> LinearConstraints:
    """The marked rows."""
    chosen = np.flatnonzero(mask)
    names = tuple(compress(rows.names, mask.tolist()))
    return LinearConstraints(rows.matrix[chosen], rows.lower[chosen], rows.upper[chosen], names)


def untangled(rows: LinearConstraints, rounding: float) -> LinearConstraints:
    """The same constraints, with each inequality that is almost an equality's row less that row.

    Where a model is pinned onto its own bound, the cuts crowd around the pin and their
    multipliers grow without limit. The differences are derivatives, whose multipliers do not.
    """
    equal = np.flatnonzero(rows.is_equality)
    if not len(equal):
        return rows
    norms = np.sqrt(rows.matrix.power(2).sum(axis=1))
    products = sparse.coo_array(rows.matrix @ rows.matrix[equal].T)
    row, pin, product = products.row, equal[products.col], products.data
    alike = np.flatnonzero(
        ~rows.is_equality[row] & (np.abs(product) > _ALIKE * norms[row] * norms[pin])
    )
    alike = alike[np.unique(row[alike], return_index=True)[1]]
    row, pin, count = row[alike], pin[alike], len(norms)
    shares = sparse.csr_array((product[alike] / norms[pin] ** 2, (row, pin)), (count, count))
    levels = shares @ np.where(rows.is_equality, rows.lower, 0.0)
    # The subtraction leaves its rounding behind, which must not count against a small row.
    blur = np.bincount(row, rounding * rows.row_sizes[row], count) / 4
    matrix = rows.matrix - shares @ rows.matrix
    lower, upper = rows.lower - levels - blur, rows.upper - levels + blur
    changed = LinearConstraints(matrix, lower, upper, rows.names)
    # Nothing is left of a row that repeats an equality.
    is_void = (changed.row_sizes <= 1e-12 * rows.row_sizes) & (lower <= 0) & (upper >= 0)
    return take(changed, ~is_void)
