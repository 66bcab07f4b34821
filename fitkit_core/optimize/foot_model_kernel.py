"""The kernels of `CompiledFootModel`, which solve for the change in the control points."""

from fitkit_core.linalg.arrays import ROUNDING, TINY, FloatArray, IntArray
from fitkit_core.linalg.design import Rows
from fitkit_core.linalg.jit import kernel, unsigned
from fitkit_core.linalg.narrow import row_product
from fitkit_core.optimize.feet_kernel import expanded, locate


@kernel
def expand(
    series: FloatArray, columns: IntArray, bends: Rows, coefficients: FloatArray, taylor: FloatArray
) -> tuple[float, float]:
    """Add a curve's series to `taylor`. Returns its penalty |D c|^2, and its rounding squared."""
    energy = largest = 0.0
    for a in range(coefficients.shape[1]):
        for piece in range(len(taylor)):
            for i in range(columns.shape[1]):
                coefficient = coefficients[unsigned(columns[piece, i]), a]
                largest = max(largest, abs(coefficient))
                for power in range(taylor.shape[2]):
                    taylor[piece, a, power] += series[piece, i, power] * coefficient
        for j in range(len(bends[1])):
            energy += row_product(bends, coefficients, j, a) ** 2
    return energy, (ROUNDING * largest) ** 2


@kernel
def add_points(
    start: int,
    stop: int,
    breaks: FloatArray,
    period: float,
    taylor: FloatArray,
    t: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    residuals: FloatArray,
    series: FloatArray,
    weights: FloatArray,
    damping: float,
    functions: tuple[int, ...],
    coordinates: tuple[int, ...],
    work: FloatArray,
    sums: FloatArray,
) -> None:
    """sums[piece, i, l] += b_i b_l H for l <= i, and sums[piece, i, -1] += b_i H r.

    H = w F F is a point's metric, with the frame F that heads `foot_model.py`. For the tangent c'
    it is w (I - relief c' c'^T). Only its lower triangle is kept.
    """
    width, dimension = len(functions), len(coordinates)
    channels = dimension * (dimension + 1) // 2
    values, tangent = work[:width], work[width : width + dimension]
    gradient, metric = work[width + dimension :], work[width + 2 * dimension :]
    piece = unsigned(0)
    for j in range(unsigned(start), unsigned(stop)):
        piece, x = locate(breaks, period, t[j], piece)
        speed = along = 0.0
        for a in range(dimension):
            tangent[a] = expanded(taylor, piece, unsigned(a), x)[1]
            speed += tangent[a] ** 2
            along += tangent[a] * residuals[a, j]
        relief = (1 - damping**2) * (lower[j] < t[j] < upper[j]) / (speed + TINY)
        channel = 0
        for a in range(dimension):
            gradient[a] = weights[j] * (residuals[a, j] - relief * tangent[a] * along)
            for b in range(a + 1):
                metric[channel] = weights[j] * ((a == b) - relief * tangent[a] * tangent[b])
                channel += 1
        for i in range(width):
            value = 0.0
            for power in range(width - 1, -1, -1):
                value = value * x + series[piece, i, power]
            values[i] = value
            for other in range(i + 1):
                product = values[i] * values[other]
                for channel in range(channels):
                    sums[piece, i, other, channel] += product * metric[channel]
            for a in range(dimension):
                sums[piece, i, width, a] += values[i] * gradient[a]


@kernel
def assemble(
    sums: FloatArray,
    columns: IntArray,
    position: IntArray,
    bends: Rows,
    coefficients: FloatArray,
    band: FloatArray,
    right: FloatArray,
) -> None:
    """Add the pieces' sums to the band and the right side, and to that the penalty's slope."""
    (values, cell, bent_columns), width, dimension = bends, columns.shape[1], right.shape[1]
    for a in range(dimension):
        for j in range(len(cell)):
            bend = row_product(bends, coefficients, j, a)
            for i in range(len(values)):
                right[position[bent_columns[cell[j], i]], a] -= values[i, j] * bend
    for piece in range(len(sums)):
        for i in range(width):
            place = position[columns[piece, i]]
            for a in range(dimension):
                right[place, a] += sums[piece, i, width, a]
            for other in range(width):
                apart = position[columns[piece, other]] - place
                if apart < 0:
                    continue
                block = sums[piece, max(i, other), min(i, other)]
                for a in range(dimension):
                    entries = band[place * dimension + a]
                    for b in range(0 if apart else a, dimension):
                        channel = max(a, b) * (max(a, b) + 1) // 2 + min(a, b)
                        entries[unsigned(apart * dimension + b - a)] += block[unsigned(channel)]
