"""Reductions over many rows, and repeatable samples of rows.

No result depends on the number of threads. The module also has the types `IntArray` and
`BoolArray`, the machine precision `EPSILON`, and the smallest normal float `TINY`.
"""

from fitkit_core.linalg.arrays import (
    EPSILON,
    TINY,
    BoolArray,
    IntArray,
    extent,
    inner,
    largest,
    lengths,
    middle,
    read_only,
    rounding_error,
    row_dots,
    sum_of_squares,
)
from fitkit_core.linalg.ordering import some_rows, spread_rows
from fitkit_core.linalg.threads import by_rows

__all__ = [
    "EPSILON",
    "TINY",
    "BoolArray",
    "IntArray",
    "by_rows",
    "extent",
    "inner",
    "largest",
    "lengths",
    "middle",
    "read_only",
    "rounding_error",
    "row_dots",
    "some_rows",
    "spread_rows",
    "sum_of_squares",
]
