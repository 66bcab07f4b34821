"""The systems of a large tensor-product net, for which a band would be too wide.

Every unknown touches its neighbours at the same offsets, so a symmetric matrix is a `stencil`: an
array with a row for each offset and a column for each unknown. As in a band, row 0 is the diagonal.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.caching import cached_property
from fitkit_core.errors import FitError
from fitkit_core.linalg.arrays import FloatArray, IntArray, largest
from fitkit_core.linalg.band import SINGULAR, check_finite, condition_of, shifted_diagonals
from fitkit_core.linalg.design import Design
from fitkit_core.linalg.dissection import Dissection

# Empirical: from so many unknowns on, this beats a band.
LARGE_NET = 1500
# Rows are taken so many at a time, or as many as there are unknowns, to stay within the cache.
_BATCH = 32_768
# A central difference over this share of a matrix is good to about its square.
_STEP = 1e-3
# Matrices that differ by this share differ by rounding.
_ALIKE = 1e-13


class NetPattern:
    """The stencils of a net of this `shape`, whose cells are `window` unknowns long and wide."""

    def __init__(self, shape: tuple[int, int], window: tuple[int, int], closed: bool) -> None:
        self.size, self._shape, self._window, self._closed = (
            shape[0] * shape[1],
            shape,
            window,
            closed,
        )
        self.dissection = Dissection(shape, (window[0] - 1, window[1] - 1), closed)

    @staticmethod
    def of(size: int, cells: Sequence[IntArray]) -> NetPattern | None:
        """The pattern, if the columns of all these cells are like windows on one large net."""
        if size < LARGE_NET or not len(cells[0]):
            return None
        offsets = (cells[0][0] - cells[0][0, 0]) % size
        width = int(np.argmax(offsets != np.arange(len(offsets))))
        if width < 2 or (stride := int(offsets[width])) <= width or size % stride:
            return None
        height = len(offsets) // width
        window = (np.arange(height)[:, None] * stride + np.arange(width)).ravel()
        for each in cells:
            if not np.array_equal(each, (each[:, :1] + window) % size):
                return None
            if (each[:, 0] % stride).max(initial=0) + width > stride:
                return None
        closed = any((each[:, -1] < each[:, 0]).any() for each in cells)
        is_apart = height > 1 and size // stride >= 2 * height * closed
        return _remembered((size // stride, stride), (height, width), closed) if is_apart else None

    def gram(self, design: Design, weights: FloatArray | None = None) -> FloatArray:
        """The stencil of B'WB. None stands for W = I."""
        stencil = np.zeros(self._places.shape)
        for rows, values, column, terms in self._terms(design):
            weighted = values[0] if weights is None else values[0] * weights[rows]
            low = int(column.min())
            column = column - low
            for offset, other in zip(terms, values, strict=True):
                sums = np.bincount(column, weighted * other)
                stencil[offset, low : low + len(sums)] += sums
        return stencil

    def quadratic_forms(self, stencil: FloatArray, design: Design) -> FloatArray:
        """b' A b for each row b of a design on this net."""
        forms = np.zeros(len(design))
        for rows, values, column, terms in self._terms(design):
            entries = stencil[0].take(column) * values[0] / 2
            for offset, other in zip(terms[1:], values[1:], strict=True):
                entries += stencil[offset].take(column) * other
            forms[rows] += 2 * values[0] * entries
        return forms

    def _terms(self, design: Design) -> Iterator[tuple[slice, FloatArray, IntArray, list[int]]]:
        """For some rows and each slot of theirs: its and the later values, its column, and the
        offsets from it to those."""
        down, across = np.divmod(np.arange(design.width), self._window[1])
        numbers, step = down * (2 * self._window[1] - 1) + across, max(_BATCH, self.size)
        for start in range(0, len(design), step):
            rows = slice(start, start + step)
            values, cell = np.ascontiguousarray(design.values[rows].T), design.cell[rows]
            for slot in range(design.width):
                offsets = (numbers[slot:] - numbers[slot]).tolist()
                yield rows, values[slot:], design.columns[:, slot].take(cell), offsets

    def matrix(self, stencil: FloatArray) -> Any:
        """The whole symmetric matrix, as a SciPy sparse array."""
        rows, columns, is_entry = self._entries()
        half = sparse.csr_array((stencil[is_entry], (rows, columns)), (self.size,) * 2)
        return half + half.T - sparse.diags_array(stencil[0])

    def stencil(self, matrix: Any) -> FloatArray | None:
        """That of a symmetric sparse matrix; None if it has an entry that is out of reach."""
        rows, columns, is_entry = self._entries()
        stencil = np.zeros(is_entry.shape)
        stencil[is_entry] = sparse.csr_array(matrix)[rows, columns]
        count = 2 * np.count_nonzero(stencil) - np.count_nonzero(stencil[0])
        return stencil if count >= matrix.count_nonzero() else None

    def sandwich(self, bread: FloatArray, meat: FloatArray) -> FloatArray:
        """The stencil of H^-1 M H^-1, which is the derivative of (H - e M)^-1 at e = 0."""
        ratio = float(np.max(meat[0] / bread[0]))
        if largest(meat - ratio * bread) <= _ALIKE * largest(meat):  # As in least squares.
            return ratio * self.cholesky(bread).inverse
        step = _STEP / ratio
        after, before = (self.cholesky(bread - each * meat).inverse for each in (step, -step))
        return np.asarray((after - before) / (2 * step))

    def cholesky(self, stencil: FloatArray) -> NetFactor:
        """The factor. If rounding has made the matrix indefinite, its diagonal is raised a bit."""
        check_finite(stencil)
        for number, diagonal in enumerate(shifted_diagonals(stencil[0])):
            matrix = np.zeros(self.dissection.entries + 1)
            matrix[self._places] = stencil
            matrix[self._places[0]], matrix[-1] = diagonal, 0.0
            if self.dissection.factorise(matrix):
                return NetFactor(self, matrix, stencil[0].copy(), shifted=number > 0)
        raise FitError(SINGULAR)

    def _entries(self) -> tuple[IntArray, IntArray, Any]:
        """The rows and columns of a stencil's entries, and which of its slots hold one."""
        (height, width), (length, stride) = self._window, self._shape
        numbers = np.arange(width - 1, height * (2 * width - 1))[:, None, None]
        down, across = np.divmod(numbers, 2 * width - 1)
        u, v = np.arange(length)[:, None] + down, np.arange(stride) + across - (width - 1)
        is_entry = (((u < length) | self._closed) & (v >= 0) & (v < stride)).reshape(len(u), -1)
        columns = (u % length * stride + v).reshape(len(u), -1)[is_entry]
        return is_entry.nonzero()[1], columns, is_entry

    @cached_property
    def _places(self) -> IntArray:
        """Those of a stencil's slots in the dissection's storage, or past its end if empty."""
        rows, columns, is_entry = self._entries()
        places = np.full(is_entry.shape, self.dissection.entries)
        for start in range(0, len(rows), _BATCH):  # The columns make way for their places.
            part = slice(start, start + _BATCH)
            columns[part] = self.dissection.places(rows[part], columns[part])
        places[is_entry] = columns
        return places


# A search plans a net, and the last solve is in the same one.
_remembered = lru_cache(maxsize=1)(NetPattern)


class NetFactor:
    """H = L L', stored by fronts. Its `inverse` takes the place of L, which then solves no more."""

    def __init__(
        self, pattern: NetPattern, triangle: FloatArray, diagonal: FloatArray, shifted: bool
    ) -> None:
        self.pattern, self._diagonal, self._shifted = pattern, diagonal, shifted
        self._triangle = triangle
        self.log_determinant = 2 * float(np.log(triangle[pattern._places[0]]).sum())

    def solve(self, right: FloatArray) -> FloatArray:
        """H^-1 times a vector, or times several as columns."""
        columns = right.reshape(len(right), -1)
        return self.pattern.dissection.solve(self._triangle, columns).reshape(right.shape)

    def coloured(self, white: FloatArray) -> FloatArray:
        """Columns of white noise, changed to have the covariance H."""
        return self.pattern.dissection.coloured(self._triangle, white)

    def condition(self) -> float:
        """An estimate, from below, of the condition number of H scaled to a unit diagonal."""
        return np.inf if self._shifted else condition_of(self.solve, self._diagonal)

    def quadratic_forms(self, design: Design) -> FloatArray:
        """b' H^-1 b for each row b of a design on this net."""
        return self.pattern.quadratic_forms(self.inverse, design)

    @cached_property
    def inverse(self) -> FloatArray:
        """The stencil of H^-1."""
        self.pattern.dissection.invert(entries := vars(self).pop("_triangle"))
        return np.asarray(entries[self.pattern._places])
