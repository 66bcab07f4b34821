"""Keeps rounding errors out of the choices of a search.

A local search is chaotic: a difference in the last digit, as between two processors or between
NumPy and a kernel, grows with every step until the search ends somewhere else. So whatever steers
it is first rounded to a grid that is far coarser than those errors, and far finer than matters.
"""

import numpy as np

from fitkit_core.linalg.arrays import TINY, FloatArray

# Empirical: the binary digits that are kept.
_DIGITS = 10


def coarse(values: FloatArray, unit: float | FloatArray | None = None) -> FloatArray:
    """The values to about a thousandth of a unit, which by default is each one's own size."""
    sizes = np.abs(values) if unit is None else unit
    # The factor keeps a unit that is a power of two, as on a grid, away from the next exponent.
    grid = np.ldexp(1.0, np.frexp(sizes * 2**-0.5 + TINY**0.5)[1] - _DIGITS)
    rounded: FloatArray = np.rint(values / grid) * grid
    return rounded
