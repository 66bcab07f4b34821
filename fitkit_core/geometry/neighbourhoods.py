"""What the nearest neighbours of unordered points say of the curve or surface that they lie on.

`rank` is 1 for a curve and 2 for a surface. All thresholds are empirical.
"""

import numpy as np

from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray

_NEIGHBOURS = 8
# A point is isolated if its neighbours are this many times further off than is usual.
_ISOLATED = 3.0
# A neighbourhood is thin if it spreads across the shape by less than this share of its length.
_THIN = 0.15
# Heights that range this many times as far as x and y are in other units.
_DWARFED = 5.0


def in_like_units(points: FloatArray) -> FloatArray:
    """A surface's points, scaled to equal ranges if the last coordinate dwarfs x and y."""
    ranges = np.ptp(np.percentile(points, [25, 75], axis=0), axis=0)
    is_dwarfed = 0 < _DWARFED * ranges[:2].max() < ranges[-1]
    return points / np.where(ranges, ranges, 1) if is_dwarfed else points


def spreads(groups: FloatArray) -> FloatArray:
    """The standard deviations of (n, k, d) points along their principal axes, falling."""
    centred = groups - groups.mean(axis=1, keepdims=True)
    across = centred.transpose(0, 2, 1)
    products = across @ centred if groups.shape[2] <= groups.shape[1] else centred @ across
    variances = np.linalg.eigvalsh(products)[:, ::-1] / groups.shape[1]
    sizes: FloatArray = np.sqrt(np.pad(variances, ((0, 0), (0, 2))).clip(min=0))
    return sizes


def isolated(points: FloatArray, sample: FloatArray, rank: int, crowd: int = 0) -> BoolArray:
    """The points that are far from `crowd` of the sample, unless the shape is just sparse there."""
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
