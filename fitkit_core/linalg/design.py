"""The design matrix: the value of each basis function at each point."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.caching import cached_property
from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.ordering import take_rows
from fitkit_core.linalg.pieces import DesignPieces, transposed
from fitkit_core.linalg.switch import prefers_kernels, uses_kernels
from fitkit_core.linalg.threads import BATCH_ROWS
from fitkit_core.linalg.tiles import Tiles

# Empirical: the row width above which BLAS beats the kernels too.
KERNEL_WIDTH = 40
# Empirical: rows that change cell more often than this are worth sorting.
_SHORTEST_RUN = 12
# Empirical: the entries up to which the whole matrix is multiplied, zeros and all.
_SMALL_MATRIX = 10_000
# The searches make thousands of small designs, whose tables of columns are kept up to this size.
_FEW_COLUMNS = 256

# A design's (k, n) values, the cell of each row, and the columns of each cell.
Rows = tuple[FloatArray, IntArray, IntArray]


@dataclass(frozen=True, eq=False)
class Design:
    """A design matrix B of shape (n, m), stored by cells so that its products are quick.

    Every row has k entries. Row j holds `values[j]` in the columns `columns[cell[j]]`. A cell is a
    knot span of a spline, a patch of a surface, or the whole domain for a global basis. A closed
    curve merely has cells whose columns wrap round. Make a design with `dense`, `banded` or
    `from_sparse`.

    Parameters
    ----------
    values : ndarray of shape (n, k)
        The entries of each row.
    cell : ndarray of int of shape (n,)
        The cell that each row belongs to.
    columns : ndarray of int of shape (cells, k)
        The columns that the rows of each cell fill.
    size : int
        The number of columns, m.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Design
    >>> design = Design.banded(np.array([[1.0, 2], [3, 4]]), first=np.array([0, 1]), size=3)
    >>> design.matrix.toarray()
    array([[1., 2., 0.],
           [0., 3., 4.]])
    """

    values: FloatArray
    cell: IntArray
    columns: IntArray
    size: int
    # A part of a large design, which may as well use the kernels that are loaded already.
    _is_compiled: bool = False

    @classmethod
    def dense(cls, matrix: FloatArray) -> Design:
        """Make the design of a basis whose functions span the whole domain.

        Parameters
        ----------
        matrix : ndarray of shape (n, m)
            The value of each function at each point.

        Returns
        -------
        Design
            The design, which has one cell.
        """
        count, size = matrix.shape
        values = np.asfortranarray(matrix, dtype=np.float64)
        return cls(values, np.zeros(count, np.intp), np.arange(size)[None, :], size)

    @classmethod
    def banded(cls, values: FloatArray, first: IntArray, size: int, wrap: bool = False) -> Design:
        """Make a design in which each row fills k consecutive columns.

        Parameters
        ----------
        values : ndarray of shape (n, k)
            The entries of each row.
        first : ndarray of int of shape (n,)
            The first column that each row fills.
        size : int
            The number of columns.
        wrap : bool, default False
            Whether the columns wrap round from the last to the first, as on a closed curve.

        Returns
        -------
        Design
            The design.
        """
        columns = _few_columns if size <= _FEW_COLUMNS else _banded_columns
        return cls(values, first, columns(size, values.shape[1], wrap).copy(), size)

    @classmethod
    def from_sparse(cls, matrix: Any) -> Design:
        """Make a design from any sparse matrix.

        Parameters
        ----------
        matrix : sparse array of shape (n, m)
            The matrix.

        Returns
        -------
        Design
            The design, which has a cell for each row.
        """
        matrix = sparse.csr_array(matrix)
        counts = np.diff(matrix.indptr)[:, None]
        slots = np.arange(max(int(counts.max(initial=0)), 1))
        # Short rows are padded with zeros in their own last column, which keeps the band narrow.
        source = matrix.indptr[:-1, None] + np.minimum(slots, np.maximum(counts - 1, 0))
        values = np.where(slots < counts, np.append(matrix.data, 0.0)[source], 0.0)
        columns = np.append(matrix.indices, 0)[source].astype(np.intp)
        return cls(values, np.arange(len(values)), columns, matrix.shape[1])

    def __len__(self) -> int:
        return len(self.values)

    @property
    def width(self) -> int:
        """The number of entries in a row, k."""
        return int(self.values.shape[1])

    @cached_property
    def matrix(self) -> Any:
        """B as a SciPy sparse array."""
        values, cell, columns = self._rows
        entries = (values.T.flatten(), columns[cell].ravel(), np.arange(len(self) + 1) * self.width)
        return sparse.csr_array(entries, shape=(len(self), self.size))

    @cached_property
    def runs(self) -> IntArray:
        """The bounds of the runs of consecutive rows that share a cell."""
        changes = (self.cell[1:] != self.cell[:-1]).nonzero()[0] + 1
        return np.concatenate(([0], changes, [len(self)])) if len(self) else np.zeros(1, np.intp)

    @property
    def grouped(self) -> bool:
        """Whether the rows of a cell mostly lie together, as the fast paths need."""
        return len(self.runs) <= 2 * len(self.columns) + len(self) // _SHORTEST_RUN + 1

    @cached_property
    def pieces(self) -> DesignPieces | None:
        """The design as the compiled kernels take it, or None if NumPy is to do the work."""
        is_compiled = self._is_compiled or (uses_kernels(len(self)) and self.grouped)
        return self._pieces if is_compiled else None

    def apply(self, coefficients: FloatArray) -> FloatArray:
        """Multiply the design by coefficients.

        Parameters
        ----------
        coefficients : ndarray of shape (m, d)
            The coefficients c.

        Returns
        -------
        ndarray of shape (n, d)
            The product B c, in column-major order like every (n, d) result of this class.
        """
        if self.pieces or self._dense is None:
            return self.apply_once(coefficients)
        product: FloatArray = np.ascontiguousarray(coefficients.T) @ self._dense
        return product.T

    def apply_once(self, coefficients: FloatArray) -> FloatArray:
        """Do as `apply` does, without first preparing a small design for further products.

        Parameters
        ----------
        coefficients : ndarray of shape (m, d)
            The coefficients c.

        Returns
        -------
        ndarray of shape (n, d)
            B c.
        """
        if self.pieces:
            return self.pieces.subtract(None, -coefficients)
        if len(self.columns) == 1 and self._dense is not None:
            return self.apply(coefficients)
        chosen = coefficients.T.take(self._indices, axis=1)
        product: FloatArray = np.einsum("akn,kn->an", chosen, self.values.T)
        return product.T

    def subtract(self, points: FloatArray, coefficients: FloatArray) -> FloatArray:
        """Compute residuals in one pass.

        Parameters
        ----------
        points : ndarray of shape (n, d)
            The points p.
        coefficients : ndarray of shape (m, d)
            The coefficients c.

        Returns
        -------
        ndarray of shape (n, d)
            The residuals `p - B c`.
        """
        if self.pieces:
            return self.pieces.subtract(points, coefficients)
        product = self.apply(coefficients)
        return np.subtract(points, product, out=product)

    def adjoint(self, vectors: FloatArray, weights: FloatArray | None = None) -> FloatArray:
        """Multiply the transpose of the design by weighted vectors.

        Parameters
        ----------
        vectors : ndarray of shape (n, d)
            The vectors y.
        weights : ndarray of shape (n,), optional
            The diagonal of W; ones by default.

        Returns
        -------
        ndarray of shape (m, d)
            The product `B' W y`.
        """
        if self.pieces:
            return self.pieces.adjoint(vectors, weights)
        weighted = vectors.T if weights is None else vectors.T * weights
        if self._dense is not None:
            product: FloatArray = self._dense @ np.ascontiguousarray(weighted).T
            return product
        sums = np.add.reduceat(weighted[:, None] * self.values.T, self.runs[:-1], axis=2)
        totals = [np.bincount(self._run_columns, each.ravel(), self.size) for each in sums]
        return np.array(totals, dtype=np.float64).T

    def blocks(self, weights: FloatArray) -> FloatArray:
        """Compute each cell's block of the normal matrix `B' W B`.

        Parameters
        ----------
        weights : ndarray of shape (n,)
            The diagonal of W.

        Returns
        -------
        ndarray of shape (cells, k, k, 1, 1)
            The blocks, as `BandPattern.factor` takes them.
        """
        return self.metric_blocks(weights[:, None], 1)

    def metric_blocks(self, metric: FloatArray, dimension: int) -> FloatArray:
        """Compute each cell's block of `B' H B`, where each point has a symmetric matrix H.

        Parameters
        ----------
        metric : ndarray of shape (n, d (d + 1) / 2)
            The upper triangle of each point's (d, d) matrix, in the order of `pairs(d)`.
        dimension : int
            The order d of those matrices.

        Returns
        -------
        ndarray of shape (cells, k, k, d, d)
            The blocks, as `BandPattern.factor` takes them.
        """
        is_for_kernel = self.pieces or (self.grouped and prefers_kernels(len(self)))
        if is_for_kernel and self.width <= KERNEL_WIDTH:
            packed = self._pieces.blocks(metric)
        else:
            packed = self._tiles.blocks(metric, pairs(self.width))
        return unpack_blocks(packed, self.width, dimension)

    def order_by_cell(self) -> IntArray:
        """Find the order of the rows that puts those of each cell together.

        Returns
        -------
        ndarray of int of shape (n,)
            The indices of a stable sort by cell.
        """
        # NumPy sorts 16-bit keys by radix, in linear time.
        keys = self.cell.astype(np.uint16) if len(self.columns) < 2**16 else self.cell
        return np.argsort(keys, kind="stable")

    def rows_by_cell(self) -> Iterator[tuple[int, IntArray]]:
        """Iterate over the cells that have rows. A crowded cell comes in several batches.

        Yields
        ------
        cell : int
            The number of the cell.
        rows : ndarray of int
            The indices of its rows.
        """
        order = self.order_by_cell()
        bounds = np.searchsorted(self.cell[order], np.arange(len(self.columns) + 1))
        for cell, (first, last) in enumerate(pairwise(bounds.tolist())):
            for start in range(first, last, BATCH_ROWS):
                yield cell, order[start : min(start + BATCH_ROWS, last)]

    def take(self, rows: IntArray) -> Design:
        """Select rows of the design.

        Parameters
        ----------
        rows : ndarray of int
            The indices of the rows, in the order wanted.

        Returns
        -------
        Design
            The design of those rows.
        """
        cell, values = self.cell[rows], take_rows(self.values, rows)
        is_compiled = uses_kernels(len(self)) and len(rows) < len(self) and self.grouped
        return Design(values, cell, self.columns, self.size, is_compiled)

    def scaled(self, factors: FloatArray) -> Design:
        """Multiply each row by a factor.

        Parameters
        ----------
        factors : ndarray of shape (n,)
            The factors.

        Returns
        -------
        Design
            The scaled design.
        """
        values = self.values * factors[:, None]
        scaled = Design(values, self.cell, self.columns, self.size, self._is_compiled)
        if checked := vars(self).get("_rows"):
            vars(scaled)["_rows"] = transposed(values), checked[1], checked[2]
        return scaled

    def tensor(self, other: Design) -> Design:
        """Form the tensor product with another design at the same points.

        Parameters
        ----------
        other : Design
            The design along the second axis.

        Returns
        -------
        Design
            The design whose functions are the products of one function from each.
        """
        values = (self.values.T[:, None] * other.values.T[None, :]).reshape(-1, len(self)).T
        columns = self.columns[:, None, :, None] * other.size + other.columns[None, :, None, :]
        cell = self.cell * len(other.columns) + other.cell
        return Design(values, cell, columns.reshape(-1, values.shape[1]), self.size * other.size)

    @cached_property
    def _dense(self) -> FloatArray | None:
        """B' in full, if it is so small or so full that one call of BLAS is the quickest way.

        BLAS picks its kernel, and so its rounding, by the operands' layout. All get the same.
        """
        if len(self.columns) == 1 and np.array_equal(self.columns[0], np.arange(self.size)):
            return np.ascontiguousarray(self.values.T)
        if len(self) * self.size > _SMALL_MATRIX:
            return None
        places = self._indices * len(self) + np.arange(len(self))
        entries = np.bincount(places.ravel(), self.values.T.ravel(), self.size * len(self))
        return np.asarray(entries, np.float64).reshape(self.size, len(self))

    @cached_property
    def _indices(self) -> IntArray:
        return self.columns.T.take(self.cell, axis=1)

    @cached_property
    def _run_columns(self) -> IntArray:
        return self.columns.T.take(self.cell[self.runs[:-1]], axis=1).ravel()

    @cached_property
    def _pieces(self) -> DesignPieces:
        values, cell, columns = self._rows
        return DesignPieces(values.T, cell, columns, self.size, self.runs)

    @cached_property
    def _tiles(self) -> Tiles:
        return Tiles(self.values, self.cell, len(self.columns), self.order_by_cell())

    @cached_property
    def _rows(self) -> Rows:
        values, cell, columns = self.values, self.cell, self.columns
        if values.shape != (len(cell), columns.shape[-1]) or (cell.ndim, columns.ndim) != (1, 2):
            raise InputError(
                f"A design's values, cells and columns have the shapes {values.shape}, "
                f"{cell.shape} and {columns.shape}. Give (n, k), (n,) and (cells, k)."
            )
        indices = _below(cell, len(columns), "cell"), _below(columns, self.size, "column")
        return transposed(values), *indices


def rows_of(design: Design) -> Rows:
    """A design as compiled code takes it. It is checked, as such code would follow any index."""
    return design._rows


def spline_design(values: FloatArray, span: IntArray, size: int, wrap: bool) -> Design:
    """`Design.banded` for a kernel's (k, n) values and spans, which need no check."""
    design = Design.banded(values.T, span, size, wrap)
    vars(design)["_rows"] = values, span, design.columns
    return design


def _below(given: IntArray, count: int, name: str) -> IntArray:
    indices = np.ascontiguousarray(given, np.intp)
    # Without its sign, a negative index is vast.
    if indices.size and np.maximum.reduce(indices.view(np.uintp), None) >= count:
        raise InputError(f"A design has a {name} outside 0 to {count - 1}.")
    return indices if indices.flags.writeable else indices.copy()


def _banded_columns(size: int, width: int, wrap: bool) -> IntArray:
    columns = np.arange(size if wrap else size - width + 1)[:, None] + np.arange(width)
    return columns % size if wrap else columns


_few_columns = lru_cache(maxsize=256)(_banded_columns)


@cache
def pairs(count: int) -> tuple[IntArray, IntArray]:
    """The rows and the columns of the upper triangle of a square matrix, row by row."""
    left, right = np.triu_indices(count)
    return left, right


def unpack_blocks(packed: FloatArray, width: int, dimension: int) -> FloatArray:
    """Symmetric (cells, k, k, d, d) blocks from their (cells, pairs(k), pairs(d)) triangles."""
    blocks = packed.reshape(len(packed), -1).take(_unpacking(width, dimension), axis=1)
    return blocks.reshape(len(packed), width, width, dimension, dimension)


@cache
def _unpacking(width: int, dimension: int) -> IntArray:
    def numbers(count: int) -> IntArray:
        left, right = pairs(count)
        table = np.empty((count, count), np.intp)
        table[left, right] = table[right, left] = np.arange(len(left))
        return table.ravel()

    return (numbers(width)[:, None] * len(pairs(dimension)[0]) + numbers(dimension)).ravel()
