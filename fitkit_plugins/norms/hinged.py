"""Norms that are a piecewise linear-quadratic loss, or a mean of the largest distances."""

from dataclasses import dataclass

from fitkit_core.plugin import Form, InputError, Largest, LinearQuadratic, StructuredNorm


@dataclass(frozen=True)
class Expectile(StructuredNorm):
    """The sum of w r^2, times q above the model and 1 - q below, in each coordinate.

    It is to the mean what a quantile is to the median (Newey and Powell, 1987).
    """

    q: float = 0.5

    def __post_init__(self) -> None:
        if not 0 < self.q < 1:
            raise InputError(
                f"expectile:q={self.q:g} is not allowed. Give a number strictly between 0 and 1, "
                "such as q=0.9."
            )

    def form(self, dimension: int) -> Form:
        """See `Structured`."""
        return Form(LinearQuadratic([0], [(0, 0, 1 - self.q), (0, 0, self.q)], signed=True))


@dataclass(frozen=True)
class Deadzone(StructuredNorm):
    """The sum of w max(0, d - width): a miss within the width costs nothing.

    This is the epsilon-insensitive loss of support vector regression (Vapnik, 1995).
    """

    width: float

    def __post_init__(self) -> None:
        if not 0 <= self.width < float("inf"):
            raise InputError(
                f"deadzone:width={self.width:g} is not allowed. Give a distance of 0 or more, "
                "in the units of the data."
            )

    def form(self, dimension: int) -> Form:
        """See `Structured`."""
        return Form(LinearQuadratic([self.width], [(0, 0, 0), (-self.width, 1, 0)]))


@dataclass(frozen=True)
class Cvar(StructuredNorm):
    """The mean of the largest `share` of the w d: between l1, at 1, and linf, near 0.

    This is the conditional value at risk (Rockafellar and Uryasev, 2000).
    """

    share: float = 0.1

    def __post_init__(self) -> None:
        if not 0 < self.share <= 1:
            raise InputError(
                f"cvar:share={self.share:g} is not allowed. Give a share above 0 and up to 1, "
                "such as share=0.1."
            )

    def form(self, dimension: int) -> Form:
        """See `Structured`."""
        return Form(Largest(share=self.share))
