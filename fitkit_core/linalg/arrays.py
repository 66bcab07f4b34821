"""Array types, and the few reductions that every part needs."""

from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fitkit_core.linalg.threads import by_rows

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.intp]
BoolArray = NDArray[np.bool_]
_Array = TypeVar("_Array", bound=NDArray[Any])

EPSILON = float(np.finfo(np.float64).eps)
TINY = float(np.finfo(np.float64).tiny)
# The share of a coordinate that may be rounding.
ROUNDING = 8 * EPSILON
# Below this many entries, the number of calls matters more than the work.
_SHORT = 4096


def row_dots(left: FloatArray, right: FloatArray) -> FloatArray:
    """Compute the dot product of each pair of rows.

    Parameters
    ----------
    left, right : ndarray of shape (n, d)
        The vectors.

    Returns
    -------
    ndarray of shape (n,)
        The dot products.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.toolkit.arrays import row_dots
    >>> row_dots(np.array([[1.0, 2], [0, 1]]), np.array([[3.0, 4], [5, 6]]))
    array([11.,  6.])
    """
    if left.shape[1] == 1:
        return np.multiply(left[:, 0], right[:, 0], dtype=np.float64)
    if left.size < _SHORT:
        return np.einsum("ij,ij->i", left, right, dtype=np.float64)  # type: ignore[no-any-return]
    dots = np.empty(len(left))
    by_rows(lambda a, b, out: np.einsum("ij,ij->i", a, b, out=out), left, right, dots)
    return dots


def lengths(vectors: FloatArray) -> FloatArray:
    """Compute the Euclidean length of each row.

    Parameters
    ----------
    vectors : ndarray of shape (n, d)
        The vectors.

    Returns
    -------
    ndarray of shape (n,)
        Their lengths.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.toolkit.arrays import lengths
    >>> lengths(np.array([[3.0, 4], [0, 1]]))
    array([5., 1.])
    """
    if vectors.shape[1] == 1:
        return np.abs(vectors[:, 0])
    if vectors.size < _SHORT:
        return np.sqrt(row_dots(vectors, vectors))
    sizes = np.empty(len(vectors))
    by_rows(lambda a, out: np.sqrt(np.einsum("ij,ij->i", a, a, out=out), out=out), vectors, sizes)
    return sizes


def scaled_rows(vectors: FloatArray, factors: FloatArray, common: float = 1.0) -> FloatArray:
    """Each row of an (n, d) array times its factor, and all times a common one."""
    scaled = np.empty_like(vectors)
    by_rows(
        lambda v, f, out: np.multiply(v, (common * f)[:, None], out=out), vectors, factors, scaled
    )
    return scaled


def column_major_copy(values: FloatArray) -> FloatArray:
    """A copy in the layout that the kernels take."""
    copy = np.empty(values.shape, order="F")
    by_rows(np.copyto, copy, values)
    return copy


def extent(points: FloatArray) -> float:
    """Measure the longest side of the bounding box of some points.

    Parameters
    ----------
    points : ndarray of shape (..., d)
        The points.

    Returns
    -------
    float
        The largest range of any coordinate.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.toolkit.arrays import extent
    >>> extent(np.array([[0.0, 1], [2, 6]]))
    5.0
    """
    rows = tuple(range(points.ndim - 1))
    return largest(np.asarray(np.maximum.reduce(points, rows) - np.minimum.reduce(points, rows)))


def sum_of_squares(vectors: FloatArray, weights: FloatArray) -> float:
    """The sum of w |v|^2 over (n, d) rows v with (n,) weights w."""
    if vectors.size < _SHORT:
        rows = vectors[:, 0] if vectors.shape[1] == 1 else vectors.T
        return float((rows * weights).ravel().dot(rows.ravel()))
    return sum(by_rows(lambda v, w: inner(row_dots(v, v), w), vectors, weights))


def inner(left: FloatArray, right: FloatArray) -> float:
    """The sum of the products of two arrays of one shape, with up to three axes.

    Unlike a long sum in BLAS, it does not depend on the number of threads.
    """
    if left.size < _SHORT:
        return float(left.ravel().dot(right.ravel()))
    axes = "ijk"[: left.ndim]
    return float(sum(by_rows(partial(np.einsum, f"{axes},{axes}->"), left, right)))


def largest(values: FloatArray) -> float:
    """The largest magnitude in an array, or 0 if it is empty."""
    if values.size < _SHORT:
        sizes = np.abs(values)  # Finding the place costs a third of what a reduction does.
        return float(sizes.item(sizes.argmax())) if sizes.size else 0.0
    return float(np.max(by_rows(lambda part: max(part.max(), -part.min()), values)))


def varies(values: FloatArray) -> bool:
    """Whether any two of (n,) values differ."""
    return bool(values[values.argmax()] > values[values.argmin()])


def median_high(values: FloatArray) -> float:
    """The middle of (n,) values, or the upper of two. Several times as fast as `numpy.median`."""
    ranked, half = np.array(values), len(values) // 2
    ranked.partition(half)
    return float(ranked[half])


def rounding_error(points: FloatArray) -> float:
    """Estimate the distance below which a residual is only floating-point rounding.

    Parameters
    ----------
    points : ndarray
        The coordinates of the data.

    Returns
    -------
    float
        A few units in the last place of the largest coordinate.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.toolkit.arrays import rounding_error
    >>> 1e-10 < rounding_error(np.array([[1e6, 0.0]])) < 1e-8
    True
    """
    return ROUNDING * largest(points)


def covariance_roots(covariances: FloatArray) -> FloatArray:
    """An R with R R' = C for each of (..., k, k) covariances, which may be singular."""
    variances, directions = np.linalg.eigh(covariances)
    return np.asarray(directions * np.sqrt(variances.clip(0))[..., None, :])


def read_only(values: _Array) -> _Array:
    """A view that cannot be written through. The array itself stays writable."""
    view = values.view()
    view.flags.writeable = False
    return view
