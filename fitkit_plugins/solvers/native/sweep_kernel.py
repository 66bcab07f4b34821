"""The fused kernel of `sweep`: residuals, duals, metrics and sums in one pass over memory.

As in `linalg.kernels`, each loop runs along a tile of points, and indexes where it might slice. A
pasted function is called in one place only, since it is compiled again for each.
"""

import numpy as np

from fitkit_core.linalg import kernels
from fitkit_core.linalg.arrays import IntArray
from fitkit_core.linalg.jit import kernel, pasted, unsigned
from fitkit_core.linalg.kernels import TILE
from fitkit_core.plugin import FloatArray

Arrays = tuple[FloatArray, ...]

# The rows of a tile's numbers. Those of a step are done with before the others are measured.
_SQUARES, _REACH, _ALONG, _DUAL_ALONG = range(4)
_INVERSE, _STIFFNESS, _CROSSING = _SQUARES, _ALONG, _DUAL_ALONG

_add_products = pasted(kernels.add_products)
_subtract_combination = pasted(kernels.subtract_combination)


def scratch(dimension: int) -> Arrays:
    """One tile's residuals above what the step added to them, its metrics, and its numbers."""
    rows = (2 * dimension, dimension * (dimension + 1) // 2, 4)
    return tuple(np.empty((count, TILE)) for count in rows)


@pasted
def _follow_step(
    duals: FloatArray, start: int, count: int, mu: float, residuals: FloatArray, numbers: FloatArray
) -> None:
    """Replace the duals by r / omega - H B step, as it was where the step began."""
    for j in range(count):
        numbers[_SQUARES, j] = mu * mu
        numbers[_REACH, j] = numbers[_ALONG, j] = numbers[_DUAL_ALONG, j] = 0.0
    for a in range(len(duals)):
        for j in range(count):
            added, y = residuals[unsigned(len(duals) + a), j], duals[a, unsigned(start + j)]
            before = residuals[a, j] - added
            numbers[_SQUARES, j] += before * before
            numbers[_REACH, j] += y * y
            numbers[_ALONG, j] -= before * added
            numbers[_DUAL_ALONG, j] -= y * added
    for j in range(count):
        inverse = numbers[_INVERSE, j] = 1 / np.sqrt(numbers[_SQUARES, j])
        factor = inverse * inverse / max(1 + numbers[_REACH, j], 2.0)
        numbers[_ALONG, j] *= factor
        numbers[_DUAL_ALONG, j] *= factor
    for a in range(len(duals)):
        for j in range(count):
            r, row = residuals[a, j], unsigned(start + j)
            before = r - residuals[unsigned(len(duals) + a), j]
            crossed = duals[a, row] * numbers[_ALONG, j] + before * numbers[_DUAL_ALONG, j]
            duals[a, row] = r * numbers[_INVERSE, j] + crossed


@pasted
def _measure(
    duals: FloatArray,
    weights: FloatArray,
    start: int,
    count: int,
    mu: float,
    residuals: FloatArray,
    numbers: FloatArray,
    sums: FloatArray,
) -> None:
    """Add to the sums, and leave each point's w / omega and the factor of y r' in H."""
    objective = smoothed = aligned = proven = 0.0
    for j in range(count):
        numbers[_SQUARES, j] = numbers[_REACH, j] = 0.0
    for a in range(len(duals)):
        for j in range(count):
            r, y = residuals[a, j], duals[a, unsigned(start + j)]
            numbers[_SQUARES, j] += r * r
            numbers[_REACH, j] += y * y
            proven += weights[unsigned(start + j)] * y * r
    for j in range(count):
        square, weight = numbers[_SQUARES, j], weights[unsigned(start + j)]
        omega, shortening = np.sqrt(square + mu * mu), max(1 + numbers[_REACH, j], 2.0)
        reciprocal = 1 / (omega * shortening)
        stiffness = numbers[_STIFFNESS, j] = weight * reciprocal * shortening
        numbers[_CROSSING, j] = stiffness * reciprocal
        objective += weight * np.sqrt(square)
        smoothed += weight * omega
        aligned += stiffness * square
    farthest = sums[4]
    for j in range(count):
        reach = numbers[_REACH, j]
        farthest = reach if reach > farthest else farthest
    sums[0] += objective
    sums[1] += smoothed
    sums[2] += aligned
    sums[3] += proven
    sums[4] = farthest


@pasted
def _fill_metric(
    duals: FloatArray,
    start: int,
    count: int,
    residuals: FloatArray,
    numbers: FloatArray,
    metric: FloatArray,
) -> None:
    channel = 0
    for a in range(len(duals)):
        for b in range(a, len(duals)):
            for j in range(count):
                row, other = unsigned(start + j), unsigned(b)
                crossed = duals[a, row] * residuals[other, j] + duals[other, row] * residuals[a, j]
                diagonal = (a == b) * numbers[_STIFFNESS, j]
                metric[unsigned(channel), j] = diagonal - numbers[_CROSSING, j] * crossed
            channel += 1


@kernel
def sweep(
    bounds: IntArray,
    columns: IntArray,
    data: Arrays,
    weights: FloatArray,
    mus: tuple[float, float],
    work: Arrays,
    out: tuple[FloatArray, FloatArray, FloatArray],
) -> None:
    """Each piece's blocks, descents and sums.

    The `data` are the design's values, the points, the duals and the coefficients. If those of a
    step stand below the coefficients, the duals first follow it, under the second of the `mus`.
    """
    values, points, duals, coefficients = data
    residuals, metric, numbers = work
    blocks, descents, sums = out
    for piece in range(len(columns)):
        for start in range(bounds[piece], bounds[piece + 1], TILE):
            count = min(TILE, bounds[piece + 1] - start)
            for a in range(len(coefficients)):
                for j in range(count):
                    residuals[a, j] = points[a, unsigned(start + j)] if a < len(points) else 0.0
                left = residuals[a, :count]
                _subtract_combination(left, values, start, columns[piece], coefficients[a])
            if len(coefficients) > len(points):
                _follow_step(duals, start, count, mus[1], residuals, numbers)
            _measure(duals, weights, start, count, mus[0], residuals, numbers, sums[piece])
            _fill_metric(duals, start, count, residuals, numbers, metric)
            pair = 0
            for i in range(len(values)):
                left = values[i, start : start + count]
                for other in range(i, len(values) + 1):
                    if other < len(values):
                        total, right, rows = blocks[piece, pair], values[other, start:], metric
                        pair += 1
                    else:
                        total, right, rows = descents[piece, i], numbers[_STIFFNESS], residuals
                    _add_products(total, left, right, rows)
