"""Joins strokes that meet end to end."""

import numpy as np
from scipy import sparse

from fitkit_core.linalg.arrays import FloatArray, IntArray

Link = tuple[int, bool]
"""The number of a stroke, and whether it is followed backwards."""


def meeting(places: FloatArray, gap: float) -> IntArray:
    """A number for each of (n, d) places, which those within a gap of each other share."""
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    places, rows = np.unique(places, axis=0, return_inverse=True)
    pairs = KDTree(places).query_pairs(gap, p=np.inf, output_type="ndarray").T
    near = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (len(places),) * 2)
    numbers: IntArray = connected_components(near, directed=False)[1][rows.ravel()]
    return numbers


def chains(nodes: IntArray) -> list[tuple[list[Link], bool]]:
    """The chains of strokes with these (n, 2) nodes at their ends, and whether each is closed.

    A chain runs the way of its first stroke, and ends where the way forks.
    """
    ends_at: dict[int, list[int]] = {}
    for end, node in enumerate(flat := nodes.ravel().tolist()):
        if node != flat[end ^ 1]:  # A stroke that closes by itself is no fork in another's way.
            ends_at.setdefault(node, []).append(end)
    beyond = {a: b for pair in ends_at.values() if len(pair) == 2 for a, b in (pair, pair[::-1])}
    taken, found = set[int](), []

    def followed(end: int) -> list[Link]:
        links = []
        while end in beyond and (entry := beyond[end]) // 2 not in taken:
            taken.add(entry // 2)
            links.append((entry // 2, bool(entry % 2)))
            end = entry ^ 1
        return links

    for stroke in range(len(nodes)):
        if stroke not in taken:
            taken.add(stroke)
            after = followed(2 * stroke + 1)
            links = [(n, not back) for n, back in followed(2 * stroke)[::-1]]
            links += [(stroke, False), *after]
            (first, from_end), (last, to_start) = links[0], links[-1]
            found.append((links, flat[2 * first + from_end] == flat[2 * last + 1 - to_start]))
    return found
