"""Estimates the noise in a set of distances."""

import numpy as np

from fitkit_core.linalg.arrays import TINY, FloatArray, lengths, median_high

# The normal quantile at which about one inlier in 10,000 is flagged.
_FLAG_QUANTILE = 3.72
_ROUNDS = 3
# Where outliers must not sway a figure, a residual counts up to so many times the median.
CLIP = 4.5


def chi_quantile(freedom: float, normal_quantile: float) -> float:
    """A quantile of the length of a standard normal vector, after Wilson and Hilferty."""
    variance = 2 / (9 * freedom)
    return float(np.sqrt(freedom * (1 - variance + normal_quantile * variance**0.5) ** 3))


def noise_level(distances: FloatArray, freedom: float, fitted: int = 0) -> float:
    """Estimate the standard deviation of the noise from distances, ignoring outliers.

    The estimate is the median distance divided by the median of the chi distribution. It is
    repeated without the distances that it shows to be outliers.

    Parameters
    ----------
    distances : ndarray of shape (n,)
        The lengths of the residuals.
    freedom : float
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
        level = float(ranked[(count - 1) // 2]) / chi_quantile(freedom, 0.0)
        count = int(np.searchsorted(ranked, outlier_distance(level, freedom), side="right"))
    return level


def outlier_distance(level: float, freedom: float) -> float:
    """The distance that noise of this level rarely exceeds."""
    return level * chi_quantile(freedom, _FLAG_QUANTILE)


def clipped(residuals: FloatArray) -> FloatArray:
    """The (n, d) residuals, with the gross ones shortened."""
    sizes = lengths(residuals)
    most = CLIP * median_high(sizes) + TINY
    return np.asarray(residuals * (most / np.maximum(sizes, most))[:, None])
