"""The blocks of B' H B in NumPy: rows are laid in equal tiles, and BLAS takes a tile at a time."""

import numpy as np

from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.ordering import ranks_in_groups
from fitkit_core.linalg.pieces import Owners

# Empirical: tiles are as long as the longest run, unless that pads the rows by more than this.
_MOST_PADDING = 2.5
# Empirical: longer tiles are no quicker.
_LONGEST = 256


class Tiles:
    """Stretches of rows that share a cell, padded with zeros to one length."""

    def __init__(self, values: FloatArray, cell: IntArray, cells: int, runs: IntArray) -> None:
        starts, stops = runs[:-1], runs[1:]
        sizes, mean = stops - starts, len(cell) / max(len(starts), 1)
        length = int(np.maximum.reduce(sizes, initial=1))
        if length > min(_MOST_PADDING * mean, _LONGEST):
            length = int(np.clip(mean, 1, _LONGEST))
            counts = -(-sizes // length)
            ranks = ranks_in_groups(counts)
            starts, stops = np.repeat(starts, counts) + length * ranks, np.repeat(stops, counts)
        rows, lasts = starts[:, None] + np.arange(length), stops[:, None] - 1
        self._rows, self._cells = np.minimum(rows, lasts), Owners(cell[starts], cells)
        padded = values.T.take(self._rows, axis=1)
        padded *= rows <= lasts
        # The upper triangle of each row's product with itself.
        width, done = len(padded), 0
        products = np.empty((width * (width + 1) // 2, *rows.shape))
        for first in range(width):
            np.multiply(padded[first], padded[first:], out=products[done : done + width - first])
            done += width - first
        self._products = products.transpose(1, 0, 2)

    def blocks(self, channels: FloatArray) -> FloatArray:
        """The (cells, pairs, channels) packed blocks."""
        tiled = channels.T.take(self._rows, axis=1).transpose(1, 2, 0)
        return self._cells.total(self._products @ tiled)
