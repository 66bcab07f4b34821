"""Compiled products with a design. Arrays are transposed here: a row holds one coordinate.

A piece is a stretch of points in one cell. It is worked through in tiles that stay in the
first-level cache, and every inner loop runs along the points, so it vectorises and one
compilation serves every degree and dimension. An array that has an `origin` holds only the
points from that one on. The kernels index where they might slice, since slices compile slowly.
"""

from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.jit import inlined, kernel, unsigned

TILE = 128


@inlined
def dot(left: FloatArray, right: FloatArray) -> float:
    """The dot product. Any entries of `right` beyond the length of `left` are ignored."""
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@inlined
def subtract_combination(
    out: FloatArray, values: FloatArray, start: int, columns: IntArray, coefficients: FloatArray
) -> None:
    """out -= one coordinate of B c, for the rows from `start` on of a cell with these columns."""
    for i in range(0, len(columns), 2):
        other = min(i + 1, len(columns) - 1)
        a, b = coefficients[columns[i]], coefficients[columns[other]] if other > i else 0.0
        for j in range(len(out)):
            out[j] -= (
                a * values[i, unsigned(start + j)]
                + b * values[unsigned(other), unsigned(start + j)]
            )


@inlined
def add_products(out: FloatArray, left: FloatArray, right: FloatArray, rows: FloatArray) -> None:
    """out[a] += the sum of left * right * rows[a], three rows at a time to save loads."""
    count = len(out)
    for a in range(0, count - 2, 3):
        x, y, z = unsigned(a), unsigned(a + 1), unsigned(a + 2)
        sum_x = sum_y = sum_z = 0.0
        for j in range(len(left)):
            product = left[j] * right[j]
            sum_x += product * rows[x, j]
            sum_y += product * rows[y, j]
            sum_z += product * rows[z, j]
        out[x] += sum_x
        out[y] += sum_y
        out[z] += sum_z
    for x in range(unsigned(count - count % 3), unsigned(count)):
        sum_x = 0.0
        for j in range(len(left)):
            sum_x += left[j] * right[j] * rows[x, j]
        out[x] += sum_x


@kernel
def subtract(
    bounds: IntArray,
    columns: IntArray,
    values: FloatArray,
    points: FloatArray,
    coefficients: FloatArray,
    out: FloatArray,
    origin: int,
) -> None:
    """out = p - B c on these pieces; p counts as 0 if it is empty."""
    for piece in range(len(columns)):
        for start in range(bounds[piece], bounds[piece + 1], 4 * TILE):
            rows = range(unsigned(start), unsigned(min(start + 4 * TILE, bounds[piece + 1])))
            for a in range(len(out)):
                for j in rows:
                    out[a, j - unsigned(origin)] = points[a, j] if len(points) else 0.0
                # Two functions at a time halve the stores.
                for i in range(0, len(values), 2):
                    other = unsigned(min(i + 1, len(values) - 1))
                    first = coefficients[a, columns[piece, i]]
                    second = coefficients[a, columns[piece, other]] if i + 1 < len(values) else 0.0
                    for j in rows:
                        out[a, j - unsigned(origin)] -= (
                            first * values[unsigned(i), j] + second * values[other, j]
                        )


@kernel
def adjoint(
    bounds: IntArray,
    values: FloatArray,
    vectors: FloatArray,
    weights: FloatArray,
    origin: int,
    out: FloatArray,
) -> None:
    """out[piece] = that piece's share of B' W y, as (k, d); W counts as 1 if it is empty."""
    for piece in range(len(out)):
        for start in range(bounds[piece], bounds[piece + 1], 4 * TILE):
            rows = range(unsigned(start), unsigned(min(start + 4 * TILE, bounds[piece + 1])))
            for i in range(len(values)):
                for a in range(len(vectors)):
                    total = 0.0
                    for j in rows:
                        weight = weights[j - unsigned(origin)] if len(weights) else 1.0
                        total += values[i, j] * weight * vectors[a, j - unsigned(origin)]
                    out[piece, i, a] += total


@kernel
def blocks(
    bounds: IntArray, values: FloatArray, metric: FloatArray, origin: int, out: FloatArray
) -> None:
    """out[piece] = that piece's share of B' H B, as (pairs, channels)."""
    for piece in range(len(out)):
        for start in range(bounds[piece], bounds[piece + 1], 2 * TILE):
            rows = range(unsigned(start), unsigned(min(start + 2 * TILE, bounds[piece + 1])))
            # Two channels at a time save loads. The last of an odd number is taken twice.
            for a in range(0, len(metric), 2):
                b, pair = min(a + 1, len(metric) - 1), 0
                for i in range(len(values)):
                    for other in range(i, len(values)):
                        first = second = 0.0
                        for j in rows:
                            product = values[i, j] * values[unsigned(other), j]
                            first += product * metric[unsigned(a), j - unsigned(origin)]
                            second += product * metric[unsigned(b), j - unsigned(origin)]
                        out[piece, pair, a] += first
                        out[piece, pair, b] += second if b > a else 0.0
                        pair += 1
