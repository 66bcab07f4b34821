"""The fused kernel of `sweep`: residuals, duals, metrics and sums in one pass over memory."""

import numpy as np

from fitkit_core.linalg.arrays import IntArray
from fitkit_core.linalg.jit import helper, kernel
from fitkit_core.linalg.kernels import TILE, add_blocks, add_products, subtract_combination
from fitkit_core.plugin import FloatArray

Arrays = tuple[FloatArray, ...]


def scratch(dimension: int) -> Arrays:
    """One tile's residuals, steps, metrics and five numbers a point."""
    rows = (dimension, dimension, dimension * (dimension + 1) // 2, 5)
    return tuple(np.empty((count, TILE)) for count in rows)


@helper
def _follow_step(duals: FloatArray, start: int, count: int, mu: float, work: Arrays) -> None:
    """Replace the duals by r / omega - H B step, as it was where the step began."""
    residuals, back, _, numbers = work
    squares, reach, along, dual_along, inverse = (
        numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]
    )  # fmt: skip
    for j in range(count):
        squares[j], reach[j], along[j], dual_along[j] = mu * mu, 0.0, 0.0, 0.0
    for a in range(len(duals)):
        r, b, y = residuals[a], back[a], duals[a, start:]
        for j in range(count):
            before = r[j] - b[j]
            squares[j] += before * before
            along[j] -= before * b[j]
        for j in range(count):
            reach[j] += y[j] * y[j]
            dual_along[j] -= y[j] * b[j]
    for j in range(count):
        inverse[j] = 1 / np.sqrt(squares[j])
        factor = inverse[j] * inverse[j] / max(1 + reach[j], 2.0)
        along[j] *= factor
        dual_along[j] *= factor
    for a in range(len(duals)):
        r, b, y = residuals[a], back[a], duals[a, start:]
        for j in range(count):
            y[j] = r[j] * inverse[j] + y[j] * along[j] + (r[j] - b[j]) * dual_along[j]


@helper
def _measure(
    duals: FloatArray, weights: FloatArray, start: int, mu: float, work: Arrays, sums: FloatArray
) -> None:
    """Add to the sums, and leave each point's w / omega and the factor of y r' in H."""
    residuals, _, _, numbers = work
    squares, reach, stiffness, crossing = numbers[0], numbers[1], numbers[2], numbers[3]
    count = len(weights)
    objective = smoothed = aligned = proven = 0.0
    for j in range(count):
        squares[j], reach[j] = 0.0, 0.0
    for a in range(len(duals)):
        r, y = residuals[a], duals[a, start:]
        for j in range(count):
            squares[j] += r[j] * r[j]
            reach[j] += y[j] * y[j]
            proven += weights[j] * y[j] * r[j]
    for j in range(count):
        omega = np.sqrt(squares[j] + mu * mu)
        shortening = max(1 + reach[j], 2.0)
        reciprocal = 1 / (omega * shortening)
        stiffness[j] = weights[j] * reciprocal * shortening
        crossing[j] = stiffness[j] * reciprocal
        objective += weights[j] * np.sqrt(squares[j])
        smoothed += weights[j] * omega
        aligned += stiffness[j] * squares[j]
    farthest = sums[4]
    for j in range(count):
        farthest = reach[j] if reach[j] > farthest else farthest
    sums[0] += objective
    sums[1] += smoothed
    sums[2] += aligned
    sums[3] += proven
    sums[4] = farthest


@helper
def _fill_metric(duals: FloatArray, start: int, count: int, work: Arrays) -> None:
    residuals, _, metric, numbers = work
    stiffness, crossing = numbers[2], numbers[3]
    channel = 0
    for a in range(len(duals)):
        for b in range(a, len(duals)):
            r, s, y, z = residuals[a], residuals[b], duals[a, start:], duals[b, start:]
            entry, diagonal = metric[channel], 1.0 if a == b else 0.0
            for j in range(count):
                entry[j] = diagonal * stiffness[j] - crossing[j] * (y[j] * s[j] + z[j] * r[j])
            channel += 1


@kernel
def sweep(
    bounds: IntArray,
    columns: IntArray,
    data: tuple[FloatArray, FloatArray, FloatArray, FloatArray],
    place: tuple[FloatArray, float, FloatArray, float],
    work: Arrays,
    out: Arrays,
) -> None:
    """Each piece's blocks, descents and sums. An empty step leaves the duals as they are."""
    values, points, weights, duals = data
    coefficients, mu, step, step_mu = place
    residuals, back, metric, numbers = work
    blocks, descents, sums = out
    for piece in range(len(columns)):
        for start in range(bounds[piece], bounds[piece + 1], TILE):
            stop = min(start + TILE, bounds[piece + 1])
            count = stop - start
            for a in range(len(points)):
                source, r, b = points[a, start:], residuals[a, :count], back[a, :count]
                for j in range(count):
                    r[j], b[j] = source[j], 0.0
                subtract_combination(r, values, start, columns[piece], coefficients[a])
                if len(step):
                    subtract_combination(b, values, start, columns[piece], step[a])
            if len(step):
                _follow_step(duals, start, count, step_mu, work)
            _measure(duals, weights[start:stop], start, mu, work, sums[piece])
            _fill_metric(duals, start, count, work)
            add_blocks(blocks[piece], values, start, stop, metric)
            for i in range(len(values)):
                add_products(descents[piece, i], values[i, start:stop], numbers[2], residuals)
