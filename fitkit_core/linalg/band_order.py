"""Orders the unknowns of a sparse symmetric matrix so that its band is narrow."""

from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.linalg.arrays import IntArray
from fitkit_core.linalg.ordering import inverse

# Empirical: a factorisation of fewer operations takes a small part of the time of a search.
_WORTH_SEARCH = 30_000


def narrow_order(natural: IntArray, groups: list[IntArray]) -> tuple[IntArray, int]:
    """The place of each unknown, and the bandwidth, where each row of a group couples its members.

    No order does much better than twice the widest row or, on a net, than the better of its rows
    and its columns. Only if neither is reached is the graph searched.
    """

    def measured(position: IntArray) -> tuple[IntArray, int]:
        return position, max((_spread(position.take(group.T)) for group in groups), default=0)

    size, found = len(natural), [measured(natural)]
    enough = 2 * max((group.shape[1] for group in groups), default=1)
    if found[0][1] >= enough:  # A ring, folded flat.
        found.append(measured(np.minimum(2 * natural, 2 * (size - natural) - 1)))
    if found[-1][1] < enough:
        return found[-1]
    cell = groups[0][0]
    if len(starts := np.flatnonzero(np.diff(cell) > 1) + 1):  # It spans several lines of a net.
        stride = max(int(cell[starts[0]] - cell[0]), 1)
        found.append(measured(inverse((np.arange(size) % stride).argsort(kind="stable"))))
        enough = min((len(starts) + 1) * stride, int(starts[0]) * size // stride)
    if (least := min(width for _, width in found)) >= enough and size * least**2 > _WORTH_SEARCH:
        found.append(measured(_cuthill_mckee(size, groups)))
    return min(found, key=lambda each: each[1])


def among_columns(size: int, entries: Any) -> IntArray:
    """The natural places of so many unknowns, and then of each equation amid its own unknowns."""
    counts = np.bincount(entries.row, minlength=entries.shape[0])
    middles = np.bincount(entries.row, entries.col, len(counts)) / np.maximum(counts, 1)
    return inverse(np.append(np.arange(size), middles).argsort(kind="stable"))


def _spread(places: IntArray) -> int:
    spreads = np.maximum.reduce(places) - np.minimum.reduce(places)
    return int(np.maximum.reduce(spreads, initial=0))


def _cuthill_mckee(size: int, groups: list[IntArray]) -> IntArray:
    """The places in the reverse of their order."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    graph = sparse.csr_array((size, size))
    for group in groups:
        # SciPy follows any index that it is given, so a negative one is first made plain.
        starts, members = np.arange(len(group) + 1) * group.shape[1], np.arange(size)[group].ravel()
        membership = sparse.csr_array((np.ones(group.size), members, starts), (len(group), size))
        graph = graph + membership.T @ membership
    return np.argsort(reverse_cuthill_mckee(sparse.csr_array(graph), symmetric_mode=True))
