"""The best steps of a function: so many, or as many as pay, or the fewest within a tolerance.

A node is a gap between two sites, numbered by the site after it. With few sites every gap is one,
and the result is the optimum. With many, the search starts from the gaps at which the mean changes
most at some scale, and then looks ever more closely round its own breaks.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from statistics import NormalDist

import numpy as np

from fitkit_core.linalg.arrays import TINY, FloatArray, IntArray, lengths
from fitkit_core.optimize.partition import Graph, by_count, preceding
from fitkit_core.plugin import Errors
from fitkit_plugins._shared.paths import running_sum
from fitkit_plugins.selectors.breakpoints.series import CLOSER, Series, around

# Empirical: so many nodes are searched in full, and as many more as three for each step.
_NODES, _PER_STEP = 800, 3
# Empirical: the nodes on either side of a break, in a closer look.
_AROUND = 8


def best_steps(series: Series, count: int | None, quantile: float) -> IntArray:
    """The nodes of the best steps: `count` of them, or else as many as are worth their price."""
    costs: Callable[[Series, IntArray, IntArray], FloatArray] = _squares
    unit, efficiency = series.noise**2, 1.0
    if is_minimax := series.errors is Errors.BOUNDED and count is not None:
        costs = _radii
    elif series.errors is Errors.OUTLIERS:
        # In this unit a gain in the check loss is a chi-squared, if the errors are normal.
        density = NormalDist().pdf(NormalDist().inv_cdf(quantile))
        costs = partial(_deviations, quantile=quantile)
        efficiency = density**2 / (quantile * (1 - quantile))
        unit = series.noise * series.weights.mean() ** 0.5 * density / efficiency / 2

    def score(cost: float, pieces: int) -> float:
        if costs is not _squares:  # Normal errors with that check loss have this sum of squares.
            cost = (cost / density) ** 2 / series.weights.sum()
        return series.score(cost, pieces, efficiency)

    def search(nodes: IntArray, origins: IntArray) -> IntArray:
        table = costs(series, nodes, origins)
        if count is None and not series.is_short:
            return _cheapest(origins, series.price + np.maximum(table, 0) / unit)
        combine = np.maximum if is_minimax else np.add
        ways = by_count(origins, np.zeros(1), lambda before: combine(before, table[..., None]))
        if count is not None:
            return np.asarray(next(islice(ways, count - 1, None))()[1][0])
        found = ((total[0], paths[0]) for total, paths in (way() for way in ways))
        return np.asarray(min(found, key=lambda each: score(each[0], len(each[1]) - 1))[1])

    sites = len(series.sites)
    nodes = np.arange(sites + 1) if sites <= _NODES else _likely(series, count)
    if sites > _NODES and is_minimax:
        nodes = np.union1d(nodes, _evenly_ranged(series, count or 1))
    return _zoomed(nodes, search, sites / _NODES if sites > _NODES else 0)


def fewest_steps(series: Series, tol: float) -> IntArray:
    """The nodes of the fewest steps within `tol`, and among those, of the closest that are found.

    Steps that are as long as can be are the fewest. Taken from both ends, they bound each jump.
    """
    low, high = _extremes(series, np.arange(len(series.sites) + 1))
    late = np.array([0, *_longest(low, high, tol)])
    early = len(low) - np.array([0, *_longest(low[::-1], high[::-1], tol)])[::-1]
    early = early if len(early) == len(late) else late
    whole = series.squares + TINY

    def search(nodes: IntArray, origins: IntArray) -> IntArray:
        fits = (_radii(series, nodes, origins) <= tol) | (nodes[:, None] - nodes[origins] == 1)
        return _cheapest(
            origins, np.where(fits, 1 + _squares(series, nodes, origins) / whole / 2, np.inf)
        )

    nodes = np.unique(np.rint(np.linspace(early, late, _AROUND + 1)).astype(np.intp))
    return _zoomed(nodes, search, (late - early).max() / _AROUND**2)


def _zoomed(
    nodes: IntArray, search: Callable[[IntArray, IntArray], IntArray], step: float
) -> IntArray:
    """The search's path, and then the best near it with ever shorter steps between the nodes."""
    while True:
        reach = max(_NODES**2 // len(nodes), 2 * (2 * _AROUND + 1))
        nodes = nodes[search(nodes, preceding(len(nodes), reach))]
        if not step:
            return nodes
        nodes = around(nodes.astype(float), np.ceil(step), _AROUND).astype(np.intp)
        step = step / CLOSER if step > 1 else 0


def _cheapest(origins: IntArray, prices: FloatArray) -> IntArray:
    path = Graph.of_table(origins, prices).cheapest()
    assert path is not None
    return path


def _likely(series: Series, count: int | None) -> IntArray:
    """Even nodes, and those at which the means of the windows on either side differ most."""
    from scipy.ndimage import maximum_filter1d

    sums, sites = series.sums(series.trusted), len(series.sites)
    gaps, scores = np.arange(1, sites), np.zeros(sites - 1)
    for width in 2 ** np.arange(sites.bit_length()):
        left, right = (
            sums[gaps] - sums[np.maximum(gaps - width, 0)],
            sums[np.minimum(gaps + width, sites)] - sums[gaps],
        )
        weights = left[:, :1] + 1e-12 * sums[-1, 0], right[:, :1] + 1e-12 * sums[-1, 0]
        gains = lengths(left[:, 1:] / weights[0] - right[:, 1:] / weights[1]) ** 2
        gains /= (1 / weights[0] + 1 / weights[1])[:, 0]
        scores = np.maximum(scores, gains * (gains == maximum_filter1d(gains, width + 1)))
    clear = np.count_nonzero(scores > series.price * series.noise**2 / 2)
    most = max(_NODES // 2, _PER_STEP * count if count else clear)
    even = np.linspace(0, sites, _NODES // 4).astype(np.intp)
    return np.union1d(even, gaps[np.argsort(-scores, kind="stable")[:most]])


def _evenly_ranged(series: Series, count: int) -> IntArray:
    """The nodes of at most so many steps with the least largest range, found by bisection."""
    low, high = _extremes(series, np.arange(len(series.sites) + 1))
    below, above = 0.0, float(np.linalg.norm(np.ptp(series.values, axis=0)))
    for _ in range(50):
        middle = (below + above) / 2
        is_enough = len(list(islice(_longest(low, high, middle), count + 1))) <= count
        below, above = (below, middle) if is_enough else (middle, above)
    return np.array([*_longest(low, high, above)])


def _longest(low: FloatArray, high: FloatArray, tol: float) -> Iterator[int]:
    """The end of each step, if it has as many sites as it can."""
    start, width = 0, 16
    while start < len(low):
        rows = slice(start, start + width)
        ranges = np.maximum.accumulate(high[rows]) - np.minimum.accumulate(low[rows])
        taken = max(int(np.count_nonzero(lengths(ranges) / 2 <= tol)), 1)
        if taken < width:
            yield (start := start + taken)
        width = max(2 * taken, 16)


def _squares(series: Series, nodes: IntArray, origins: IntArray) -> FloatArray:
    """The sum of squares about the mean."""
    sums = series.sums(series.weights)[nodes].T
    squares = running_sum(series.weights * lengths(series.values) ** 2)[series.firsts[nodes]]
    weights, *totals = sums[..., None] - sums[:, origins]
    explained = sum(each**2 for each in totals) / np.where(weights > 0, weights, np.inf)
    return np.asarray(squares[:, None] - squares[origins] - explained)


def _extremes(series: Series, nodes: IntArray) -> tuple[FloatArray, FloatArray]:
    """The least and greatest values between each two nodes."""
    firsts = series.firsts[nodes[:-1]]
    return np.minimum.reduceat(series.values, firsts), np.maximum.reduceat(series.values, firsts)


def _radii(series: Series, nodes: IntArray, origins: IntArray) -> FloatArray:
    """Half the diagonal of the box round the values."""
    low, high = (each[origins.clip(0)] for each in _extremes(series, nodes))
    ranges = np.maximum.accumulate(high, axis=1) - np.minimum.accumulate(low, axis=1)
    return np.asarray(np.linalg.norm(ranges, axis=2) / 2)


def _deviations(series: Series, nodes: IntArray, origins: IntArray, quantile: float) -> FloatArray:
    """The check loss about the weighted quantile, summed over the coordinates.

    All the ranges of rows find their quantiles together, one bit of the rank at a time, as in a
    wavelet matrix (Claude, Navarro and Ordóñez 2015).
    """
    is_step, costs = origins >= 0, np.zeros(origins.shape)
    ends = series.firsts[nodes][np.array([origins[is_step], np.nonzero(is_step)[0]])]
    for values in series.values.T:
        order, terms = np.argsort(values), np.array([series.weights, series.weights * values])
        ranks, rows = np.argsort(order), ends
        whole = np.diff(running_sum(terms.T).T[:, rows], axis=1)[:, 0]
        below, found = np.zeros_like(whole), np.zeros(rows.shape[1], np.intp)
        for bit in reversed(range(len(values).bit_length())):
            is_low = (ranks >> bit) & 1 == 0
            counts = np.append(0, is_low.cumsum())
            lows, sums = counts[rows], running_sum((terms * is_low).T).T
            inside = sums[:, rows[1]] - sums[:, rows[0]]
            highs = counts[-1] + rows - lows
            is_high = (below[0] + inside[0] < quantile * whole[0]) & (highs[1] > highs[0])
            is_high |= lows[1] == lows[0]
            below += inside * is_high
            rows, found = np.where(is_high, highs, lows), 2 * found + is_high
            parted = np.argsort(~is_low, kind="stable")
            ranks, terms = ranks[parted], terms[:, parted]
        level = values[order[found]]
        costs[is_step] += quantile * (whole[1] - level * whole[0]) + level * below[0] - below[1]
    return costs
