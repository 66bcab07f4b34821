"""The entries of H^-1 M H^-1 near its diagonal, for banded H and M, in linear time.

Cut into blocks as wide as its band, H is block tridiagonal, with diagonal blocks D and blocks U
beside them. With S_0 = D_0, X_k = S_k^-1 U_k and S_(k+1) = D_(k+1) - U_k' X_k, its inverse has

    Z_(k, k+1) = -X_k Z_(k+1, k+1),        Z_(k, k) = S_k^-1 - Z_(k, k+1) X_k'

(Takahashi, Fagan and Chin, 1973). The sandwich is the derivative of (H - e M)^-1 at e = 0, which
an imaginary e gives without cancellation (Squire and Trapp, 1998).
"""

from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.errors import FitError
from fitkit_core.linalg.arrays import EPSILON, TINY, FloatArray, IntArray

# Empirical: blocks of this many columns balance the calls against the work on zeros.
_BLOCK = 32
_STEP = 1e-40


class BandedSandwich:
    """H^-1 M H^-1 for sparse H and M, at the pairs of unknowns that share a row of `groups`."""

    def __init__(self, bread: Any, meat: Any, groups: IntArray) -> None:
        size = bread.shape[0]
        self._scale = 1 / np.sqrt(bread.diagonal() + TINY)
        scaling = sparse.diags_array(self._scale)
        bread, meat = scaling @ bread @ scaling, scaling @ meat @ scaling
        self._unit = float(meat.diagonal().max()) or 1.0
        # The shift lets an unknown that nothing determines come out vast, instead of failing.
        system = bread + EPSILON * sparse.eye_array(size) - 1j * _STEP * (meat / self._unit)
        entries = sparse.coo_array(system)
        self._position, width = _narrow_order(entries, groups)
        self._step = step = min(max(width, _BLOCK), size)
        # Each row of blocks is kept as D beside U.
        blocks = np.zeros((-(-size // step), step, 2 * step), complex)
        rows, columns = self._position[entries.row], self._position[entries.col]
        upper = columns // step >= rows // step
        blocks[self._index(rows[upper], columns[upper])] = entries.data[upper]
        padding = np.arange(size, len(blocks) * step)
        blocks[self._index(padding, padding)] = 1
        try:
            self._blocks = _inverted(blocks).imag / _STEP
        except np.linalg.LinAlgError:
            raise FitError("The data do not determine the model. Add smooth=.") from None

    def entries(self, rows: IntArray, columns: IntArray) -> FloatArray:
        """The entries at these pairs, in the shape to which they broadcast."""
        first, second = self._position[rows], self._position[columns]
        found = self._blocks[self._index(np.minimum(first, second), np.maximum(first, second))]
        return np.asarray(found * self._unit * self._scale[rows] * self._scale[columns])

    def _index(self, rows: IntArray, columns: IntArray) -> tuple[IntArray, IntArray, IntArray]:
        block, row = np.divmod(rows, self._step)
        return block, row, columns - block * self._step


def _narrow_order(entries: Any, groups: IntArray) -> tuple[IntArray, int]:
    """The place of each unknown and the bandwidth, in natural order or Cuthill-McKee's."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size, starts = entries.shape[0], np.arange(len(groups) + 1) * groups.shape[1]
    members = sparse.csr_array(
        (np.ones(groups.size), groups.flatten(), starts), (len(groups), size)
    )
    links = sparse.coo_array((np.ones(entries.nnz), entries.coords), entries.shape)
    graph = sparse.csr_array(members.T @ members + links + links.T)
    rows, columns = graph.nonzero()
    orders = [np.arange(size), np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))]
    widths = [int(np.abs(each[rows] - each[columns]).max()) for each in orders]
    return orders[int(np.argmin(widths))], min(widths)


def _inverted(blocks: Any) -> Any:
    """The same blocks of the inverse, in place."""
    step = blocks.shape[1]
    diagonal, beside = blocks[:, :, :step], blocks[:, :, step:]
    for k in range(len(blocks)):
        solved = np.linalg.solve(diagonal[k], np.hstack([np.eye(step), beside[k]]))
        if k + 1 < len(blocks):
            diagonal[k + 1] -= beside[k].T @ solved[:, step:]
        blocks[k] = solved
    for k in reversed(range(len(blocks) - 1)):
        coupling = -beside[k] @ diagonal[k + 1]
        diagonal[k] -= coupling @ beside[k].T
        beside[k] = coupling
    return blocks
