"""The kernels that `kernels` has had, and that the core no longer needs."""

from typing import NamedTuple

import numpy as np

from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.jit import inlined, kernel, unsigned
from fitkit_core.linalg.kernels import add_products
from fitkit_core.linalg.narrow import factorise, substitute


class ShortRuns(NamedTuple):
    """A design's (n, K) values, padded from `width` to a multiple of four, and its runs of rows.

    `unknowns` (runs, K) has the index of each entry's first coordinate in the flat coefficients.
    """

    values: FloatArray
    bounds: IntArray
    unknowns: IntArray
    width: int

    @classmethod
    def of(cls, design: Design, dimension: int) -> "ShortRuns":
        """Lay out a design, for coefficients with so many coordinates."""
        padding = ((0, 0), (0, -design.width % 4))
        values = np.ascontiguousarray(np.pad(design.values, padding), np.float64)
        columns = np.pad(design.columns[design.cell[design.runs[:-1]]], padding, "edge")
        unknowns = np.ascontiguousarray(columns * dimension, np.intp)
        return cls(values, design.runs, unknowns, design.width)


@kernel
def subtract_product(rows: ShortRuns, coefficients: FloatArray, out: FloatArray) -> None:
    """out -= B c, for flat coefficients and (d, n) out."""
    for run, a, i in np.ndindex(len(rows.unknowns), len(out), rows.width):
        for j in range(rows.bounds[run], rows.bounds[run + 1]):
            out[a, j] -= rows.values[j, i] * coefficients[rows.unknowns[run, i] + a]


@kernel
def subtract_adjoint(rows: ShortRuns, vectors: FloatArray, out: FloatArray) -> None:
    """out -= B' y, for (d, n) vectors and flat out."""
    for run, a, i in np.ndindex(len(rows.unknowns), len(vectors), rows.width):
        for j in range(rows.bounds[run], rows.bounds[run + 1]):
            out[rows.unknowns[run, i] + a] -= rows.values[j, i] * vectors[a, j]


@kernel
def add_to_band(
    rows: ShortRuns, metric: FloatArray, dimension: int, position: IntArray, band: FloatArray
) -> None:
    """band += B' H B, with the arguments of `narrow.add_gram`."""
    values, bounds, unknowns, width = rows
    for run, i, other, a, b in np.ndindex(len(unknowns), width, width, dimension, dimension):
        first, second = position[unknowns[run, i] + a], position[unknowns[run, other] + b]
        channel = min(a, b) * (2 * dimension - min(a, b) - 1) // 2 + max(a, b)
        if second >= first:
            for j in range(bounds[run], bounds[run + 1]):
                band[first, second - first] += metric[channel, j] * values[j, i] * values[j, other]


@kernel
def solve_band(
    triangle: FloatArray, position: IntArray, right: FloatArray, out: FloatArray, room: FloatArray
) -> None:
    """Solve L L' x = right for one (m,) side, given the place of each unknown in the band.

    `out` may be `right`. `room` is contiguous, and as long.
    """
    for i in range(len(right)):
        room[position[i]] = right[i]
    substitute(triangle, room.reshape(len(room), 1))
    for i in range(len(right)):
        out[i] = room[position[i]]


@kernel
def factorise_band(band: FloatArray, triangle: FloatArray) -> float:
    """`factorise` for one band."""
    return factorise(band, band, 0.0, 0.0, triangle)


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
