"""What the nearest neighbours of unordered points say of the curve or surface that they lie on.

`rank` is 1 for a curve and 2 for a surface. All thresholds are empirical.
"""

import numpy as np

from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, lengths, rounding_error
from fitkit_core.linalg.groups import robust_flats, spreads
from fitkit_plugins._shared.samples import MANY, some_of

_NEIGHBOURS = 8
# A point is isolated if its neighbours are this many times further off than is usual.
_ISOLATED = 3.0
# A neighbourhood is thin if it spreads across the shape by less than this share of its length.
_THIN = 0.15
# The neighbours that give a robust line or plane.
VOTERS = 20


def isolated(points: FloatArray, sample: FloatArray, rank: int, crowd: int = 0) -> BoolArray:
    """The points that lie far from their nearest neighbours in a sample, of whom `crowd` at least.

    A point is not isolated if the curve or surface is merely sampled sparsely there.
    """
    from scipy.spatial import KDTree

    count = max(_NEIGHBOURS * rank, crowd) + 1
    if len(sample) < 2 * count:
        return np.zeros(len(points), bool)
    tree = KDTree(sample)
    reaches = tree.query(sample, [count])[0][:, 0]
    limit = _ISOLATED * max(float(np.median(reaches)), TINY)
    # One neighbour is far quicker to find than many, and clears most points.
    distances, nearest = tree.query(points)
    rows = np.flatnonzero(distances + reaches[nearest] > limit)
    distances, near = tree.query(points[rows], count)
    own = distances[:, -1]
    far: BoolArray = np.zeros(len(points), bool)
    sizes = spreads(np.concatenate([points[rows, None], sample[near]], axis=1))
    thin = sizes[:, rank] < _THIN * sizes[:, rank - 1]
    far[rows] = (own > limit) & (~thin | (own > _ISOLATED * np.median(reaches[near], axis=1)))
    return far


def off_tangent(points: FloatArray, rank: int, deviations: float) -> BoolArray:
    """The points that lie so many median deviations from their neighbours' line or plane.

    Clutter next to a shape has near neighbours too, and only its direction from them tells.
    """
    from scipy.spatial import KDTree

    sample = some_of(points, MANY)
    tree = KDTree(sample)
    centres, normals, distances = robust_flats(sample[tree.query(sample, VOTERS)[1]], rank)
    scales = np.maximum(np.median(distances, axis=1), least_scale(distances, sample))
    own = tree.query(points)[1]
    offsets = lengths(np.einsum("ni,nij->nj", points - centres[own], normals[own]))
    far: BoolArray = offsets > deviations * scales[own]
    return far


def least_scale(distances: FloatArray, values: FloatArray) -> float:
    """The usual deviation, which holds even where some neighbours happen to agree closely."""
    return max(float(np.median(distances)), 1e3 * rounding_error(values))
