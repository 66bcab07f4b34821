"""Finds the outliers among points in no order, by their nearest neighbours."""

import numpy as np

from fitkit_core.linalg.arrays import TINY, BoolArray, IntArray, lengths, rounding_error
from fitkit_core.linalg.groups import in_like_units
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.plugin import FloatArray
from fitkit_plugins._shared.neighbourhoods import isolated

_MOST_POINTS, _ROUNDS = 10_000, 3
# Empirical: the neighbours that vote, and the multiple of their median deviation that is far.
_NEIGHBOURS, _FAR = 20, 8.0
# Empirical: a second sheet is as dense as the first. Outliers are this many times further apart.
_SPARSER = 2.0
# Empirical: with this share of isolated points, more lie near the sheet; the neighbours that can
# vouch for one of those.
_CLUTTERED, _COMPANY = 0.005, 6


def off_neighbours(values: FloatArray, sites: FloatArray) -> BoolArray:
    """The values far from a robust plane through those at nearby sites (after Hampel)."""
    outliers = np.zeros(len(values), bool)
    places = (sites - sites.min(axis=0)) / (np.ptp(sites, axis=0) + TINY)
    # Outliers can be a majority somewhere by chance, but not among the points that are left.
    for _ in range(_ROUNDS):
        voters = np.flatnonzero(~outliers)
        if len(voters) < 2 * _NEIGHBOURS:
            break
        outliers, before = _outvoted(values, places, voters), outliers
        if np.array_equal(outliers, before):
            break
    return outliers


def off_shape(points: FloatArray) -> BoolArray:
    """A surface's points that are isolated, far beyond the rest, or off its sheet."""
    from scipy.spatial import KDTree

    points = in_like_units(points)
    sample = np.unique(points[some_rows(len(points), _MOST_POINTS)], axis=0)
    away = points - np.median(sample, axis=0)
    distances = lengths(away)
    beyond = distances > _FAR * (np.percentile(distances, 75) or np.inf) / 2
    outliers: BoolArray = isolated(points, sample, 2) | beyond
    if points.shape[1] > 2 and len(sample) >= 2 * _NEIGHBOURS:
        turned = away @ np.linalg.eigh(np.cov(away[~outliers].T))[1]
        suspects = np.flatnonzero(off_neighbours(turned[:, :-2], turned[:, -2:]))
        tree, rank = KDTree(sample), [_NEIGHBOURS // 2]
        usual = np.median(tree.query(sample, rank)[0])
        outliers[suspects] |= tree.query(points[suspects], rank)[0][:, 0] > _SPARSER * usual
        if outliers.mean() > _CLUTTERED and np.count_nonzero(~outliers) >= 2 * _NEIGHBOURS:
            outliers[~outliers] = _off_sheet(points[~outliers])
    return outliers


def _off_sheet(points: FloatArray) -> BoolArray:
    """The points that lie far from their neighbours' tangent plane, and do so alone.

    Clutter next to a sheet has near neighbours too, and only its direction from them tells.
    """
    from scipy.spatial import KDTree

    sample = points[some_rows(len(points), _MOST_POINTS)]
    tree = KDTree(sample)
    patches = sample[tree.query(sample, _NEIGHBOURS)[1]]
    centres = patches.mean(axis=1)
    patches -= centres[:, None]
    frames = np.linalg.eigh(patches.transpose(0, 2, 1) @ patches)[1]
    local = patches @ frames
    levels, slopes, deviations = _planes(local[..., :-2], local[..., -2:])
    # A robust plane can fit one line of a curved grid exactly, so the usual thickness holds too.
    thickness = np.median(np.linalg.norm(local[..., :-2], axis=2))
    least = max(float(thickness), 1e3 * rounding_error(sample))
    own = tree.query(points)[1]
    placed = np.einsum("ni,nij->nj", points - centres[own], frames[own])
    expected = levels[own] + np.einsum("ni,nid->nd", placed[:, -2:], slopes[own])
    far: BoolArray = lengths(placed[:, :-2] - expected) > _FAR * np.maximum(deviations[own], least)
    # An edge or a second face is far from the plane too, but there the nearest points agree.
    rows = np.flatnonzero(far)
    near = KDTree(points, balanced_tree=False).query(points[rows], _COMPANY + 1)[1]
    far[rows] = 2 * far[near[:, 1:]].sum(axis=1) <= _COMPANY
    return far


def _outvoted(values: FloatArray, places: FloatArray, voters: IntArray) -> BoolArray:
    from scipy.spatial import KDTree

    rows = voters[some_rows(len(voters), _MOST_POINTS)]
    tree = KDTree(places[rows])
    near = rows[tree.query(places[rows], _NEIGHBOURS)[1]]
    centres, slopes, deviations = _planes(values[near], places[near] - places[rows, None])
    # Where the neighbours happen to agree closely, the usual deviation still holds.
    least = max(float(np.median(deviations)), 1e3 * rounding_error(centres))
    own = tree.query(places)[1]
    expected = centres[own] + np.einsum("ni,nid->nd", places - places[rows[own]], slopes[own])
    outliers: BoolArray = lengths(values - expected) > _FAR * np.maximum(deviations[own], least)
    if len(rows) < len(voters) and outliers.any():
        # A feature can be too small for the sample, so all the points have a say on the suspects.
        rows = np.flatnonzero(outliers)
        near = KDTree(places, balanced_tree=False).query(places[rows], _NEIGHBOURS)[1]
        centres, _, deviations = _planes(values[near], places[near] - places[rows, None])
        outliers[rows] = lengths(values[rows] - centres) > _FAR * np.maximum(deviations, least)
    return outliers


def _planes(values: FloatArray, offsets: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each group of (n, k, d) values at (n, k, 2) offsets, a plane by IRLS from their median.

    Returns its values at offset 0, its (n, 2, d) slopes, and the median distance from it.
    """
    medians = np.median(values, axis=1)
    values, reach = (
        values - medians[:, None],
        np.abs(offsets).max(axis=(1, 2), keepdims=True) + TINY,
    )
    design = np.concatenate([np.ones_like(offsets[..., :1]), offsets / reach], axis=2)
    distances = np.linalg.norm(values, axis=2)
    for _ in range(_ROUNDS):
        scales = np.median(distances, axis=1, keepdims=True) + TINY
        weights = (scales / np.maximum(distances, scales)) ** 2
        weighted = (design * weights[..., None]).transpose(0, 2, 1)
        # The ridge is for neighbours that lie on a line.
        planes = np.linalg.solve(weighted @ design + 1e-9 * np.eye(3), weighted @ values)
        distances = np.linalg.norm(values - design @ planes, axis=2)
    return medians + planes[:, 0], planes[:, 1:] / reach, np.median(distances, axis=1)
