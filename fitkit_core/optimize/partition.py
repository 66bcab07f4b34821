"""Where pieces meet: the cheapest way from the first of some places to the last.

The places are the nodes of a graph, and each piece that may join two of them is an edge with a
price. The best partition is then a shortest path (Bellman 1961; Imai and Iri 1988). The search
knows nothing else of a piece, so it serves chords, arcs, steps and broken lines alike.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from fitkit_core.linalg.arrays import FloatArray, IntArray

# The kind of piece. For each row of successive nodes, it gives the positive prices of the pieces
# from the first node to each of the others, and infinity for any that is not allowed.
Prices = Callable[[IntArray], FloatArray]

# Empirical: the nodes that are looked at first, and at most, beyond the start of a piece.
_FIRST_REACH, _LONGEST_REACH = 12, 192
# The entries of a table that is worked on at once, so that it stays in the cache.
_BLOCK = 2**16


@dataclass(frozen=True, eq=False)
class Graph:
    """The allowed pieces, in the order of their `starts` and `stops`. A price may be corrected."""

    starts: IntArray
    stops: IntArray
    prices: FloatArray
    nodes: int

    @classmethod
    def of(cls, nodes: int, prices: Prices) -> "Graph":
        """The pieces from each node, as far ahead as it seems worth looking."""
        starts, done, found = np.arange(nodes - 1), 0, []
        width, reach = _FIRST_REACH, min(_LONGEST_REACH, nodes - 1)
        while len(starts) and done < reach:
            width = min(width, reach)
            ahead = starts[:, None] + np.arange(width + 1)
            blocks = np.array_split(ahead.clip(max=nodes - 1), -(-ahead.size * width // _BLOCK))
            table = np.concatenate([prices(block) for block in blocks if len(block)])
            is_allowed = (table < np.inf) & (ahead[:, 1:] < nodes)
            is_allowed[:, :done] = False
            rows, columns = np.nonzero(is_allowed)
            found.append((starts[rows], starts[rows] + columns + 1, table[rows, columns]))
            # A long piece may be allowed where a shorter one is not, but seldom a far longer one.
            starts = starts[is_allowed[:, -(width // 4 + 1) :].any(axis=1)]
            done, width = width, 2 * width
        first, last, price = (np.concatenate(each) for each in zip(*found, strict=True))
        return cls.of_edges(first, last, price, nodes)

    @classmethod
    def of_edges(cls, starts: IntArray, stops: IntArray, prices: FloatArray, nodes: int) -> "Graph":
        """These pieces. Those from one node keep their order."""
        order = np.argsort(starts, kind="stable")
        return cls(starts[order], stops[order], prices[order], nodes)

    @classmethod
    def of_table(cls, origins: IntArray, prices: FloatArray) -> "Graph":
        """The pieces to each node from those `preceding` it."""
        stops, columns = np.nonzero((origins >= 0) & (prices < np.inf))
        return cls.of_edges(origins[stops, columns], stops, prices[stops, columns], len(origins))

    def cheapest(self) -> IntArray | None:
        """The nodes at which the cheapest pieces meet, with both ends; None if none lead there."""
        from scipy.sparse.csgraph import dijkstra

        rows = np.append(0, np.bincount(self.starts, minlength=self.nodes).cumsum())
        links = sparse.csr_array((self.prices, self.stops, rows), (self.nodes,) * 2)
        links.indices, links.indptr = links.indices.astype(np.int32), rows.astype(np.int32)
        before = dijkstra(links, indices=0, return_predecessors=True)[1].tolist()
        path = [self.nodes - 1]
        while path[-1] > 0:
            path.append(before[path[-1]])
        return np.array(path[::-1], np.intp) if path[-1] == 0 else None

    def forbid(self, starts: IntArray, stops: IntArray) -> None:
        """Rule out these pieces, which must be among the graph's."""
        keys = self.starts * self.nodes + self.stops
        self.prices[keys.searchsorted(starts * self.nodes + stops)] = np.inf


def preceding(nodes: int, reach: int) -> IntArray:
    """For each node, the `reach` nodes before it, nearest first. Those before 0 are negative."""
    return np.arange(nodes)[:, None] - np.arange(1, min(reach, nodes - 1) + 1)


def by_count(
    origins: IntArray,
    first: FloatArray,
    extended: Callable[[FloatArray], FloatArray],
    beam: int = 1,
) -> Iterator[Callable[[], tuple[FloatArray, IntArray]]]:
    """For one piece, two and so on: a function that gives the costs and nodes of the best ways.

    A way to a node is some numbers, of which the first is its cost, and `first` are those of the
    way without pieces. `extended` takes the (numbers, nodes, reach, beam) ways to the `origins` of
    each node, and gives those one piece on. If a piece's price depends on the way before it, the
    cheapest way to a node need not be the best one through it, so a `beam` of them go on.
    """
    nodes = len(origins)
    ways = np.tile(first[:, None, None], (1, nodes + 1, 1))
    ways[0, 1:] = np.inf
    origins, trail = np.where(origins < 0, nodes, origins), list[tuple[IntArray, IntArray]]()

    def best(count: int, costs: FloatArray) -> tuple[FloatArray, IntArray]:
        slots = np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]
        costs, path = costs[slots], [np.full(len(slots), nodes - 1)]
        for before, slot in reversed(trail[:count]):
            here = path[-1]
            path.append(before[here, slots])
            slots = slot[here, slots]
        return costs, np.array(path[::-1]).T

    for count in range(1, nodes):
        held, longer = ways.shape[2], extended(ways[:, origins]).reshape(len(first), nodes, -1)
        if beam == 1:
            chosen = longer[0].argmin(axis=1)[:, None]
        else:
            chosen = longer[0].argpartition(min(beam, longer.shape[2]) - 1)[:, :beam]
        trail.append((np.take_along_axis(origins, chosen // held, 1), chosen % held))
        ways = np.take_along_axis(longer, chosen[None], 2)
        ways = np.concatenate([ways, ways[:, :1]], axis=1)
        yield partial(best, count, ways[0, nodes - 1].copy())
