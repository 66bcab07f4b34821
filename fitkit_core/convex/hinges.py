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
    """One term of a piecewise linear-quadratic loss, in dual form.

    Its value at t is the maximum of `u e - compliance u^2 / 2` over `0 <= u <= cap`, where
    `e = gain t - start` is the excess and u is the slope that the hinge adds to the loss.

    Parameters
    ----------
    gain : float
        The factor of t, whose sign says on which side of 0 the hinge acts.
    start : float
        The value of `gain t` from which the hinge is active.
    cap : float
        The largest slope that it adds. It is infinite for a last, quadratic piece.
    compliance : float, default 0.0
        The reciprocal of its second derivative, or 0 for a kink.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.toolkit.solving import Hinge
    >>> kink = Hinge(gain=1, start=2, cap=3)
    >>> kink.value(kink.excess(np.array([1.0, 4.0])))
    array([0., 6.])
    """

    gain: float
    start: float
    cap: float
    compliance: float = 0.0

    def excess(self, t: FloatArray) -> FloatArray:
        """Compute how far each argument lies beyond the start of the hinge.

        Parameters
        ----------
        t : ndarray
            Lengths, or signed residuals.

        Returns
        -------
        ndarray
            The values of `gain t - start`.
        """
        return self.gain * t - self.start

    def slope(self, excess: FloatArray) -> FloatArray:
        """Differentiate the hinge with respect to the excess.

        Parameters
        ----------
        excess : ndarray
            The result of `excess`.

        Returns
        -------
        ndarray
            The u that attains the maximum. At a kink it is the least such u.
        """
        if not self.compliance:
            return np.where(excess > 0, self.cap, 0.0)
        return np.clip(excess / self.compliance, 0.0, self.cap)

    def value(self, excess: FloatArray) -> FloatArray:
        """Evaluate the hinge function.

        Parameters
        ----------
        excess : ndarray
            The result of `excess`.

        Returns
        -------
        ndarray
            The hinge's share of the loss.
        """
        if not self.compliance:
            return self.cap * np.maximum(excess, 0.0)
        slope = self.slope(excess)
        return slope * (excess - self.compliance / 2 * slope)


@dataclass(frozen=True)
class LinearQuadratic:
    """A convex loss made of linear and quadratic pieces, for use as the total of a `Form`.

    Parameters
    ----------
    breaks : sequence of float
        Where one piece ends and the next begins, in rising order and in data units.
    pieces : sequence of (float, float, float)
        The coefficients (a, b, c) of each piece `a + b t + c t^2`. There is one more piece than
        there are breaks.
    signed : bool, default False
        Whether t is each coordinate's signed residual, the data minus the model. Otherwise t is a
        length, and the first piece begins at 0.

    Attributes
    ----------
    hinges : tuple of Hinge
        The same loss as a sum of hinge functions, which is how solvers see it.

    Raises
    ------
    InputError
        The pieces do not join up to a convex loss that is 0 at 0 and rises on each side.

    References
    ----------
    R. T. Rockafellar and R. J.-B. Wets, "Variational Analysis", Springer, 1998,
    example 11.18.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import LinearQuadratic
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
        """Evaluate the loss.

        Parameters
        ----------
        t : ndarray
            Lengths, or signed residuals.

        Returns
        -------
        ndarray
            The loss of each entry.
        """
        first, *others = (hinge.value(hinge.excess(t)) for hinge in self.hinges)
        return sum(others, first)

    @property
    def dead_zone(self) -> float:
        """How far from 0 the loss stays 0, on the side where that is farthest."""
        sides = {hinge.gain for hinge in self.hinges}
        return max(min(h.start for h in self.hinges if h.gain == side) for side in sides)

    def steepest(self, side: float = 1.0) -> float:
        """Find the limit of the slope far from 0.

        Parameters
        ----------
        side : float, default 1.0
            1 for positive t, or -1 for negative t.

        Returns
        -------
        float
            The magnitude of that slope. It is infinite if the last piece is quadratic.
        """
        return sum(hinge.cap for hinge in self.hinges if hinge.gain == side)

    def reach(self, slopes: FloatArray) -> float:
        """Measure slopes against the range in which the conjugate is finite.

        Parameters
        ----------
        slopes : ndarray
            Dual values, each divided by its point's weight.

        Returns
        -------
        float
            The largest ratio of a slope to the steepest slope on its side.
        """
        shares = [float(slopes.max()) / self.steepest()]
        shares += [-float(slopes.min()) / self.steepest(-1.0)] if self.signed else []
        return max(*shares, 0.0)

    def conjugate(self, slopes: FloatArray) -> FloatArray:
        """Evaluate the convex conjugate of the loss.

        Parameters
        ----------
        slopes : ndarray
            Slopes whose `reach` is at most 1.

        Returns
        -------
        ndarray
            For each slope s, the maximum of `s t - loss(t)` over t.
        """
        total, filled = np.zeros_like(slopes), {1.0: 0.0, -1.0: 0.0}
        for gain, start, cap, compliance in self.hinges:
            share = np.clip(gain * slopes - filled[gain], 0.0, cap)
            total += share * (start + compliance / 2 * share)
            filled[gain] += cap
        return total

    def rescaled(self, length: float, unit: float) -> LinearQuadratic:
        """Express the loss in other units.

        Parameters
        ----------
        length : float
            The new unit of t.
        unit : float
            The new unit of the loss.

        Returns
        -------
        LinearQuadratic
            The function `loss(length * t) / unit`.
        """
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
