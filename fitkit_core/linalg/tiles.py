"""The blocks of B' H B in NumPy: rows are laid in equal tiles, and BLAS takes a tile at a time."""

import numpy as np

from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.ordering import ranks_in_groups
from fitkit_core.linalg.pieces import Owners
from fitkit_core.linalg.threads import BATCH_ROWS


class Tiles:
    """Rows that share a cell, padded with zeros to the mean length. `order` sorts them by cell."""

    def __init__(self, values: FloatArray, cell: IntArray, cells: int, order: IntArray) -> None:
        sizes = np.bincount(cell, minlength=cells)
        fewest = max(int(np.count_nonzero(sizes)), len(cell) // BATCH_ROWS + 1)
        length = max(-(-len(cell) // fewest), 1)
        counts, stops = -(-sizes // length), np.cumsum(sizes)
        owners = np.repeat(np.arange(cells), counts)
        starts = (stops - sizes)[owners] + length * ranks_in_groups(counts)
        places, lasts = starts[:, None] + np.arange(length), stops[owners, None] - 1
        self._rows, self._is_row = order[np.minimum(places, lasts)], places <= lasts
        self._values, self._cells = np.ascontiguousarray(values.T), Owners(owners, cells)

    def blocks(self, channels: FloatArray, pairs: tuple[IntArray, IntArray]) -> FloatArray:
        """The (cells, pairs, channels) entries of the blocks, for (n, channels) entries of H."""
        (tiles, length), metric = self._rows.shape, np.ascontiguousarray(channels.T)
        sums, step = np.empty((tiles, len(pairs[0]), len(metric))), BATCH_ROWS // length
        for start in range(0, tiles, step):
            part = slice(start, start + step)
            values = self._values.take(self._rows[part], axis=1).transpose(1, 0, 2)
            weights = metric.take(self._rows[part], axis=1) * self._is_row[part]
            products = (weights[:, :, None] * values) @ values.transpose(0, 2, 1)
            sums[part] = products[:, :, *pairs].transpose(1, 2, 0)
        return self._cells.total(sums)
