"""Tells which of a sequence of points do not belong to its curve.

`main_line` is quick to drop rows, and blind to outliers within a few steps of the curve. So the
rows that it drops get a second hearing, and the spikes that it keeps are then peeled off.
All thresholds are empirical.
"""

import numpy as np

from fitkit_core.plugin import FloatArray
from fitkit_core.toolkit.arrays import BoolArray, IntArray, lengths, row_dots
from fitkit_plugins.parameterizations.paths import (
    offsets,
    radius,
    running_sum,
    spans,
    take,
    typical,
    units,
)
from fitkit_plugins.parameterizations.tracks import main_line

_LEAST_POINTS = 5
_LEAST_SOUND_SHARE = 0.4
_MOST_SEARCHED = 20_000
_FEW_POINTS = 60
_EXCESS_STEPS = 2.0
# A spike is higher than all of: so many steps beside it, so many usual heights, and this share
# of its base. The tip of a sharp corner is one step high, and a right angle half its base.
_SPIKE_STEPS = 2.0
_SPIKE_NOISES = 8.0
_SPIKE_BASES = 0.6
# Nor is a point a spike if both its neighbours head straight for it.
_STRAIGHT_ARM = 0.95
_PEELINGS = 6
_NEGLIGIBLE = 1e-4
# In data with few outliers, a stretch is sparse rather than stray if the way through it is at
# most this many times the way past it (more across a gap), or if it carries an end on.
_DETOUR = 1.5
_GAP_DETOUR = 2.0
_HEALED = 2.0
_STRAIGHT_ON = 0.98
_END_STEPS = 6
_FEW_OUTLIERS = 2
_ROWS_PER_MISHAP = 500
# The cosine of a sharp turn, and the longest step of a smooth end in median steps.
_SHARP = 0.2
_UNEVEN_END = 10.0
_DWARFING = 6.0
_LONGEST_REPRIEVE = 6


def sound_row(points: FloatArray) -> int:
    """A row amid the longest unbroken stretch of the main line, if there is one."""
    if len(points) < _LEAST_POINTS:
        return 0
    rows = main_line(points[:_MOST_SEARCHED], False)
    longest = max(np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1), key=len)
    return int(longest[len(longest) // 2]) if len(longest) else 0


def find_strays(points: FloatArray, sound_ends: bool) -> BoolArray:
    """The strays of a path in which no two points in a row are equal.

    If most rows would be strays there is no curve to tell them from, and none is.
    """
    strays = np.zeros(len(points), bool)
    if len(points) < _LEAST_POINTS:
        return strays
    enough = max(_LEAST_SOUND_SHARE * len(points), _LEAST_POINTS - 1)
    rows = main_line(points, sound_ends)
    if len(rows) >= enough:
        rows = _peeled(points, _reprieved(points, _with_ends(rows, len(points), sound_ends)))
        rows = _with_ends(rows, len(points), sound_ends)
    if len(rows) >= enough and _convincing(points, rows):
        strays[:] = True
        strays[rows] = False
    return strays


def _with_ends(rows: IntArray, count: int, wanted: bool) -> IntArray:
    inner = rows[(rows > 0) & (rows < count - 1)]
    return np.concatenate([[0], inner, [count - 1]]) if wanted else rows


def _convincing(points: FloatArray, rows: IntArray) -> bool:
    """Among few points, whether the other rows lengthen the way as much as outliers would."""
    if len(points) > _FEW_POINTS:
        return True
    steps = spans(points[rows])
    excess = spans(points).sum() - steps.sum()
    return bool(0 < _EXCESS_STEPS * steps.mean() * (len(points) - len(rows)) <= excess)


def _reprieved(points: FloatArray, rows: IntArray) -> IntArray:
    """The rows, and those between them that were dropped only because they are sparse."""
    line = take(points, rows)
    kept = np.zeros(len(points), bool)
    kept[rows] = True
    dropped = np.flatnonzero(~kept)
    stretch = np.cumsum(kept)[dropped]  # Stretch i lies before rows[i].
    walked = np.diff(running_sum(spans(points))[np.concatenate([[0], rows, [len(points) - 1]])])
    steps = spans(line)
    # If the way past a stretch is no longer than its rows need, dropping them has healed the line.
    unhealed = (steps - _HEALED * np.diff(rows) * typical(steps, 50)).clip(min=0)
    direct = np.pad(walked[1:-1] <= _DETOUR * steps + _GAP_DETOUR * unhealed, 1)
    direct[0] = _carries_on(line, points[0], walked[0])
    direct[-1] = _carries_on(line[::-1], points[-1], walked[-1])
    smooth = _smooth(points, rows)
    direct |= smooth | np.pad(_one_jump(spans(points), rows), 1)
    if np.sum(~direct) <= _FEW_OUTLIERS + len(points) // _ROWS_PER_MISHAP:
        kept[dropped] = direct[stretch]
    else:
        kept[dropped] = smooth[stretch]
        inner = (stretch > 0) & (stretch < len(rows)) & ~smooth[stretch]
        dropped, gap = dropped[inner], stretch[inner] - 1
        away = offsets(take(points, dropped), take(line, gap), take(line, gap + 1))
        near = away <= typical(steps, 75)[gap]
        # Over many rows the chord is a poor guide, and a few outliers lie on it by chance.
        lags, votes = np.diff(rows), np.bincount(gap, near, len(steps))
        kept[dropped] = near & ((lags <= _LONGEST_REPRIEVE) | (2 * votes >= lags))[gap]
    return np.flatnonzero(kept)


def _smooth(points: FloatArray, rows: IntArray) -> BoolArray:
    """Whether the way before, between and after the rows is free of sharp turns.

    The way out to an outlier and back has one. At an end there is no way back, so there the steps
    must also be alike.
    """
    headings, steps = units(np.diff(points, axis=0)), spans(points)
    sharp = np.pad(row_dots(headings[1:], headings[:-1]) < _SHARP, 1)
    turns, bounds = np.append(0, np.cumsum(sharp)), np.concatenate([[0], rows, [len(points) - 1]])
    smooth: BoolArray = turns[bounds[1:] + 1] == turns[bounds[:-1]]
    for end, walk in ((0, steps[: rows[0] + 2]), (-1, steps[rows[-1] - 2 :])):
        smooth[end] &= len(walk) > 3 and walk.max() <= _UNEVEN_END * np.median(walk)
    return smooth


def _one_jump(steps: FloatArray, rows: IntArray) -> BoolArray:
    """Whether one step dwarfs all others from each row to the next: a gap, with no way back."""
    steps, starts = steps[rows[0] : rows[-1]], rows[:-1] - rows[0]
    longest = np.repeat(np.maximum.reduceat(steps, starts), np.diff(rows))
    single: BoolArray = np.add.reduceat(_DWARFING * steps > longest, starts) == 1
    return single


def _carries_on(line: FloatArray, end: FloatArray, walked: float) -> bool:
    """Whether a walk of this length from the start of the line to `end` is a part of it."""
    if walked <= _END_STEPS * np.median(spans(line[:10])):
        return True
    heading = units(line[:1] - line[3:4])[0]
    return bool(_STRAIGHT_ON * walked <= heading @ (end - line[0]) <= 2 * radius(line))


def _peeled(points: FloatArray, rows: IntArray) -> IntArray:
    """The rows without the spikes. A spike raises its neighbours, so the highest goes first."""
    for _ in range(_PEELINGS):
        if len(rows) < _LEAST_POINTS:
            break
        heights = np.pad(_spikes(take(points, rows)), 1)
        highest = (heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])
        rows = rows[~highest]
        if highest.sum() <= _NEGLIGIBLE * len(rows):
            break
    return rows


def _spikes(line: FloatArray) -> FloatArray:
    """The height of each point that is a spike, and 0 for the others."""
    heights = _heights(line)
    least = _SPIKE_STEPS * typical(np.pad(spans(line), (0, 1), mode="edge"), 40)
    if len(line) > 2 * _LEAST_POINTS:  # In fewer, one spike and its neighbours are the rule.
        least = np.maximum(least, _SPIKE_NOISES * typical(heights, 35))
    tall = np.flatnonzero(heights > least)
    around = line[(tall + np.arange(-3, 4)[:, None]).clip(0, len(line) - 1)]
    moves = np.diff(around, axis=0)
    steps = np.linalg.norm(moves, axis=2)
    beside = np.maximum(steps[:2].min(axis=0), steps[4:].min(axis=0))
    base = lengths(around[4] - around[2])
    arms = [row_dots(units(moves[i]), units(moves[i + 1])) for i in (1, 3)]
    corner = np.minimum(*arms) > _STRAIGHT_ARM
    tall = tall[~corner & (heights[tall] > np.maximum(_SPIKE_STEPS * beside, _SPIKE_BASES * base))]
    spikes = np.zeros(len(line))
    spikes[tall] = heights[tall]
    return spikes


def _heights(line: FloatArray) -> FloatArray:
    """The distance of each point from its neighbours' chord, or of an end from their ray."""
    ends, next_in = line[[0, -1]], line[[1, -2]]
    rays = units(next_in - line[[3, -4]]) * lengths(ends - next_in)[:, None]
    first, last = offsets(ends, next_in, next_in + rays)
    return np.concatenate([[first], offsets(line[1:-1], line[:-2], line[2:]), [last]])
