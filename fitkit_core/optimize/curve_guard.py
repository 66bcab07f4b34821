"""Finds where a curve has begun to misbehave between its points.

Orthogonal distances see only the feet of the points. Everywhere else a loop, a spike or a
cusp is free, and an optimiser will use one as soon as it gains the slightest thing.
"""

import numpy as np

from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, lengths, row_dots
from fitkit_core.splines.shape import Shape, sample_parameters

# Empirical, all of them. A third of a circle is 1.21 times as long as its chord.
_DETOUR = 1.25
# A curve stalls below this share of its first speed, and folds at a turn of this cosine.
_SLOWEST, _SHARPEST_COSINE = 0.1, -0.2
# The least radius of a new bend, in scatters.
_TIGHTEST = 2.5
_SAMPLES = 8


class CurveGuard:
    """Judges later curves against a first one, whose own bends and speeds are allowed."""

    def __init__(self, shape: Shape, t: FloatArray) -> None:
        axis = shape.space.axes[0]
        self._period = axis.length if axis.closed else None
        sites, chords = _polyline(shape)
        self._middles = (sites[:-1] + sites[1:]) / 2
        self._speeds = lengths(chords) / np.diff(sites)
        self._corners, bends = sites[1:-1], np.pad(_bends(chords), _SAMPLES // 2, mode="edge")
        self._bends = np.lib.stride_tricks.sliding_window_view(bends, _SAMPLES + 1).max(axis=1)
        self._folds = _folds(shape, sites, chords)
        # Only between sparse points is the order of the feet a fact rather than noise.
        order = np.argsort(t, kind="stable")
        sparse = np.flatnonzero(np.diff(t[order]) > axis.length / (10 * axis.size))
        self._sparse_pairs = order[sparse], order[sparse + 1]
        self._first_arcs = self._gaps(shape, self._in_order(t), sites, chords)[0]

    def offences(self, shape: Shape, t: FloatArray, scatter: float = 0.0) -> FloatArray:
        """The parameters at which this curve stalls, folds, detours or swaps sparse points.

        Points that `scatter` so far from the curve are no evidence for a bend as tight as that.
        """
        sites, chords = _polyline(shape)
        middles, ranked = (sites[:-1] + sites[1:]) / 2, self._in_order(t)
        speeds = np.interp(middles, self._middles, self._speeds)
        stalls = middles[lengths(chords) < _SLOWEST * speeds * np.diff(sites)]
        folds = _folds(shape, sites, chords)
        if len(self._folds) and len(folds):
            reach = (sites[-1] - sites[0]) / shape.space.size
            folds = folds[np.abs(folds[:, None] - self._folds).min(axis=1) > reach]
        bends = _bends(chords)
        first_bends = np.interp(sites[1:-1], self._corners, self._bends)
        kinks = sites[1:-1][(bends > 1.2 * first_bends) & (bends * scatter * _TIGHTEST > 1)]
        arcs, straight = self._gaps(shape, ranked, sites, chords)
        is_wild = arcs > np.maximum(_DETOUR * straight, 1.05 * self._first_arcs)
        earlier, later = (t[rows] for rows in self._sparse_pairs)
        swaps = np.append(earlier[later <= earlier], later[later <= earlier])
        found = np.concatenate(
            [stalls, folds, kinks, swaps, ranked[:-1][is_wild], ranked[1:][is_wild]]
        )
        return shape.space.axes[0].wrap(found)

    def _in_order(self, t: FloatArray) -> FloatArray:
        ranked = np.sort(t)
        return ranked if self._period is None else np.append(ranked, ranked[0] + self._period)

    def _gaps(
        self, shape: Shape, ranked: FloatArray, sites: FloatArray, chords: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """From each foot to the next, the way along the curve and straight; 0 if very short."""
        axis = shape.space.axes[0]
        arcs, straight = np.zeros((2, len(ranked) - 1))
        wide = np.flatnonzero(np.diff(ranked) > np.diff(sites).min())
        if len(wide):
            reached = np.append(0, lengths(chords).cumsum())
            ends = np.concatenate([ranked[wide], ranked[wide + 1]])
            turns = np.rint((ends - axis.wrap(ends)) / axis.length)
            along = np.interp(axis.wrap(ends), sites, reached) + turns * reached[-1]
            ranks = np.searchsorted(sites, axis.wrap(ends)) + turns * len(sites)
            places, count = shape.at(ends), len(wide)
            straight[wide] = lengths(places[count:] - places[:count]) + 1e-9 * reached[-1]
            arcs[wide] = (along[count:] - along[:count]) * (ranks[count:] - ranks[:count] >= 2)
        return arcs, straight


def near(shape: Shape, t: FloatArray, places: FloatArray, spans: int) -> BoolArray:
    """Which parameters lie within so many spans of any of the places."""
    axis = shape.space.axes[0]
    breaks = axis.breaks[1:-1]
    marked = np.searchsorted(breaks, places, side="right")[:, None] + np.arange(-spans, spans + 1)
    is_marked = np.zeros(len(breaks) + 1, dtype=bool)
    is_marked[marked % len(is_marked) if axis.closed else marked.clip(0, len(breaks))] = True
    return is_marked[np.searchsorted(breaks, axis.wrap(t), side="right")]


def _polyline(shape: Shape) -> tuple[FloatArray, FloatArray]:
    sites = np.unique(sample_parameters(shape.space, _SAMPLES))
    return sites, np.diff(shape.at(sites), axis=0)


def _bends(chords: FloatArray) -> FloatArray:
    """The curvature between each chord and the next."""
    sizes = lengths(chords) + TINY**0.5
    turns = lengths(np.diff(chords / sizes[:, None], axis=0))
    bends: FloatArray = 2 * turns / (sizes[:-1] + sizes[1:])
    return bends


def _folds(shape: Shape, sites: FloatArray, chords: FloatArray) -> FloatArray:
    """Where the curve turns back on itself, other than at a knot repeated to make a corner."""
    axis, sizes = shape.space.axes[0], lengths(chords)
    is_fold = row_dots(chords[:-1], chords[1:]) < _SHARPEST_COSINE * sizes[:-1] * sizes[1:]
    folds: FloatArray = sites[1:-1][is_fold]
    repeats = np.searchsorted(axis.knots, folds, "right") - np.searchsorted(axis.knots, folds)
    return folds[repeats < axis.degree]
