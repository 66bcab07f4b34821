"""Gives successive sections one parameter along them, so that a surface through them is untwisted.

Each section is traced at an even rate. Its direction, and its start if it is closed, are those
that bring it nearest to the one before in least squares. For all starts at once that is a
circular cross-correlation, as in the Procrustes matching of closed outlines.
"""

from itertools import pairwise

import numpy as np

from fitkit_core.linalg.arrays import TINY, lengths
from fitkit_core.plugin import FloatArray
from fitkit_plugins._shared.paths import interpolated, shares, spans, units, vertices
from fitkit_plugins.parameterizations.robust import arc_length, is_noisy

_SAMPLES = 1024
# Empirical: a line closes if the way back to its start is at most this many of its long steps,
# and this share of its length.
_CLOSING_STEPS, _CLOSING_SHARE = 2.5, 0.34
# Empirical: the steps over which curvature is averaged, on clean and on noisy points.
_CLEAN_BLUR, _NOISY_BLUR = 0.5, 2.0
# Empirical: the lines of a grid are out of step if matching would halve their distance.
_TWISTED = 2.0


def closes(line: FloatArray) -> bool:
    """Whether a line of points comes back to its start."""
    steps, gap = spans(line), float(np.linalg.norm(line[-1] - line[0]))
    long = np.percentile(steps, 90, method="higher")
    return len(line) > 3 and bool(gap <= min(_CLOSING_STEPS * long, _CLOSING_SHARE * steps.sum()))


def evenly(line: FloatArray, count: int) -> FloatArray:
    """So many points at equal distances along a polyline."""
    return interpolated(np.linspace(0, 1, count), shares(spans(line)), line)


def lofted(sections: list[FloatArray], closed: bool) -> tuple[list[FloatArray], FloatArray]:
    """The parameters u of each section's points, and the parameter v of each section."""
    even = np.linspace(0, 1, _SAMPLES, endpoint=not closed)
    along, traces = list[FloatArray](), list[FloatArray]()
    for section in sections:
        path = vertices(section, closed)
        u = _measure(path, closed)
        if traces:
            ways = [_matched(traces[-1], interpolated(even, u, path), closed)]
            ways.append(_matched(traces[-1], interpolated(1 - even, u, path), closed))
            backwards = ways[1][0] > ways[0][0]
            shift = ways[backwards][1]
            places = (even + shift) % 1 if closed else even
            traces.append(interpolated(1 - places if backwards else places, u, path))
            u = 1 - u if backwards else u
            u = (u - shift) % 1 if closed else u
        else:
            traces.append(interpolated(even, u, path))
        along.append(u[: len(section)])
    gaps = np.linalg.norm(np.diff(traces, axis=0), axis=2).mean(axis=1)
    return along, shares(gaps)


def is_twisted(grid: FloatArray) -> bool:
    """Whether some line of a (lines, points, d) grid starts or runs otherwise than the last."""
    for before, line in pairwise(grid):
        usual = _unlikeness(before, line)
        if usual <= _TWISTED * np.median(spans(line)):
            continue
        for way in (line, line[::-1]):
            shift = round(_matched(before, way, closes(line))[1] * len(line))
            if usual > _TWISTED * _unlikeness(before, np.roll(way, -shift, axis=0)):
                return True
    return False


def _unlikeness(before: FloatArray, line: FloatArray) -> float:
    """How far a line is from a translate of another. An outlier in either spoils a pair."""
    moves = line - before
    return float(np.percentile(lengths(moves - np.median(moves, axis=0)), 30))


def _measure(path: FloatArray, closed: bool) -> FloatArray:
    """Affine arc length, the integral of curvature^(1/3), kept from vanishing on straight parts.

    It gives a blade's sharp edge a wide range of parameters, and about the same range in every
    section. By plain arc length the edge would be a narrow crease that runs across the knots.
    """
    from scipy.ndimage import gaussian_filter1d

    moved = spans(path) > 0
    if moved.sum() < 2:
        return shares(spans(path))
    steps, sizes = np.diff(path, axis=0)[moved], np.diff(arc_length(path, False))[moved]
    blur, mode = _NOISY_BLUR if is_noisy(path) else _CLEAN_BLUR, "wrap" if closed else "nearest"
    headings = units(gaussian_filter1d(steps, blur, axis=0, mode=mode))
    ends = headings[[-1, 0]] if closed else headings[[0, -1]]
    turns = spans(np.vstack([ends[:1], headings, ends[1:]]))
    rates = np.zeros(len(moved))
    rates[moved] = np.cbrt(np.hypot((turns[1:] + turns[:-1]) / 2, np.pi * sizes) * sizes**2)
    return shares(rates)


def _matched(before: FloatArray, trace: FloatArray, closed: bool) -> tuple[float, float]:
    """The best correlation of two traces, and the share of a turn by which the second starts on."""
    before, trace = before - before.mean(axis=0), trace - trace.mean(axis=0)
    if not closed:
        return float(np.sum(before * trace)), 0.0
    spectrum = np.fft.rfft(before, axis=0).conj() * np.fft.rfft(trace, axis=0)
    scores = np.fft.irfft(spectrum.sum(axis=1), len(trace))
    best = int(scores.argmax())
    low, top, high = scores[best - 1], scores[best], scores[(best + 1) % len(scores)]
    between = (high - low) / max(2 * (2 * top - low - high), TINY)
    return float(top), float((best + between) / len(scores))
