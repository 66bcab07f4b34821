"""Reduces a cloud to a polyline along its middle. All thresholds are empirical."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, IntArray, lengths, row_dots
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Sample
from fitkit_plugins._shared.paths import interpolated, running_sum, spans, units, vertices
from fitkit_plugins._shared.tracing.thickness import Thickness, local_widths, usual_thickness
from fitkit_plugins._shared.tracing.tour import tour

# Nodes are this many standard deviations of the band apart, so that one chain of them covers it.
_NODE_WIDTHS = 3.5
_POINTS_PER_NODE = 8
_FEW_NODES = 250
# A cell is on the fringe with under this share of the points of one within so many spacings.
_FRINGE_SHARE = 0.25
_FRINGE_NODES = 5.0
# Where the band is this many times as thick as usual, places within so many widths are pooled.
THICK, _POOL_WIDTHS = 2.0, 2.5
_ROUNDS = 2
_CANDIDATES = 3
_OVERHANG = 2.0
# Two headings are the same from this cosine.
_STRAIGHT = 0.9
# A crossing's arms are so many links long and meet within so many. It is to raise the cosines of
# its two corners by so much.
_ARM, _TOUCHING, _STRAIGHTER = 4, 3.0, 0.5
_MOST_CROSSINGS = 20


@dataclass(frozen=True, eq=False)
class Skeleton:
    """Nodes in order, and the usual standard deviation of the points across them.

    The points do not form a band at all unless it `is_thin`. `widths` are those at the nodes.
    """

    nodes: FloatArray
    closed: bool
    width: float
    is_thin: bool
    widths: FloatArray | None = None

    def moved(self, shift: FloatArray) -> Skeleton:
        """The same polyline somewhere else."""
        return replace(self, nodes=self.nodes + shift)

    @cached_property
    def vertices(self) -> FloatArray:
        """The nodes, with the first again if the polyline is closed."""
        return vertices(self.nodes, self.closed)

    @cached_property
    def arc(self) -> FloatArray:
        """The length up to each vertex."""
        return running_sum(spans(self.vertices))

    def at(self, arc: FloatArray) -> FloatArray:
        """The places at these arc lengths, or the ends beyond them."""
        return interpolated(arc, self.arc, self.vertices)

    def links_at(self, arc: FloatArray) -> IntArray:
        """The links that hold these arc lengths, or the end links beyond them."""
        return (self.arc.searchsorted(arc) - 1).clip(0, len(self.arc) - 2)

    def alongside(self, reach: float, apart: float) -> tuple[IntArray, FloatArray]:
        """The pairs of nodes within reach where the polyline runs beside another part of itself.

        They are further `apart` than this along it. Also their distances across it.
        """
        from scipy.spatial import KDTree

        pairs = KDTree(self.nodes).query_pairs(reach, output_type="ndarray")
        (i, j), headings = pairs.T, units(np.gradient(self.nodes, axis=0))
        along = self.arc[j] - self.arc[i]
        along = np.minimum(along, self.arc[-1] - along) if self.closed else along
        found = (along > apart) & (np.abs(row_dots(headings[i], headings[j])) > _STRAIGHT)
        between = self.nodes[j] - self.nodes[i]
        across = lengths(between - row_dots(between, headings[i])[:, None] * headings[i])
        return pairs[found], across[found]

    def pooled(self, arc: FloatArray) -> FloatArray:
        """Arc lengths, rounded to about the band's thickness where that is well above the usual.

        Knots follow the distinct parameters, so a thick stretch then gets too few to chase its
        noise with, however many the thin ones need.
        """
        if self.widths is None:
            return arc
        steps, link = np.diff(self.arc), self.links_at(arc)
        widths = (self.widths[link] + self.widths[(link + 1) % len(self.widths)]) / 2
        cells = np.ceil(steps[link] / np.maximum(_POOL_WIDTHS * widths, steps[link] / 8 + TINY))
        cell = np.maximum(steps[link], TINY) / np.maximum(cells, 1)
        is_thick = (widths > THICK * self.width) & (arc >= 0) & (arc <= self.arc[-1])
        within = np.where(is_thick, arc - self.arc[link], 0)
        middles: FloatArray = self.arc[link] + (within // cell + 0.5) * cell
        return np.where(is_thick, middles, arc)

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
            away, heading = points - self.vertices.take(link, 0), chords.take(link, 0)
            along = row_dots(away, heading)
            within = along.clip(lows[link], highs[link])
            distances = lengths(away - within[:, None] * heading)
            arc = np.where(distances < least, self.arc[link] + within, arc)
            least = np.minimum(least, distances)
        return arc, least


def skeleton(points: FloatArray, closed: bool, widths: FloatArray | None = None) -> Skeleton:
    """The middle line of at least two distinct points, whose noise may have known `widths`."""
    from scipy.spatial import KDTree

    band = (
        usual_thickness(points) if widths is None else Thickness(float(np.median(widths)), 0, 0.0)
    )
    widths = local_widths(points, band) if widths is None else widths
    spacings = _NODE_WIDTHS * widths
    centres, cells, reaches = _net(points, spacings)
    central = np.flatnonzero(~_fringe(centres, np.bincount(cells), reaches, band.width))
    found = Skeleton(centres[central], closed, band.width, band.is_thin)
    if len(central) < 2:
        return replace(found, nodes=points[tour(points, False)[[0, -1]]])
    for _ in range(_ROUNDS):
        ordered = found.nodes[tour(found.nodes, closed)]
        inliers = _crossed(_screened(ordered, closed), closed)
        found = _centred(replace(found, nodes=inliers), points, spacings)
        if not spacings.any() and len(inliers) == len(ordered):
            break
    return replace(found, widths=spacings[KDTree(points).query(found.nodes)[1]] / _NODE_WIDTHS)


def _screened(nodes: FloatArray, closed: bool) -> FloatArray:
    """The nodes without outliers. Now that they are in order, the screen for paths applies."""
    screen = registry.create(registry.Kind.SCREEN, "auto")
    kept: FloatArray = nodes[~screen.screen(Sample(nodes, closed=closed)).outliers]
    return kept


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


def _net(points: FloatArray, spacings: FloatArray) -> tuple[FloatArray, IntArray, FloatArray]:
    """The means of cells about this far apart, or more among many points.

    Also each point's cell, and the cells' radii.
    """
    from scipy.spatial import KDTree

    tree = KDTree(points)
    if len(points) > _FEW_NODES:
        share = min(len(points) // _FEW_NODES, _POINTS_PER_NODE)
        spacings = np.maximum(spacings, np.median(tree.query(points, [share + 1])[0]))
    # Dense places go first, since they are in the middle of the band.
    crowds = tree.query_ball_point(points, spacings, return_length=True)
    free, seeds = np.ones(len(points), bool), []
    for row in np.argsort(-crowds, kind="stable"):
        if free[row]:
            seeds.append(row)
            free[tree.query_ball_point(points[row], spacings[row])] = False
    cells = KDTree(points[seeds]).query(points)[1]
    return _means(points, cells), cells, spacings[seeds]


def _fringe(centres: FloatArray, sizes: IntArray, radii: FloatArray, width: float) -> BoolArray:
    """The cells that hold few points for their size, beside one that holds many."""
    from scipy.spatial import KDTree

    if len(centres) < 2 or not radii.any():
        return np.zeros(len(centres), bool)
    distances, near = KDTree(centres).query(centres, min(12, len(centres)))
    rates = sizes / np.maximum(radii, radii[radii > 0].min())
    noisy = np.where(radii > radii.min(), radii, _NODE_WIDTHS * width)
    is_beside = distances < _FRINGE_NODES * np.maximum(noisy[:, None], noisy[near])
    fringe: BoolArray = rates < _FRINGE_SHARE * (rates[near] * is_beside).max(axis=1)
    return fringe


def _centred(found: Skeleton, points: FloatArray, spacings: FloatArray) -> Skeleton:
    """The skeleton with its nodes at the means of slices across the band, which irons it out.

    This is a step towards the principal curve of Hastie and Stuetzle (1989).
    """
    if not spacings.any():
        return found
    arc, distances = found.project(points)
    spacings = np.maximum(spacings, np.median(np.diff(found.arc)))
    rows = np.flatnonzero(distances <= spacings)
    rows = rows[np.argsort(arc[rows], kind="stable")]
    reached = running_sum(np.diff(arc[rows]) / spacings[rows[1:]])
    count = max(round(reached[-1]), 3)
    slices = np.minimum(reached * (count / max(reached[-1], TINY)), count - 1).astype(np.intp)
    return replace(found, nodes=_means(points[rows], slices))


def _means(points: FloatArray, groups: IntArray) -> FloatArray:
    """The mean of each group that has points."""
    sizes = np.bincount(groups)
    sums = np.stack([np.bincount(groups, column) for column in points.T], axis=1)
    means: FloatArray = sums[sizes > 0] / sizes[sizes > 0, None]
    return means
