"""The points that a chain of arcs must pass, and how far a chain is from them."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, IntArray
from fitkit_core.linalg.ordering import ranks_in_groups
from fitkit_plugins.selectors.arcs.chain import Chain, ComplexArray

# Empirical: a chord gets so many targets of its own if an arc might leave it by this share of its
# radius.
_ON_CHORD, _VISIBLE = 3, 0.25


@dataclass(frozen=True, eq=False)
class Targets:
    """The vertices of the data and some points on their chords, in order.

    Each has its `allowances`, and the `radii` of the corridor on the way to it.
    """

    closed: bool
    points: ComplexArray
    allowances: FloatArray
    radii: FloatArray
    is_vertex: BoolArray

    @classmethod
    def of(
        cls, vertices: ComplexArray, allowances: FloatArray, radii: FloatArray, closed: bool
    ) -> Targets:
        """Those of a corridor, whose last vertex is its first if it is closed."""
        chords = np.diff(vertices)
        runs = np.abs(chords)
        # An arc may meet a chord at the angle of the next one, and what that one's ends allow.
        turns, slack = np.abs(np.angle(chords * np.roll(chords, 1).conj())), 1 / (runs + 1)
        angles = np.maximum(turns + np.roll(slack, 1), np.roll(turns + slack, -1))
        angles[[0, -1]] += np.pi * (not closed)
        is_long = (runs > 2 * radii) & (runs * angles / 8 > _VISIBLE * radii)
        counts = np.append(1 + _ON_CHORD * is_long, int(not closed))
        rows, ranks = np.repeat(np.arange(len(counts)), counts), ranks_in_groups(counts)
        points = vertices[rows] + ranks / counts[rows] * np.append(chords, 0)[rows]
        radii = radii[rows - (ranks == 0)]
        return cls(closed, points, np.where(ranks, radii, allowances[rows]), radii, ranks == 0)

    def begun_at(self, first: int) -> Targets:
        """The same loop from another target."""
        arrays = (getattr(self, each.name) for each in fields(self)[1:])
        return Targets(self.closed, *(np.roll(each, -first) for each in arrays))

    def nearest(self, places: ComplexArray, rows: IntArray) -> ComplexArray:
        """The nearest point to each place on the way to one of the targets."""
        ends = self.points.take(rows, mode="wrap")
        back = self.points.take(rows - 1, mode="wrap") - ends
        shares = ((places - ends) * back.conj()).real / (np.abs(back) ** 2 + TINY**0.5)
        return np.asarray(ends + shares.clip(0, 1) * back)


@dataclass(frozen=True, eq=False)
class Placed:
    """A chain, and a row for each target and then each joint, which must keep to the corridor too.

    A row has its piece, its station there, and its residual: forwards + i to the left. Only one
    that `is_beyond` an end of its piece has the first part.
    """

    chain: Chain
    targets: Targets
    pieces: IntArray
    stations: FloatArray
    residuals: ComplexArray
    allowances: FloatArray
    is_beyond: BoolArray

    @classmethod
    def of(cls, chain: Chain, targets: Targets) -> Placed:
        """The targets go to the pieces in their order, with the cuts where they are nearest."""
        chain, count = _recut(chain, targets), len(targets.points)
        sizes = np.diff(chain.cuts, append=chain.cuts[0] + count)
        pieces = np.roll(np.repeat(np.arange(len(chain)), sizes), chain.cuts[0])
        stations, offsets = chain.feet(targets.points, pieces)
        if not targets.closed:  # Or else the curve could grow past the data at no cost.
            stations[[0, -1]] = -np.inf, np.inf
        joints = np.arange(not targets.closed, len(chain))
        on_chords = targets.nearest(chain.at(-chain.lengths / 2)[0], chain.cuts)[joints]
        points, pieces = np.append(targets.points, on_chords), np.append(pieces, joints)
        stations, residuals = np.append(stations, np.full(len(joints), -np.inf)), 0 * points
        reach, residuals[:count] = chain.lengths[pieces] / 2, 1j * offsets
        is_beyond, stations = np.abs(stations) > reach, stations.clip(-reach, reach)
        ends, tangents = chain.at(stations[is_beyond], pieces[is_beyond])
        residuals[is_beyond] = (points[is_beyond] - ends) / tangents
        allowances = np.append(targets.allowances, targets.radii[chain.cuts[joints] % count])
        return cls(chain, targets, pieces, stations, residuals, allowances, is_beyond)

    @cached_property
    def errors(self) -> FloatArray:
        """The distances, in allowances."""
        return np.asarray(np.abs(self.residuals) / self.allowances)


def _recut(chain: Chain, targets: Targets) -> Chain:
    """Each cut may go anywhere between the middle targets of its two pieces."""
    count, cuts = len(targets.points), chain.cuts
    middles = (cuts + np.append(cuts[1:], cuts[0] + count) + 1) // 2
    if targets.closed:
        middles = np.append(middles[-1] - count, middles)
    elif len(middles := middles.clip(1, count - 1)) == 1:
        return chain
    sizes = np.diff(middles)
    joints = np.arange(len(chain) - len(sizes), len(chain))
    points, later = targets.points[np.arange(middles[0], middles[-1]) % count], joints.repeat(sizes)

    def squares(pieces: IntArray) -> FloatArray:
        stations, offsets = chain.feet(points, pieces)
        beyond = np.abs(stations) - chain.lengths[pieces] / 2
        return np.asarray(offsets**2 + beyond.clip(0) ** 2)

    # The logarithm keeps the far targets from swamping the running sum.
    losses = np.append(0, np.cumsum(np.log((1 + squares(later - 1)) / (1 + squares(later)))))
    places = np.repeat(middles[:-1], sizes + 1) + ranks_in_groups(sizes + 1)
    apexes = chain.at(-chain.lengths / 2)[0][joints].repeat(sizes + 1)
    apart = np.abs(apexes - targets.nearest(apexes, places)) / targets.radii[places % count]
    losses, firsts = losses[places - middles[0]] + apart**4, np.cumsum(sizes + 1) - sizes - 1
    least = np.flatnonzero(losses == np.minimum.reduceat(losses, firsts).repeat(sizes + 1))
    chosen = places[least[least.searchsorted(firsts)]]
    return replace(chain, cuts=np.append(cuts[: joints[0]], chosen))
