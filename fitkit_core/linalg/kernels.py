"""Compiled products with a design. Arrays are transposed here: a row holds one coordinate.

A piece is a stretch of points in one cell. It is worked through in tiles that stay in the
first-level cache, and every inner loop runs along the points, so it vectorises and one
compilation serves every degree and dimension. An array that has an `origin` holds only the
points from that one on.
"""

from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.jit import inlined, kernel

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
        first, second = values[i, start:], values[other, start:]
        a, b = coefficients[columns[i]], coefficients[columns[other]] if other > i else 0.0
        for j in range(len(out)):
            out[j] -= a * first[j] + b * second[j]


@inlined
def add_products(out: FloatArray, left: FloatArray, right: FloatArray, rows: FloatArray) -> None:
    """out[a] += the sum of left * right * rows[a], three rows at a time to save loads."""
    count = len(out)
    for a in range(0, count - 2, 3):
        x, y, z = rows[a], rows[a + 1], rows[a + 2]
        sum_x = sum_y = sum_z = 0.0
        for j in range(len(left)):
            product = left[j] * right[j]
            sum_x += product * x[j]
            sum_y += product * y[j]
            sum_z += product * z[j]
        out[a] += sum_x
        out[a + 1] += sum_y
        out[a + 2] += sum_z
    for a in range(count - count % 3, count):
        x = rows[a]
        sum_x = 0.0
        for j in range(len(left)):
            sum_x += left[j] * right[j] * x[j]
        out[a] += sum_x


@inlined
def add_blocks(
    out: FloatArray, values: FloatArray, start: int, stop: int, tile: FloatArray
) -> None:
    """Add these rows to a (pairs, channels) block of B' H B. `tile` holds their entries of H."""
    pair = 0
    for i in range(len(values)):
        for other in range(i, len(values)):
            add_products(out[pair], values[i, start:stop], values[other, start:stop], tile)
            pair += 1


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
            stop = min(start + 4 * TILE, bounds[piece + 1])
            for a in range(len(out)):
                target = out[a, start - origin : stop - origin]
                if len(points):
                    source = points[a, start:stop]
                    for j in range(len(target)):
                        target[j] = source[j]
                else:
                    for j in range(len(target)):
                        target[j] = 0.0
                subtract_combination(target, values, start, columns[piece], coefficients[a])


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
            stop = min(start + 4 * TILE, bounds[piece + 1])
            for i in range(len(values)):
                row = values[i, start:stop]
                for a in range(len(vectors)):
                    vector = vectors[a, start - origin : stop - origin]
                    if len(weights):
                        factors, total = weights[start - origin : stop - origin], 0.0
                        for j in range(len(row)):
                            total += row[j] * factors[j] * vector[j]
                    else:
                        total = dot(row, vector)
                    out[piece, i, a] += total


@kernel
def blocks(
    bounds: IntArray,
    values: FloatArray,
    metric: FloatArray,
    origin: int,
    tile: FloatArray,
    out: FloatArray,
) -> None:
    """out[piece] = that piece's share of B' H B, as (pairs, channels)."""
    for piece in range(len(out)):
        for start in range(bounds[piece], bounds[piece + 1], TILE):
            stop = min(start + TILE, bounds[piece + 1])
            for channel in range(len(metric)):
                source, target = metric[channel, start - origin : stop - origin], tile[channel]
                for j in range(len(source)):
                    target[j] = source[j]
            add_blocks(out[piece], values, start, stop, tile)
