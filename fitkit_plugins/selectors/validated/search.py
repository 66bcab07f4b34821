"""The search for a size, with a penalty or without, along one axis or two.

All the axes first grow together. A score can stand still for long and then drop, as when a seasonal
cycle comes within reach, so they stop only once the residuals have nothing left to tell.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, compress, islice

from fitkit_core.plugin import Space
from fitkit_core.progress import report
from fitkit_plugins.selectors.validated.candidates import Candidate, best_of
from fitkit_plugins.selectors.validated.rule import contenders, leanest

# Empirical: a search goes on to so many control points for each degree of freedom of the best fit.
ROOM = 2.0


def rising(fit: Callable[[Space], Candidate], spaces: Iterable[Space]) -> Iterator[Candidate]:
    """Fits in growing spaces, as far as any can win."""
    best = None
    for space in spaces:
        report(f"trying {size_text(space)} control points")
        yield (here := fit(space))
        if is_last(here, best := here if best is None else best_of([best, here])):
            return


def is_last(here: Candidate, best: Candidate, room: float = ROOM) -> bool:
    """Whether no larger fit can win: it is exact, or leaves only noise with `room` to spare."""
    if here.is_exact and here.oscillation <= 1:
        return True
    return has_room(here.space, best, room) and here.is_white


def has_room(space: Space, fit: Candidate, factor: float) -> bool:
    """Whether the space is so many times as large as the fit needs, whatever its symmetry."""
    return space.size > factor * (fit.edf + 2)


def race(searches: list[Iterator[Candidate]]) -> dict[int, Iterable[Candidate]]:
    """By their numbers, those searches that may win (Maron and Moore 1994), with all their fits.

    The sizes rise in step. Once the leader leaves only noise, no size will help another search. If
    all of them have averaged their noise, they differ only in how many coefficients that takes.
    """
    runners = {number: list[Candidate]() for number in range(len(searches))}
    is_running = True
    while is_running and len(runners) > 1:
        steps = {number: list(islice(searches[number], 1)) for number in runners}
        runners = {number: fits + steps[number] for number, fits in runners.items()}
        probes, is_running = list(map(best_of, runners.values())), any(steps.values())
        if not is_running or best_of(probes).is_white:
            runners = dict(compress(runners.items(), contenders(probes)))
    last = {fits[-1]: number for number, fits in runners.items() if fits}
    if len(last) > 1 and all(each.leaves_noise for each in last):
        winner = last[leanest(list(last))]
        runners = {winner: runners[winner]}
    return {number: chain(fits, searches[number]) for number, fits in runners.items()}


def size_text(space: Space) -> str:
    """Such as 12, or 6 x 8."""
    return " x ".join(map(str, space.sizes))
