"""The fewest chords among a polyline's vertices that keep near the others, and its corners."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, IntArray, lengths
from fitkit_core.linalg.ordering import ranks_in_groups
from fitkit_core.optimize.partition import Graph

# Empirical, all of these. The search gets its nodes from so many levels of splitting beyond
# Douglas and Peucker's, or one less if there are so many nodes already.
_FINER, _MANY = 3, 1000
# The rounds in which it drops the chords that miss a vertex between the nodes, or cross.
_ROUNDS = 8
# Their method can take one level for each vertex. After so many, splits keep away from the ends.
_LEVELS = 100

# For some vertices to keep, the (n, 2) numbers of their chords that must not cross, and do.
Crossings = Callable[[IntArray], IntArray]


@dataclass(frozen=True, eq=False)
class Chords:
    """A polyline, each of whose (n, d) `vertices` is to be within its `allowances` of a chord.

    With `places`, that is measured at the vertex's own parameter, and else at the nearest one. If
    it is `closed`, its last vertex is its first, and the numbers of vertices may run on past that.
    """

    vertices: FloatArray
    allowances: FloatArray
    places: FloatArray | None = None
    closed: bool = False

    def fewest(self, crossings: Crossings | None = None) -> IntArray:
        """The vertices to keep: no more than Douglas-Peucker's, unless those have a crossing."""
        crossed = crossings or (lambda _: np.zeros((0, 2), np.intp))
        kept = self._fewest(crossed)
        if not self.closed or self.places is not None or len(kept) < 4:
            return kept
        # A loop need not keep its first vertex, so it is begun again at one that was chosen.
        first = kept[len(kept) // 2]
        other = first + self.begun_at(first)._fewest(lambda cuts: crossed(cuts + first))
        return min(kept, other, key=len)

    def begun_at(self, first: int) -> "Chords":
        """The same loop from another vertex."""
        rows = self.wrapped(first + np.arange(len(self.vertices)))
        return replace(self, vertices=self.vertices[rows], allowances=self.allowances[rows])

    def wrapped(self, numbers: IntArray) -> IntArray:
        """The rows of the vertices with these numbers."""
        return numbers % (len(self.vertices) - 1) if self.closed else numbers

    def sharpness(self, kept: IntArray, radii: FloatArray) -> FloatArray:
        """How far the chords between the `kept` vertices turn at each of them but the last.

        The unit is the turn by which both could give way, within the `radii` of the edges that meet
        there. So a corner has no fixed angle: long straight arms make a slight turn sharp. On a
        smooth curve it is at most about 4, since a chord meets its arc at 4 sags over its length.
        """
        rows = self.wrapped(kept)
        chords = np.diff(self.vertices[rows], axis=0)
        runs = lengths(chords) if self.places is None else np.diff(self.places[kept])
        runs = np.maximum(runs, TINY**0.25)
        slopes, before = chords / runs[:, None], np.arange(len(runs)) - 1
        turns = lengths(slopes - slopes[before])
        if self.places is None:
            turns = 2 * np.arcsin(np.minimum(turns / 2, 1))
        found: FloatArray = turns / (radii[rows[:-1]] / runs + radii[rows[:-1] - 1] / runs[before])
        found[0] *= self.closed
        return found

    def split(
        self,
        cuts: IntArray,
        fail: Callable[[IntArray, IntArray], BoolArray] | None = None,
        levels: int = _LEVELS,
    ) -> IntArray:
        """Cut each piece that fails at its farthest vertex, and so on (Douglas and Peucker 1973).

        `fail` tests the pieces from some starts to some stops. By default they are chords.
        """
        starts, stops, found = cuts[:-1], cuts[1:], [cuts]
        while (is_long := stops - starts > 1).any():
            starts, stops = starts[is_long], stops[is_long]
            worst, at = self._worst(starts, stops)
            if len(found) > levels:
                at = self._worst(starts, stops, margin=0.25)[1]
            fails = fail(starts, stops) if fail else worst > 1
            found.append(at := at[fails])
            starts, stops = np.append(starts[fails], at), np.append(at, stops[fails])
        return np.sort(np.concatenate(found))

    def ranks(self, kept: IntArray) -> FloatArray:
        """For each vertex but the last, the number of its chord plus how far along that it is."""
        chords = np.repeat(np.arange(len(kept) - 1), np.diff(kept))
        rows, ranks = self.wrapped(np.arange(kept[0], kept[-1])), np.empty(len(chords))
        ends = kept if self.places is not None else self.wrapped(kept)
        ranks[rows] = chords + self._offsets(ends[chords], ends[chords + 1], rows)[0]
        return ranks

    def _fewest(self, crossings: Crossings) -> IntArray:
        """The search sees only its nodes, so each path is tested on all the vertices."""
        nodes = kept = plain = self.split(np.array([0, len(self.vertices) - 1]))
        if len(plain) == 2:  # A loop needs a second vertex, however small it is.
            return self._halved(plain, (np.diff(plain) > 1) & self.closed)
        for _ in range(_FINER - (2**_FINER * len(plain) > 2 * _MANY)):
            nodes = self._halved(nodes, np.diff(nodes) > 1)
        graph = Graph.of(len(nodes), lambda ahead: self._prices(nodes[ahead]))
        for _ in range(_ROUNDS):
            if (path := graph.cheapest()) is None or len(path) > len(plain):
                break
            kept = nodes[path]
            errors = self._worst(kept[:-1], kept[1:])[0]
            if not len(wrong := np.flatnonzero(errors > 1)):
                if not len(pairs := crossings(kept)):
                    return kept
                wrong = pairs[np.arange(len(pairs)), errors[pairs].argmax(axis=1)]
            graph.forbid(path[wrong], path[wrong + 1])
        return min((self._mended(each, crossings) for each in (kept, plain)), key=len)

    def _mended(self, cuts: IntArray, crossings: Crossings) -> IntArray:
        """With the chords split that miss a vertex or cross."""
        while True:
            cuts = self.split(cuts)
            is_crossed = np.isin(np.arange(len(cuts) - 1), crossings(cuts)) & (np.diff(cuts) > 1)
            if not is_crossed.any():
                return cuts
            cuts = self._halved(cuts, is_crossed)

    def _halved(self, cuts: IntArray, chosen: BoolArray) -> IntArray:
        if not chosen.any():
            return cuts
        return np.union1d(cuts, self._worst(cuts[:-1][chosen], cuts[1:][chosen])[1])

    def _offsets(
        self, starts: IntArray, stops: IntArray, rows: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """The shares and the squared distances, for any indices that broadcast."""
        origins = [column[starts] for column in self.vertices.T]
        steps, aways = (
            [column[each] - origin for column, origin in zip(self.vertices.T, origins, strict=True)]
            for each in (stops, rows)
        )
        if self.places is None:
            scale = 1 / (sum(step * step for step in steps) + TINY)
            shares = sum(away * (step * scale) for away, step in zip(aways, steps, strict=True))
            shares = np.clip(shares, 0, 1)
        else:
            origin = self.places[starts]
            shares = (self.places[rows] - origin) / np.maximum(self.places[stops] - origin, 1e-300)
            shares = np.minimum(shares, 1)
        squares = sum((away - shares * step) ** 2 for away, step in zip(aways, steps, strict=True))
        return shares, np.asarray(squares)

    def _worst(
        self, starts: IntArray, stops: IntArray, margin: float = 0.0
    ) -> tuple[FloatArray, IntArray]:
        """For each chord, the largest squared distance in allowances, and the vertex with it."""
        skipped = (margin * (stops - starts - 1)).astype(np.intp)
        counts = np.maximum(stops - starts - 1 - 2 * skipped, 1)
        rows = np.repeat(starts + skipped + 1, counts) + ranks_in_groups(counts)
        squares = self._offsets(starts.repeat(counts), stops.repeat(counts), rows)[1]
        errors, firsts = squares / self.allowances[rows] ** 2, counts.cumsum() - counts
        worst = np.maximum.reduceat(errors, firsts)
        peaks = np.flatnonzero(errors == worst.repeat(counts))
        return worst, rows[peaks[peaks.searchsorted(firsts)]]

    def _prices(self, ahead: IntArray) -> FloatArray:
        """1 for a chord that keeps near the nodes that it passes, and a little for how near."""
        rows, width = ahead.T[1:], ahead.shape[1] - 1
        errors = self._offsets(ahead[:, 0], rows[None], rows[:, None])[1]
        errors *= np.tri(width).T[..., None] / self.allowances[rows[:, None]] ** 2
        worst = errors.max(axis=0).T
        return np.where(worst <= 1, 1 + np.round(worst, 6) / len(self.vertices), np.inf)
