"""Finds bursts: runs of rows that are all shifted by one offset, as by a glitch in a sensor.

The path is cut into levels at its jumps. The sum of the jumps up to a level is its offset, so
bursts that overlap or touch need no pairing: the data resume where the offset is what it was.

As in TV-L1 denoising, a way through the levels costs the jumps that remain
plus the distance by which the rows that it skips would have to move. So where either side of a
jump could be the data, the shortest way keeps the side with more rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fitkit_core.linalg.arrays import BoolArray, IntArray, lengths, row_dots
from fitkit_core.plugin import FloatArray
from fitkit_plugins._shared.paths import running_sum, take
from fitkit_plugins.screens.erratic import MOST_AT_ONCE, MOST_SKIPPED, Edges
from fitkit_plugins.screens.scales import LEAP, SOLID, Line, Scales

# All these constants are empirical.
# A jump is this many long steps. Noise makes leaps all along a large sample, but hardly a jump.
_JUMP = 4.0
# A burst's offset is this many times that which remains after it.
_RETURN = 4.0
# A burst at an end has no jump back to confirm it, so its one jump must be this many long steps.
_DETACHED = 12.0
# The rows at each end of a level whose median says where it is.
_MEDIAN_ROWS = 5


@dataclass(frozen=True, eq=False)
class Levels:
    """The stretches of a path between its `jumps`, from the rows `first` to the rows `last`.

    Each is made of so many `pieces`. A burst has `most_rows` at most.
    """

    points: FloatArray
    scales: Scales
    first: IntArray
    last: IntArray
    pieces: IntArray
    jumps: FloatArray
    most_rows: float

    @classmethod
    def between_jumps(
        cls, line: Line, scales: Scales, rows: int, first: IntArray, last: IntArray
    ) -> Levels:
        """The levels of a curve of so many rows, whose pieces run from rows `first` to `last`."""
        steps = take(line.points, first[1:]) - take(line.points, last[:-1])
        cuts = _jumps_among(lengths(steps), scales.long[first[1:]], first[1:])
        bounds = np.r_[0, cuts + 1, len(first)]
        first, last, pieces = first[bounds[:-1]], last[bounds[1:] - 1], np.diff(bounds)
        return cls(line.points, scales, first, last, pieces, steps[cuts], MOST_AT_ONCE * rows)

    def __len__(self) -> int:
        return len(self.first)

    @property
    def sizes(self) -> IntArray:
        """The number of rows in each level."""
        return self.last - self.first + 1

    def ways(self) -> list[Edges]:
        """The steps from each level to the next, and past bursts to one at the same offset."""
        offsets, sizes, long = running_sum(self.jumps), self.sizes, self.scales.long[self.last]
        # Of the levels between a and b: the least offset from a, and the sum over their rows.
        a, least = np.arange(len(self) - 1), lengths(self.jumps)
        edges, total = [(a, a + 1, least)], least * sizes[1:]
        for lag in range(2, min(MOST_SKIPPED + 2, len(self))):
            a, least, total = a[:-1], least[:-1], total[:-1]
            b, offset = a + lag, lengths(offsets[lag:] - offsets[:-lag])
            remaining = np.maximum(offset - long[a], 0)
            # Every level on the way must be off, or the inliers between two bursts go with them.
            returns = least > np.maximum(_RETURN * remaining, _JUMP * long[a])
            found = returns & self._are_blocks(a, b)
            edges.append((a[found], b[found], (remaining + total / self.most_rows)[found]))
            least, total = np.minimum(least, offset), total + offset * sizes[lag:]
        return edges

    def _are_blocks(self, a: IntArray, b: IntArray) -> BoolArray:
        """Whether the rows between two levels are few, and form blocks rather than a peak.

        A peak has rows on its way up and on its way down, and few at any one level. One level
        between two solid ones has no such rows beside it, however short it is.
        """
        rows, levels, solid = self.first[b] - self.last[a] - 1, b - a - 1, self.sizes >= SOLID
        is_flank = ~solid & np.r_[False, row_dots(self.jumps[1:], self.jumps[:-1]) > 0, False]
        is_abrupt = ~(is_flank[:-1] | is_flank[1:])
        found: BoolArray = (is_abrupt[a] | is_abrupt[b - 1]) & (rows >= SOLID * levels)
        found |= (levels == 1) & solid[a] & solid[b]
        return found & (rows <= self.most_rows)

    def ends(self, side: int, is_curve: bool) -> tuple[IntArray, FloatArray]:
        """The levels at which the path may start, or on side 1 stop, and the costs of that."""
        order, long = slice(None, None, -1 if side else 1), self.scales.long[-side]
        levels, sizes = np.arange(len(self))[order], self.sizes[order][:-1]
        rows, least = np.cumsum(sizes), max(_RETURN * self.scales.ends[side], _DETACHED * long)
        is_burst = (lengths(self.jumps)[order] > least) & (2 * rows < self.most_rows)
        # On a curve, a detached end may be a separate stroke of the pen, and so it stays.
        allowed = np.append(True, is_burst & (sizes >= SOLID) & (not is_curve))
        return levels[allowed], np.append(0.0, (LEAP + rows / 2) * long)[allowed]

    def bursts(self, kept: BoolArray) -> BoolArray:
        """Those of the levels that a way skips which are neither a shape nor noise.

        Each is measured from the last solid level on the way.
        """
        if 3 * self.sizes[~kept].sum() > self.sizes.sum():  # As in a square wave.
            return np.zeros(len(self), bool)
        is_base = kept & (self.sizes >= SOLID)
        base = np.maximum.accumulate(np.where(is_base, np.arange(len(self)), np.argmax(is_base)))
        offsets, of_medians = running_sum(self.jumps), running_sum(self._jumps_of_medians())
        widths = lengths(take(self.points, self.last) - take(self.points, self.first))
        is_plateau = lengths(offsets - offsets[base]) <= widths
        is_noise = lengths(of_medians - of_medians[base]) <= LEAP * self.scales.long[self.first]
        found: BoolArray = ~(kept | is_plateau | is_noise)
        return found

    def _jumps_of_medians(self) -> FloatArray:
        """Noise with heavy tails can fake a jump between two rows, but not between two medians.

        A short level has the same median at both ends, which cancels in the sum of the jumps.
        """
        inward = np.arange(_MEDIAN_ROWS) % self.sizes[:, None]
        starts = self.first, np.maximum(self.last + 1 - _MEDIAN_ROWS, self.first)
        heads, tails = (np.median(self.points[at[:, None] + inward], axis=1) for at in starts)
        jumps: FloatArray = heads[1:] - tails[:-1]
        return jumps


def _jumps_among(steps: FloatArray, long: FloatArray, rows: IntArray) -> IntArray:
    """Those of the steps to these rows that are jumps, or leaps within a few rows of a jump.

    If a spike's way up counted and its slightly shorter way down did not, the rest of the path
    would seem to be shifted.
    """
    leaps = np.flatnonzero(steps > LEAP * long)
    groups = np.cumsum(np.diff(rows[leaps], prepend=0) >= SOLID)
    return leaps[np.isin(groups, groups[steps[leaps] > _JUMP * long[leaps]])]
