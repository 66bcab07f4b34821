"""Measures of arrays of points.

The module also has the types `IntArray` and `BoolArray`, and the machine precision `EPSILON`.
"""

from fitkit_core.linalg.arrays import (
    EPSILON,
    BoolArray,
    IntArray,
    extent,
    lengths,
    rounding_error,
    row_dots,
)
from fitkit_core.toolkit import _add_released

__all__ = ["EPSILON", "BoolArray", "IntArray", "extent", "lengths", "rounding_error", "row_dots"]
_add_released(globals())
