"""Checks the caller's triangles, and finds how they are joined."""

from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray

# Empirical: pieces beside one with this share of the triangles are scraps if each has under this.
_MAIN, _SCRAP = 0.9, 0.01
_CALMING_ROUNDS = 10


def check_triangles(values: Any, count: int) -> IntArray:
    """The triangles as (m, 3) rows of `count` points."""
    try:
        triangles = np.asarray(values)
    except ValueError:
        triangles = np.empty(0)
    if triangles.shape[1:] != (3,) or triangles.dtype.kind not in "iu" or not len(triangles):
        raise InputError(
            "triangles must be an (m, 3) array of integers. Give the rows of the three corners of "
            "each, as read_mesh does."
        )
    if triangles.min() < 0 or triangles.max() >= count:
        raise InputError(
            f"triangles names the rows {triangles.min()} to {triangles.max()}, and there are "
            f"{count} points. Count the rows from 0."
        )
    return triangles.astype(np.intp)


def tidied(triangles: IntArray, points: FloatArray, used: BoolArray | None) -> IntArray:
    """The triangles of used rows, without collapsed or repeated ones, and without loose scraps.

    Equal points are merged only if the mesh is in pieces, so a seam that opens a tube stays open.
    """
    triangles = _proper(triangles if used is None else triangles[used[triangles].all(axis=1)])
    labels = pieces(triangles)
    if labels.any():
        first, numbers = distinct_rows(points[corners := np.unique(triangles)])
        triangles = _proper(corners[first[numbers[np.searchsorted(corners, triangles)]]])
        labels = pieces(triangles)
    if not len(triangles):
        raise InputError("No triangle has three distinct corners that are in use. Check the mesh.")
    shares = np.bincount(labels) / len(labels)
    return triangles[shares[labels] >= _SCRAP] if shares.max() >= _MAIN else triangles


def distinct_rows(rows: Any) -> tuple[IntArray, IntArray]:
    """Where each distinct row first stands, rising, and for each row which of those it equals."""
    order = np.lexsort(rows.T)
    is_new = np.ones(len(rows), bool)
    is_new[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    originals = np.empty(len(rows), np.intp)
    originals[order] = order[is_new][np.cumsum(is_new) - 1]
    is_first = originals == np.arange(len(rows))
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[originals]


def sides(triangles: IntArray) -> IntArray:
    """The (3 m, 2) ends of the sides. Side 3 i + k runs from corner k of triangle i to the next."""
    return np.column_stack([triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()])


def joins(triangles: IntArray) -> tuple[IntArray, IntArray]:
    """Pairs of sides that lie on one edge. A side is in two pairs if its edge has more than two."""
    start, end = sides(triangles).T.astype(np.int64)
    keys = np.minimum(start, end) << 32 | np.maximum(start, end)
    order = np.argsort(keys, kind="stable")
    same = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    return order[same], order[same + 1]


def border(triangles: IntArray) -> IntArray:
    """The (k, 2) ends of the sides that no other triangle shares."""
    return np.delete(sides(triangles), np.concatenate(joins(triangles)), axis=0)


def pieces(triangles: IntArray) -> IntArray:
    """For each triangle, the number of its piece. A piece holds together by its edges."""
    one, other = joins(triangles)
    return components(one // 3, other // 3, len(triangles))


def components(one: IntArray, other: IntArray, count: int) -> IntArray:
    """For each of `count` nodes, the number of its component in the graph with these links."""
    from scipy.sparse.csgraph import connected_components

    links = sparse.coo_matrix((np.ones(len(one), bool), (one, other)), (count, count))
    return np.asarray(connected_components(links, directed=False)[1], np.intp)


def calmed(points: FloatArray, triangles: IntArray, outliers: BoolArray | None) -> FloatArray:
    """The points with each outlier moved to the mean of its neighbours in the mesh."""
    if outliers is None or not outliers.any():
        return points
    start, end = np.vstack([sides(triangles), sides(triangles)[:, ::-1]]).T
    start, end, points = start[outliers[start]], end[outliers[start]], points.copy()
    for _ in range(_CALMING_ROUNDS):
        sums = np.column_stack([np.bincount(start, column[end]) for column in points.T])
        points[start] = sums[start] / np.bincount(start)[start, None]
    return points


def _proper(triangles: IntArray) -> IntArray:
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    return np.asarray(triangles[distinct_rows(np.sort(triangles, axis=1))[0]])
