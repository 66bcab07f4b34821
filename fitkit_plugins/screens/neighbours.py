"""Finds the outliers among points in no order, by their nearest neighbours."""

import numpy as np

from fitkit_core.linalg.arrays import TINY, BoolArray, IntArray, lengths
from fitkit_core.linalg.groups import in_like_units, robust_fitted
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.plugin import FloatArray
from fitkit_plugins._shared.neighbourhoods import VOTERS, isolated, least_scale, off_tangent
from fitkit_plugins._shared.samples import MANY, some_of

_ROUNDS = 3
# Empirical: the multiple of the neighbours' median deviation that is far.
_FAR = 8.0
# The median size of a normal error, in standard deviations.
_MEDIAN_ERROR = 0.6745
# Empirical: a second sheet is as dense as the first. Outliers are this many times further apart.
_SPARSER = 2.0
# Empirical: with this share of isolated points, more lie near the sheet.
_CLUTTERED = 0.005


def off_neighbours(values: FloatArray, sites: FloatArray, noise: FloatArray) -> BoolArray:
    """The values far from a robust plane through those at nearby sites (after Hampel).

    Their errors have at least the rms lengths `noise`.
    """
    outliers = np.zeros(len(values), bool)
    places = (sites - sites.min(axis=0)) / (np.ptp(sites, axis=0) + TINY)
    # Outliers can be a majority somewhere by chance, but not among the points that are left.
    for _ in range(_ROUNDS):
        voters = np.flatnonzero(~outliers)
        if len(voters) < 2 * VOTERS:
            break
        outliers, before = _outvoted(values, places, voters, _MEDIAN_ERROR * noise), outliers
        if np.array_equal(outliers, before):
            break
    return outliers


def off_shape(points: FloatArray) -> BoolArray:
    """A surface's points that are isolated, far beyond the rest, or off its sheet."""
    from scipy.spatial import KDTree

    points = in_like_units(points)
    sample = np.unique(some_of(points, MANY), axis=0)
    away = points - np.median(sample, axis=0)
    distances = lengths(away)
    beyond = distances > _FAR * (np.percentile(distances, 75) or np.inf) / 2
    outliers: BoolArray = isolated(points, sample, 2) | beyond
    if points.shape[1] > 2 and len(sample) >= 2 * VOTERS:
        turned = away @ np.linalg.eigh(np.cov(away[~outliers].T))[1]
        suspects = np.flatnonzero(
            off_neighbours(turned[:, :-2], turned[:, -2:], np.zeros(len(away)))
        )
        tree, rank = KDTree(sample), [VOTERS // 2]
        usual = np.median(tree.query(sample, rank)[0])
        outliers[suspects] |= tree.query(points[suspects], rank)[0][:, 0] > _SPARSER * usual
        if outliers.mean() > _CLUTTERED and np.count_nonzero(~outliers) >= 2 * VOTERS:
            outliers[~outliers] = off_tangent(points[~outliers], 2, _FAR)
    return outliers


def _outvoted(
    values: FloatArray, places: FloatArray, voters: IntArray, floors: FloatArray
) -> BoolArray:
    from scipy.spatial import KDTree

    rows = voters[some_rows(len(voters), MANY)]
    tree = KDTree(places[rows])
    near = rows[tree.query(places[rows], VOTERS)[1]]
    centres, slopes, deviations = _planes(values[near], places[near] - places[rows, None])
    least = np.maximum(least_scale(deviations, centres), floors)
    own = tree.query(places)[1]
    expected = centres[own] + np.einsum("ni,nid->nd", places - places[rows[own]], slopes[own])
    outliers: BoolArray = lengths(values - expected) > _FAR * np.maximum(deviations[own], least)
    if len(rows) < len(voters) and outliers.any():
        # A feature can be too small for the sample, so all the points have a say on the suspects.
        rows = np.flatnonzero(outliers)
        near = KDTree(places, balanced_tree=False).query(places[rows], VOTERS)[1]
        centres, _, deviations = _planes(values[near], places[near] - places[rows, None])
        outliers[rows] = lengths(values[rows] - centres) > _FAR * np.maximum(
            deviations, least[rows]
        )
    return outliers


def _planes(values: FloatArray, offsets: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each group of (n, k, d) values at (n, k, 2) offsets, a plane by IRLS from their median.

    Returns its values at offset 0, its (n, 2, d) slopes, and the median distance from it.
    """
    medians = np.median(values, axis=1)
    reach = np.abs(offsets).max(axis=(1, 2), keepdims=True) + TINY
    design = np.concatenate([np.ones_like(offsets[..., :1]), offsets / reach], axis=2)
    planes, deviations = robust_fitted(design, values - medians[:, None])
    return medians + planes[:, 0], planes[:, 1:] / reach, deviations
