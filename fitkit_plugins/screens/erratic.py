"""The evidence against pieces of a path. There are two kinds here, and a third in `bursts`:

- erratic rows: the mean step through them is much longer than the one step past them;
- an end that leaps much further than the path ever does.

A long step is no evidence by itself, so a gap, a sparse stretch and a pen lift all stay.
"""

import numpy as np

from fitkit_core.linalg.arrays import TINY, BoolArray, IntArray, lengths, row_dots
from fitkit_core.linalg.threads import by_rows
from fitkit_core.plugin import FloatArray
from fitkit_plugins._shared.paths import running_sum, take
from fitkit_plugins.screens.scales import DETOUR, LEAP, SOLID, Line, Scales

# All these constants are empirical.
# Rows are erratic if their mean step is this many times the scatter.
_ERRATIC = 3.0
# A burst or a detached end has at most this share of the rows.
MOST_AT_ONCE = 0.08
# A bypass skips up to so many pieces, unless it joins a solid piece to one of the next few.
MOST_SKIPPED = 16
# Independent outliers also come in runs. A run is too long for that if the expected number of
# such runs is below this.
_UNLIKELY = 0.05

Edges = tuple[IntArray, IntArray, FloatArray]
Which = IntArray | slice


class Fragments:
    """The pieces of a path between its leaps, with running sums by which to judge any bypass.

    The curve has `rows` rows; the line has more if it goes round a closed one more than once.
    """

    def __init__(self, line: Line, scales: Scales, rows: int) -> None:
        cuts = _cuts(line, scales)
        self.first, self.last = np.append(0, cuts + 1), np.append(cuts, len(line) - 1)
        self._heads, self._tails = (
            take(line.points, self.first),
            take(line.points, self.last),
        )
        self.count, self.sizes = len(cuts) + 1, self.last - self.first + 1
        self.leaps, self.extents = line.steps[cuts], lengths(self._tails - self._heads)
        self._scales, self._rows, leaps = scales, rows, self._heads[1:] - self._tails[:-1]
        # Each pair below holds the values at the pieces' first rows, and those at their last.
        # Mean steps are geometric, so that a few very long ones do not condemn the rest.
        logs = np.zeros(len(line))
        by_rows(_log_of_larger, line.steps, scales.scatter[1:], logs[:-1])
        reached = running_sum(np.add.reduceat(logs, self.first))
        self._logs = reached[:-1], reached[1:] - logs[self.last]
        scatters = scales.scatter[self.first], scales.scatter[self.last]
        self._erratic = np.log(_ERRATIC * scatters[0] + TINY), np.log(_ERRATIC * scatters[1] + TINY)
        self._leapt = running_sum(self.leaps)
        self._reversals = running_sum(np.append(0.0, row_dots(leaps[1:], leaps[:-1]) < 0))
        self._skipping = running_sum(self.extents + LEAP * scatters[0])
        self._chance_run = np.log(_UNLIKELY / len(line)) / np.log(np.clip(scales.share, 1e-9, 0.9))

    def ways(self) -> list[Edges]:
        """The steps from each piece to the next, and those past erratic rows."""
        every = np.arange(self.count)
        edges = [(every[:-1], every[1:], self.leaps), *by_rows(self._short_bypasses, every)]
        solid = every[self.sizes >= SOLID]
        for lag in range(1, SOLID):
            far = solid[lag:] - solid[:-lag] > MOST_SKIPPED
            edges.append(self._bypasses(solid[:-lag][far], solid[lag:][far]))
        return edges

    def _short_bypasses(self, starts: IntArray) -> Edges:
        """The bypasses from a run of consecutive pieces to those a little further on."""
        first, pairs = int(starts[0]), [(starts[:0], starts[:0])]
        for lag in range(2, min(MOST_SKIPPED + 1, self.count - first)):
            # Slices gather nothing, so a necessary condition is cheap to test on them.
            stop = min(first + len(starts), self.count - lag)
            a, b = slice(first, stop), slice(first + lag, stop + lag)
            suspects = first + np.flatnonzero(self._is_rough(a, b)[0])
            pairs.append((suspects, suspects + lag))
        return self._bypasses(*map(np.concatenate, zip(*pairs, strict=True)))

    def _is_rough(self, a: Which, b: Which) -> tuple[BoolArray, FloatArray]:
        """Whether the steps between two pieces far exceed the scatter, and their mean logarithm."""
        mean = (self._logs[0][b] - self._logs[1][a]) / (self.first[b] - self.last[a])
        return mean > np.minimum(self._erratic[1][a], self._erratic[0][b]), mean

    def _bypasses(self, a: IntArray, b: IntArray) -> Edges:
        """Those of the steps from piece a to piece b that have evidence, and their costs."""
        direct = lengths(take(self._heads, b) - take(self._tails, a))
        worth = np.flatnonzero(self._leapt[b] - self._leapt[a] > DETOUR * direct)
        a, b, direct = a[worth], b[worth], direct[worth]
        rows = self.first[b] - self.last[a] - 1
        shorter = np.minimum(self.leaps[a], self.leaps[b - 1])
        is_erratic = self._are_erratic(a, b, rows, shorter, direct)
        a, b = a[is_erratic], b[is_erratic]
        return a, b, direct[is_erratic] + self._skipping[b] - self._skipping[a + 1]

    def _are_erratic(
        self, a: IntArray, b: IntArray, rows: IntArray, shorter: FloatArray, direct: FloatArray
    ) -> BoolArray:
        scales, (is_rough, mean) = self._scales, self._is_rough(a, b)
        # In a run, one outlier could lend its evidence to a corner, so the bar stays high.
        past = np.where(rows > 1, DETOUR, scales.detour) * np.maximum(
            direct, np.minimum(scales.into[self.last[a]], scales.out[self.first[b]])
        )
        erratic = is_rough & (np.exp(mean) > past) & (shorter * np.maximum(rows / SOLID, 1) > past)
        # A peak or a spur goes out and back once. Outliers do so only by chance.
        turns = self._reversals[b] - self._reversals[a + 1]
        found: BoolArray = erratic & (
            (rows <= max(self._chance_run, 1)) | (3 * (turns - 1) >= rows)
        )
        return found

    def ends(self, side: int) -> tuple[IntArray, FloatArray]:
        """The pieces at which the path may start, or on side 1 stop, and the costs of that."""
        order, long = slice(None, None, -1 if side else 1), self._scales.long[-side]
        pieces, sizes = np.arange(self.count)[order], self.sizes[order]
        is_beyond = np.cumsum(sizes) > max(MOST_AT_ONCE * self._rows, 2)
        most = int(np.argmax(is_beyond | (sizes >= SOLID)))
        rows = np.cumsum(sizes[:most])
        least = max(self._scales.ends[side], _ERRATIC * long)
        reached = self._logs[side][order][: most + 1]
        logs = (reached[1:] - reached[0]) * (-1 if side else 1)
        # The path gets shorter by whatever is cut off, so a cut pays for walking its rows too.
        costs = np.append(
            0.0, (self.extents[order][:most] + LEAP * long).cumsum() + rows * long / 2
        )
        allowed = np.append(True, np.exp(logs / rows) > least)
        return pieces[: most + 1][allowed], costs[allowed]


def _cuts(line: Line, scales: Scales) -> IntArray:
    """The steps that are leaps, or that lead to or from a spike."""

    def are_spikes(least: FloatArray, past: FloatArray, scatter: FloatArray) -> BoolArray:
        return least > scales.detour * np.maximum(past, scatter)

    spikes = np.concatenate(by_rows(are_spikes, line.least_steps, line.past, scales.scatter[1:-1]))
    is_cut = np.concatenate(by_rows(lambda a, b: a > LEAP * b, line.steps, scales.long[1:]))
    is_cut[1:] |= spikes
    is_cut[:-1] |= spikes
    return np.flatnonzero(is_cut)


def _log_of_larger(first: FloatArray, second: FloatArray, out: FloatArray) -> None:
    np.log(np.maximum(first, second) + TINY, out=out)
