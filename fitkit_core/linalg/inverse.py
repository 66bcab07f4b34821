"""The entries of a banded matrix's inverse that lie within its band, in linear time.

With H = L L' and Z its inverse, L' Z is lower triangular. For a block of columns with the
triangle T and the rows C below it, and M = C T^-1, that gives

    Z[below, block] = -Z[below, below] M,      Z[block, block] = T^-T T^-1 - M' Z[below, block],

so a sweep from the last block to the first never needs an entry far from the diagonal
(Takahashi, Fagan and Chin, 1973).
"""

import numpy as np
from scipy.linalg import lapack

from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.band import BandPattern, Cholesky, Clique
from fitkit_core.linalg.design import Design
from fitkit_core.linalg.switch import prefers_kernels

# Empirical: blocks of this many columns balance the calls against the work on zeros.
_BLOCK = 48
# Above this many products, the rows of a cell share its block instead of each taking a copy.
_MOST_GATHERED = 1_000_000


class BandInverse:
    """H^-1 within the band of H."""

    def __init__(self, factor: Cholesky) -> None:
        self._position = factor.pattern.position
        self._band = _invert(factor.triangle)

    def quadratic_forms(self, design: Design) -> FloatArray:
        """b' H^-1 b for each row b of a design whose cells H has blocks for."""
        places = self._position[design.columns]
        first, second = places[:, :, None], places[:, None, :]
        blocks = self._band[np.abs(first - second), np.minimum(first, second)]
        values = design.values
        if values.size * design.width <= _MOST_GATHERED:
            forms: FloatArray = np.einsum("nk,nkl,nl->n", values, blocks[design.cell], values)
            return forms
        forms = np.empty(len(design))
        for cell, rows in design.rows_by_cell():
            forms[rows] = np.einsum("nk,nk->n", values[rows] @ blocks[cell], values[rows])
        return forms


def variances(design: Design, weights: FloatArray, rows: Design) -> FloatArray:
    """b' (B'WB)^-1 b for each of some `rows` b, whose cells take in those of a curve's design B."""
    if prefers_kernels(len(design)):
        from fitkit_core.linalg import narrow

        order = narrow.NarrowOrder(rows.columns, rows.size)
        return order.forms(order.factorised(order.gram(design, weights)), rows)
    pattern = BandPattern.of(design.size, [Clique(design.columns), Clique(rows.columns)])
    band = pattern.assemble([design.blocks(weights), np.zeros((len(rows.columns), rows.width**2))])
    return BandInverse(pattern.cholesky(band)).quadratic_forms(rows)


def _invert(triangle: FloatArray) -> FloatArray:
    """The band of the inverse from that of the Cholesky factor, both in LAPACK's lower storage."""
    width, size = len(triangle) - 1, triangle.shape[1]
    step, band = max(_BLOCK, width), np.empty_like(triangle)
    corner = np.zeros((0, 0))
    for start in reversed(range(0, size, step)):
        count = min(step, size - start)
        columns = np.arange(count)
        rows = columns + np.arange(width + 1)[:, None]
        window = np.zeros((count + width, count))
        window[rows, columns] = triangle[:, start : start + count]
        inverse = lapack.dtrtri(window[:count], lower=1)[0]
        coupling = window[count : count + len(corner)] @ inverse
        below = -corner @ coupling
        window[:count] = inverse.T @ inverse - coupling.T @ below
        window[count : count + len(corner)] = below
        band[:, start : start + count] = window[rows, columns]
        corner = window[: min(width, count), : min(width, count)]
    return band
