"""The best breakpoints of a continuous broken line.

The least sum of squares of a way to a node is a parabola in the line's value there, so a way
carries that parabola (Fearnhead, Maidstone and Letchford 2019). A node is a rank among the sites,
which may be fractional.
"""

from collections.abc import Callable
from functools import partial
from itertools import islice

import numpy as np

from fitkit_core.linalg.arrays import FloatArray, IntArray, lengths
from fitkit_core.optimize.partition import by_count, preceding
from fitkit_plugins.selectors.breakpoints.series import CLOSER, Series, around

# Empirical, all of these. The nodes at first: so many, or so many for each piece; and the most for
# each gap between sites. The search ends with nodes this share of a gap apart.
_NODES, _PER_PIECE, _PER_GAP, _FINEST = 160, 6, 4, 2e-3
# In a closer look, a piece may pass so many nodes: those round three breaks.
_NEAR = 4 * (2 * CLOSER + 4)
# The ways that one search may extend, and the most that go on from a node.
_WORK, _WIDEST_BEAM = 1_500_000, 32
# Without a count, the search ends after so many more pieces that are not worth their price.
_PATIENCE = 6
MOST_PIECES = 150


def best_breaks(series: Series, weights: FloatArray, count: int | None) -> FloatArray:
    """The inner knots of the best `count` pieces, or of as many as pay; and of some runners-up."""
    last, room = len(series.sites) - 1, count or 8
    at_sites = np.diff(series.sums(weights), axis=0).T
    # The first site is in no piece, and so makes the first parabola.
    weight, vertex = at_sites[0, 0], at_sites[1:, 0] / at_sites[0, 0]
    squares = weights @ lengths(series.values) ** 2 - weight * vertex @ vertex
    search = partial(_search, series, at_sites, np.array([squares, weight, *vertex]), count)
    while True:
        size = min(max(_NODES, _PER_PIECE * room), _PER_GAP * last)
        # Each site is a node, if it can be.
        step = last / size if size < last else 1 / (size // last)
        nodes = np.linspace(0, last, round(last / step) + 1)
        paths = first = search(nodes, _NODES, room)
        # A line with many pieces needs more nodes than it had.
        if (
            count
            or size == _PER_GAP * last
            or paths.shape[1] * _PER_PIECE <= size
            or room > MOST_PIECES
        ):
            break
        room = 2 * paths.shape[1]
    while (step := step / CLOSER) > _FINEST:
        others = np.append(np.rint(paths[0]), _crossings(series, at_sites, paths[0]))
        nodes = np.union1d(around(paths[0], step, CLOSER), others)
        paths = search(nodes, _NEAR, paths.shape[1])
    ranks = np.vstack([paths[:1], first]) if first.shape[1] == paths.shape[1] else paths[:1]
    knots: FloatArray = np.interp(ranks[:, 1:-1], np.arange(last + 1), series.sites)
    return knots


def _crossings(series: Series, at_sites: FloatArray, path: FloatArray) -> FloatArray:
    """The ranks at which the pieces' own lines cross the next, and the next but one.

    If the best knot is not at a site, it is such a crossing (Hudson 1966).
    """
    ranks, x = np.arange(len(series.sites)), series.sites - series.sites[0]
    pieces = path[1:-1].searchsorted(ranks)

    def summed(terms: FloatArray) -> FloatArray:
        return np.array([np.bincount(pieces, each, len(path) - 1) for each in terms])

    middles, *levels = summed(np.vstack([at_sites[0] * x, at_sites[1:]])) / summed(at_sites[:1])
    away, found = x - middles[pieces], []
    slopes = summed(at_sites[1:] * away) / (summed(at_sites[:1] * away**2) + 1e-100)
    for lag in (1, 2):
        turns, starts = slopes[:, lag:] - slopes[:, :-lag], np.array(levels) - slopes * middles
        gaps = starts[:, :-lag] - starts[:, lag:]
        found.append((gaps * turns).sum(axis=0) / ((turns**2).sum(axis=0) + 1e-100))
    return np.asarray(np.interp(np.concatenate(found), x, ranks))


def _search(
    series: Series,
    at_sites: FloatArray,
    first: FloatArray,
    count: int | None,
    nodes: FloatArray,
    reach: int,
    about: int,
) -> FloatArray:
    """The nodes of the best ways, with `about` so many pieces that pass up to `reach` nodes."""
    origins = preceding(len(nodes), reach + 1)
    beam = int(np.clip(_WORK // (origins.size * about), 2, _WIDEST_BEAM))
    ways = by_count(origins, first, _extension(series, at_sites, nodes, origins), beam)
    if count is not None:
        return nodes[next(islice(ways, count - 1, None))()[1]]
    least, found = np.inf, np.zeros((0, 0), np.intp)
    for pieces, way in enumerate(islice(ways, MOST_PIECES + 1), 1):
        costs, paths = way()
        if len(costs) and (score := series.score(costs[0], pieces)) < least:
            least, found = score, paths
        if len(found) and pieces >= found.shape[1] - 1 + _PATIENCE:
            break
    return nodes[found]


def _extension(
    series: Series, at_sites: FloatArray, nodes: FloatArray, origins: IntArray
) -> Callable[[FloatArray], FloatArray]:
    """What one more piece makes of a parabola: its least value, its curvature, and its vertex.

    A piece from the value u to v adds A u^2 + 2 B u v + C v^2 - 2 D u - 2 E v, and a constant that
    all the ways to its node share. It has the sites after its start, and needs at least one.
    """
    sites = (series.sites - series.sites[0]) / np.ptp(series.sites)
    places = np.interp(nodes, np.arange(len(sites)), sites)
    # The moments about a piece's own end lose no digits, however short it is.
    cells = nodes.searchsorted(np.arange(1, len(sites))) - 1
    back, own, before = places[cells + 1] - sites[1:], at_sites[:, 1:], origins.clip(0)

    def summed(terms: FloatArray) -> FloatArray:
        return np.array([np.bincount(cells, each, len(nodes))[before] for each in terms])

    level, first, (second,) = summed(own), summed(own * back), summed(own[:1] * back**2)
    shifts, spans = places[:, None] - places[before + 1], places[:, None] - places[before]
    spans = np.where(spans > 0, spans, 1)
    a = (second + shifts * (2 * first[0] + shifts * level[0])).cumsum(axis=1) / spans**2
    level, first = level.cumsum(axis=2), (first + shifts * level).cumsum(axis=2) / spans
    b, c = first[0] - a, level[0] - 2 * first[0] + a
    barred = np.where(np.floor(nodes)[:, None] > np.floor(nodes)[before], 0, np.inf)
    a, b, c, d, e, barred = (
        each[..., None] for each in (a, b, c, first[1:], (level - first)[1:], barred)
    )
    ridge = 1e-13 * level[0][..., None] + 1e-100

    def extended(ways: FloatArray) -> FloatArray:
        cost, bend, vertex = ways[0], ways[1], ways[2:]
        both, pull = bend + a, bend * vertex + d
        new_bend, new_pull = np.maximum(c - b * b / both, 0) + ridge, e - b * pull / both
        gains = bend * vertex**2 - pull**2 / both - new_pull**2 / new_bend
        return np.concatenate([[cost + barred + gains.sum(axis=0), new_bend], new_pull / new_bend])

    return extended
