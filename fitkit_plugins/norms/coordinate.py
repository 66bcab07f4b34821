"""l1 and linf of each coordinate on its own (Heidrich, Bartels and Labahn, section 3)."""

from dataclasses import dataclass
from typing import ClassVar

from fitkit_core.plugin import Errors, Form, StructuredNorm, Total


@dataclass(frozen=True)
class L1Coordinate(StructuredNorm):
    """The sum of w |r| over points and coordinates, for outliers in single coordinates."""

    tiebreak: bool = False
    suits: ClassVar[Errors] = Errors.OUTLIERS

    def form(self, dimension: int) -> Form:
        """See `Structured`."""
        return Form(Total.SUM, per_coordinate=True, tiebreak=self.tiebreak)


@dataclass(frozen=True)
class LInfCoordinate(StructuredNorm):
    """The largest w |r| of each coordinate, added up over the coordinates."""

    tiebreak: bool = True
    suits: ClassVar[Errors] = Errors.BOUNDED

    def form(self, dimension: int) -> Form:
        """See `Structured`."""
        return Form(Total.MAX, per_coordinate=True, tiebreak=self.tiebreak)
