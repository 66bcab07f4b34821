"""The smooth losses. The tunings are the usual ones, 95% efficient under normal noise."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from fitkit_core.convex.pilot import Plain, pilot
from fitkit_core.convex.problem import with_norm
from fitkit_core.linalg.arrays import inner, largest, lengths
from fitkit_core.plugin import FloatArray, Form, InputError, Loss, Problem, ScaledLoss, Total

MAX_POWER = 100
# The largest decimal exponent that an objective may have, with room for its square.
_DECADES = 140
# Distances below this share of the points are rounding, so their powers may as well vanish.
_EXACT = 1e-13


@dataclass(frozen=True)
class Lp(Loss):
    """The sum of w d^p: between l1 and l2 for p below 2, and towards linf above."""

    p: float = 1.5

    def __post_init__(self) -> None:
        if not 1 <= self.p <= MAX_POWER:
            raise InputError(
                f"lp:p={self.p:g} is not allowed. Give p from 1 to {MAX_POWER}; "
                "for less use cauchy or tukey, and for more use linf."
            )

    def form(self, dimension: int) -> Form | None:
        """See `Structured`."""
        return {1.0: Form(Total.SUM), 2.0: Form(Total.SQUARES)}.get(self.p)

    def loss(self, distances: FloatArray) -> FloatArray:
        """See `Reweightable`."""
        return distances**self.p

    def weight(self, distances: FloatArray) -> FloatArray:
        """See `Reweightable`. Below p = 2 it has a pole at 0, which is cut off."""
        floor = 1e-12 * float(distances.mean()) or 1.0
        return self.p * np.maximum(distances, floor) ** (self.p - 2)

    def dual_norm(self, dual: FloatArray, weights: FloatArray) -> float:
        """See `Convex`."""
        return Form(Total.SUM).dual_norm(dual, weights) if self.p == 1 else 0.0

    def conjugate(self, dual: FloatArray, weights: FloatArray) -> float:
        """See `Convex`."""
        if self.p == 1:
            return 0.0
        with np.errstate(over="ignore"):
            powers = (lengths(dual) / (self.p * weights)) ** (self.p / (self.p - 1))
        return (self.p - 1) * inner(powers, weights)

    def calibrated(self, problem: Problem) -> Self:
        """See `Calibrated`. There is nothing to estimate, but d^p must fit in a float."""
        if self.p > 2:
            worst = pilot(problem, Total.SQUARES).distances.max()
            is_exact = worst <= _EXACT * largest(problem.points)
            if not is_exact and abs(np.log10(worst)) * self.p > _DECADES:
                raise InputError(
                    f"lp:p={self.p:g} takes distances of {worst:.1e} out of the range of "
                    "floating point. Lower p, change the units, or use linf."
                )
        return self


@dataclass(frozen=True)
class Huber(ScaledLoss):
    """d^2 up to the scale and linear beyond: l2 for the noise, l1 for the outliers."""

    tuning: ClassVar[float] = 1.345

    def unit_loss(self, x: FloatArray) -> FloatArray:
        """See `ScaledLoss`."""
        inside = np.minimum(x, 1.0)
        return inside * (2 * x - inside)

    def unit_weight(self, x: FloatArray) -> FloatArray:
        """See `ScaledLoss`."""
        return 2 / np.maximum(x, 1.0)

    def dual_norm(self, dual: FloatArray, weights: FloatArray) -> float:
        """See `Convex`."""
        return Form(Total.SUM).dual_norm(dual, weights) / (2 * self.unit)

    def conjugate(self, dual: FloatArray, weights: FloatArray) -> float:
        """See `Convex`."""
        return Form(Total.SQUARES).conjugate(dual, weights)


@dataclass(frozen=True)
class Cauchy(ScaledLoss):
    """s^2 log(1 + d^2/s^2): the influence of a point fades with its distance."""

    tuning: ClassVar[float] = 2.385

    def unit_loss(self, x: FloatArray) -> FloatArray:
        """See `ScaledLoss`."""
        return np.log1p(x * x)

    def unit_weight(self, x: FloatArray) -> FloatArray:
        """See `ScaledLoss`."""
        return 2 / (1 + x * x)


@dataclass(frozen=True)
class Tukey(ScaledLoss):
    """The biweight: points beyond the scale have no influence at all."""

    tuning: ClassVar[float] = 4.685

    def unit_loss(self, x: FloatArray) -> FloatArray:
        """(1 - (1 - x^2)^3) / 3, multiplied out so that small x keep their digits."""
        square = np.minimum(x, 1.0) ** 2
        loss: FloatArray = square * (1 - square + square * square / 3)
        return loss

    def unit_weight(self, x: FloatArray) -> FloatArray:
        """See `ScaledLoss`."""
        weight: FloatArray = 2 * (1 - np.minimum(x, 1.0) ** 2) ** 2
        return weight


@dataclass(frozen=True)
class Welsch(ScaledLoss):
    """s^2 (1 - exp(-d^2/s^2)): a smooth twin of the biweight."""

    tuning: ClassVar[float] = 2.985

    def unit_loss(self, x: FloatArray) -> FloatArray:
        """See `ScaledLoss`."""
        loss: FloatArray = -np.expm1(-x * x)
        return loss

    def unit_weight(self, x: FloatArray) -> FloatArray:
        """See `ScaledLoss`."""
        weight: FloatArray = 2 * np.exp(-x * x)
        return weight


@dataclass(frozen=True)
class Exp(ScaledLoss):
    """s^2 (exp(d^2/s^2) - 1): a smooth stand-in for linf, the closer the smaller the scale.

    The default scale is a third of the largest distance in an l2 fit.
    """

    def unit_loss(self, x: FloatArray) -> FloatArray:
        """See `ScaledLoss`."""
        return np.expm1(x * x)

    def unit_weight(self, x: FloatArray) -> FloatArray:
        """See `ScaledLoss`."""
        return 2 * np.exp(x * x)

    def estimate_scale(self, problem: Problem) -> float:
        """See `ScaledLoss`."""
        squares = with_norm(problem, Plain(Total.SQUARES))
        return float(pilot(squares, Total.SQUARES).distances.max()) / 3

    def dual_norm(self, dual: FloatArray, weights: FloatArray) -> float:
        """See `Convex`."""
        return 0.0

    def conjugate(self, dual: FloatArray, weights: FloatArray) -> float:
        """See `Convex`. The slope is reached where 2 x^2 is Lambert's W of half its square."""
        from scipy.special import wrightomega

        slopes = np.maximum(lengths(dual) / (weights * self.unit), 1e-150)
        x = np.sqrt(wrightomega(2 * np.log(slopes) - np.log(2)) / 2)
        return self.unit**2 * inner(slopes * x - np.expm1(x * x), weights)
