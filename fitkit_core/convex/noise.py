"""Estimates the noise in a set of distances, and flags those that it cannot explain."""

import numpy as np

from fitkit_core.linalg.arrays import BoolArray, FloatArray, lengths

# The normal quantile at which about one inlier in 10,000 is flagged.
_FLAG_QUANTILE = 3.72
_ROUNDS = 3
# Empirical: a step is a jump if it is this share of the residual, and unlike the next step.
_JUMP = 0.6
# Empirical: the neighbours that give a local noise, and the multiple of the least flagged
# distance from which they are not asked, as they may be a burst themselves.
_WINDOW, _GROSS = 21, 8.0


def _chi_quantile(freedom: int, normal_quantile: float) -> float:
    """A quantile of the length of a standard normal vector, after Wilson and Hilferty."""
    variance = 2 / (9 * freedom)
    return float(np.sqrt(freedom * (1 - variance + normal_quantile * variance**0.5) ** 3))


def noise_level(distances: FloatArray, freedom: int, fitted: int = 0) -> float:
    """Estimate the standard deviation of the noise from distances, ignoring outliers.

    The estimate is the median distance divided by the median of the chi distribution. It is
    repeated without the distances that it shows to be outliers.

    Parameters
    ----------
    distances : ndarray of shape (n,)
        The lengths of the residuals.
    freedom : int
        The number of directions that a residual can take.
    fitted : int, default 0
        The number of smallest distances to leave out. A model with this many control points can
        bring them to zero, whatever the noise.

    Returns
    -------
    float
        The standard deviation in each direction.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.toolkit.selecting import noise_level
    >>> distances = np.abs(np.random.default_rng(0).normal(0, 2, 10_000))
    >>> distances[:100] = 1000
    >>> round(noise_level(distances, 1))
    2
    """
    spare = min(len(distances), max(3, len(distances) // 10))
    ranked = np.sort(distances)[min(fitted, len(distances) - spare) :]
    count, level = len(ranked), 0.0
    for _ in range(_ROUNDS):  # Outliers raise the median, so take it again without them.
        level = float(ranked[(count - 1) // 2]) / _chi_quantile(freedom, 0.0)
        count = int(np.searchsorted(ranked, outlier_distance(level, freedom), side="right"))
    return level


def outlier_distance(level: float, freedom: int) -> float:
    """The distance that noise of this level rarely exceeds."""
    return level * _chi_quantile(freedom, _FLAG_QUANTILE)


def flag_outliers(distances: FloatArray, freedom: int, fitted: int, floor: float) -> BoolArray:
    """The distances that are too large for the noise, and larger than `floor`."""
    level = noise_level(distances, freedom, fitted)
    return distances > max(outlier_distance(level, freedom), floor)


def is_misfit(residuals: FloatArray, flagged: BoolArray) -> BoolArray:
    """Which of these residuals, in order along a curve, join an unflagged one without a jump.

    Where a curve is merely too stiff they swell and fade. Outliers, alone or in a burst,
    begin and end abruptly.
    """
    distances = lengths(residuals)
    steps = np.diff(residuals, axis=0)
    sizes, kinks = lengths(steps), np.pad(lengths(np.diff(steps, axis=0)), 1)
    larger = np.maximum(np.maximum(distances[1:], distances[:-1]), distances[flagged].min())
    # A steep but steady passage through zero is no jump.
    jumps = (sizes > _JUMP * larger) & (np.maximum(kinks[1:], kinks[:-1]) > _JUMP * sizes)
    stretch = np.append(0, np.cumsum(jumps))
    is_joined: BoolArray = np.bincount(stretch, ~flagged)[stretch] > 0
    return is_joined


def is_rough(distances: FloatArray, flagged: BoolArray, freedom: int) -> BoolArray:
    """Which of these distances, in order along a curve, are only as noisy as their neighbours."""
    rows = np.flatnonzero(flagged & (distances < _GROSS * distances[~flagged].max(initial=0)))
    width = min(_WINDOW, len(distances))
    first = (rows - width // 2).clip(0, len(distances) - width)
    levels = np.median(distances[first[:, None] + np.arange(width)], axis=1)
    is_plain = np.zeros_like(flagged)
    reach = outlier_distance(1 / _chi_quantile(freedom, 0), freedom)
    is_plain[rows] = distances[rows] < reach * levels
    return is_plain


def resolution(points: FloatArray, fewest_steps: int = 8) -> float:
    """The step to which (n, d) points were rounded, if so many steps show it; or else 0."""
    centre, steps = len(points) // 2, []
    for column in points[max(centre - 2500, 0) : centre + 2500].T:
        gaps = np.diff(np.unique(column))
        if len(gaps):
            multiples = gaps / gaps.min()
            # Values that never repeat, as in a ramp, or a handful of levels, are not rounded.
            is_rounded = fewest_steps <= len(gaps) < 0.9 * len(column)
            if not is_rounded or np.abs(multiples - multiples.round()).max() > 1e-3:
                return 0.0
            steps.append(float(gaps.min()))
    return min(steps, default=0.0)
