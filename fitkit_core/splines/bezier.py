"""The Bezier points of a model's pieces, from its values alone, so that any basis has them."""

from functools import cache
from math import comb

import numpy as np

from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.parts.protocols import Convertible, Piecewise, has
from fitkit_core.splines.panels import panels
from fitkit_core.splines.space import Space

# The degree of the interpolant that stands in for a piece that is not a polynomial.
_PROXY_DEGREE = 9


def piece_degree(space: Space) -> int:
    """Choose the degree of a polynomial that matches a curve between two knots.

    Parameters
    ----------
    space : Space
        The space of the curve.

    Returns
    -------
    int
        Its own degree if it is polynomial, and otherwise one that is high enough to approximate it.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Axis, Space
    >>> from fitkit_core.registry import Kind, create
    >>> from fitkit_core.toolkit.geometry import piece_degree
    >>> axis = Axis(domain=(0, 2), size=3, degree=1, knots=np.array([1.0]))
    >>> space = Space(create(Kind.BASIS, "bspline"), (axis,))
    >>> piece_degree(space)
    1
    """
    is_polynomial = has(space.basis, Piecewise) or has(space.basis, Convertible)
    degree = max(space.axes[0].degree, panels(space, 0, 0).degree)
    return degree if is_polynomial and space.weights is None else max(degree, _PROXY_DEGREE)


@cache
def bezier_nodes(degree: int) -> tuple[FloatArray, FloatArray]:
    """Prepare to convert a polynomial piece to Bezier form by interpolation.

    Parameters
    ----------
    degree : int
        The degree of the piece.

    Returns
    -------
    nodes : ndarray of shape (degree + 1,)
        The Chebyshev nodes on (0, 1).
    matrix : ndarray of shape (degree + 1, degree + 1)
        The map from the values at those nodes to the Bezier control points.

    Examples
    --------
    >>> from fitkit_core.toolkit.geometry import bezier_nodes
    >>> nodes, matrix = bezier_nodes(2)
    >>> (matrix @ (1 + nodes**2)).round(6)
    array([1., 1., 2.])
    """
    ranks = np.arange(degree + 1)
    nodes = (1 - np.cos(np.pi * (ranks + 0.5) / (degree + 1))) / 2
    binomials = np.array([comb(degree, rank) for rank in range(degree + 1)])
    bernstein = binomials * nodes[:, None] ** ranks * (1 - nodes[:, None]) ** (degree - ranks)
    return nodes, np.linalg.inv(bernstein)
