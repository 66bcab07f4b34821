"""Tells the points of a curve from clutter, by their density and their neighbours' direction.

Among Poisson clutter, the volume that holds a point's k nearest neighbours has a gamma
distribution (Byers and Raftery 1998). A point with a far smaller one belongs to a feature. The
clutter's rate is read from the empty space between the points, which no curve fills.
"""

from dataclasses import dataclass
from math import gamma, pi

import numpy as np

from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray
from fitkit_core.linalg.groups import spreads
from fitkit_plugins._shared.neighbourhoods import VOTERS, off_tangent

_NEIGHBOURS, _PROBES, _FEWEST = 12, 500, 100
# The share of the clutter that passes for dense by chance, and for crowded.
_CHANCE, _NO_CHANCE = 1e-3, 1e-6
# Empirical: the neighbour and the quantile of its volumes by which empty space is measured.
_EMPTY_RANK, _EMPTY_QUANTILE = 4, 0.6
# So many points of clutter are this thin about once in a thousand times.
_ALIGNED, _THIN = 9, 0.2
# Empirical: clutter's neighbourhoods are at least this wide for their length; a curve's are not.
_ROUND = 0.45
# Empirical: a dense point is clutter too at so many median deviations from its neighbours' line.
_OFF = 4.5


@dataclass(frozen=True, eq=False)
class Clutter:
    """A mask of the `sparse` points, and their `rate` in a unit volume of so many dimensions."""

    sparse: BoolArray
    rate: float
    dimension: int


def find_clutter(points: FloatArray) -> Clutter | None:
    """The clutter among distinct points, or None if their sparse part fills no space."""
    from scipy.spatial import KDTree
    from scipy.special import gammaincinv

    if len(points) < _FEWEST:
        return None
    places = _in_principal_axes(points)
    dimension, tree = places.shape[1], KDTree(places)
    if dimension < 2:
        return None
    ball = unit_ball(dimension)
    low, high = np.percentile(places, [3, 97], axis=0)
    probes = np.random.default_rng(0).uniform(low, high, (_PROBES, dimension))
    empty = ball * np.quantile(tree.query(probes, [_EMPTY_RANK])[0], _EMPTY_QUANTILE) ** dimension
    rate = float(gammaincinv(_EMPTY_RANK, _EMPTY_QUANTILE) / max(empty, TINY))
    volumes = ball * tree.query(places, [_NEIGHBOURS + 1])[0][:, 0] ** dimension
    # A sparse stretch of the curve still shows by its direction, and so do the points along it.
    around = tree.query(places, _ALIGNED)[1]
    sizes = spreads(places[around])
    volumes[around[sizes[:, 1] < _THIN * sizes[:, 0]]] = 0.0
    limit, nearest = gammaincinv(_NEIGHBOURS, _CHANCE), tree.query(probes)[1]
    inside = ((places >= low) & (places <= high)).all(axis=1)
    # The curve narrows the empty space too, so the sparse points are counted in their own share.
    for _ in range(2):
        sparse = rate * volumes > limit
        room = np.prod(high - low) * max(sparse[nearest].mean(), 1 / _PROBES)
        rate = min(rate, max(float(np.sum(sparse & inside) / room), rate / 2))
    sparse = rate * volumes > limit
    if min(sparse.sum(), (~sparse).sum()) < 2 * VOTERS:
        return None
    rest = places[sparse]
    sizes = spreads(rest[KDTree(rest).query(rest[:: len(rest) // _PROBES + 1], _NEIGHBOURS)[1]])
    if np.median(sizes[:, 1] / np.maximum(sizes[:, 0], TINY)) < _ROUND:
        return None
    sparse[~sparse] = off_tangent(points[~sparse], 1, _OFF)
    return Clutter(sparse, rate, dimension)


def crowded(points: FloatArray, clutter: Clutter) -> BoolArray:
    """The points whose neighbours are so close that they can hardly be clutter."""
    from scipy.spatial import KDTree
    from scipy.special import gammaincinv

    reaches = KDTree(points).query(points, [_NEIGHBOURS + 1])[0][:, 0]
    volumes = unit_ball(clutter.dimension) * reaches**clutter.dimension
    found: BoolArray = clutter.rate * volumes < gammaincinv(_NEIGHBOURS, _NO_CHANCE)
    return found


def unit_ball(dimension: int) -> float:
    """The volume of the ball of radius 1."""
    return float(pi ** (dimension / 2) / gamma(dimension / 2 + 1))


def _in_principal_axes(points: FloatArray) -> FloatArray:
    """At most three coordinates, without those in which the points are flat."""
    centred = points - points.mean(axis=0)
    _, sizes, axes = np.linalg.svd(centred, full_matrices=False)
    places = centred @ axes[:3][sizes[:3] > sizes[0] / len(points) ** 0.5].T
    # The signs of singular vectors depend on the frame and the machine.
    signed: FloatArray = places * np.where((places**3).sum(axis=0) < 0, -1, 1)
    return signed
