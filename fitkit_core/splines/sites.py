"""Pools the rows that share a parameter."""

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.ordering import distinct


class Sites:
    """The distinct values `t` among (n,) or (n, 2) parameters, and the rows at each.

    They rise, by the first column and then the second. The two ends of a `period` are one site.
    """

    def __init__(self, t: FloatArray, period: tuple[float, float] | None = None) -> None:
        self._rows = t if period is None else np.where(t < period[1], t, period[0])
        self.t = distinct(self._rows) if t.ndim == 1 else self._rows[self.first_rows]

    def __len__(self) -> int:
        return len(self.t)

    @property
    def first_rows(self) -> IntArray:
        """The first row at each site."""
        return self._grouping[0]

    @property
    def of_rows(self) -> IntArray:
        """The number of each row's site."""
        return self._grouping[1]

    def sums(self, values: FloatArray) -> FloatArray:
        """The sum of (n,) values at each site."""
        return values if self._are_rows else np.bincount(self.of_rows, values).astype(float)

    def means(self, points: FloatArray, weights: FloatArray | None = None) -> FloatArray:
        """The mean of (n, d) points at each site. That of equal points is exact."""
        if self._are_rows:
            return points
        weights = np.ones(len(points)) if weights is None else weights
        firsts = points[self.first_rows]
        sums = [self.sums(column * weights) for column in (points - self.at_rows(firsts)).T]
        return np.asfortranarray(firsts + (sums / self.sums(weights)).T)

    def ranges(self, points: FloatArray) -> FloatArray:
        """The greatest less the least of each coordinate of (n, d) points, at each site."""
        order = np.argsort(self.of_rows, kind="stable")
        grouped, starts = points[order], self.of_rows[order].searchsorted(np.arange(len(self)))
        return np.asarray(
            np.maximum.reduceat(grouped, starts) - np.minimum.reduceat(grouped, starts)
        )

    def at_rows(self, values: FloatArray) -> FloatArray:
        """Give each row the (sites, d) values of its site."""
        return values if self._are_rows else values.T.take(self.of_rows, axis=1).T

    @property
    def _are_rows(self) -> bool:
        """Whether the rows were distinct and rising already, which is usual and costs nothing."""
        return self.t is self._rows

    @cached_property
    def _grouping(self) -> tuple[IntArray, IntArray]:
        t = self._rows
        keys = t if t.ndim == 1 else t[:, 0] + 1j * t[:, 1]
        return np.unique(keys, return_index=True, return_inverse=True)[1:]
