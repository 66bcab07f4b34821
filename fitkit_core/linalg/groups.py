"""Small dense algebra on many groups of points at once, given as (groups, points, d) arrays."""

import numpy as np

from fitkit_core.linalg.arrays import TINY, FloatArray

# Empirical: heights that range this many times as far as x and y are in other units.
_DWARFED = 5.0
_ROUNDS, _RIDGE = 3, 1e-9


def in_like_units(points: FloatArray) -> FloatArray:
    """The points in equal interquartile ranges, if their heights dwarf their other coordinates.

    Such heights are probably in another unit, and would decide which points are neighbours.
    """
    ranges = np.ptp(np.percentile(points, [25, 75], axis=0), axis=0)
    is_dwarfed = 0 < _DWARFED * ranges[:2].max() < ranges[-1]
    return points / np.where(ranges, ranges, 1) if is_dwarfed else points


def spreads(groups: FloatArray) -> FloatArray:
    """The standard deviations of (n, k, d) groups along their principal axes, and two zeros."""
    centred = groups - groups.mean(axis=1, keepdims=True)
    across = centred.transpose(0, 2, 1)
    products = across @ centred if groups.shape[2] <= groups.shape[1] else centred @ across
    variances = np.linalg.eigvalsh(products)[:, ::-1] / groups.shape[1]
    sizes: FloatArray = np.sqrt(np.pad(variances, ((0, 0), (0, 2))).clip(min=0))
    return sizes


def fitted(design: FloatArray, values: FloatArray, weights: FloatArray | None = None) -> FloatArray:
    """Least squares for each group, whose design is of size about 1 and may be singular."""
    across = (design if weights is None else design * weights[..., None]).transpose(0, 2, 1)
    normal = across @ design + _RIDGE * np.eye(design.shape[2])
    return np.asarray(np.linalg.solve(normal, across @ values), dtype=float)


def robust_fitted(design: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The same by reweighting from a fit of zero, and each group's median distance from it."""
    distances = np.linalg.norm(values, axis=2)
    for _ in range(_ROUNDS):
        coefficients = fitted(design, values, _weights(distances))
        distances = np.linalg.norm(values - design @ coefficients, axis=2)
    return coefficients, np.median(distances, axis=1)


def robust_flats(groups: FloatArray, rank: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """A line or a plane through each group, by reweighted principal components.

    Returns its (n, d) centres, its (n, d, d - rank) normals, and the (n, k) distances from it.
    """
    distances = np.ones(groups.shape[:2])
    for _ in range(_ROUNDS):
        weights = _weights(distances)[..., None]
        centres = (weights * groups).sum(axis=1) / weights.sum(axis=1)
        away = groups - centres[:, None]
        normals = np.linalg.eigh((weights * away).transpose(0, 2, 1) @ away)[1][..., :-rank]
        distances = np.linalg.norm(away @ normals, axis=2)
    return centres, normals, distances


def _weights(distances: FloatArray) -> FloatArray:
    """1 up to each group's median distance. Beyond it they fall as Cauchy's do."""
    scales = np.median(distances, axis=1, keepdims=True) + TINY
    weights: FloatArray = (scales / np.maximum(distances, scales)) ** 2
    return weights
