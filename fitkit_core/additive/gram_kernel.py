"""The compiled twin of the product R'WR of a CSR matrix."""

from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.jit import kernel, unsigned


@kernel
def add_products(
    start: int,
    stop: int,
    starts: IntArray,
    columns: IntArray,
    values: FloatArray,
    weights: FloatArray,
    half: FloatArray,
) -> None:
    """Add these rows' share of a matrix which, with its transpose, sums to R'WR."""
    for row in range(start, stop):
        last = starts[row + 1]
        for first in range(starts[row], last):
            weighted = weights[row] * values[unsigned(first)]
            target = half[unsigned(columns[unsigned(first)])]
            target[unsigned(columns[unsigned(first)])] += weighted * values[unsigned(first)] / 2
            for second in range(first + 1, last):
                target[unsigned(columns[unsigned(second)])] += weighted * values[unsigned(second)]
