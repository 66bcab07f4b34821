"""A spline curve's value at one parameter, which a loop or a root finder asks for many times.

For one number, making arrays costs far more than the arithmetic. So this is Horner's rule in plain
Python, on the Taylor series of the pieces.
"""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass
from math import perm

from fitkit_core.splines.shape import Shape

# Beyond this degree, the power series of a piece loses too many digits.
HIGHEST_DEGREE = 7
# Beyond this many coefficients, the series would take longer to make than a user expects.
_MOST_VALUES = 30_000


@dataclass(frozen=True)
class Series:
    """The `breaks`, and for each piece and coordinate the coefficients in rising powers."""

    breaks: list[float]
    pieces: list[list[list[float]]]

    @classmethod
    def of(cls, shape: Shape) -> Series | None:
        """That of a polynomial spline curve, if it is of use."""
        axis = shape.space.axes[0]
        if axis.degree > HIGHEST_DEGREE or shape.coefficients.size > _MOST_VALUES:
            return None
        taylor = shape.taylor()
        return None if taylor is None else cls(axis.breaks.tolist(), taylor.tolist())

    def at(self, t: float, order: int) -> list[float] | None:
        """The coordinates of a derivative; None from the domain's end on, or before its start."""
        piece = bisect_right(self.breaks, t) - 1
        if not (0 <= piece < len(self.pieces) and 0 <= order <= HIGHEST_DEGREE):
            return None
        x, found = t - self.breaks[piece], []
        for terms in self.pieces[piece]:
            value = 0.0
            for power in range(len(terms) - 1, order - 1, -1):
                value = value * x + terms[power] * perm(power, order)
            found.append(value)
        return found
