"""What the polyline through the data says of the shape between its vertices."""

import numpy as np

from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, extent, lengths, row_dots

# Empirical, all of these. Noise between close sites passes for a violent bend, so it earns at most
# this share of the extent. A sharp turn earns at most this share of its chord.
_MOST_SAG = 0.1
# Where the bend changes side, a cubic leaves its chord by this share of a parabola's sag. Between
# rising or falling values, PCHIP leaves it by at most this share of the rise.
_AT_INFLECTION, _OF_RISE = 0.25, 0.25
# A corner turns by more than the angle with this cosine, and stands so many tolerances out.
_CORNER, _STANDS_OUT = np.cos(np.radians(35)), 3.0
# A drawing has a corner beside an edge that is so many times as long as the median one.
_LONG_EDGE = 6.0


def sags(vertices: FloatArray, places: FloatArray | None, tol: float, closed: bool) -> FloatArray:
    """How far an interpolant that keeps the data's shape leaves each chord.

    It bends by the harmonic mean of the bends at the chord's two ends, as PCHIP does with slopes
    (Fritsch and Butland 1984), so one straight end keeps a chord straight. Without `places` the
    chords' lengths are the runs, and a drawing keeps its corners.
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
    if places is None and is_drawing(vertices, tol, closed):
        bends[corners(vertices, tol, closed)] = 0
        bends[[0, -1]] *= closed or ~corners(vertices, tol, closed)[[1, -2], None]
    first, last = lengths(bends[:-1]) * runs, lengths(bends[1:]) * runs
    found: FloatArray = runs / 4 * first * (last / (first + last + TINY))
    if places is None:
        found = np.minimum(found, _MOST_SAG * runs)
    found *= np.where(row_dots(bends[:-1], bends[1:]) > 0, 1, _AT_INFLECTION)
    if places is not None and chords.shape[1] == 1:
        is_monotone = np.sign(slopes[:-2, 0]) * np.sign(slopes[2:, 0]) >= 0
        found = np.where(is_monotone, np.minimum(found, _OF_RISE * np.abs(chords[:, 0])), found)
    return np.minimum(found, _MOST_SAG * extent(vertices))


def corners(vertices: FloatArray, tol: float, closed: bool) -> BoolArray:
    """The vertices at which the polyline turns sharply, and by more than `tol` could smooth out."""
    from scipy.ndimage import maximum_filter1d

    chords = _padded(np.diff(vertices, axis=0), closed)
    sizes = lengths(chords) + TINY
    cosines = row_dots(chords[:-1], chords[1:]) / sizes[:-1] / sizes[1:]
    # Seen from further off, noise and the stairs of pixels make no turn, while a corner stays.
    reach, arc = 4 * _STANDS_OUT * tol, np.append(0, sizes[1:-1].cumsum())
    period = arc[-1] if closed else None
    before, after = (
        np.column_stack([np.interp(arc + side, arc, each, period=period) for each in vertices.T])
        - vertices
        for side in (-reach, reach)
    )
    turns = 1 + row_dots(before, after) / (lengths(before) * lengths(after) + TINY)
    is_long = np.minimum(lengths(before), lengths(after)) > 0.9 * reach
    is_sharpest = turns >= maximum_filter1d(turns * (np.maximum(sizes[:-1], sizes[1:]) < reach), 3)
    found: BoolArray = (cosines < _CORNER) & (turns > 1 - _CORNER) & is_long & is_sharpest
    return found


def is_drawing(vertices: FloatArray, tol: float, closed: bool) -> bool:
    """Whether the points are plainly a polyline's: long bare edges end in sharp corners."""
    sizes = _padded(lengths(np.diff(vertices, axis=0)), closed)
    is_bare = np.maximum(sizes[:-1], sizes[1:]) > _LONG_EDGE * np.median(sizes)
    return bool(is_bare.any() and (is_bare & corners(vertices, tol, closed)).any())


def _padded(by_chord: FloatArray, closed: bool) -> FloatArray:
    """With one more at each end: the other end's if closed, and else a repeat."""
    ends = (by_chord[-1:], by_chord[:1]) if closed else (by_chord[:1], by_chord[-1:])
    return np.concatenate([ends[0], by_chord, ends[1]])
