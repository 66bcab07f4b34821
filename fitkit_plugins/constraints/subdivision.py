"""Finds the dips of polynomials on the unit square or cube, by branch and bound.

In Bernstein form a polynomial lies above its least coefficient and passes through those at the
corners. Halving a box brings the two four times closer, so no dip can hide between samples.
"""

from functools import cache
from itertools import product
from math import comb, prod

import numpy as np

from fitkit_core.linalg.arrays import IntArray
from fitkit_core.plugin import FloatArray

_LEVELS = 26
# A box is given up once it cannot be this many times deeper than a dip that is known.
_DEEPER = 1.05
# Only a valley that is level with the floor needs more boxes than this for each quarter patch.
_MOST_BOXES = 512


@cache
def nodes(degree: int) -> FloatArray:
    """Chebyshev points on [0, 1], at which to sample a polynomial of this degree."""
    return (np.polynomial.chebyshev.chebpts1(degree + 1) + 1) / 2


def dips_of(samples: FloatArray, floors: FloatArray) -> tuple[IntArray, FloatArray]:
    """The patch and the (u, v) of a deep point, for each quarter of a patch that dips.

    `samples` holds each patch's values on the grid of `nodes`. A dip goes below the patch's floor.
    """
    ends = np.array(list(product((0, 1), repeat=samples.ndim - 1)))
    parts, axes = ends.shape
    for axis in range(1, samples.ndim):
        samples = np.moveaxis(
            np.moveaxis(samples, axis, -1) @ _interpolation(samples.shape[axis] - 1).T, -1, axis
        )
    boxes = _halved(samples)
    owner = np.arange(len(boxes))
    origins = np.tile(ends / 2, (len(samples), 1))
    depths, places = np.repeat(floors, parts), np.full((len(boxes), axes), np.nan)
    for width in 0.5 ** np.arange(1, _LEVELS):
        corners = boxes[:, *-ends.T]
        least = corners.min(axis=1)
        np.minimum.at(depths, owner, least)
        best = least == depths[owner]
        places[owner[best]] = origins[best] + width * ends[corners[best].argmin(axis=1)]
        alive = _most_promising(
            boxes.reshape(len(boxes), -1).min(axis=1) - _DEEPER * depths[owner], owner
        )
        if not len(alive):
            break
        boxes, owner = _halved(boxes[alive]), np.repeat(owner[alive], parts)
        origins = (origins[alive, None] + width / 2 * ends).reshape(-1, axes)
    found = np.flatnonzero(np.isfinite(places[:, 0]))
    return found // parts, places[found]


def _most_promising(promise: FloatArray, owner: IntArray) -> IntArray:
    """The boxes whose promise is negative, up to the limit for each owner."""
    alive = np.flatnonzero(promise < 0)
    alive = alive[np.lexsort([promise[alive], owner[alive]])]
    ranks = np.arange(len(alive)) - np.searchsorted(owner[alive], owner[alive])
    return alive[ranks < _MOST_BOXES]


def _halved(boxes: FloatArray) -> FloatArray:
    """The coefficients on the parts of each box, halved along every axis, in the corners' order."""
    shape = boxes.shape[1:]
    for axis, count in enumerate(shape):
        stacked = boxes.reshape(len(boxes), 1, prod(shape[:axis]), count, -1)
        boxes = (_halving(count - 1)[:, None] @ stacked).reshape(-1, *shape)
    return boxes


@cache
def _halving(degree: int) -> FloatArray:
    """De Casteljau's algorithm at the middle, as a matrix for each half."""
    first = np.array([[comb(i, j) / 2**i for j in range(degree + 1)] for i in range(degree + 1)])
    return np.array([first, first[::-1, ::-1]])


@cache
def _interpolation(degree: int) -> FloatArray:
    """The matrix from the values at the nodes to the Bernstein coefficients."""
    u, powers = nodes(degree)[:, None], np.arange(degree + 1)
    binomials = np.array([comb(degree, power) for power in powers])
    return np.linalg.inv(binomials * u**powers * (1 - u) ** (degree - powers)).astype(float)
