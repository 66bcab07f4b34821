"""The check loss of quantile regression."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.plugin import Errors, Form, InputError, StructuredNorm, Total


@dataclass(frozen=True)
class Quantile(StructuredNorm):
    """The curve that has a share q of the values below it, in each coordinate.

    A residual r costs q r above the curve and (q - 1) r below it.
    """

    q: float = 0.5
    tiebreak: bool = False
    suits: ClassVar[Errors] = Errors.OUTLIERS

    def __post_init__(self) -> None:
        if not 0 < self.q < 1:
            raise InputError(
                f"quantile:q={self.q:g} is not allowed. Give a share strictly between 0 and 1, "
                "such as q=0.9."
            )

    def form(self, dimension: int) -> Form:
        """See `Structured`."""
        return self._form

    @cached_property
    def _form(self) -> Form:
        slopes = np.array([[self.q], [self.q - 1]])
        return Form(Total.SUM, slopes, per_coordinate=True, tiebreak=self.tiebreak)
