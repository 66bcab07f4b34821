"""The Bezier points of a model's pieces, from its values alone, so that any basis has them."""

from functools import cache
from math import comb

import numpy as np

from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.parts.protocols import Convertible, Piecewise, has
from fitkit_core.splines.space import Space

# The degree of the interpolant that stands in for a piece that is not a polynomial.
_PROXY_DEGREE = 9


def piece_degree(space: Space) -> int:
    """The degree of a polynomial that matches a curve between two knots."""
    is_polynomial = has(space.basis, Piecewise) or has(space.basis, Convertible)
    degree = space.axes[0].degree
    return degree if is_polynomial and space.weights is None else max(degree, _PROXY_DEGREE)


@cache
def bezier_nodes(degree: int) -> tuple[FloatArray, FloatArray]:
    """Chebyshev's nodes on (0, 1), and the matrix from the values there to the Bezier points."""
    ranks = np.arange(degree + 1)
    nodes = (1 - np.cos(np.pi * (ranks + 0.5) / (degree + 1))) / 2
    binomials = np.array([comb(degree, rank) for rank in range(degree + 1)])
    bernstein = binomials * nodes[:, None] ** ranks * (1 - nodes[:, None]) ** (degree - ranks)
    return nodes, np.linalg.inv(bernstein)
