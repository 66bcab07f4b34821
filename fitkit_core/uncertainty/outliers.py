"""Flags the points of a finished fit that lie too far from it to be noise.

An outlier is far from the model, for the noise where it lies, and it leaves the model abruptly.
Where a curve is merely too stiff, the residuals swell and fade instead. Only along a curve or a
function are "where" and "abruptly" known, so a surface has one level of noise.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fitkit_core.convex.noise import noise_level, outlier_distance, resolution
from fitkit_core.inputs.error_bars import inverse_roots
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray, extent, largest, lengths

if TYPE_CHECKING:
    from fitkit_core.result import Fit

# Empirical: an outlier is farther than these shares of the data's extent and magnitude, and than
# so many steps of the lattice that rounded data lie on.
_EXTENT_SHARE, _ROUNDING_SHARE, _LATTICE_STEPS = 1e-7, 1e-13, 2.5
# Empirical: the rows that give the noise at a place, and the most that it is above the usual.
_WINDOW, _NOISIEST = 21, 8.0
# Empirical: a step between two residuals is abrupt if it is this share of the larger.
_ABRUPT = 0.6


def find_outliers(fit: Fit, used: BoolArray) -> BoolArray:
    """A mask of the outliers among the `used` rows, which includes the far ones left out."""
    space, count = fit.model.space, int(used.sum())
    along = len(space.axes) if fit.distance == "orthogonal" else 0
    components = max(fit.model.dimension - along, 1)
    residuals = fit.residuals[used].reshape(count, -1) * np.reshape(_precisions(fit, used), (-1, 1))
    distances, t = lengths(residuals), fit.t[used]
    # A control point can bring all the copies of a repeated point to zero.
    copies = count / len(np.unique(t.reshape(count, -1)[:, 0] + 1j * distances))
    # Only a penalty allows more coefficients than points, and it lowers the degrees of freedom.
    fitted, kept = round(copies * space.size), int(np.sum(used & ~fit.excluded))
    level = noise_level(distances, components, fitted if fitted <= kept else kept // 2)
    floor = _outlier_floor(fit.points[used], fit.residuals[used])
    limit = max(outlier_distance(level, components), floor)
    found, mask = distances > limit, np.zeros_like(used)
    if t.ndim == 1 and found.any():
        order = np.argsort(t, kind="stable")
        found[order] &= _stand_out(residuals[order], limit, components) | fit.excluded[used][order]
    mask[used] = found
    return mask


def _stand_out(residuals: FloatArray, limit: float, components: int) -> BoolArray:
    """The outliers among residuals in order, where the usual noise stays within the limit."""
    from scipy.special import chdtri

    distances, steps = lengths(residuals), lengths(np.diff(residuals, axis=0))
    is_far = distances > limit
    rows = np.flatnonzero(is_far)
    # Noise shows in both medians. A burst raises only the first, and lone outliers the second.
    medians = np.minimum(_medians(distances, rows), _medians(steps, rows) / np.sqrt(2))
    local = outlier_distance(chdtri(components, 0.5) ** -0.5, components) * medians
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


def _precisions(fit: Fit, rows: BoolArray) -> FloatArray | float:
    """Each row's inverse standard error in the direction of its residual, over the median one."""
    if fit._bars is None:
        return 1.0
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
    precisions = lengths(framed) / lengths(directions)
    return np.asarray(precisions / np.median(precisions))


def _outlier_floor(points: FloatArray, residuals: FloatArray) -> float:
    """The distance below which no point is an outlier, however exact the rest."""
    fitted = points - residuals
    floor = _EXTENT_SHARE * extent(fitted) + _ROUNDING_SHARE * largest(fitted)
    step = resolution(points.reshape(len(points), -1), fewest_steps=3)
    return max(float(floor), _LATTICE_STEPS * step)
