"""Reduces a cloud to a polyline along its middle. All thresholds are empirical."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fitkit_core.plugin import FloatArray, Sample
from fitkit_core.toolkit.arrays import TINY, BoolArray, IntArray, lengths, row_dots, some_rows
from fitkit_core.toolkit.paths import isolated, running_sum, spans, spreads, take, units
from fitkit_core.toolkit.running import cached_property
from fitkit_plugins.parameterizations.screened import screened
from fitkit_plugins.parameterizations.tour import tour

_PROBES = 200
_LEAST_NEIGHBOURS = 6
# A neighbourhood spans the band once its width is less than this share of its length.
_ELONGATED = 0.38
_NEARLY_ELONGATED = 0.5
# The same for three points, which are often thin by chance.
_IN_LINE = 0.1
# Nodes are this many standard deviations of the band apart, so that one chain of them covers it.
_NODE_WIDTHS = 3.5
_POINTS_PER_NODE = 8
_FEW_NODES = 250
# A cell is on the fringe with under this share of the points of one within so many spacings.
_FRINGE_SHARE = 0.25
_FRINGE_NODES = 5.0
_LARGEST_CLUSTER = 0.08
_ROUNDS = 2
_CANDIDATES = 3
_OVERHANG = 2.0
# A crossing's arms are so many links long, meet within so many, and are straight to this cosine.
_ARM = 4
_TOUCHING = 3.0
_STRAIGHT = 0.9
_STRAIGHTER = 0.5
_MOST_CROSSINGS = 20


@dataclass(frozen=True, eq=False)
class Skeleton:
    """Nodes in order, and the standard deviation of the points across them."""

    nodes: FloatArray
    closed: bool
    width: float

    @cached_property
    def vertices(self) -> FloatArray:
        """The nodes, with the first again if the polyline is closed."""
        return np.vstack([self.nodes, self.nodes[:1]]) if self.closed else self.nodes

    @cached_property
    def arc(self) -> FloatArray:
        """The length up to each vertex."""
        return running_sum(spans(self.vertices))

    def project(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The arc length at each point's foot, and its distance from the polyline.

        An open polyline is extended a little, since its end nodes lie inside the cloud.
        """
        from scipy.spatial import KDTree

        chords, steps = np.diff(self.vertices, axis=0), np.diff(self.arc)
        chords /= np.maximum(steps, TINY)[:, None]
        lows, highs = np.zeros_like(steps), steps.copy()
        if not self.closed:
            lows[0] -= _OVERHANG * np.median(steps)
            highs[-1] += _OVERHANG * np.median(steps)
        ranks = range(1, min(_CANDIDATES, len(self.nodes)) + 1)
        nearest = KDTree(self.nodes).query(points, ranks)[1].T
        arc, least = np.zeros(len(points)), np.full(len(points), np.inf)
        for link in np.vstack([nearest, nearest - 1]) % len(chords):
            away, heading = points - take(self.vertices, link), take(chords, link)
            along = row_dots(away, heading)
            within = along.clip(lows[link], highs[link])
            distances = lengths(away - within[:, None] * heading)
            arc = np.where(distances < least, self.arc[link] + within, arc)
            least = np.minimum(least, distances)
        return arc, least


def skeleton(points: FloatArray, closed: bool) -> Skeleton:
    """The middle line of at least two distinct points."""
    width, crowd = _band(points)
    points = points[~isolated(points, points, 1, crowd)]
    width, crowd = _band(points)
    centres, cells = _net(points, _NODE_WIDTHS * width)
    central = np.flatnonzero(~_fringe(centres, np.bincount(cells), _NODE_WIDTHS * width))
    if len(central) < 2:
        return Skeleton(points[tour(points, False)[[0, -1]]], closed, width)
    found = Skeleton(centres[central], closed, width)
    for _ in range(_ROUNDS):
        ordered = found.nodes[tour(found.nodes, closed)]
        sound = _crossed(_without_strays(ordered, closed), closed)
        found = _centred(Skeleton(sound, closed, width), points)
        if not width and len(sound) == len(ordered):
            break
    return found


def _without_strays(nodes: FloatArray, closed: bool) -> FloatArray:
    """The nodes in order without short excursions. A long one is more likely out of place."""
    strays = screened(Sample(nodes, closed=closed))
    stretches = np.cumsum(~strays)
    sizes = np.bincount(stretches, strays)[stretches]
    return nodes[~strays | (sizes > max(_LARGEST_CLUSTER * len(nodes), 2))]


def _crossed(nodes: FloatArray, closed: bool) -> FloatArray:
    """The nodes with two corners that touch made into a crossing, if that is straight both ways.

    The tour judges a turn by one link on each side, and at a crossing those are blurred.
    """
    from scipy.spatial import KDTree

    nodes, count = nodes.copy(), len(nodes)
    for _ in range(_MOST_CROSSINGS if count > 8 * _ARM else 0):
        reach = _TOUCHING * np.median(spans(nodes))
        i, j = KDTree(nodes).query_pairs(reach, output_type="ndarray").T
        apart = (j - i > 2 * _ARM) & (j - i < count - 2 * _ARM)
        apart &= closed | ((i >= _ARM) & (j < count - _ARM))
        i, j = i[apart], j[apart]
        into = units(nodes - np.roll(nodes, _ARM, axis=0))
        out = np.roll(into, -_ARM, axis=0)
        now = row_dots(into[i], out[i]) + row_dots(into[j], out[j])
        then = -row_dots(into[i], into[j]) - row_dots(out[i], out[j])
        straighter = np.where(then > now + _STRAIGHTER, then, 0) / 2
        if straighter.max(initial=0) < _STRAIGHT:
            break
        stretch = slice(i[straighter.argmax()] + 1, j[straighter.argmax()] + 1)
        nodes[stretch] = nodes[stretch][::-1]
    return nodes


def _band(points: FloatArray) -> tuple[float, int]:
    """The band's standard deviation across, and how many neighbours it takes to see a band.

    If the fewest neighbours show it already, the points are sparser than they are noisy. What
    spread there is may then be curvature, and the band is taken to have no width.
    """
    from scipy.spatial import KDTree

    tree, probes = KDTree(points), points[some_rows(len(points), _PROBES)]

    def measure(count: int) -> tuple[float, float]:
        sizes = spreads(points[tree.query(probes, count)[1]])
        ratios = sizes[:, 1] / np.maximum(sizes[:, 0], TINY)
        return float(np.median(ratios)), float(np.median(sizes[:, 1]))

    best, count = (np.inf, 0.0, 0), _LEAST_NEIGHBOURS
    if len(points) < 4 * count or measure(3)[0] < _IN_LINE:
        return best[1:]
    while 4 * count <= len(points) and best[0] > _ELONGATED:
        ratio, width = measure(count)
        if ratio > best[0] and best[0] < _NEARLY_ELONGATED and best[1]:
            break  # The neighbourhoods have begun to take in another branch.
        best = min(best, (ratio, width if count > _LEAST_NEIGHBOURS else 0.0, count))
        count += count // 3
    return best[1:]


def _net(points: FloatArray, spacing: float) -> tuple[FloatArray, IntArray]:
    """The means of cells about this far apart, or more among many points; each point's cell."""
    from scipy.spatial import KDTree

    tree = KDTree(points)
    if len(points) > _FEW_NODES:
        share = min(len(points) // _FEW_NODES, _POINTS_PER_NODE)
        spacing = max(spacing, float(np.median(tree.query(points, [share + 1])[0])))
    # Dense places go first, since they are in the middle of the band.
    crowds = tree.query_ball_point(points, spacing, return_length=True)
    free, seeds = np.ones(len(points), bool), []
    for row in np.argsort(-crowds, kind="stable"):
        if free[row]:
            seeds.append(row)
            free[tree.query_ball_point(points[row], spacing)] = False
    cells = KDTree(points[seeds]).query(points)[1]
    return _means(points, cells), cells


def _fringe(centres: FloatArray, sizes: IntArray, spacing: float) -> BoolArray:
    """The cells that hold few points beside one that holds many."""
    from scipy.spatial import KDTree

    near = KDTree(centres).query(centres, 12, distance_upper_bound=_FRINGE_NODES * spacing)[1]
    fringe: BoolArray = sizes < _FRINGE_SHARE * np.append(sizes, 0)[near].max(axis=1)
    return fringe


def _centred(found: Skeleton, points: FloatArray) -> Skeleton:
    """The skeleton with its nodes at the means of slices across the band, which irons it out."""
    if not found.width:
        return found
    arc, distances = found.project(points)
    spacing = max(_NODE_WIDTHS * found.width, float(np.median(np.diff(found.arc))))
    points, arc = points[distances <= spacing], arc[distances <= spacing]
    count = max(round(np.ptp(arc) / spacing), 3)
    slices = np.minimum((arc - arc.min()) * (count / np.ptp(arc)), count - 1).astype(np.intp)
    return Skeleton(_means(points, slices), found.closed, found.width)


def _means(points: FloatArray, groups: IntArray) -> FloatArray:
    """The mean of each group that has points."""
    sizes = np.bincount(groups)
    sums = np.stack([np.bincount(groups, column) for column in points.T], axis=1)
    means: FloatArray = sums[sizes > 0] / sizes[sizes > 0, None]
    return means
