"""The data of a task: everything that has an entry for each point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.ordering import take_rows


@dataclass(frozen=True, eq=False)
class Observations:
    """The (n, d) points, their weights, and their parameters, as (n,) or (n, 2).

    With error bars, the (n, d, d) `frames` turn each residual into standard errors.
    """

    points: FloatArray
    weights: FloatArray
    t: FloatArray
    frames: FloatArray | None = None

    def take(self, rows: IntArray) -> Observations:
        """Those of some rows."""
        frames = None if self.frames is None else np.asfortranarray(self.frames[rows])
        return Observations(take_rows(self.points, rows), self.weights[rows], self.t[rows], frames)
