"""The fewest lines and arcs that pass the targets, each fitted by itself, and their corners.

A circle comes from six moments of its points in closed form (Karimäki 1991). The moments of a long
piece are the sums of those of its parts, so the search can price many pieces at once.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray
from fitkit_core.linalg.ordering import ranks_in_groups
from fitkit_core.optimize.partition import Graph
from fitkit_core.pipeline.tolerance.chords import Chords
from fitkit_plugins.selectors.arcs.chain import Chain, ComplexArray
from fitkit_plugins.selectors.arcs.targets import Targets

# Empirical, all of these. The parts into which the search may cut a piece that is known to fit.
_PARTS = 6
# The rounds in which it drops pieces that miss a target between the nodes.
_ROUNDS = 4
_CLOSER = np.array([-9, -3, -1, 1, 3, 9])
# A piece costs 1, its mean squared error in allowances, and this much more if it is no line.
_BENT = 0.03
# The most that an arc turns, unless it is a whole circle; and the turn at which a path goes back.
_LONGEST, _REVERSAL = 1.9 * np.pi, 0.6 * np.pi
_LEAST_RADIUS = 2.0
# How far the end of a line, and of an arc, can turn for each allowance over its length: the best
# line and parabola miss a kink by those shares. A cubic misfit turns it by so many times its rms.
_LINE_GIVES, _ARC_GIVES, _MISFIT = 2.0, 8.0, 32.0


class _Fit(NamedTuple):
    """Circles near the origin: their direction, curvature and height there, and mean square."""

    along: ComplexArray
    bends: FloatArray
    heights: FloatArray
    squares: FloatArray


class Circles:
    """Lines and arcs between any two targets. On a loop, the first comes again at the end.

    Where the `strictness` of the targets is above 1, errors cost so many times more. That buys
    more pieces and more corners, and in the end the data's own polyline.
    """

    def __init__(self, targets: Targets) -> None:
        self._targets, self.strictness = targets, np.ones(len(targets.points))
        self._points = np.append(targets.points, targets.points[: targets.closed])
        self._allowances = np.append(targets.allowances, targets.allowances[: targets.closed])
        vertices = np.array([self._points.real, self._points.imag]).T
        line = Chords(vertices, 2 * self._allowances)
        # A fit cannot tell whether its points go back, or round twice. A rough polyline can.
        rough = line.split(np.array([0, len(vertices) - 1]), levels=0)
        chords = np.diff(self._points[rough])
        self._ways = np.interp(np.arange(len(vertices)), rough, np.append(0, abs(chords).cumsum()))
        goes_back = np.abs(np.angle(chords[1:] * chords[:-1].conj())) > _REVERSAL
        self._stops = np.concatenate([rough[:1], rough[1:-1][goes_back], rough[-1:]])
        self._known = line.split(self._stops, self._fail, levels=0)

    def fewest(self) -> Chain:
        """The cheapest pieces, which do not quite meet yet."""
        cuts = self._cheapest(self._known, np.zeros(0, np.intp))
        # A second search looks closely round the joints of the first, and past its many nodes.
        closer = self._cheapest(cuts, (cuts[1:-1, None] + _CLOSER).ravel())
        chain = self._chain(closer)
        are_lines = chain.is_line & np.roll(chain.is_line, 1)
        return replace(chain, is_sharp=are_lines | (self.sharpness(chain) > 1))

    def sharpness(self, chain: Chain) -> FloatArray:
        """The angle at the start of each piece, over the most by which the two can give way."""
        targets, last = self._targets, np.arange(len(chain)) - 1
        sizes = np.diff(chain.cuts, append=len(targets.points))
        pieces = np.repeat(np.arange(len(chain)), sizes)
        misses = chain.feet(targets.points, pieces)[1] / targets.allowances
        # Noise is no misfit, and drops out of the products of neighbours.
        products = misses * np.roll(misses, 1) * (np.diff(pieces, prepend=-1) == 0)
        misfit = np.sqrt(np.bincount(pieces, products).clip(0) / sizes)
        leeway = self.strictness[chain.cuts] ** -0.5
        gives = np.where(chain.is_line, _LINE_GIVES, _ARC_GIVES) / chain.lengths
        errs = _MISFIT * misfit / chain.lengths
        room = targets.radii.take(chain.cuts + 1, mode="wrap") * (leeway * gives + errs)
        room += targets.radii[chain.cuts] * (leeway * gives[last] + errs[last])
        # Two circles may also touch a little farther on, where they are parallel.
        (gaps, angles), jumps = chain.gaps(), chain.curvatures - chain.curvatures[last]
        slides = -angles / np.where(jumps, jumps, 1e-100)
        is_near = (2 * slides < chain.lengths) & (-2 * slides < chain.lengths[last])
        apart = np.where(is_near, np.abs(gaps.imag + angles * slides / 2), np.inf)
        found: FloatArray = np.minimum(
            np.abs(angles) / room, apart / (leeway + misfit + misfit[last])
        )
        return found

    def _cheapest(self, cuts: IntArray, others: IntArray) -> IntArray:
        """The best path among some targets, and those that divide these pieces evenly."""
        parts = np.rint(np.linspace(cuts[:-1], cuts[1:], _PARTS + 1)).astype(np.intp)
        nodes = np.union1d(parts, others.clip(0, cuts[-1]))
        moments = self._moments(nodes[:-1], nodes[1:])[0]
        graph = Graph.of(len(nodes), lambda ahead: self._prices(nodes, moments, ahead))
        for _ in range(_ROUNDS):
            if (path := graph.cheapest()) is None:
                break
            if not (fails := self._fail(nodes[path[:-1]], nodes[path[1:]])).any():
                return nodes[path]
            graph.forbid(path[:-1][fails], path[1:][fails])
        return cuts if path is None else nodes[path]

    def _chain(self, cuts: IntArray) -> Chain:
        starts, stops = cuts[:-1], cuts[1:]
        (line, straight), (arc, bent) = self._tested(starts, stops)
        is_line = self._price(starts, stops, line, straight, 0) <= self._price(
            starts, stops, arc, bent, _BENT
        )
        is_line = np.where(np.minimum(straight, bent) <= 1, is_line, straight <= bent)
        fit = _Fit(*(np.where(is_line, *pair) for pair in zip(line, arc, strict=True)))
        root = np.sqrt(np.maximum(1 - 2 * fit.bends * fit.heights, 1e-6))
        origins, ones = (
            self._points[starts] + 2j * fit.along * fit.heights / (1 + root),
            1 + 0 * root,
        )
        chain = Chain(
            origins, np.angle(fit.along), fit.bends / root, ones, is_line, is_line, starts
        )
        # The feet show which way each circle is followed, and how far.
        rows, pieces = _rows(starts, stops)
        steps = np.diff(chain.feet(self._points[rows], pieces)[0])
        turns = steps * chain.curvatures[pieces[1:]]
        steps *= 1 - 2 * np.pi * np.rint(turns / (2 * np.pi)) / np.where(turns, turns, 1)
        ways = np.bincount(pieces[1:], steps * (np.diff(pieces) == 0))
        return replace(
            chain,
            headings=chain.headings + np.pi * (ways < 0),
            curvatures=chain.curvatures * np.where(ways < 0, -1, 1),
        ).between(0 * ones, np.maximum(np.abs(ways), 0.1))

    def _moments(self, starts: IntArray, stops: IntArray) -> tuple[ComplexArray, ComplexArray]:
        """Those of each piece about its start, by length; and the offsets of its targets."""
        rows, pieces = _rows(starts, stops)
        z = self._points[rows] - self._points[starts][pieces]
        runs = np.abs(np.diff(z)) * (is_inside := np.diff(pieces) == 0)
        w = (np.append(runs, 0) + np.append(0, runs) + 1e-9) / self._allowances[rows] ** 2
        q, firsts = z.real**2 + z.imag**2, np.flatnonzero(np.append(True, ~is_inside))
        terms = (w, w * z, w * q, w * z * z, w * q * z, w * q * q)
        return np.array([np.add.reduceat(each, firsts) for each in terms]), z

    def _tested(self, starts: IntArray, stops: IntArray) -> list[tuple[_Fit, FloatArray]]:
        """The line and the circle of each piece, with half the range of their signed errors."""
        (moments, z), (rows, pieces) = self._moments(starts, stops), _rows(starts, stops)
        firsts, found = np.flatnonzero(np.diff(pieces, prepend=-1)), []
        for fit in (_fitted(moments, False), _fitted(moments, True)):
            errors = (z * fit.along.conj()[pieces]).imag - fit.heights[pieces]
            errors = (errors - fit.bends[pieces] / 2 * np.abs(z) ** 2) / self._allowances[rows]
            ranges = np.maximum.reduceat(errors, firsts) - np.minimum.reduceat(errors, firsts)
            found.append((fit, np.where(self._overwinds(starts, stops, fit), np.inf, ranges / 2)))
        return found

    def _fail(self, starts: IntArray, stops: IntArray) -> BoolArray:
        (_, straight), (_, bent) = self._tested(starts, stops)
        return (straight > 1) & (bent > 1)

    def _overwinds(self, starts: IntArray, stops: IntArray, fit: _Fit) -> BoolArray:
        is_loop = self._targets.closed & (stops - starts == len(self._points) - 1)
        turns = (self._ways[stops] - self._ways[starts]) * np.abs(fit.bends)
        # A circle that is no larger than the tolerance passes any points near it, in any order.
        is_wound = (turns > _LONGEST) | (np.abs(fit.bends) > 1 / _LEAST_RADIUS)
        return np.asarray(np.where(is_loop, np.abs(turns - 2 * np.pi) > np.pi / 2, is_wound))

    def _prices(self, nodes: IntArray, moments: ComplexArray, ahead: IntArray) -> FloatArray:
        """The fits have all the targets, and are tested at the nodes."""
        rows, width = nodes[ahead], ahead.shape[1] - 1
        starts, stops = rows[:, :1], rows[:, 1:]
        z = self._points[rows] - self._points[starts]
        parts = moments[:, ahead[:, :-1].clip(max=len(nodes) - 2)]
        sums, q, prices = _shifted(parts, z[:, :-1]).cumsum(axis=2), np.abs(z) ** 2, []
        terms = np.stack([z.real, z.imag, q, np.ones_like(q)], 2) / self._allowances[rows, None]
        for extra in (0, _BENT):
            fit = _fitted(sums, extra > 0)
            factors = np.stack([-fit.along.imag, fit.along.real, -fit.bends / 2, -fit.heights], 1)
            worst = np.ptp(terms @ factors * np.tri(width + 1).T[:, 1:], axis=1) / 2
            worst[self._overwinds(starts, stops, fit)] = np.inf
            prices.append(self._price(starts, stops, fit, worst, extra))
        following = self._stops[self._stops[:-1].searchsorted(starts, "right")]
        return np.where(stops <= following, np.minimum(*prices), np.inf)

    def _price(
        self, starts: IntArray, stops: IntArray, fit: _Fit, worst: FloatArray, extra: float
    ) -> FloatArray:
        totals = np.append(0, self.strictness.cumsum())
        ends = np.minimum(stops, len(totals) - 1)
        strictness = (totals[ends] - totals[starts]) / np.maximum(ends - starts, 1)
        squares = np.minimum(fit.squares, worst**2).round(7)
        return np.where(worst <= 1, 1 + extra + strictness * squares, np.inf)


def _rows(starts: IntArray, stops: IntArray) -> tuple[IntArray, IntArray]:
    """The targets of each piece, with both its ends; and the piece of each."""
    sizes = stops - starts + 1
    return starts.repeat(sizes) + ranks_in_groups(sizes), np.repeat(np.arange(len(sizes)), sizes)


def _fitted(moments: ComplexArray, may_bend: bool) -> _Fit:
    """The least-squares circles, or lines: the principal axis, once |z|^2 is fitted out."""
    z, q, zz, zq, qq = moments[1:] / moments[0]
    zq = zq - z * q
    slopes = may_bend * zq / (np.abs(qq - q * q) + 1e-12)
    spread, skew = (q - z * z.conj() - slopes * zq.conj()).real, zz - z * z - slopes * zq
    along = np.exp(0.5j * np.angle(skew))
    halves, squares = (slopes / along).imag, np.maximum(spread - np.abs(skew), 0) / 2
    return _Fit(along, 2 * halves, (z / along).imag - halves * q.real, squares)


def _shifted(moments: ComplexArray, by: ComplexArray) -> ComplexArray:
    """The sums of w times 1, z, |z|^2, z^2, z |z|^2 and |z|^4, with so much added to each z."""
    (w, z, q, zz, zq, qq), back, size = moments, by.conj(), np.abs(by) ** 2
    cross = (z * back).real
    return np.array(
        [
            w,
            z + w * by,
            q + 2 * cross + w * size,
            zz + (2 * z + w * by) * by,
            zq + back * zz + by * (2 * q + by * z.conj()) + size * (2 * z + w * by),
            qq + (4 * zq * back + 2 * zz * back**2).real + size * (4 * q + 4 * cross + w * size),
        ]
    )
