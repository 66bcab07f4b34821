"""The data of a task: everything that has an entry for each point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.ordering import take_rows


@dataclass(frozen=True, eq=False)
class Observations:
    """The (n, d) points, their weights, and their parameters, as (n,) or (n, 2).

    With error bars, the (n, d, d) `frames` turn each residual into standard errors. Under
    `tol` they give each point its own tolerance, which is `tol` times its entry of `allowances`.
    """

    points: FloatArray
    weights: FloatArray
    t: FloatArray
    frames: FloatArray | None = None
    allowances: FloatArray | None = None

    def take(self, rows: IntArray) -> Observations:
        """Those of some rows."""
        frames = None if self.frames is None else np.asfortranarray(self.frames[rows])
        allowances = None if self.allowances is None else self.allowances[rows]
        points = take_rows(self.points, rows)
        return Observations(points, self.weights[rows], self.t[rows], frames, allowances)
