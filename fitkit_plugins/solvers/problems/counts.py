"""The option `points` of a set."""

from fitkit_core.plugin import InputError

_FEWEST, _MOST = 200, 10_000_000


def rising_counts(points: int | tuple[int, ...]) -> list[int]:
    """The distinct numbers of points. Raises InputError for one out of range."""
    counts = sorted({points} if isinstance(points, int) else set(points))
    if not counts or not _FEWEST <= counts[0] <= counts[-1] <= _MOST:
        raise InputError(
            f"points={','.join(map(str, counts))} is not allowed. "
            f"Give numbers from {_FEWEST} to {_MOST:,}."
        )
    return counts
