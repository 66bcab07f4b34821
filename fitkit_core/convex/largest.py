"""The sum of the k largest of some lengths, which lies between their maximum and their sum.

It is the least, over a threshold s, of  k s + the sum of max(0, length - s)  (Rockafellar and
Uryasev, 2000). So to a solver it is a hinge for each length, whose start they all share.
"""

from dataclasses import dataclass

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray


@dataclass(frozen=True, kw_only=True)
class Largest:
    """The sum of the `count` largest weighted lengths, or the mean of a `share` of them.

    If that is not a whole number of lengths, the last one counts in part.

    Example:
        >>> lengths = np.array([[1.0], [5.0], [2.0], [3.0]])
        >>> Largest(count=2)(lengths).tolist(), Largest(share=0.5)(lengths).tolist()
        ([8.0], [4.0])
    """

    count: float | None = None
    share: float | None = None

    def __post_init__(self) -> None:
        if (self.count is None) == (self.share is None):
            raise InputError("Largest takes count= for a sum or share= for a mean. Give one.")
        if self.count is not None and not 1 <= self.count < np.inf:
            raise InputError(f"count={self.count:g} is not allowed. Give 1 or more.")
        if self.share is not None and not 0 < self.share <= 1:
            raise InputError(
                f"share={self.share:g} is not allowed. Give a share above 0 and up to 1, "
                "such as share=0.1."
            )

    def taken(self, points: int) -> float:
        """k: how many of so many lengths are added up, from 1 to all."""
        wanted = (self.share or 0.0) * points if self.count is None else self.count
        return float(min(max(wanted, 1), points))

    def factor(self, points: int) -> float:
        """What their sum is multiplied by."""
        return 1 / self.taken(points) if self.count is None else 1.0

    def __call__(self, lengths: FloatArray) -> FloatArray:
        """The total of each column."""
        points = len(lengths)
        taken = self.taken(points)
        rank = points - int(np.ceil(taken))
        top = np.partition(lengths, rank, axis=0)[rank:]
        totals: FloatArray = top[1:].sum(axis=0) + (taken + 1 - len(top)) * top[0]
        return self.factor(points) * totals

    def reach(self, shares: FloatArray) -> float:
        """The dual norm, from the dual lengths over their weights, column by column."""
        points = len(shares)
        most = max(shares.max(), shares.sum(axis=0).max() / self.taken(points))
        return float(most) / self.factor(points)
