"""The sums of `folding` in one pass over memory."""

from fitkit_core.linalg.arrays import BoolArray, IntArray
from fitkit_core.linalg.jit import kernel
from fitkit_core.plugin import FloatArray


@kernel
def group_sums(
    bounds: IntArray,
    data: tuple[FloatArray, FloatArray, FloatArray],
    is_above: BoolArray,
    out: FloatArray,
) -> None:
    """out[piece, side] = the weighted sums of the design's rows, of the points, and of 1."""
    values, points, weights = data
    for piece in range(len(out)):
        start, stop = bounds[piece], bounds[piece + 1]
        shares, sides = weights[start:stop], is_above[start:stop]
        for i in range(len(values) + 2):
            row = values[i, start:stop] if i < len(values) else points[start:stop]
            is_plain, below, above = i > len(values), 0.0, 0.0
            for j in range(len(shares)):
                term = shares[j] * (1.0 if is_plain else row[j])
                below += 0.0 if sides[j] else term
                above += term if sides[j] else 0.0
            out[piece, 0, i], out[piece, 1, i] = below, above
