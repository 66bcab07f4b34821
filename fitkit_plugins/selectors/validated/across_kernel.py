"""The compiled twin of `candidates.across` for a curve, which saves a tenth of a small fit."""

import numpy as np

from fitkit_core.linalg import Design, narrow
from fitkit_core.linalg.arrays import TINY, FloatArray, IntArray
from fitkit_core.linalg.jit import kernel
from fitkit_core.linalg.pieces import transposed


def across(
    slopes: Design, coefficients: FloatArray, residuals: FloatArray, kept: float
) -> FloatArray:
    """The residuals with only a share of their parts along the tangents, which `slopes` gives."""
    given, curve = transposed(residuals), np.ascontiguousarray(coefficients)
    out = np.empty(given.shape)
    _project(*narrow.rows_of(slopes), curve, given, 1.0 - kept, out)
    return out.T


@kernel
def _project(
    values: FloatArray,
    cell: IntArray,
    columns: IntArray,
    coefficients: FloatArray,
    residuals: FloatArray,
    share: float,
    out: FloatArray,
) -> None:
    for j in range(len(cell)):
        speed = along = 0.0
        for a in range(len(out)):
            out[a, j] = narrow.row_product((values, cell, columns), coefficients, j, a)
            speed += out[a, j] ** 2
            along += out[a, j] * residuals[a, j]
        along *= share / (speed + TINY)
        for a in range(len(out)):
            out[a, j] = residuals[a, j] - along * out[a, j]
