"""A design cut into pieces for the compiled kernels, and its products computed by them."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.ordering import distinct, is_rising
from fitkit_core.linalg.threads import BATCH_ROWS, run_kernel


def transposed(rows: FloatArray) -> FloatArray:
    """An (n, d) array as the kernels take it: (d, n), contiguous and writable."""
    columns = np.ascontiguousarray(rows.T, np.float64)
    return columns if columns.flags.writeable else columns.copy()


def with_rows(rows: FloatArray, count: int) -> FloatArray:
    """The same, if it has so many rows. A kernel would read past the end of a shorter array."""
    if len(rows) != count:
        raise InputError(f"An array has {len(rows)} rows, where the design needs {count}.")
    return transposed(rows)


class Owners:
    """Says which of `count` totals each of some sums belongs to."""

    def __init__(self, numbers: IntArray, count: int) -> None:
        self.numbers, self._count = numbers, count
        self._is_one_each = len(numbers) == count and is_rising(numbers)
        self._slots: dict[int, IntArray] = {}

    def total(self, sums: FloatArray) -> FloatArray:
        """The sums, one a row, added up in order for each owner."""
        if self._is_one_each:
            return sums
        width = prod(sums.shape[1:])
        if width not in self._slots:
            self._slots[width] = (self.numbers[:, None] * width + np.arange(width)).ravel()
        total = np.bincount(self._slots[width], sums.ravel(), self._count * width)
        return np.asarray(total, np.float64).reshape(self._count, *sums.shape[1:])


class DesignPieces:
    """A design cut into runs of rows that share a cell, for the compiled kernels.

    Each piece has its own slot for its sums, and the slots are added in order. So no result depends
    on which thread took which piece.
    """

    def __init__(
        self, values: FloatArray, cell: IntArray, columns: IntArray, size: int, runs: IntArray
    ) -> None:
        cuts = np.arange(0, len(cell), BATCH_ROWS)
        self.values, self._rows, self.size = transposed(values), len(cell), size
        bounds: Any = distinct(np.concatenate([runs, cuts])) if len(cuts) > 1 else runs
        self.bounds: IntArray = np.asarray(bounds, np.intp)
        self.cells = Owners(cell[self.bounds[:-1]], len(columns))
        self.columns = columns[self.cells.numbers]
        self._columns = Owners(self.columns.ravel(), size)
        # A few long batches for each thread, as handing the GIL over at each one is not free.
        stride = min(max(len(cuts) // 16, 1), 8)
        self._batches = self.batches(stride * BATCH_ROWS)

    def __len__(self) -> int:
        return len(self.columns)

    def batches(self, rows: int) -> list[int]:
        """The bounds, in pieces, of batches of so many rows, a multiple of `BATCH_ROWS`."""
        return [*self.bounds.searchsorted(np.arange(0, self.bounds[-1], rows)).tolist(), len(self)]

    def run(self, work: Callable[[IntArray, slice], object]) -> None:
        """Call a kernel in parallel, with the row bounds and the slice of each batch of pieces."""
        run_kernel(lambda a, b: work(self.bounds[a : b + 1], slice(a, b)), self._batches)

    def sum_by_column(self, sums: FloatArray) -> FloatArray:
        """The (m, d) totals of (pieces, k, d) sums."""
        return self._columns.total(sums.reshape(self.columns.size, -1))

    def operands(
        self, points: FloatArray | None, coefficients: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The p and c of p - B c as the kernels take them, with an empty p for None."""
        factors = with_rows(coefficients, self.size)
        if points is None:
            return np.zeros((0, 0)), factors
        if points.shape[1:] != coefficients.shape[1:]:
            raise InputError("The points and the coefficients differ in their dimension.")
        return with_rows(points, self._rows), factors

    def subtract(self, points: FloatArray | None, coefficients: FloatArray) -> FloatArray:
        """As `Design.subtract`. None counts as zero."""
        from fitkit_core.linalg import kernels

        source, factors = self.operands(points, coefficients)
        out = np.empty((len(factors), self._rows))
        self.run(
            lambda bounds, part: kernels.subtract(
                bounds, self.columns[part], self.values, source, factors, out, 0
            )
        )
        return out.T

    def adjoint(self, vectors: FloatArray, weights: FloatArray | None) -> FloatArray:
        """As `Design.adjoint`."""
        from fitkit_core.linalg import kernels

        source = with_rows(vectors, self._rows)
        factors = np.zeros(0) if weights is None else with_rows(weights, self._rows)
        sums = np.zeros((len(self), len(self.values), len(source)))
        self.run(
            lambda bounds, part: kernels.adjoint(
                bounds, self.values, source, factors, 0, sums[part]
            )
        )
        return self.sum_by_column(sums)

    def blocks(self, channels: FloatArray) -> FloatArray:
        """The (cells, pairs, channels) blocks of B' H B, for (n, channels) entries of H."""
        from fitkit_core.linalg import kernels

        source, width = with_rows(channels, self._rows), len(self.values)
        sums = np.zeros((len(self), width * (width + 1) // 2, len(source)))
        self.run(lambda bounds, part: kernels.blocks(bounds, self.values, source, 0, sums[part]))
        return self.cells.total(sums)
