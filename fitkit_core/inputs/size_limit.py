"""Refuses a size so far beyond the data that the fit would cost minutes and show nothing."""

from collections.abc import Sequence
from math import prod

from fitkit_core.errors import InputError

_MOST_FOR_A_POINT = 10
# Empirical: a penalised curve or surface with this many control points takes only seconds.
_ALWAYS_ALLOWED = {1: 5_000, 2: 20_000}


def check_size(sizes: Sequence[int | None], points: int, lenience: int = 1) -> None:
    """Raise InputError if these sizes, one for each axis, are out of proportion to the points."""
    total = prod(size or 1 for size in sizes)
    limit = max(_MOST_FOR_A_POINT * points, lenience * _ALWAYS_ALLOWED[len(sizes)])
    if total > limit:
        raise InputError(
            f"size= asks for {total:,} control points, far more than {points:,} points can "
            f"determine; the limit for so few is {limit:,}. Use fewer, or leave it out."
        )
