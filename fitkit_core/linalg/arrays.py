"""Array types, and the few reductions that every part needs."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from fitkit_core.linalg.threads import by_rows

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.intp]
BoolArray = NDArray[np.bool_]

EPSILON = float(np.finfo(np.float64).eps)
TINY = float(np.finfo(np.float64).tiny)
# Below this many entries, the number of calls matters more than the work.
_SHORT = 4096


def row_dots(left: FloatArray, right: FloatArray) -> FloatArray:
    """The dot product of each pair of rows of two (n, d) arrays."""
    dots = np.empty(len(left))
    by_rows(lambda a, b, out: np.einsum("ij,ij->i", a, b, out=out), left, right, dots)
    return dots


def lengths(vectors: FloatArray) -> FloatArray:
    """The Euclidean length of each row of an (n, d) array."""
    if vectors.shape[1] == 1:
        return np.abs(vectors[:, 0])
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
    """The longest side of the box round points whose last axis holds their coordinates."""
    return float(np.ptp(points, axis=tuple(range(points.ndim - 1))).max(initial=0.0))


def sum_of_squares(vectors: FloatArray, weights: FloatArray) -> float:
    """The sum of w |v|^2 over the rows of an (n, d) array."""
    return sum(by_rows(lambda v, w: inner(row_dots(v, v), w), vectors, weights))


def inner(left: FloatArray, right: FloatArray) -> float:
    """The sum of the elementwise product.

    BLAS takes only short sums, because its long ones change with its thread count.
    """
    if left.size < _SHORT:
        return float(left.dot(right) if left.ndim == 1 else np.vdot(left, right))
    axes = "ijk"[: left.ndim]
    return float(sum(by_rows(partial(np.einsum, f"{axes},{axes}->"), left, right)))


def largest(values: FloatArray) -> float:
    """The largest magnitude; 0 if there are no values."""
    if values.size < _SHORT:
        return float(np.maximum.reduce(np.abs(values), None, initial=0.0))
    return float(np.max(by_rows(lambda part: max(part.max(), -part.min()), values)))


def middle(values: FloatArray) -> float:
    """The median, or the upper of the two middle values; several times quicker than NumPy's."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def rounding_error(points: FloatArray) -> float:
    """The distance below which a residual of these points means nothing."""
    return 8 * EPSILON * largest(points)


def read_only(values: FloatArray) -> FloatArray:
    """A view that cannot be written through."""
    view = values.view()
    view.flags.writeable = False
    return view
