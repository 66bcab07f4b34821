"""Finds a short and smooth way through a few thousand nodes.

The first order is a walk through the shortest spanning tree. Reversing stretches of it (2-opt)
and moving single nodes then lowers a cost that counts bending as well as length, which takes the
way straight through a crossing and straight across a gap.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fitkit_core.linalg.arrays import TINY, FloatArray, IntArray, lengths, row_dots

# Empirical. A right angle costs this many times the length of the links that meet there.
_BENDING = 2.0
# A node tries links to its nearest few, and the longest few links try every exchange.
_NEIGHBOURS = 6
_LONG_LINKS = 6
_MOST_ROUNDS = 300
_LEAST_GAIN = 1e-9
# An open way is a ring with one more node, which is at no distance from any other.
_NOWHERE = -1


class _Move(NamedTuple):
    """A new order for the stretch from place i + 1 to place j.

    `seams` lists the nodes that are then in a row at its two ends, by their old places: (0, k) is
    i + k and (1, k) is j + k. All but the first and last of each row have a new neighbour.
    """

    rearranged: Callable[[IntArray], IntArray]
    seams: tuple[tuple[tuple[int, int], ...], ...]
    shortest: int = 3


_MOVES = (
    _Move(np.flip, (((0, -1), (0, 0), (1, 0), (1, -1)), ((0, 2), (0, 1), (1, 1), (1, 2))), 2),
    _Move(
        lambda stretch: np.roll(stretch, -1),
        (((0, -1), (0, 0), (0, 2), (0, 3)), ((1, -1), (1, 0), (0, 1), (1, 1), (1, 2))),
    ),
    _Move(
        lambda stretch: np.roll(stretch, 1),
        (((0, -1), (0, 0), (1, 0), (0, 1), (0, 2)), ((1, -2), (1, -1), (1, 1), (1, 2))),
    ),
)


def tour(nodes: FloatArray, closed: bool) -> IntArray:
    """The order in which to visit distinct nodes."""
    from scipy.spatial import KDTree

    if len(nodes) < 4:
        return _tree_walk(nodes)
    near = KDTree(nodes).query(nodes, min(_NEIGHBOURS + 1, len(nodes)))[1][:, 1:]
    order = _tree_walk(nodes) if closed else np.append(_tree_walk(nodes), _NOWHERE)
    # Length alone goes first: bending would lock in a stretch that is walked three times.
    for bending in (0.0, _BENDING):
        for _ in range(_MOST_ROUNDS):
            if not _improve(nodes, order, near, bending):
                break
    return order if closed else np.roll(order, -int(order.argmin()))[1:]


def _tree_walk(nodes: FloatArray) -> IntArray:
    """Prim's tree, walked from one of its tips with the side branches first."""
    count = len(nodes)
    node = int(lengths(nodes - nodes.mean(axis=0)).argmax())
    columns, best = nodes.T.copy(), np.full(count, np.inf)
    parents, joined = np.zeros(count, np.intp), [node]
    for _ in range(count - 1):
        columns[0, node] = best[node] = np.inf
        squares = np.square(columns - nodes[node][:, None]).sum(axis=0)
        parents[squares < best] = node
        node = int(np.minimum(best, squares, out=best).argmin())
        joined.append(node)
    links: list[list[int]] = [[] for _ in range(count)]
    depths = np.zeros(count, np.intp)
    for node in joined[1:]:
        links[node].append(int(parents[node]))
        links[parents[node]].append(node)
        depths[node] = depths[parents[node]] + 1
    tip = int(depths.argmax())
    heights = np.zeros(count, np.intp)
    for node, parent in reversed(_depth_first(links, tip)[1:]):
        heights[parent] = max(heights[parent], heights[node] + 1)
    tallest_first = [sorted(each, key=lambda other: -heights[other]) for each in links]
    return np.array([node for node, _ in _depth_first(tallest_first, tip)])


def _depth_first(links: list[list[int]], root: int) -> list[tuple[int, int]]:
    """Each node of a tree with its parent. A node's last link is followed first."""
    visits, stack = [], [(root, root)]
    while stack:
        node, parent = stack.pop()
        visits.append((node, parent))
        stack.extend((other, node) for other in links[node] if other != parent)
    return visits


def _improve(nodes: FloatArray, order: IntArray, near: IntArray, bending: float) -> bool:
    """Make, in place, the best moves that do not touch each other; say if there were any."""
    count = len(order)
    costs = _costs(nodes, bending, np.roll(order, 1), order, np.roll(order, -1))
    i, j = _exchanges(nodes, order, near)
    least = _LEAST_GAIN * costs.mean()
    for rearranged, seams, shortest in _MOVES:
        rows = j - i >= shortest
        first, last = i[rows], j[rows]
        gains = np.zeros(len(first))
        for seam in seams:
            places = [((first, last)[end] + shift) % count for end, shift in seam]
            for a, b, c in zip(places, places[1:], places[2:], strict=False):
                gains += costs[b] - _costs(nodes, bending, order[a], order[b], order[c])
        useful = np.flatnonzero(gains > least)
        touched = np.zeros(count, bool)
        for move in useful[np.argsort(-gains[useful])[:count]]:
            margin = np.arange(first[move] - 1, last[move] + 3) % count
            if not touched[margin].any():
                touched[margin] = True
                stretch = slice(first[move] + 1, last[move] + 1)
                order[stretch] = rearranged(order[stretch].copy())
        if len(useful):
            return True
    return False


def _exchanges(nodes: FloatArray, order: IntArray, near: IntArray) -> tuple[IntArray, IntArray]:
    """The places i < j of pairs of links, from i to i + 1 and j to j + 1, that are worth a try."""
    count = len(order)
    places = np.argsort(order)[count - len(nodes) :]
    first, second = np.repeat(places, near.shape[1]), places[near].ravel()
    after = np.roll(order, -1)
    links = np.where(np.minimum(order, after) < 0, np.inf, lengths(nodes[after] - nodes[order]))
    long = np.argsort(-links)[:_LONG_LINKS]
    first = np.concatenate([first, (first - 1) % count, np.repeat(long, count)])
    second = np.concatenate([second, (second - 1) % count, np.tile(np.arange(count), len(long))])
    i, j = np.divmod(
        np.unique(np.minimum(first, second) * count + np.maximum(first, second)), count
    )
    apart = (j - i > 1) & (j - i < count - 1)
    return i[apart], j[apart]


def _costs(
    nodes: FloatArray, bending: float, before: IntArray, here: IntArray, after: IntArray
) -> FloatArray:
    """The length of the two links at each node, raised by the turn between them."""
    corner = nodes.take(here, 0)
    into = (corner - nodes.take(before, 0)) * (np.minimum(before, here) != _NOWHERE)[:, None]
    out = (nodes.take(after, 0) - corner) * (np.minimum(after, here) != _NOWHERE)[:, None]
    first, second = lengths(into), lengths(out)
    turns = (first * second - row_dots(into, out)) / np.maximum(first * second, TINY)
    costs: FloatArray = (first + second) * (1 + bending * turns)
    return costs
