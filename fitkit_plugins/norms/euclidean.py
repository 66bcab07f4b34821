"""The three classical norms of the Euclidean distances d."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fitkit_core.plugin import Errors, FloatArray, Form, StructuredNorm, Total

_SQUARES = Form(Total.SQUARES)


@dataclass(frozen=True)
class L2(StructuredNorm):
    """The sum of w d^2: least squares, for noise."""

    suits: ClassVar[Errors] = Errors.NOISE

    def form(self, dimension: int) -> Form:
        """See `Structured`."""
        return _SQUARES

    def loss(self, distances: FloatArray) -> FloatArray:
        """See `Reweightable`."""
        return distances**2

    def weight(self, distances: FloatArray) -> FloatArray:
        """See `Reweightable`."""
        return np.full_like(distances, 2.0)


@dataclass(frozen=True)
class L1(StructuredNorm):
    """The sum of w d, for data with outliers.

    `tiebreak` picks, among several optima, the one with the least l2 error.
    """

    tiebreak: bool = False
    suits: ClassVar[Errors] = Errors.OUTLIERS

    def form(self, dimension: int) -> Form:
        """See `Structured`."""
        return Form(Total.SUM, tiebreak=self.tiebreak)


@dataclass(frozen=True)
class LInf(StructuredNorm):
    """The largest w d, for tolerances.

    Away from its worst points a minimax fit is free to wander, so by default `tiebreak`
    picks the optimum with the least l2 error.
    """

    tiebreak: bool = True
    suits: ClassVar[Errors] = Errors.BOUNDED

    def form(self, dimension: int) -> Form:
        """See `Structured`."""
        return Form(Total.MAX, tiebreak=self.tiebreak)
