"""The selected inverse: the entries of a banded matrix's inverse within its band, in linear time.

With H = L L' and Z its inverse, L' Z is lower triangular. For a block of columns with the
triangle T and the rows C below it, and X = C T^-1, that gives

    Z[below, block] = -Z[below, below] X,      Z[block, block] = T^-T T^-1 - X' Z[below, block],

so a sweep from the last block to the first never needs an entry far from the diagonal
(Takahashi, Fagan and Chin, 1973). Bands are in LAPACK's lower storage.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from fitkit_core.caching import cached_property
from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray, IntArray, largest
from fitkit_core.linalg.band import BandPattern, band_index
from fitkit_core.linalg.design import Design, rows_of
from fitkit_core.linalg.gram import goes_by_rows, gram_bands, suits_kernels
from fitkit_core.linalg.pieces import transposed

# Empirical: blocks of this many columns balance the calls against the work on zeros.
_BLOCK = 48
# Above this many products, the rows of a cell share its block instead of each taking a copy.
_MOST_GATHERED = 1_000_000
# So short that its square is lost beside any real part.
_COMPLEX_STEP = 1e-40


class BandInverse:
    """H^-1 within the band of H, from its Cholesky factor. It is found when first asked for."""

    def __init__(self, pattern: BandPattern, triangle: FloatArray) -> None:
        self._pattern, self._triangle = pattern, triangle

    def quadratic_forms(self, design: Design) -> FloatArray:
        """b' H^-1 b for each row b of a design whose cells H has blocks for."""
        pattern, values, forms = self._pattern, design.values, np.zeros(len(design.cell))
        if design.size != pattern.size:
            raise InputError(f"The design has {design.size} columns, not {pattern.size}.")
        if goes_by_rows(pattern, design):
            from fitkit_core.linalg import narrow

            if narrow.add_quadratic_forms(rows_of(design), pattern.position, self._band.T, forms):
                return forms
        columns = design.columns
        blocks = self._band[band_index(pattern, columns[:, :, None], columns[:, None, :])]
        if values.size * design.width <= _MOST_GATHERED:
            return np.einsum("nk,nkl,nl->n", values, blocks[design.cell], values, out=forms)
        for cell, rows in design.rows_by_cell():
            forms[rows] = np.einsum("nk,nk->n", values[rows] @ blocks[cell], values[rows])
        return forms

    @cached_property
    def _band(self) -> FloatArray:
        if not suits_kernels(self._pattern, self._pattern.size):
            return selected_inverse(self._triangle)
        from fitkit_core.linalg import narrow

        band = np.empty(self._triangle.shape, order="F")
        narrow.invert(transposed(self._triangle), band.T)
        return band


def variances(design: Design, weights: FloatArray, rows: Design) -> FloatArray:
    """b' (B'WB)^-1 b for each of some `rows` b."""
    pattern, (band, _) = gram_bands((design, weights), (rows, None))
    return BandInverse(pattern, pattern.cholesky(band).triangle).quadratic_forms(rows)


def sandwich(triangle: FloatArray, meat: FloatArray) -> FloatArray:
    """The band of H^-1 M H^-1, from the Cholesky factor of H and the band of M.

    It is the derivative of (H - e M)^-1 at e = 0, which an imaginary e gives without cancellation
    (Squire and Trapp, 1998).
    """
    unit = largest(meat) or 1.0
    change: Any = -1j * _COMPLEX_STEP * _factor_change(triangle, meat / unit)
    return selected_inverse(triangle + change).imag / _COMPLEX_STEP * unit


def selected_inverse(triangle: FloatArray) -> FloatArray:
    """The band of the inverse from that of the factor, which may be complex."""
    band, corner = np.empty_like(triangle), np.zeros((0, 0))
    for part, index in _blocks(triangle, backwards=True):
        window = _window(triangle[:, part], index)
        count = window.shape[1]
        inverse = _inverse(window[:count])
        coupling = window[count : count + len(corner)] @ inverse
        below = -corner @ coupling
        window[:count] = inverse.T @ inverse - coupling.T @ below
        window[count : count + len(corner)] = below
        band[:, part] = window[index]
        kept = min(len(triangle) - 1, count)
        corner = window[:kept, :kept]
    return band


def _factor_change(triangle: FloatArray, change: FloatArray) -> FloatArray:
    """The derivative of the Cholesky factor along a change of H.

    A block's Schur complement is T T', and the rows below it are C T'. So T^-1 dT is the lower half
    of T^-1 d(T T') T^-T, and the next complement loses d(C C').
    """
    band, lost = np.empty_like(triangle), np.zeros((0, 0))
    for part, index in _blocks(triangle, backwards=False):
        factor, window = _window(triangle[:, part], index), _window(change[:, part], index)
        count = window.shape[1]
        inverse = _inverse(factor[:count])
        complement = window[:count] + np.tril(window[:count], -1).T
        complement[: len(lost), : len(lost)] -= lost[:count, :count]
        whole = inverse @ complement @ inverse.T
        window[:count] = factor[:count] @ (np.tril(whole) - np.diag(whole.diagonal() / 2))
        window[count:] = (window[count:] - factor[count:] @ window[:count].T) @ inverse.T
        band[:, part] = window[index]
        lost = window[count:] @ factor[count:].T
        lost = lost + lost.T
    return band


def _blocks(band: FloatArray, backwards: bool) -> Iterator[tuple[slice, tuple[IntArray, IntArray]]]:
    """Blocks of columns no narrower than the band, and where their entries lie in a window."""
    height, size = band.shape
    step = max(_BLOCK, height - 1)
    for start in range(0, size, step)[:: -1 if backwards else 1]:
        columns = np.arange(min(step, size - start))
        yield slice(start, start + step), (columns + np.arange(height)[:, None], columns)


def _window(block: FloatArray, index: tuple[IntArray, IntArray]) -> FloatArray:
    """Some columns of a band as a dense array: a triangle, and the rows below it."""
    height, count = block.shape
    window = np.zeros((count + height - 1, count), block.dtype)
    window[index] = block
    return window


def _inverse(triangle: FloatArray) -> FloatArray:
    inverse: FloatArray = get_lapack_funcs("trtri", [triangle])(triangle, lower=1)[0]
    return inverse
