"""Finds the outliers among points in order, as the detours that the path through them makes.

The path is cut into pieces at its leaps. It may bypass pieces only where there is evidence
against them, and of all such paths the shortest is taken (Dijkstra 1959), so that evidence which
conflicts is weighed as a whole. That is done first for erratic rows, and then for the bursts
among the rest, where no outlier hides a jump. What is usual is measured on the path that was found,
and the search is then repeated.
"""

import numpy as np

from fitkit_core.linalg.arrays import TINY, BoolArray, IntArray, lengths
from fitkit_core.optimize.partition import Graph
from fitkit_core.plugin import FloatArray
from fitkit_plugins._shared.paths import spans, stretches, take
from fitkit_plugins.screens.bursts import Levels
from fitkit_plugins.screens.erratic import Edges, Fragments
from fitkit_plugins.screens.scales import LEAP, SOLID, Line, Scales, at_every

_FEWEST, _ROUNDS = 6, 8
# The search has settled when this share of the outliers change.
_SETTLED = 0.02
# If the path leaves out more than this share of the rows, they have no order to speak of.
_MOST = 2 / 3
# In normal noise, a long step is this many times the rms error.
_STEP_PER_ERROR = 2.0


def detours(
    points: FloatArray, noise: FloatArray, closed: bool, is_curve: bool = True
) -> BoolArray:
    """The outliers of a curve or a plot, whose rows have errors of at least this rms length.

    Repeats count once, and a closed path has no ends.
    """
    from scipy.ndimage import maximum_filter1d

    moved = np.append(True, spans(points) > 0)
    distinct = np.asfortranarray(points if moved.all() else points[moved])
    count = len(distinct)
    if count < _FEWEST:
        return np.zeros(len(points), bool)
    overlap = min(count, 100 + count // 5) if closed else 0
    # A step has the errors of both its ends.
    steps = _STEP_PER_ERROR * maximum_filter1d(noise[moved], 3) if noise.any() else noise[:count]
    rows = np.arange(-overlap, count + overlap) % count if closed else None
    line = Line(distinct, steps) if rows is None else Line(take(distinct, rows), steps[rows])
    kept, scales = _search(line, count, is_curve)
    outliers: BoolArray = ~(kept | _is_on_path(line.points, kept, scales.scatter))[overlap:][:count]
    if count < len(points):
        outliers = outliers[np.cumsum(moved) - 1]
    return outliers if outliers.mean() <= _MOST else np.zeros_like(outliers)


def _search(line: Line, count: int, is_curve: bool) -> tuple[BoolArray, Scales]:
    """The rows of the path that is shortest by its own scales, and those scales."""
    if len(rows := stretches(len(line))) == 1:
        kept, scales = np.ones(len(line), bool), Scales.guessed(line)
    else:  # A guess takes several rounds to mend. By a sample's scale, most outliers stand alone.
        sample = Line(take(line.points, rows.ravel()), line.noise_steps[rows.ravel()])
        long = _search(sample, len(sample), is_curve)[1].long
        kept = line.has_neighbour(
            LEAP * line.at_least_noise(at_every(len(line), rows.ravel(), long))
        )
        scales = Scales.measured(line, kept, is_curve)
    for _ in range(_ROUNDS):
        kept, before = _inliers(line, scales, count, is_curve), kept
        if kept.all() or np.count_nonzero(kept != before) <= _SETTLED * np.count_nonzero(~kept):
            break
        scales = Scales.measured(line, kept, is_curve)
    return kept, scales


def _inliers(line: Line, scales: Scales, count: int, is_curve: bool) -> BoolArray:
    """The rows that are neither erratic nor in a burst, by these scales."""
    pieces = Fragments(line, scales, count)
    kept = _shortest_path(pieces.ways(), [pieces.ends(side) for side in (0, 1)], pieces.extents)
    levels = Levels.between_jumps(line, scales, count, pieces.first[kept], pieces.last[kept])
    if len(levels) > 1:
        ends = [levels.ends(side, is_curve) for side in (0, 1)]
        bursts = levels.bursts(_shortest_path(levels.ways(), ends, np.zeros(len(levels))))
        kept[kept] = ~np.repeat(bursts, levels.pieces)
    return np.repeat(kept, pieces.sizes)


def _shortest_path(
    edges: list[Edges], ends: list[tuple[IntArray, FloatArray]], extents: FloatArray
) -> BoolArray:
    """The nodes on the shortest path between the two `ends`, where each adds its extent."""
    (starts, entries), (stops, exits), count = *ends, len(extents)
    entering = (np.full_like(starts, -1), starts, entries)
    leaving = (stops, np.full_like(stops, count), exits)
    a, b, costs = (np.concatenate(each) for each in zip(entering, *edges, leaving, strict=True))
    # A sparse graph has no edges of length 0.
    path = Graph.of_edges(
        a + 1, b + 1, costs + np.append(extents, 0)[b] + TINY, count + 2
    ).cheapest()
    assert path is not None
    kept = np.zeros(count, bool)
    kept[path[1:-1] - 1] = True
    return kept


def _is_on_path(line: FloatArray, kept: BoolArray, scatter: FloatArray) -> BoolArray:
    """The rows that a short bypass took along, although they lie just where it passes."""
    rows, out = np.flatnonzero(kept), np.flatnonzero(~kept)
    after = np.searchsorted(rows, out).clip(1, len(rows) - 1)
    start, stop = rows[after - 1], rows[after]
    shares = ((out - start) / (stop - start))[:, None]
    off = lengths(take(line, out) - (1 - shares) * take(line, start) - shares * take(line, stop))
    found = np.zeros(len(line), bool)
    found[out] = (off <= scatter[out]) & (stop - start <= 2 * SOLID) & (start < out) & (out < stop)
    return found
