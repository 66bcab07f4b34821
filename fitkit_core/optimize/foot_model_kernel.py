"""The kernels of `CompiledFootModel`, which solve for the change in the control points."""

from fitkit_core.linalg import narrow
from fitkit_core.linalg.arrays import ROUNDING, TINY, FloatArray, IntArray
from fitkit_core.linalg.jit import helper, kernel, unsigned
from fitkit_core.optimize.feet_kernel import Data, Settings, locate, slide_rows, value_at


@kernel
def expand(
    series: FloatArray,
    columns: IntArray,
    values: FloatArray,
    cell: IntArray,
    bent_columns: IntArray,
    coefficients: FloatArray,
    taylor: FloatArray,
) -> tuple[float, float]:
    """Fill in a curve's series. Returns the penalty |D c|^2, and the square of its rounding."""
    _combine(series, columns, coefficients, taylor)
    energy = largest = 0.0
    for a in range(coefficients.shape[1]):
        for j in range(len(cell)):
            energy += narrow.row_product((values, cell, bent_columns), coefficients, j, a) ** 2
        for i in range(len(coefficients)):
            largest = max(largest, abs(coefficients[i, a]))
    return energy, (ROUNDING * largest) ** 2


@kernel
def _combine(
    series: FloatArray, columns: IntArray, coefficients: FloatArray, taylor: FloatArray
) -> None:
    for piece in range(len(taylor)):
        for a in range(taylor.shape[1]):
            for power in range(taylor.shape[2]):
                total = 0.0
                for i in range(columns.shape[1]):
                    total += series[piece, i, power] * coefficients[unsigned(columns[piece, i]), a]
                taylor[piece, a, power] = total


@helper
def _slope(series: FloatArray, piece: int, row: int, x: float, terms: int) -> float:
    slope = 0.0
    for power in range(terms - 1, 0, -1):
        slope = slope * x + power * series[unsigned(piece), unsigned(row), unsigned(power)]
    return slope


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
    piece = 0
    for j in range(start, stop):
        piece, x = locate(breaks, period, t[j], piece)
        speed = along = 0.0
        for a in range(dimension):
            tangent[a] = _slope(taylor, piece, a, x, width)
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
def solve(
    sums: FloatArray,
    series: FloatArray,
    columns: IntArray,
    position: IntArray,
    bending: FloatArray,
    values: FloatArray,
    cell: IntArray,
    bent_columns: IntArray,
    coefficients: FloatArray,
    bands: FloatArray,
    work: FloatArray,
    following: FloatArray,
    moves: FloatArray,
) -> float:
    """Find the `following` coefficients, and the series of the curve's `moves`.

    `bands` and `work` hold two arrays of zeros each. Returns the log determinant.
    """
    right, change = work[0], work[1]
    for a in range(coefficients.shape[1]):
        for j in range(len(cell)):
            bend = narrow.row_product((values, cell, bent_columns), coefficients, j, a)
            for i in range(len(values)):
                right[position[bent_columns[cell[j], i]], a] -= values[i, j] * bend
    _assemble(sums, columns, position, bending, bands[0], right)
    log_determinant = narrow.factorise_band(bands[0], bands[1])
    narrow.substitute(bands[1], right.reshape(right.size, 1))
    for i in range(len(change)):
        for a in range(change.shape[1]):
            change[i, a] = right[position[i], a]
            following[i, a] = coefficients[i, a] + change[i, a]
    _combine(series, columns, change, moves)
    return log_determinant


@helper
def _assemble(
    sums: FloatArray,
    columns: IntArray,
    position: IntArray,
    bending: FloatArray,
    band: FloatArray,
    right: FloatArray,
) -> None:
    """Add the penalty's band for each coordinate, and the sums of the pieces."""
    width, dimension = columns.shape[1], right.shape[1]
    for column in range(len(bending)):
        for a in range(dimension):
            for below in range(bending.shape[1]):
                band[column * dimension + a, below * dimension] += bending[column, below]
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


@kernel
def follow(
    start: int,
    stop: int,
    breaks: FloatArray,
    taylor: FloatArray,
    data: Data,
    settings: Settings,
    last_taylor: FloatArray,
    moves: FloatArray,
    last_residuals: FloatArray,
) -> None:
    """Slide the feet onto a curve, and fill in the residuals.

    Given the `moves` from a last curve, a foot first goes as far as the linear model says: by the
    part of its point's new offset that lies along the last tangent.
    """
    _, t, lower, upper, residuals = data
    piece = 0
    for j in range(start, stop):
        if len(moves) and lower[j] < t[j] < upper[j]:
            piece, x = locate(breaks, settings[0], t[j], piece)
            speed = along = 0.0
            for a in range(len(residuals)):
                tangent = _slope(last_taylor, piece, a, x, taylor.shape[2])
                speed += tangent**2
                along += tangent * (last_residuals[a, j] - value_at(moves, piece, a, x))
            t[j] += along / (speed + TINY)
        t[j] = min(max(t[j], lower[j]), upper[j])
    slide_rows(start, stop, breaks, taylor, data, settings)
