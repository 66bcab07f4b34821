"""The compiled twin of `feet.slide`, for many points and a curve made of polynomial pieces."""

import numpy as np

from fitkit_core.linalg.arrays import TINY, FloatArray
from fitkit_core.linalg.jit import helper, kernel, unsigned
from fitkit_core.linalg.threads import run_rows

# The period or 0, the longest step, the precision, the floor of a gain, and the most steps.
Settings = tuple[float, float, float, float, float]


def slide_on_pieces(
    breaks: FloatArray,
    taylor: FloatArray,
    points: FloatArray,
    t: FloatArray,
    limits: tuple[FloatArray, FloatArray],
    settings: Settings,
) -> tuple[FloatArray, FloatArray]:
    """As `slide`, from (n,) parameters and limits. The (d, n) points are `transposed` already.

    `taylor` holds each piece's coefficients about its first break, as (pieces, d, powers).
    """
    feet, residuals = np.empty(len(t)), np.empty(points.shape)
    given = (breaks, taylor, points, t, *limits, settings, feet, residuals)
    run_rows(lambda start, stop: _slide_rows(start, stop, *given), len(t))
    return feet[:, None], residuals.T


@helper
def locate(breaks: FloatArray, period: float, site: float, piece: int) -> tuple[int, float]:
    """The site's piece, which is most often that of the site before, and its place within it."""
    if period > 0:
        site -= period * np.floor((site - breaks[0]) / period)
    if not breaks[piece] <= site < breaks[piece + unsigned(1)]:
        low, count = 0, len(breaks) - 2
        while count > 0:
            half = count >> 1
            low += (count - half) * (breaks[unsigned(low + half + 1)] <= site)
            count = half
        piece = unsigned(low)
    return piece, site - breaks[piece]


@helper
def expanded(series: FloatArray, piece: int, a: int, x: float) -> tuple[float, float, float]:
    """A piece's series at x less its constant, with its slope and half its second derivative."""
    if series.shape[2] == 4:  # Written out, a cubic is a quarter quicker.
        one, two, three = series[piece, a, 1], series[piece, a, 2], series[piece, a, 3] * x
        return (one + (two + three) * x) * x, one + (2 * two + 3 * three) * x, two + 3 * three
    value = first = half_second = 0.0
    for power in range(series.shape[2] - 1, 0, -1):
        half_second = half_second * x + first
        first = first * x + value
        value = value * x + series[piece, a, unsigned(power)]
    return value * x, first * x + value, half_second * x + first


@kernel
def _slide_rows(
    start: int,
    stop: int,
    breaks: FloatArray,
    taylor: FloatArray,
    points: FloatArray,
    t: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    settings: Settings,
    feet: FloatArray,
    residuals: FloatArray,
) -> None:
    """Find these rows' feet by damped Newton steps, and their residuals."""
    period, stride, precision, floor, most = settings
    piece = unsigned(0)
    for j in range(unsigned(start), unsigned(stop)):
        site = trial = min(max(t[j], lower[j]), upper[j])
        least, gain, step, share, left = np.inf, np.inf, 0.0, 1.0, most
        while True:
            piece, x = locate(breaks, period, trial, piece)
            square = slope = plain = bend = 0.0
            for a in range(unsigned(len(points))):
                rise, first, half_second = expanded(taylor, piece, a, x)
                residual = residuals[a, j] = (points[a, j] - taylor[piece, a, 0]) - rise
                square += residual * residual
                slope += residual * first
                plain += first * first
                bend += 2 * residual * half_second
            if left < 0:
                break
            is_taken, left = square <= least, left - 1
            if is_taken:
                # Newton's method squares the error, so a small gain is the last that matters.
                left = -1.0 if gain <= precision * square else left
                site, least, share = trial, square, min(2 * share, 1.0)
                step = slope / (max(plain - bend, 0.1 * plain) + TINY)
                gain = step * slope
            else:
                share /= 4
            trial = min(max(site + share * min(max(step, -stride), stride), lower[j]), upper[j])
            if left < 0 or gain * share <= precision**2 * least + floor or trial == site:
                if is_taken:
                    break
                trial, left = site, -1.0  # The residuals are those of the refused step.
        feet[j] = site
