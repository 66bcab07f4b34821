"""Convex piecewise linear-quadratic losses, as sums of hinges.

The slope of such a loss is a rising broken line: it jumps at a kink, and climbs steadily over a
quadratic piece. Each jump and each climb is one hinge,

    h(e) = max over 0 <= u <= cap of  u e - compliance u^2 / 2,    at e = gain t - start,

where u is the slope that the hinge adds. This is the dual form of Rockafellar and Wets
(Variational Analysis, example 11.18). It gives a solver one bounded dual variable for each
hinge, and it gives the conjugate: the least sum of start u + compliance u^2 / 2 over the u that
add up to a given slope, which is reached by filling the hinges in order.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray

# The share of their terms by which two pieces may disagree where they meet.
_MISMATCH = 1e-12


class Hinge(NamedTuple):
    """One hinge. A kink has no `compliance`, and a last quadratic piece has no finite `cap`."""

    gain: float
    start: float
    cap: float
    compliance: float = 0.0

    def excess(self, t: FloatArray) -> FloatArray:
        """e."""
        return self.gain * t - self.start

    def slope(self, excess: FloatArray) -> FloatArray:
        """The u that attains the maximum; at a kink, the least."""
        if not self.compliance:
            return np.where(excess > 0, self.cap, 0.0)
        return np.clip(excess / self.compliance, 0.0, self.cap)

    def value(self, excess: FloatArray) -> FloatArray:
        """h(e)."""
        if not self.compliance:
            return self.cap * np.maximum(excess, 0.0)
        slope = self.slope(excess)
        return slope * (excess - self.compliance / 2 * slope)


@dataclass(frozen=True)
class LinearQuadratic:
    """A convex loss made of linear and quadratic pieces, to be summed with the points' weights.

    Args:
        breaks: Where one piece gives way to the next, in rising order and in data units.
        pieces: One more than there are breaks. Each is (a, b, c), for a + b t + c t^2.
        signed: Whether t is each coordinate's residual, the value less the model. Otherwise it
            is a length, and the first piece begins at 0.

    Raises:
        InputError: The pieces do not join up to a convex loss that is 0 at 0 and rises somewhere
            on each side.

    Example:
        >>> huber = LinearQuadratic(breaks=[1], pieces=[(0, 0, 1), (-1, 2, 0)])
        >>> huber(np.array([0.5, 3])).tolist()
        [0.25, 5.0]
    """

    breaks: Sequence[float]
    pieces: Sequence[Sequence[float]]
    signed: bool = False
    hinges: tuple[Hinge, ...] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        try:
            breaks = tuple(float(each) for each in self.breaks)
            pieces = tuple((float(a), float(b), float(c)) for a, b, c in self.pieces)
        except (TypeError, ValueError):
            raise InputError(
                "LinearQuadratic takes a list of breaks and a list of pieces. Give each piece "
                "as three numbers (a, b, c), for a + b t + c t^2."
            ) from None
        object.__setattr__(self, "breaks", breaks)
        object.__setattr__(self, "pieces", pieces)
        self._check_layout()
        sides = (1.0, -1.0) if self.signed else (1.0,)
        object.__setattr__(self, "hinges", tuple(h for side in sides for h in self._side(side)))
        for side in sides:
            if not self.steepest(side):
                raise InputError(
                    f"The loss is 0 for every t {'above' if side > 0 else 'below'} 0, so the "
                    "model could drift without limit. Let it rise there, however gently."
                )

    def __call__(self, t: FloatArray) -> FloatArray:
        """The loss of each entry."""
        first, *others = (hinge.value(hinge.excess(t)) for hinge in self.hinges)
        return sum(others, first)

    @property
    def dead_zone(self) -> float:
        """How far from 0 the loss stays 0, on the side where that is farthest."""
        sides = {hinge.gain for hinge in self.hinges}
        return max(min(h.start for h in self.hinges if h.gain == side) for side in sides)

    def steepest(self, side: float = 1.0) -> float:
        """The magnitude that the slope tends to on the positive or negative side."""
        return sum(hinge.cap for hinge in self.hinges if hinge.gain == side)

    def reach(self, slopes: FloatArray) -> float:
        """The largest share that any of these slopes is of the steepest on its side."""
        shares = [float(slopes.max()) / self.steepest()]
        shares += [-float(slopes.min()) / self.steepest(-1.0)] if self.signed else []
        return max(*shares, 0.0)

    def conjugate(self, slopes: FloatArray) -> FloatArray:
        """The largest slope * t - loss(t) for each slope, where `reach` is at most 1."""
        total, filled = np.zeros_like(slopes), {1.0: 0.0, -1.0: 0.0}
        for gain, start, cap, compliance in self.hinges:
            share = np.clip(gain * slopes - filled[gain], 0.0, cap)
            total += share * (start + compliance / 2 * share)
            filled[gain] += cap
        return total

    def rescaled(self, length: float, unit: float) -> LinearQuadratic:
        """The loss of `length` times t, in multiples of `unit`."""
        pieces = [(a / unit, b * length / unit, c * length**2 / unit) for a, b, c in self.pieces]
        return replace(self, breaks=[each / length for each in self.breaks], pieces=pieces)

    def _check_layout(self) -> None:
        breaks, pieces = self.breaks, self.pieces
        if len(pieces) != len(breaks) + 1:
            raise InputError(
                f"There are {len(breaks)} breaks and {len(pieces)} pieces. "
                "Give one more piece than there are breaks."
            )
        if not all(isfinite(number) for numbers in (breaks, *pieces) for number in numbers):
            raise InputError("A break or a piece holds NaN or infinity. Give finite numbers.")
        if any(after < before for before, after in pairwise(breaks)):
            raise InputError(f"breaks={list(breaks)} is not allowed. Give them in rising order.")
        if breaks and breaks[0] < 0 and not self.signed:
            raise InputError(
                f"The break at {breaks[0]:g} is negative, and a length never is. "
                "Add signed=True for a loss of the residual itself."
            )

    def _side(self, side: float) -> Iterator[Hinge]:
        """The hinges met on the way out from 0."""
        edges = [-inf, *(side * each for each in self.breaks[:: int(side)]), inf]
        before = (0.0, 0.0, 0.0)
        for (low, high), (a, b, c) in zip(pairwise(edges), self.pieces[:: int(side)], strict=True):
            low, piece = max(low, 0.0), (a, side * b, c)
            if high <= low:
                continue
            if jump := _jump(before, piece, low, side):
                yield Hinge(side, low, jump)
            if c < 0:
                raise InputError(f"The piece {(a, b, c)} is not convex. Give c of 0 or more.")
            if c > 0:
                yield Hinge(side, low, 2 * c * (high - low), 0.5 / c)
            before = piece


def _jump(inner: Sequence[float], outer: Sequence[float], t: float, side: float) -> float:
    """By how much the slope rises from one piece to the next, which must meet it at t."""
    values = [(a, b * t, c * t * t) for a, b, c in (inner, outer)]
    slopes = [(b, 2 * c * t) for _, b, c in (inner, outer)]

    def difference(terms: Sequence[Sequence[float]]) -> float:
        change = sum(terms[1]) - sum(terms[0])
        return change if abs(change) > _MISMATCH * sum(map(abs, (*terms[0], *terms[1]))) else 0.0

    if difference(values):
        raise InputError(
            f"The loss jumps from {sum(values[0]):.15g} to {sum(values[1]):.15g} at t={side * t:g}."
            " Choose each piece's constant so that the pieces meet, and the loss is 0 at 0."
        )
    if (jump := difference(slopes)) < 0:
        raise InputError(
            f"Going out from 0, the slope falls by {-jump:.6g} at t={side * t:g}, so the loss is "
            "not convex with its least value at 0. For a loss that is not convex, subclass Loss."
        )
    return jump
