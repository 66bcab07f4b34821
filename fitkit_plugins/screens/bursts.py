"""The evidence for bursts: runs of rows that are all shifted by one offset.

The path is cut into levels at its jumps. The sum of the jumps up to a level is its offset, so
bursts that overlap or touch need no pairing: the data resume where the offset is what it was.
"""

import numpy as np

from fitkit_core.linalg.arrays import BoolArray, IntArray, lengths, row_dots
from fitkit_core.plugin import FloatArray
from fitkit_plugins._shared.paths import running_sum, take
from fitkit_plugins.screens.evidence import MOST_AT_ONCE, Edges
from fitkit_plugins.screens.scales import LEAP, SOLID, Line, Scales

# All these constants are empirical.
# A jump is this many long steps. Noise makes leaps all along a large sample, but hardly a jump.
_JUMP = 4.0
# A burst lies this many times as far from the level before it as the level after it does.
_HEALED = 4.0
# An end is shifted if it jumps this many long steps.
_DETACHED = 12.0
# A burst, with those that touch it, has up to so many levels.
_LEVELS = 16
# The rows on each side of a jump whose median confirms it.
_WITNESSES = 5


class Levels:
    """The stretches between the jumps of a path, whose pieces run from rows `first` to `last`.

    The curve has `rows` rows. As in TV-L1 denoising, a path through the levels costs the jumps
    that remain, plus the distance by which the rows that it skips would have to move. So where
    either side of a jump could be the data, it keeps the side with more rows.
    """

    def __init__(
        self, line: Line, scales: Scales, rows: int, first: IntArray, last: IntArray
    ) -> None:
        leaps = take(line.points, first[1:]) - take(line.points, last[:-1])
        cuts = _cuts(lengths(leaps), scales.long[first[1:]], first[1:])
        self._first, self._last = first[np.append(0, cuts + 1)], last[np.append(cuts, -1)]
        self.count, self.pieces = len(cuts) + 1, np.diff(np.r_[0, cuts + 1, len(first)])
        self._jumps, self._offsets = leaps[cuts], running_sum(leaps[cuts])
        self._sizes, self._scales = self._last - self._first + 1, scales
        self._points, self._most = line.points, MOST_AT_ONCE * rows

    def ways(self) -> list[Edges]:
        """The steps from each level to the next, and to later ones at the same offset."""
        solid, long = self._sizes >= SOLID, self._scales.long[self._last]
        is_flank = ~solid & np.r_[False, row_dots(self._jumps[1:], self._jumps[:-1]) > 0, False]
        is_abrupt = ~(is_flank[:-1] | is_flank[1:])
        a, nearest = np.arange(self.count - 1), lengths(self._jumps)
        edges, moved = [(a, a + 1, nearest)], nearest * self._sizes[1:]
        for lag in range(2, min(_LEVELS + 2, self.count)):
            a, nearest, moved = a[:-1], nearest[:-1], moved[:-1]
            b = a + lag
            rows = self._first[b] - self._last[a] - 1
            apart = lengths(self._offsets[lag:] - self._offsets[:-lag])
            unhealed = np.maximum(apart - long[a], 0)
            # Every level on the way must be off, or the inliers between two bursts go with them.
            heals = nearest > np.maximum(_HEALED * unhealed, _JUMP * long[a])
            # A peak has rows on its way up and on its way down, and few at any one level.
            is_whole = (is_abrupt[a] | is_abrupt[b - 1]) & (rows >= SOLID * (lag - 1))
            is_whole |= (lag == 2) & solid[a] & solid[b]
            found = heals & is_whole & (rows <= self._most)
            costs = unhealed + moved / self._most
            edges.append((a[found], b[found], costs[found]))
            nearest, moved = np.minimum(nearest, apart), moved + apart * self._sizes[lag:]
        return edges

    def ends(self, side: int, is_curve: bool) -> tuple[IntArray, FloatArray]:
        """The levels at which the path may start, or on side 1 stop, and the costs of that."""
        order, long = slice(None, None, -1 if side else 1), self._scales.long[-side]
        levels, sizes = np.arange(self.count)[order], self._sizes[order]
        rows = np.cumsum(sizes[:-1])
        least = max(_HEALED * self._scales.ends[side], _DETACHED * long)
        # On a curve a solid end is a stroke of its own. On a plot it can be a burst.
        jumps = lengths(self._jumps)[order]
        is_burst = (sizes[:-1] >= SOLID) & (jumps > least) & (2 * rows < self._most)
        allowed = np.append(True, is_burst & (not is_curve))
        return levels[allowed], np.append(0.0, (LEAP + rows / 2) * long)[allowed]

    def outliers(self, kept: BoolArray) -> BoolArray:
        """Those of the levels that a path bypasses which are better taken for accidents."""
        # What a third of the rows do is a shape, such as a square wave.
        if 3 * self._sizes[~kept].sum() > self._sizes.sum():
            return np.zeros(self.count, bool)
        # Each is measured from the last solid level of the path, as a stray row says little.
        is_base = kept & (self._sizes >= SOLID)
        every = np.arange(self.count)
        base = np.maximum.accumulate(np.where(is_base, every, np.argmax(is_base)))
        # A plateau that is wider than it is high is a shape too: the way over it is no detour.
        widths = lengths(take(self._points, self._last) - take(self._points, self._first))
        is_high = lengths(self._offsets - self._offsets[base]) > widths
        # Noise with heavy tails can fake a jump between two rows, but not between medians.
        # A short level has the same witnesses on both sides, so that it cancels in the sum.
        inward = np.arange(_WITNESSES) % self._sizes[:, None]
        starts = self._first, np.maximum(self._last + 1 - _WITNESSES, self._first)
        heads, tails = (np.median(self._points[at[:, None] + inward], axis=1) for at in starts)
        offsets = running_sum(heads[1:] - tails[:-1])
        is_off = lengths(offsets - offsets[base]) > LEAP * self._scales.long[self._first]
        found: BoolArray = ~kept & is_high & is_off
        return found


def _cuts(steps: FloatArray, long: FloatArray, rows: IntArray) -> IntArray:
    """Those of the steps to these rows that are jumps, or leaps in one movement with a jump.

    A spike or a flank must count whole, or the part that does count would seem to shift the path.
    """
    leaps = np.flatnonzero(steps > LEAP * long)
    movements = np.cumsum(np.diff(rows[leaps], prepend=0) >= SOLID)
    return leaps[np.isin(movements, movements[steps[leaps] > _JUMP * long[leaps]])]
