"""The compiled twin of `feet.slide`, for many points and a curve made of polynomial pieces."""

import numpy as np

from fitkit_core.linalg.arrays import TINY, FloatArray
from fitkit_core.linalg.jit import helper, kernel, unsigned
from fitkit_core.linalg.pieces import transposed
from fitkit_core.linalg.threads import run_rows

# The period or 0, the longest step, the precision, the floor of a gain, and the most steps.
Settings = tuple[float, float, float, float, float]
# The (d, n) points, their parameters, the two limits of those, and the (d, n) residuals.
Data = tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray]


def slide_on_pieces(
    breaks: FloatArray,
    taylor: FloatArray,
    points: FloatArray,
    t: FloatArray,
    limits: tuple[FloatArray, FloatArray],
    settings: Settings,
) -> FloatArray:
    """Move the (n,) t in place, and return the residuals.

    `taylor` holds each piece's coefficients about its first break, as (pieces, d, powers).
    """
    source, (lower, upper) = transposed(points), (transposed(limit) for limit in limits)
    out = np.empty_like(source)
    data = (source, t, lower, upper, out)
    run_rows(lambda start, stop: slide_rows(start, stop, breaks, taylor, data, settings), len(t))
    return out.T


@helper
def locate(breaks: FloatArray, period: float, site: float, piece: int) -> tuple[int, float]:
    """The site's piece, which is most often that of the site before, and its place within it."""
    if period > 0:
        site -= period * np.floor((site - breaks[0]) / period)
    if not breaks[unsigned(piece)] <= site < breaks[unsigned(piece + 1)]:
        piece, count = 0, len(breaks) - 2
        while count > 0:
            half = count // 2
            piece += (count - half) * (breaks[unsigned(piece + half + 1)] <= site)
            count = half
    return piece, site - breaks[unsigned(piece)]


@helper
def value_at(series: FloatArray, piece: int, row: int, x: float) -> float:
    """One of a piece's power series at x, by Horner's rule."""
    value = 0.0
    for power in range(series.shape[2] - 1, -1, -1):
        value = value * x + series[unsigned(piece), unsigned(row), unsigned(power)]
    return value


@helper
def _expanded(taylor: FloatArray, piece: int, a: int, x: float) -> tuple[float, float, float]:
    """A series at x less its constant, with its slope and half its second derivative."""
    if taylor.shape[2] == 4:  # Written out, a cubic is a quarter quicker.
        one, two, three = taylor[piece, a, 1], taylor[piece, a, 2], taylor[piece, a, 3] * x
        return (one + (two + three) * x) * x, one + (2 * two + 3 * three) * x, two + 3 * three
    value = first = half_second = 0.0
    for power in range(taylor.shape[2] - 1, 0, -1):
        half_second = half_second * x + first
        first = first * x + value
        value = value * x + taylor[piece, a, unsigned(power)]
    return value * x, first * x + value, half_second * x + first


@helper
def _measure(
    taylor: FloatArray, piece: int, x: float, points: FloatArray, j: int
) -> tuple[float, float, float]:
    """The squared distance, and minus half its slope, and half its curvature kept positive."""
    square = slope = plain = bend = 0.0
    for a in range(len(points)):
        rise, first, half_second = _expanded(taylor, unsigned(piece), unsigned(a), x)
        residual = (
            points[unsigned(a), unsigned(j)] - taylor[unsigned(piece), unsigned(a), 0]
        ) - rise
        square += residual * residual
        slope += residual * first
        plain += first * first
        bend += 2 * residual * half_second
    return square, slope, max(plain - bend, 0.1 * plain) + TINY


@kernel
def slide_rows(
    start: int,
    stop: int,
    breaks: FloatArray,
    taylor: FloatArray,
    data: Data,
    settings: Settings,
) -> None:
    """Move these rows' parameters by damped Newton steps, and fill in their residuals."""
    points, t, lower, upper, out = data
    period, stride, precision, floor, most = settings
    piece = 0
    for j in range(start, stop):
        site, damping = t[j], 1.0
        piece, x = locate(breaks, period, site, piece)
        square, slope, curvature = _measure(taylor, piece, x, points, j)
        for _ in range(int(most)):
            step = slope / curvature
            trial = min(max(site + damping * min(max(step, -stride), stride), lower[j]), upper[j])
            if step * slope * damping <= precision**2 * square + floor or trial == site:
                break
            piece, x = locate(breaks, period, trial, piece)
            found = _measure(taylor, piece, x, points, j)
            if found[0] <= square:
                site, damping = trial, min(2 * damping, 1.0)
                if step * slope <= precision * found[0]:
                    break  # Newton's method squares the error, so the next step would be too small.
                square, slope, curvature = found
            else:
                damping /= 4
        t[j] = site
        piece, x = locate(breaks, period, site, piece)
        for a in range(len(points)):
            rise = _expanded(taylor, unsigned(piece), unsigned(a), x)[0]
            out[a, j] = (points[a, j] - taylor[piece, a, 0]) - rise
