"""The conjugate of a smooth convex loss N, computed from `loss` and `weight` alone.

A proof needs no more than an upper bound on N*(s) = max of s d - N(d). If N is convex and
N'(a) <= s <= N'(b), the maximum lies between a and b, and N lies above its tangent at a, so

    N*(s) <= s a - N(a) + (s - N'(a)) (b - a).

Bisection makes the last term negligible. Convexity is tested on a table: the slopes must never
fall, and each chord's slope must lie between those at its ends, which also exposes a dip between
two entries and a `weight` that does not belong to the `loss`. A dip can hide only if it is
shallower than the sag of a chord, which near the typical distance is a millionth of the loss.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fitkit_core.linalg.arrays import EPSILON, FloatArray, inner, lengths
from fitkit_core.linalg.threads import by_rows
from fitkit_core.parts.protocols import Reweightable

# The table's distances as multiples of a typical one: 2% apart, and 0.1% where most lie. A model
# with a distance beyond the last is no rival, as a loss never falls.
_TABLE = np.exp(np.r_[-21:-5:0.02, -5:5:0.001, 5:28:0.02])
_GLANCE = np.geomspace(1e-30, 1e30, 31)
# The rounding that a loss is allowed, as a share of its typical value. It is added to the bound.
_ROUNDING = 1e-9
# A slope that levels off is only known to rounding, so the duals keep this share below it.
_HEADROOM = 1e-9
_BISECTIONS = 12


@dataclass(frozen=True, eq=False)
class DerivedConjugate:
    """`Convex`, for a loss that has passed the test. `slopes` never fall."""

    loss: Reweightable
    distances: FloatArray
    slopes: FloatArray
    rounding: float

    @classmethod
    def of(cls, loss: Reweightable, typical: Callable[[], float]) -> DerivedConjugate | None:
        """The conjugate, or None unless the loss is convex about a `typical()` distance."""
        with np.errstate(all="ignore"):
            glance = _GLANCE * loss.weight(_GLANCE)
            if glance[-1] < glance[:-1].max() / 2:  # It redescends, so spare the typical distance.
                return None
            unit = typical() or 1.0
            distances = np.append(0.0, unit * _TABLE)
            values, slopes = loss.loss(distances), distances * loss.weight(distances)
            end = int(np.argmin(np.append(np.isfinite(values + slopes * distances), False)))
            rounding = _ROUNDING * float(loss.loss(np.array([unit]))[0])
        if not end or distances[end - 1] < unit or not rounding > 0:
            return None
        distances, values, slopes = distances[:end], values[:end], slopes[:end]
        highest, steps, rises = np.maximum.accumulate(slopes), np.diff(distances), np.diff(values)
        allowed = rounding + _ROUNDING * values[1:]
        faults = (
            (highest - slopes)[1:] * distances[1:],
            slopes[:-1] * steps - rises,
            rises - slopes[1:] * steps,
        )
        is_convex = all(np.all(fault <= allowed) for fault in faults)
        return cls(loss, distances, highest, rounding) if is_convex else None

    def dual_norm(self, dual: FloatArray, weights: FloatArray) -> float:
        """See `Convex`."""
        return float((lengths(dual) / weights).max() / self.slopes[-1]) * (1 + _HEADROOM)

    def conjugate(self, dual: FloatArray, weights: FloatArray) -> float:
        """See `Convex`."""
        return sum(by_rows(lambda y, w: inner(self._bounds(lengths(y) / w), w), dual, weights))

    def _bounds(self, slopes: FloatArray) -> FloatArray:
        above = np.searchsorted(self.slopes, slopes).clip(1, len(self.slopes) - 1)
        low = self.distances[above - 1]
        width = self.distances[above] - low
        for _ in range(_BISECTIONS):
            width /= 2
            middle = low + width
            low = np.where(middle * self.loss.weight(middle) < slopes, middle, low)
        shortfall = np.maximum(slopes - low * self.loss.weight(low), 0.0)
        product = slopes * low * (1 + 4 * EPSILON)
        bounds: FloatArray = product - self.loss.loss(low) + shortfall * width + self.rounding
        return bounds
