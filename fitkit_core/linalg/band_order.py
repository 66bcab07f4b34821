"""Orders the unknowns of a sparse symmetric matrix so that its band is narrow."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.linalg.arrays import IntArray
from fitkit_core.linalg.ordering import inverse


def narrow_order(natural: IntArray, groups: list[IntArray]) -> tuple[IntArray, int]:
    """The place of each unknown, and the bandwidth, where each row of a group couples its members.

    No order does much better than twice the widest row, so the first that reaches that is taken.
    """
    enough, found = 2 * max((group.shape[1] for group in groups), default=1), []
    for position in _candidates(natural, groups):
        width = max((_spread(position.take(group.T)) for group in groups), default=0)
        if width < enough:
            return position, width
        found.append((position, width))
    return min(found, key=lambda each: each[1])


def among_columns(size: int, entries: Any) -> IntArray:
    """The natural places of so many unknowns, and then of each equation amid its own unknowns."""
    counts = np.bincount(entries.row, minlength=entries.shape[0])
    middles = np.bincount(entries.row, entries.col, len(counts)) / np.maximum(counts, 1)
    return inverse(np.append(np.arange(size), middles).argsort(kind="stable"))


def _spread(places: IntArray) -> int:
    spreads = np.maximum.reduce(places) - np.minimum.reduce(places)
    return int(np.maximum.reduce(spreads, initial=0))


def _candidates(natural: IntArray, groups: list[IntArray]) -> Iterator[IntArray]:
    """The natural order, that of a ring folded flat, and the reverse of Cuthill and McKee's."""
    size = len(natural)
    yield natural
    yield np.minimum(2 * natural, 2 * (size - natural) - 1)
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    graph = sparse.csr_array((size, size))
    for group in groups:
        # SciPy follows any index that it is given, so a negative one is first made plain.
        starts, members = np.arange(len(group) + 1) * group.shape[1], np.arange(size)[group].ravel()
        membership = sparse.csr_array((np.ones(group.size), members, starts), (len(group), size))
        graph = graph + membership.T @ membership
    yield np.argsort(reverse_cuthill_mckee(sparse.csr_array(graph), symmetric_mode=True))
