"""The evidence against pieces of a way. There are three kinds:

- erratic rows: the mean step through them is much longer than the one step past them;
- a shifted burst: its leaps cancel, so that moving it back would heal the way;
- an end that leaps much further than the way ever does.

A long step is no evidence by itself, so a gap, a sparse stretch and a pen lift all stay.
"""

import numpy as np

from fitkit_core.plugin import FloatArray
from fitkit_core.toolkit.arrays import TINY, IntArray, lengths, row_dots
from fitkit_core.toolkit.paths import running_sum, spans, take
from fitkit_plugins.screens.habits import DETOUR, LEAP, SOLID, Habits

# All empirical. Erratic rows take steps of so many swerves.
_ERRATIC = 3.0
# A burst has at most this share of the rows, and leaps this many times as far as it fails to heal.
_BURST, _HEALED = 0.08, 4.0
# Outliers come in runs by chance. A length is beyond chance if fewer runs than this are expected.
_UNLIKELY = 0.05

Edges = tuple[IntArray, IntArray, FloatArray]


class Pieces:
    """The stretches between the leaps, with running sums that make any bypass quick to judge.

    The curve has `rows` rows; the line has more if it goes round a closed one more than once.
    """

    def __init__(self, line: FloatArray, habits: Habits, rows: int) -> None:
        moves = np.diff(line, axis=0)
        steps = lengths(moves)
        past = np.maximum(spans(line, 2), habits.swerve[1:-1])
        spikes = np.pad(np.minimum(steps[1:], steps[:-1]) > habits.detour * past, 1)
        cuts = np.flatnonzero((steps > LEAP * habits.long[1:]) | spikes[1:] | spikes[:-1])
        self._first, self._last = np.append(0, cuts + 1), np.append(cuts, len(line) - 1)
        self._heads, self._tails = take(line, self._first), take(line, self._last)
        self.count, self.sizes = len(cuts) + 1, self._last - self._first + 1
        self.leaps, self.extents = steps[cuts], lengths(self._tails - self._heads)
        self._habits, self._rows, leaps = habits, rows, take(moves, cuts)
        # Mean steps are geometric, so that a few wild ones do not condemn the rest.
        self._logs = running_sum(np.log(np.maximum(steps, habits.swerve[1:]) + TINY))
        self._leapt, self._shifted = running_sum(self.leaps), running_sum(leaps)
        self._reversals = running_sum(np.append(0.0, row_dots(leaps[1:], leaps[:-1]) < 0))
        self._price = running_sum(self.extents + LEAP * habits.swerve[self._first])
        self._chance_run = np.log(_UNLIKELY / len(line)) / np.log(np.clip(habits.share, 1e-9, 0.9))

    def bypasses(self, a: IntArray, b: IntArray) -> Edges:
        """Those of the steps from piece a to piece b that have evidence, and their costs."""
        direct = lengths(take(self._heads, b) - take(self._tails, a))
        worth = np.flatnonzero(self._leapt[b] - self._leapt[a] > DETOUR * direct)
        a, b, direct, habits = a[worth], b[worth], direct[worth], self._habits
        start, stop = self._last[a], self._first[b]
        rows, shorter = stop - start - 1, np.minimum(self.leaps[a], self.leaps[b - 1])

        # In a run, one outlier could lend its evidence to a corner, so the bar stays high.
        past = np.where(rows > 1, DETOUR, habits.detour) * np.maximum(
            direct, np.minimum(habits.into[start], habits.out[stop])
        )
        mean = np.exp((self._logs[stop] - self._logs[start]) / (rows + 1))
        swerve = np.minimum(habits.swerve[start], habits.swerve[stop])
        erratic = (mean > np.maximum(past, _ERRATIC * swerve)) & (
            shorter * np.maximum(rows / SOLID, 1) > past
        )
        # A peak or a spur goes out and back once. Outliers do so only by chance.
        turns = self._reversals[b] - self._reversals[a + 1]
        erratic &= (rows <= max(self._chance_run, 1)) | (3 * (turns - 1) >= rows)

        unhealed = lengths(take(self._shifted, b) - take(self._shifted, a))
        long = np.minimum(habits.long[start], habits.long[stop])
        burst = (shorter > _HEALED * np.maximum(unhealed, long)) & (rows <= _BURST * self._rows)
        # It is solid, or a single piece between solid ones. The flanks of a peak are neither.
        is_solid = np.minimum(self.sizes[a + 1], self.sizes[b - 1]) >= SOLID
        is_lone = (b - a == 2) & (np.minimum(self.sizes[a], self.sizes[b]) >= SOLID)
        burst &= (is_solid & (rows >= SOLID * (b - a - 1))) | is_lone

        allowed = (erratic | burst) & (3 * rows < self._rows)
        costs = direct + self._price[b] - self._price[a + 1]
        return a[allowed], b[allowed], costs[allowed]

    def ends(self, side: int, is_curve: bool) -> tuple[IntArray, FloatArray]:
        """The pieces at which the way may start, or on side 1 stop, and the costs of that."""
        order, long = slice(None, None, -1 if side else 1), self._habits.long[-side]
        pieces, sizes = np.arange(self.count)[order], self.sizes[order]
        # On a curve a solid piece is a stroke of its own. On a plot it can be a shifted burst.
        solid = SOLID if is_curve else max(SOLID, _BURST * self._rows / 2)
        most = int(np.argmax((np.cumsum(sizes) > max(_BURST * self._rows, 2)) | (sizes >= solid)))
        rows, leaps = np.cumsum(sizes[:most]), self.leaps[order][:most]
        least = max(self._habits.ends[side], _ERRATIC * long)
        means = np.exp(np.diff(self._logs)[order].cumsum()[rows - 1] / rows)
        erratic = (means > least) & (leaps > least / rows)
        burst = (sizes[:most] >= SOLID) & (leaps > _HEALED * least)
        # The way gets shorter by whatever is cut off, so a cut pays for walking its rows too.
        costs = np.append(
            0.0, (self.extents[order][:most] + LEAP * long).cumsum() + rows * long / 2
        )
        allowed = np.append(True, erratic | burst)
        return pieces[: most + 1][allowed], costs[allowed]
