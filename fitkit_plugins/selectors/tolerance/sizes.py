"""The first space on a path of growing ones whose minimax fit will do."""

from bisect import bisect_left
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from math import inf

from fitkit_core.errors import FitError
from fitkit_core.optimize.task import Trial
from fitkit_core.splines.space import Space

# Empirical: what a minimax fit gains on the largest least-squares distance, likely and at most.
LIKELY, REACH = 1.4, 3.0
# Empirical: once there is a control point for every few points, the path is given up after so many
# probes that gain under this share.
_FEW_POINTS, _PATIENCE, _GAIN = 4, 4, 1e-3


@dataclass(frozen=True, eq=False)
class Probe:
    """A space, its minimax fit, and that fit's two errors as multiples of their limits."""

    space: Space
    trial: Trial
    at_points: float
    between: float

    @property
    def will_do(self) -> bool:
        """Whether both limits are kept."""
        return max(self.at_points, self.between) <= 1

    def beats(self, other: "Probe") -> bool:
        """Whether it comes nearer to the points or, if both meet them, strays less between."""
        if max(self.at_points, other.at_points) <= 1:
            return self.between < other.between
        return self.at_points <= 1 or self.at_points < (1 - _GAIN) * other.at_points


def first_sufficient(path: Iterable[tuple[Space, float]], probe: Callable[[Space], Probe]) -> Probe:
    """By probes ever further apart, and then by bisection; or else the best that was probed.

    With each space comes the largest distance of its least-squares fit, in tolerances, or 0 if
    that is not known.
    """
    spaces, probes, records = list[Space](), dict[int, Probe](), list[int]()

    def will_do(place: int) -> bool:
        if place not in probes:
            try:
                probes[place] = probe(spaces[place])
            except FitError:  # The points may all but leave so large a space undetermined.
                if not records:
                    raise
                probes[place] = replace(probes[records[-1]], at_points=inf)
            if not records or probes[place].beats(probes[records[-1]]):
                records.append(place)
        return probes[place].will_do

    below, due = -1, 0
    for place, (space, distance) in enumerate(path):
        spaces.append(space)
        if distance > REACH:
            below = place
        elif distance <= LIKELY and place >= due:
            if will_do(place):
                break
            is_far = probes[place].at_points > REACH**2
            below, due = place, place + max(len(probes), place // (2 if is_far else 4))
            is_dense = _FEW_POINTS * space.size > len(probes[place].trial.t)
            if is_dense and sum(each > records[-1] for each in probes) >= _PATIENCE:
                break
    last = len(spaces) - 1
    if not will_do(last):
        return probes[records[-1]]
    return probes[bisect_left(range(last), True, min(below + 1, last), key=will_do)]
