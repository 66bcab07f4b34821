"""What the polyline through the data says of the shape between its vertices."""

import numpy as np

from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, extent, lengths, row_dots
from fitkit_core.pipeline.tolerance.chords import Chords

# Empirical, all of these. Noise between close sites passes for a violent bend, so it earns at most
# this share of the extent. A sharp turn earns at most this share of its chord.
_MOST_SAG = 0.1
# Where the bend changes side, a cubic leaves its chord by this share of a parabola's sag. Between
# rising or falling values, PCHIP leaves it by at most this share of the rise.
_AT_INFLECTION, _OF_RISE = 0.25, 0.25
# A drawing has a corner beside an edge that is so many times as long as the median one.
_LONG_EDGE = 6.0
# The most `Chords.sharpness` that a smooth curve has.
_SMOOTH = 4.0


def sags(
    vertices: FloatArray, places: FloatArray | None, is_corner: BoolArray, closed: bool
) -> FloatArray:
    """How far an interpolant that keeps the data's shape leaves each chord.

    It bends by the harmonic mean of the bends at the chord's two ends, as PCHIP does with slopes
    (Fritsch and Butland 1984), so one straight end keeps a chord straight. Without `places` the
    chords' lengths are the runs. It does not bend at a corner.
    """
    chords = np.diff(vertices, axis=0)
    runs = lengths(chords) + TINY if places is None else np.diff(places) / np.ptp(places)
    if len(chords) < 2:
        return np.zeros(len(chords))
    slopes, beside = (_padded(each, closed) for each in (chords / runs[:, None], runs))
    bends = 2 * np.diff(slopes, axis=0) / (beside[:-1] + beside[1:])[:, None]
    if not closed:
        # An end goes on as the data do next to it: bending one way, or to and fro.
        is_steady = row_dots(bends[[1, -2]], bends[[2, -3]]) >= 0
        bends[[0, -1]] = bends[[1, -2]] * np.where(is_steady, 1, -1)[:, None]
    bends[is_corner] = 0
    bends[[0, -1]] *= closed or ~is_corner[[1, -2], None]
    first, last = lengths(bends[:-1]) * runs, lengths(bends[1:]) * runs
    found: FloatArray = runs / 4 * first * (last / (first + last + TINY))
    if places is None:
        found = np.minimum(found, _MOST_SAG * runs)
    found *= np.where(row_dots(bends[:-1], bends[1:]) > 0, 1, _AT_INFLECTION)
    resolved = runs**2 * _resolved_sags(bends, closed)
    found = np.maximum(found, np.minimum(resolved, _MOST_SAG * runs if places is None else np.inf))
    if places is not None and chords.shape[1] == 1:
        is_monotone = np.sign(slopes[:-2, 0]) * np.sign(slopes[2:, 0]) >= 0
        found = np.where(is_monotone, np.minimum(found, _OF_RISE * np.abs(chords[:, 0])), found)
    return np.minimum(found, _MOST_SAG * extent(vertices))


def drawn_corners(vertices: FloatArray, tol: float, closed: bool) -> BoolArray:
    """The corners, if the points are plainly a polyline's: one of them ends a long bare edge.

    They are sharper than a smooth curve can be, even one that sags as far as any may.
    """
    runs, is_corner = lengths(np.diff(vertices, axis=0)), np.zeros(len(vertices), bool)
    sizes = _padded(runs, closed)
    is_bare = np.maximum(sizes[:-1], sizes[1:]) > _LONG_EDGE * np.median(runs)
    if is_bare.any():
        line = Chords(vertices, np.full(len(vertices), tol), closed=closed)
        kept = line.fewest()
        is_corner[line.wrapped(kept[:-1])] = line.sharpness(kept, tol + _MOST_SAG * runs) > _SMOOTH
        is_corner[-1] = is_corner[0]
    return is_corner & (is_corner & is_bare).any()


def _resolved_sags(bends: FloatArray, closed: bool) -> FloatArray:
    """A cubic's sag over a run of 1, as far as the bends change steadily enough to vouch for it.

    Where dense points pass an inflection, one end of a chord is straight by chance.
    """
    around = (bends[-2:-1], bends, bends[1:2]) if closed else (bends[:1], bends, bends[-1:])
    doubts = lengths(np.diff(np.concatenate(around), 2, axis=0))
    cubic = [
        lengths((2 - s) * bends[:-1] + (1 + s) * bends[1:]) * s * (1 - s) / 6 for s in (0.3, 0.7)
    ]
    return np.asarray(np.maximum(*cubic) - np.maximum(doubts[:-1], doubts[1:]) / 8)


def _padded(by_chord: FloatArray, closed: bool) -> FloatArray:
    """With one more at each end: the other end's if closed, and else a repeat."""
    ends = (by_chord[-1:], by_chord[:1]) if closed else (by_chord[:1], by_chord[-1:])
    return np.concatenate([ends[0], by_chord, ends[1]])
