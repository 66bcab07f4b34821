"""The design of an additive model: the terms' own sparse rows side by side, times a dense map.

The map centres the terms and makes their penalties diagonal, which would fill every row. So a
large design keeps its two factors apart.
"""

from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.caching import cached_property
from fitkit_core.errors import InputError
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.design import pairs, unpack_blocks
from fitkit_core.linalg.switch import uses_kernels
from fitkit_core.linalg.threads import in_batches

# Empirical: the entries up to which a full matrix is the quicker.
_SMALL = 500_000
MAX_FULL_ENTRIES = 250_000_000
# The kernel adds up so many shares of the rows, however many threads there are.
_SHARES = 4

_Known = tuple[FloatArray, FloatArray]


def gram(rows: Any, weights: FloatArray) -> FloatArray:
    """R'WR in full, for a CSR matrix R."""
    count, size = rows.shape
    if uses_kernels(count):
        from fitkit_core.additive.gram_kernel import add_products

        def share(start: int, stop: int) -> FloatArray:
            half = np.zeros((size, size))
            add_products(start, stop, rows.indptr, rows.indices, rows.data, weights, half)
            return half

        weights = np.array(weights)
        share(0, 0)  # Any compiling is done on the caller's thread.
        half = sum(in_batches(share, np.linspace(0, count, _SHARES + 1).astype(int).tolist()))
        return np.asarray(half + np.transpose(half))
    if count * size <= _SMALL:
        full = rows.toarray()
        return np.asarray(full.T * weights @ full)
    return np.asarray((rows.T @ rows.multiply(weights[:, None]).tocsr()).toarray())


def product(rows: Any, change: FloatArray, known: _Known | None = None) -> Design:
    """The design R Z, for a CSR matrix R and a `change` of unknowns Z.

    `known` are some weights and their R'WR, which is then not made again.
    """
    is_small = rows.shape[0] * change.shape[1] <= _SMALL
    return Design.dense(rows @ change) if is_small else _Product(rows, change, known)


class _Product(Design):
    """A design of one cell that is multiplied out only for a solver that reads its entries."""

    _sparse: Any
    _change: FloatArray
    _known: _Known | None

    def __init__(self, rows: Any, change: FloatArray, known: _Known | None) -> None:
        size, cell = change.shape[1], np.zeros(rows.shape[0], np.intp)
        vars(self).update(_sparse=rows, _change=change, _known=known, pieces=None)
        vars(self).update(cell=cell, columns=np.arange(size)[None, :], size=size)

    def __len__(self) -> int:
        return len(self.cell)

    @property
    def width(self) -> int:
        return self.size

    @cached_property
    def values(self) -> FloatArray:
        if len(self) * self.size > MAX_FULL_ENTRIES:
            raise InputError(
                f"{len(self):,} rows and {self.size:,} coefficients are too many for this norm or "
                "solver. Fit a sample of the rows, give the terms a smaller size=, or use norm=l2."
            )
        values = np.empty((len(self), self.size), order="F")
        for start in range(0, len(self), step := _SMALL // self.size):
            values[start : start + step] = self._sparse[start : start + step] @ self._change
        return values

    def apply(self, coefficients: FloatArray) -> FloatArray:
        return np.asfortranarray(self._sparse @ (self._change @ coefficients))

    apply_once = apply

    def adjoint(self, vectors: FloatArray, weights: FloatArray | None = None) -> FloatArray:
        weighted = vectors if weights is None else vectors * weights[:, None]
        return np.asarray(self._change.T @ (self._sparse.T @ weighted))

    def metric_blocks(self, metric: FloatArray, dimension: int) -> FloatArray:
        grams = [self._change.T @ self._gram(each) @ self._change for each in metric.T]
        packed = np.stack([each[pairs(self.size)] for each in grams], axis=-1)
        return unpack_blocks(packed[None], self.size, dimension)

    def _gram(self, weights: FloatArray) -> FloatArray:
        if self._known and np.array_equal(weights, self._known[0]):
            return self._known[1]
        return gram(self._sparse, weights)

    def take(self, rows: IntArray) -> Design:
        return product(self._sparse[rows], self._change)


def as_csr(values: FloatArray, columns: Any, size: int) -> Any:
    """The matrix whose rows hold these (n, k) values in these (n, k) columns. It copies neither."""
    count, width = values.shape
    starts = np.arange(count + 1, dtype=np.int32 if values.size < 2**31 else np.intp) * width
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(count, size))
