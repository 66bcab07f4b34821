"""Finds the rows that form the main line of ordered points.

Rows that lie near one another, in space and in order, are linked into tracks. Scattered outliers
are left alone or in tiny tracks. A burst of rows that moved together is a track of its own, which
differs from a piece between real gaps in that the path must go out of its way to visit it.
All thresholds are empirical.
"""

import numpy as np
from scipy import sparse

from fitkit_core.plugin import FloatArray
from fitkit_core.toolkit.arrays import TINY, BoolArray, IntArray, lengths, row_dots
from fitkit_plugins.parameterizations.paths import running_sum, spans, take, typical, units

# Low, because an outlier spoils two steps.
_USUAL_PERCENTILE = 30
# A link may pass over rows, and be longer than is usual for its lag by some steps.
_LAGS = (2, 3, 4, 6)
_SLACK_STEPS = 2
# A step of any length is a link amid four steps that are like it in direction and in length.
_STRAIGHT = 0.9
_UNEVEN = 3.0
# Bursts can fill a stretch of rows, so what is usual there is limited by what is usual overall.
_MOST_LOCAL = 3.0
_LEAST_TRACK = 4
# Leaving pieces out costs this share of their length, and is barred above a share of all rows.
_SKIP_COST = 0.3
_LARGEST_BURST = 0.15
# At an end it costs this many times more, since no way back confirms that the piece is a burst.
_END_COST = 2.0
_SOUND_END_COST = 1000.0
# A swerve that remains after a skip counts more, or pieces beside a real gap would be dropped.
_UNHEALED_COST = 2.0
_MOST_SKIPPED_PIECES = 16
_HEADING_SHARE = 100
_AVERAGED_SHARE = 3


def main_line(points: FloatArray, sound_ends: bool) -> IntArray:
    """The rows on the main line, rising. No two points in a row may be equal."""
    steps = spans(points)
    slack = _SLACK_STEPS * _usual(steps)
    runs = _runs(points, steps, slack)
    tracks = _tracks(points, runs, slack)
    rows = np.flatnonzero(np.bincount(tracks)[tracks] >= _LEAST_TRACK)
    line = take(points, rows)
    jumps = spans(line) > slack[rows[:-1]] * (2 + np.diff(rows) / _SLACK_STEPS)
    cuts = np.flatnonzero(np.diff(tracks[rows]) | np.diff(runs[rows]) * jumps) + 1
    if not len(cuts):
        return rows
    bounds = np.concatenate([[0], cuts, [len(rows)]])
    entries = rows[bounds[:-1]].clip(0, len(slack) - 1)
    end_cost = _SOUND_END_COST if sound_ends else _END_COST
    visited = _visited(line, bounds, slack[entries], len(points), end_cost)
    return rows[np.repeat(visited, np.diff(bounds))]


def _usual(distances: FloatArray) -> FloatArray:
    limit = _MOST_LOCAL * np.percentile(distances, _USUAL_PERCENTILE)
    return typical(distances, _USUAL_PERCENTILE).clip(max=limit)


def _runs(points: FloatArray, steps: FloatArray, slack: FloatArray) -> IntArray:
    """A label for each row, which rises wherever a row is not linked to the last."""
    headings = units(np.diff(points, axis=0))
    gentle = row_dots(headings[1:], headings[:-1]) > _STRAIGHT
    gentle &= np.maximum(steps[1:], steps[:-1]) < _UNEVEN * np.minimum(steps[1:], steps[:-1])
    linked = steps <= slack * (1 + 1 / _SLACK_STEPS)
    linked[2:-2] |= gentle[:-3] & gentle[1:-2] & gentle[2:-1] & gentle[3:]
    return np.concatenate([[0], np.cumsum(~linked)])


def _tracks(points: FloatArray, runs: IntArray, slack: FloatArray) -> IntArray:
    """A label for each row, the same for runs that are linked over the rows between them."""
    from scipy.sparse.csgraph import connected_components

    pairs = [np.zeros((2, 1), np.intp)]
    for lag in (lag for lag in _LAGS if 2 * lag < len(points)):
        apart = spans(points, lag)
        near = apart <= _usual(apart) + slack[: len(apart)]
        rows = np.flatnonzero(near & (runs[lag:] != runs[:-lag]))
        pairs.append(np.stack([runs[rows], runs[rows + lag]]))
    first, second = np.hstack(pairs)
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(runs[-1] + 1,) * 2)
    labels: IntArray = connected_components(graph, directed=False)[1]
    return labels[runs]


def _visited(
    points: FloatArray, bounds: IntArray, slack: FloatArray, total: int, end_cost: float
) -> BoolArray:
    """The pieces on the cheapest way through, which pays for swerving and for what it skips.

    A jump d between pieces with the headings a and b costs |d| - d . (a + b) / 2: nothing across
    a gap in a straight line, its length if it is sideways, and twice that if it is backwards.
    """
    from scipy.sparse.csgraph import dijkstra

    first, last, sizes = bounds[:-1], bounds[1:] - 1, np.diff(bounds)
    count = len(sizes)
    back = np.minimum(sizes - 1, max(len(points) // _HEADING_SHARE, 3))
    sums, width = running_sum(points), np.maximum(back // _AVERAGED_SHARE, 1)

    def mean_from(rows: IntArray) -> FloatArray:
        means: FloatArray = (sums[rows + width] - sums[rows]) / width[:, None]
        return means

    # A near outlier often ends a piece, and alone would make the jump from it look like a swerve.
    head, tail = mean_from(first), mean_from(last + 1 - width)
    entering = _heading(mean_from(first + back + 1 - width) - head, slack)
    leaving = _heading(tail - mean_from(last - back), slack)
    centres = np.add.reduceat(points, first) / sizes[:, None]
    spread = np.add.reduceat(lengths(points - np.repeat(centres, sizes, axis=0)), first) / sizes
    # A segment is four times its mean spread. A piece may be too dense for that to tell its worth.
    whole = 4 * np.median(lengths(centres - np.average(centres, axis=0, weights=sizes)))
    worth = _SKIP_COST * np.maximum(4 * spread, whole * sizes / len(points))
    skipped = running_sum(worth)

    # The pieces are nodes 1 to count, between a start and a finish that are reached for nothing.
    source = np.repeat(np.arange(count + 1), _MOST_SKIPPED_PIECES + 1)
    target = source + np.tile(np.arange(_MOST_SKIPPED_PIECES + 1), count + 1) + 1
    allowed = (target <= count + 1) & (target - source <= count)
    allowed &= bounds[np.minimum(target - 1, count)] - bounds[source] <= _LARGEST_BURST * total
    source, target = source[allowed], target[allowed]
    before, after = np.maximum(source - 1, 0), np.minimum(target - 1, count - 1)
    jumps = head[after] - tail[before]
    swerves = lengths(jumps) - row_dots(jumps, leaving[before] + entering[after]) / 2
    swerves = np.maximum(swerves - 2 * slack[after], 0)
    swerves[target > source + 1] *= _UNHEALED_COST
    losses = skipped[target - 1] - skipped[source]
    at_end = (source == 0) | (target == count + 1)
    costs = np.maximum(np.where(at_end, end_cost * losses, swerves + losses), TINY)
    graph = sparse.csr_matrix((costs, (source, target)), shape=(count + 2,) * 2)
    previous = dijkstra(graph, indices=0, return_predecessors=True)[1]
    visited, node = np.zeros(count, bool), previous[-1]
    while node > 0:
        visited[node - 1], node = True, previous[node]
    return visited


def _heading(moves: FloatArray, slack: FloatArray) -> FloatArray:
    """Unit vectors, shortened where the move is too small to tell a direction."""
    headings: FloatArray = moves / np.maximum(lengths(moves), slack)[:, None]
    return headings
