"""Picks the points that matter most in each cell."""

import numpy as np

from fitkit_core.linalg.arrays import IntArray
from fitkit_core.plugin import FloatArray


def least_in_each_cell(cell: IntArray, scores: FloatArray, counts: int | IntArray) -> IntArray:
    """The places of the lowest `counts` scores of each cell, rising. Ties go to the first.

    Cell, score and place are packed into one integer, since sorting integers is several times
    faster than an indirect sort. The score keeps the bits that are left, which is plenty.
    """
    if not len(cell):
        return np.zeros(0, np.intp)
    place_bits, cell_bits = len(cell).bit_length(), int(cell.max()).bit_length()
    score_bits = min(63 - place_bits - cell_bits, 31)
    # The bit patterns of positive floats are in the same order as the floats.
    keys = (scores - scores.min()).astype(np.float32).view(np.int32).astype(np.int64)
    keys >>= 31 - score_bits
    keys |= cell << score_bits
    keys <<= place_bits
    keys |= np.arange(len(cell))
    keys.sort()
    sizes = np.bincount(cell)
    taken = np.minimum(sizes, counts if isinstance(counts, int) else counts[: len(sizes)])
    shifts = (np.cumsum(sizes) - sizes) - (np.cumsum(taken) - taken)
    chosen = keys[np.arange(taken.sum()) + np.repeat(shifts, taken)]
    return np.sort(chosen & ((1 << place_bits) - 1)).astype(np.intp)
