"""Compiled algebra for small designs and narrow bands, which other kernels can call.

`band[j, i]` is the entry i places below the diagonal in column j, and `position` gives the place of
each unknown in the band. Vectors are (d, n). Flat coefficients have their d coordinates together.
"""

from math import isfinite, log, sqrt

import numpy as np

from fitkit_core.linalg.arrays import EPSILON, TINY, FloatArray, IntArray
from fitkit_core.linalg.band import SHIFTS
from fitkit_core.linalg.design import Rows as Rows
from fitkit_core.linalg.design import rows_of as rows_of
from fitkit_core.linalg.jit import helper, kernel, unsigned

# The rows whose cells fill a line of the processor's cache.
_GROUP = 8


@helper
def end_of_run(cell: IntArray, stop: int) -> int:
    """Where a run of rows in one cell ends, which reaches to `stop`. Loops along it vectorise."""
    own = cell[unsigned(stop - 1)]
    # A loop that may end at any row does not vectorise, so the rows are first passed in groups.
    while stop + _GROUP <= len(cell):
        differences = 0
        for j in range(_GROUP):
            differences |= cell[unsigned(stop + j)] ^ own
        if differences:
            break
        stop += _GROUP
    while stop < len(cell) and cell[unsigned(stop)] == own:
        stop += 1
    return stop


@helper
def row_product(rows: Rows, coefficients: FloatArray, j: int, a: int) -> float:
    """Entry (j, a) of B c, for (m, d) coefficients."""
    values, cell, columns = rows
    total, own = 0.0, unsigned(cell[j])
    for i in range(len(values)):
        total += values[i, unsigned(j)] * coefficients[unsigned(columns[own, i]), unsigned(a)]
    return total


@kernel
def subtract_product(rows: Rows, flat: FloatArray, out: FloatArray) -> None:
    """out -= B c."""
    (values, cell, columns), start = rows, 0
    while start < len(cell):
        stop, own = end_of_run(cell, start + 1), unsigned(cell[start])
        for i in range(len(values)):
            for a in range(len(out)):
                coefficient = flat[unsigned(columns[own, i] * len(out) + a)]
                for j in range(unsigned(start), unsigned(stop)):
                    out[a, j] -= coefficient * values[i, j]
        start = stop


@kernel
def subtract_adjoint(rows: Rows, vectors: FloatArray, flat: FloatArray) -> None:
    """flat -= B' y."""
    (values, cell, columns), start = rows, 0
    while start < len(cell):
        stop, own = end_of_run(cell, start + 1), unsigned(cell[start])
        for i in range(len(values)):
            for a in range(len(vectors)):
                total = 0.0
                for j in range(unsigned(start), unsigned(stop)):
                    total += vectors[a, j] * values[i, j]
                flat[unsigned(columns[own, i] * len(vectors) + a)] -= total
        start = stop


@kernel
def add_gram(
    rows: Rows, metric: FloatArray, dimension: int, position: IntArray, band: FloatArray
) -> None:
    """band += B' H B. A column of `metric` holds a point's H, in the order of `pairs`."""
    (values, cell, columns), start = rows, 0
    while start < len(cell):
        stop, own = end_of_run(cell, start + 1), unsigned(cell[start])
        a = b = 0
        for channel in range(len(metric)):
            for i in range(len(values)):
                for other in range(i, len(values)):
                    total = 0.0
                    for j in range(unsigned(start), unsigned(stop)):
                        total += metric[channel, j] * values[i, j] * values[unsigned(other), j]
                    left = columns[own, i] * dimension
                    right = columns[own, unsigned(other)] * dimension
                    band[_entry(position, left + a, right + b)] += total
                    # The mirrored product counts too, unless it falls above the diagonal.
                    if other > i and (a != b or left == right):
                        band[_entry(position, left + b, right + a)] += total
            a, b = (a, b + 1) if b + 1 < dimension else (a + 1, a + 1)
        start = stop


@helper
def _entry(position: IntArray, row: int, column: int) -> tuple[int, int]:
    """The index in the band of an entry of a symmetric matrix."""
    first, second = position[unsigned(row)], position[unsigned(column)]
    return unsigned(min(first, second)), unsigned(abs(first - second))


@helper
def _eliminate(band: FloatArray) -> float:
    """Cholesky's method in place. Gives the log determinant, or NaN if a pivot is not > 0."""
    size, logarithm, product = len(band), 0.0, 1.0
    for j in range(size):
        pivot, reach = band[j, 0], min(band.shape[1], size - j)
        if not pivot > 0:
            return np.nan
        if not 1e-100 < product * pivot < 1e100:  # A logarithm for each pivot would be slow.
            logarithm, product = logarithm + log(product) + log(pivot), 1.0
        else:
            product *= pivot
        # The root is taken last, so that the next pivot need not wait for it.
        inverse = 1 / pivot
        for i in range(1, reach):
            entry, below = band[j, i] * inverse, i
            while below < reach:
                band[unsigned(j + i), unsigned(below - i)] -= entry * band[j, unsigned(below)]
                below += 1
        scale = sqrt(inverse)
        for i in range(reach):
            band[j, i] *= scale
    return logarithm + log(product)


@kernel
def factorise(
    first: FloatArray, second: FloatArray, factor: float, ridge: float, out: FloatArray
) -> float:
    """L L' = first + factor * second + ridge * I, shifted as by `BandPattern.cholesky`.

    Returns the log determinant, which is not finite if the system is singular or overflows.
    """
    largest = 0.0
    for shift in SHIFTS:
        for j in range(len(out)):
            for i in range(out.shape[1]):
                out[j, i] = first[j, i] + factor * second[j, i]
            largest = max(largest, out[j, 0])
            out[j, 0] += ridge + shift * (out[j, 0] + EPSILON * largest) + TINY * (shift > 0)
        log_determinant = _eliminate(out)
        if isfinite(log_determinant):
            break
    return log_determinant


@kernel
def substitute(triangle: FloatArray, right: FloatArray) -> None:
    """Solve L L' x = right in place, for (m, any) right sides."""
    size, width = triangle.shape
    # Each step waits for the last, so the right sides take turns.
    for j in range(size):
        scale, reach = 1 / triangle[j, 0], min(width, size - j)
        for a in range(right.shape[1]):
            solved = right[j, a] = right[j, a] * scale
            for i in range(1, reach):
                right[unsigned(j + i), a] -= triangle[j, unsigned(i)] * solved
    for j in range(size - 1, -1, -1):
        row = unsigned(j)
        scale, reach = 1 / triangle[row, 0], min(width, size - j)
        for a in range(right.shape[1]):
            total = right[row, a]
            for i in range(1, reach):
                total -= triangle[row, unsigned(i)] * right[unsigned(j + i), a]
            right[row, a] = total * scale


@kernel
def invert(triangle: FloatArray, inverse: FloatArray) -> None:
    """The band of the inverse, by the recurrence that heads `inverse.py`, a column at a time."""
    size, width = triangle.shape
    for j in range(size - 1, -1, -1):
        scale, reach = 1 / triangle[j, 0], min(width, size - j)
        for i in range(reach - 1, -1, -1):
            total = scale * (i == 0)
            for below in range(1, reach):
                total -= triangle[j, below] * inverse[j + min(i, below), abs(i - below)]
            inverse[j, i] = total * scale


@kernel
def add_quadratic_forms(rows: Rows, position: IntArray, band: FloatArray, out: FloatArray) -> bool:
    """out += b' Z b for each row b. False if the band of Z lacks an entry for that."""
    (values, cell, columns), start = rows, 0
    while start < len(cell):
        stop, own = end_of_run(cell, start + 1), unsigned(cell[start])
        for i in range(len(values)):
            for other in range(i + 1):
                column, below = _entry(position, columns[own, i], columns[own, other])
                if below >= band.shape[1]:
                    return False
                entry = band[column, below] * (1 + (other < i))
                for j in range(unsigned(start), unsigned(stop)):
                    out[j] += entry * values[i, j] * values[other, j]
        start = stop
    return True
