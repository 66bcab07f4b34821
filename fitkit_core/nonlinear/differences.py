"""Derivatives by central differences, with a step for each variable that is found by trial.

A step in proportion to the variable fails at 0, and for a peak at an epoch time. But the values
that give a first difference give a second too, and with it an estimate of the error (Gill, Murray
and Wright, "Practical Optimization", section 8.6). A step is kept for as long as that stays small.
"""

from collections.abc import Callable, Container
from dataclasses import dataclass
from math import ceil, inf, log10, sqrt

import numpy as np

from fitkit_core.linalg.arrays import EPSILON, TINY, FloatArray

# The values at a place, or None if it is not allowed.
Function = Callable[[FloatArray], FloatArray | None]

_FIRST_STEP = EPSILON ** (1 / 3)
# Relative errors: one that needs no better step, and one that says nothing of the way to it.
_ACCURATE, _USELESS = 1e-9, 1e-2
# An estimate from this up is of pure noise. Below it, one this large comes from a kink in few rows.
_NOISE, _KINK = 0.5, 1e-4
_DECADES = 30


@dataclass(frozen=True, eq=False)
class _Quotient:
    slope: FloatArray
    step: float
    error: float


@dataclass(frozen=True, eq=False)
class Differences:
    """A function near a `place`, where it has n `values` whose error has the length `rounding`."""

    function: Function
    place: FloatArray
    values: FloatArray
    rounding: float

    def slopes(
        self, held: Container[int], steps: dict[int, float]
    ) -> tuple[FloatArray, FloatArray]:
        """The (m, n) derivatives, and the relative error of each row. A `held` variable's is 0.

        The `steps` of an earlier call are tried first, and are updated.
        """
        place = self.place
        slopes, errors = np.zeros((len(place), len(self.values))), np.zeros(len(place))
        for variable in (each for each in range(len(place)) if each not in held):
            step = steps.get(variable) or _FIRST_STEP * (abs(place[variable]) or 1.0)
            best = self._quotient(variable, step)
            # A variable that is all but 0 says nothing of its scale, so the steps may rise far.
            rise = max(_DECADES, ceil(log10(_FIRST_STEP) - log10(step + TINY)) + _DECADES // 2)
            for factor, decades in ((0.1, _DECADES), (10.0, rise)):
                trial = step
                for _ in range(decades):
                    if best.error <= _ACCURATE:
                        break
                    trial *= factor
                    found = self._quotient(variable, trial)
                    if found.error < best.error:
                        best = found
                    elif best.error < _USELESS:
                        break
            steps[variable] = best.step
            if best.error < _NOISE:
                slopes[variable], errors[variable] = best.slope, min(best.error, _KINK)
        return slopes, errors

    def _quotient(self, variable: int, step: float) -> _Quotient:
        place, values = self.place, self.values

        def change(distance: float) -> FloatArray | None:
            moved = place.copy()
            moved[variable] += distance
            found = self.function(moved)
            return None if found is None else found - values

        size = abs(place[variable])
        exact = float(size + step - size)
        ahead, behind = (change(exact), change(-exact)) if exact else (None, None)
        if ahead is not None and behind is not None:
            first, second = ahead - behind, ahead + behind
        else:  # At the edge of what is allowed, a one-sided formula has the same order.
            near, exact = (behind, -exact) if ahead is None else (ahead, exact)
            if near is None or (far := change(2 * exact)) is None:
                return _Quotient(values, step, inf)
            first, second = 4 * near - far, far - 2 * near
        if not 0 < (squares := float(first @ first)) < inf:
            return _Quotient(values, step, inf)
        error = self.rounding / sqrt(squares) + float(second @ second) / squares
        return _Quotient(first / (2 * exact), step, error)
