"""A design cut into pieces for the compiled kernels, and its products computed by them."""

from collections.abc import Callable

import numpy as np

from fitkit_core.arrays import FloatArray, IntArray
from fitkit_core.linalg.threads import BATCH_ROWS, run_batches


def transposed(rows: FloatArray) -> FloatArray:
    """An (n, d) array as the kernels take it. Column-major arrays need no copy."""
    return np.require(rows.T, np.float64, ("C", "W"))


def sum_by_cell(sums: FloatArray, cell: IntArray, cells: int) -> FloatArray:
    """The sums of stretches of rows, added up in order for each of the cells."""
    if len(cell) == cells and (cell[1:] > cell[:-1]).all():
        return sums
    width = sums[0].size
    slots = (cell[:, None] * width + np.arange(width)).ravel()
    total = np.bincount(slots, sums.ravel(), cells * width)
    return np.asarray(total, np.float64).reshape(cells, *sums.shape[1:])


class Pieces:
    """Stretches of rows that share a cell.

    Each has a slot of its own for its sums, and the slots are added in order, so no result
    depends on which thread took which piece.
    """

    def __init__(
        self, values: FloatArray, cell: IntArray, columns: IntArray, runs: IntArray
    ) -> None:
        cuts = np.arange(0, len(cell), BATCH_ROWS)
        self.values = transposed(values)
        self.bounds = np.union1d(runs, cuts)
        self.cell = cell[self.bounds[:-1]]
        self.columns = columns[self.cell]
        self._cells = len(columns)
        # A few long batches for each thread, as handing the GIL over at each one is not free.
        stride = int(np.clip(len(cuts) // 16, 1, 8))
        self._batches = [*np.searchsorted(self.bounds, cuts[::stride]).tolist(), len(self.cell)]

    def __len__(self) -> int:
        return len(self.cell)

    def run(self, work: Callable[[IntArray, slice], object]) -> None:
        """Call work(bounds of the rows, slice of the pieces) on all batches, in parallel."""
        run_batches(lambda a, b: work(self.bounds[a : b + 1], slice(a, b)), self._batches)

    def sum_by_cell(self, sums: FloatArray) -> FloatArray:
        """Per-piece sums, added up for each cell."""
        return sum_by_cell(sums, self.cell, self._cells)

    def sum_by_column(self, sums: FloatArray, size: int) -> FloatArray:
        """Per-piece (k, d) sums, added up for each of the m columns."""
        flat = sums.reshape(self.columns.size, -1).T
        return np.column_stack([np.bincount(self.columns.ravel(), each, size) for each in flat])

    def subtract(self, points: FloatArray | None, coefficients: FloatArray) -> FloatArray:
        """p - B c."""
        from fitkit_core.linalg import kernels

        source = np.zeros((0, 0)) if points is None else transposed(points)
        factors = transposed(coefficients)
        out = np.empty((len(factors), self.values.shape[1]))
        self.run(
            lambda bounds, part: kernels.subtract(
                bounds, self.columns[part], self.values, source, factors, out
            )
        )
        return out.T

    def adjoint(self, vectors: FloatArray, weights: FloatArray | None, size: int) -> FloatArray:
        """B' W y."""
        from fitkit_core.linalg import kernels

        source = transposed(vectors)
        factors = np.zeros(0) if weights is None else transposed(weights)
        sums = np.zeros((len(self), len(self.values), len(source)))
        self.run(
            lambda bounds, part: kernels.adjoint(bounds, self.values, source, factors, sums[part])
        )
        return self.sum_by_column(sums, size)

    def blocks(self, channels: FloatArray) -> FloatArray:
        """The (cells, pairs, channels) packed blocks of B' H B."""
        from fitkit_core.linalg import kernels

        source, width = transposed(channels), len(self.values)
        sums = np.zeros((len(self), width * (width + 1) // 2, len(source)))
        self.run(
            lambda bounds, part: kernels.blocks(
                bounds, self.values, source, np.empty((len(source), kernels.TILE)), sums[part]
            )
        )
        return self.sum_by_cell(sums)
