"""Flags the points of a finished fit that lie too far from it to be noise.

An outlier is far from the model, for the noise where it lies, and it leaves the model abruptly.
Where a curve is merely too stiff, the residuals swell and fade instead. Only along a curve or a
function are "where" and "abruptly" known, so a surface has one level of noise.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fitkit_core.convex.likelihood import Likelihood, predictor_unit
from fitkit_core.convex.noise import chi_quantile, noise_level, outlier_distance
from fitkit_core.inputs.error_bars import inverse_roots
from fitkit_core.linalg.arrays import (
    TINY,
    BoolArray,
    FloatArray,
    IntArray,
    extent,
    largest,
    lengths,
)
from fitkit_core.linalg.ordering import spread_out, take_rows
from fitkit_core.noise import Noise

if TYPE_CHECKING:
    from fitkit_core.result import Fit

# Empirical: an outlier is farther than these shares of the data's extent and magnitude.
EXTENT_SHARE, _ROUNDING_SHARE = 1e-7, 1e-13
# Empirical: the rows that give the noise at a place, and the most that it is above the usual.
_WINDOW, _NOISIEST = 21, 8.0
# Empirical: a step between two residuals is abrupt if it is this share of the larger.
_ABRUPT = 0.6


def find_outliers(fit: Fit, used: BoolArray) -> BoolArray:
    """A mask of the outliers among the `used` rows, which includes the far ones left out."""
    if fit.model.link != "identity" or fit._new_values is not None:
        return _with_link(fit, used)
    count, t = int(used.sum()), fit.t[used]
    points, residuals = (each[used].reshape(count, -1) for each in (fit.points, fit.residuals))
    data, fitted = Noise(points, np.ones(count), t), points - residuals
    floor = EXTENT_SHARE * extent(fitted) + _ROUNDING_SHARE * largest(fitted)
    least = data.least_level
    if fit._bars is not None:
        precisions = _precisions(fit, used)
        stated = 1 / float(np.median(precisions))
        residuals, least = residuals * (stated * precisions[:, None]), max(least, stated)
    rows, size = data.rows, fit.model.space.size
    errors, excluded = take_rows(residuals, rows), fit.excluded[used][rows]
    distances, freedom, kept = lengths(errors), _freedom(fit, errors), int(np.sum(~excluded))
    # Only a penalty allows more coefficients than points, and it lowers the degrees of freedom.
    level = noise_level(distances, freedom, size if size <= kept else kept // 2)
    limit = max(outlier_distance(max(level, least), freedom), floor)
    found, mask = np.zeros(count, bool), np.zeros_like(used)
    found[rows] = is_far = distances > limit
    if t.ndim == 1 and is_far.any():
        found[rows] &= _stand_out(errors, limit, freedom) | excluded
    mask[used] = found[data.originals]
    return mask


def _with_link(fit: Fit, used: BoolArray) -> BoolArray:
    """A likelihood goes by its deviance residuals, and any other norm by the logarithms."""
    if (new := fit._new_values) is None:
        return find_outliers(fit._in_logs, used)
    y, eta = fit.points[used].ravel(), fit.model.predictor(fit.t[used]).ravel()
    is_far = far_by_deviance(new.norm, y, eta, fit.weights[used], new.dispersion)
    return np.asarray(spread_out(is_far, used, False))


def far_by_deviance(
    norm: Likelihood, y: FloatArray, eta: FloatArray, weights: FloatArray, dispersion: float
) -> BoolArray:
    """Which values are outliers under a likelihood, for this predictor."""
    rounding = (EXTENT_SHARE * predictor_unit(norm, y)) ** 2 * (1 + norm.curvature(y, eta))
    squares = weights * (norm.deviance(y, eta) - rounding)
    return np.asarray(squares > outlier_distance(dispersion**0.5, 1) ** 2)


def _freedom(fit: Fit, errors: FloatArray) -> float:
    """The number of directions that the errors take: the participation ratio of the smaller ones.

    Parameters that were made from the points take up the errors along the shape, as feet do.
    """
    is_free = fit.distance == "orthogonal" or (fit._task is not None and not fit._task.is_t_given)
    most = fit.model.dimension - is_free * len(fit.model.space.axes)
    if most <= 1:
        return 1.0
    distances = lengths(errors)
    limit = outlier_distance(noise_level(distances, 1), 1)
    usual = errors[distances <= limit] / (limit + TINY)
    moments = usual.T @ usual
    return float(np.clip(np.trace(moments) ** 2 / (np.sum(moments**2) + TINY), 1, most))


def _stand_out(residuals: FloatArray, limit: float, freedom: float) -> BoolArray:
    """The outliers among residuals in order, where the usual noise stays within the limit."""
    distances, steps = lengths(residuals), lengths(np.diff(residuals, axis=0))
    is_far = distances > limit
    rows = np.flatnonzero(is_far)
    # Noise shows in both medians. A burst raises only the first, and lone outliers the second.
    medians = np.minimum(_medians(distances, rows), _medians(steps, rows) / np.sqrt(2))
    local = outlier_distance(1 / chi_quantile(freedom, 0.0), freedom) * medians
    is_far[rows] = distances[rows] > np.minimum(local, _NOISIEST * limit)
    is_abrupt = steps > _ABRUPT * np.maximum(np.maximum(distances[1:], distances[:-1]), limit)
    stretch = np.append(0, np.cumsum(is_abrupt))
    found: BoolArray = np.bincount(stretch, ~is_far)[stretch] == 0
    return found


def _medians(values: FloatArray, rows: IntArray) -> FloatArray:
    """The median of a window round each of these rows."""
    width = min(_WINDOW, len(values))
    first = (rows - width // 2).clip(0, len(values) - width)
    medians: FloatArray = np.median(values[first[:, None] + np.arange(width)], axis=1)
    return medians


def _precisions(fit: Fit, rows: BoolArray) -> FloatArray:
    """Each row's inverse standard error in the direction of its residual."""
    assert fit._bars is not None
    covariances, count = fit._bars.covariances[rows], int(rows.sum())
    if fit._bars.sites is not None:
        for orders, errors in zip(
            np.eye(fit.t.ndim, dtype=int), fit._bars.sites[rows].T, strict=True
        ):
            change = fit.model(fit.t[rows], tuple(orders)).reshape(count, -1) * errors[:, None]
            covariances = covariances + change[:, :, None] * change[:, None, :]
    directions = (
        fit.residuals[rows].reshape(count, -1) + np.where(fit.distances[rows], 0, 1)[:, None]
    )
    framed = np.einsum("nab,nb->na", inverse_roots(covariances), directions)
    return lengths(framed) / lengths(directions)
