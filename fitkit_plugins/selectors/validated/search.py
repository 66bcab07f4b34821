"""The search for a size, with a penalty or without, along one axis or two.

All the axes first grow together. A score can stand still for long and then drop, as when a seasonal
cycle comes within reach, so they stop only once the residuals have nothing left to tell. Each axis
of a surface is then moved on its own, by a compass search in ever smaller steps.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, compress, islice
from math import prod

import numpy as np

from fitkit_core.linalg.arrays import row_dots
from fitkit_core.plugin import Space
from fitkit_core.progress import report
from fitkit_plugins._shared.sizes import Sizes, space_of
from fitkit_plugins.selectors.validated.candidates import TIE, Candidate, best_of
from fitkit_plugins.selectors.validated.rule import contenders, leanest

# Empirical: the steps of the compass search.
_STEPS = (2.0, 1.4, 1.15)
# Kim and Gu's (2004) factor on the degrees of freedom, which keeps GCV from following noise.
_INFLATION = 1.4


def rising(
    fit: Callable[[Space], Candidate], spaces: Iterable[Space], room: float = 2.0
) -> Iterator[Candidate]:
    """Fits in growing spaces, until one is exact, or leaves only noise with `room` to spare."""
    best = None
    for space in spaces:
        report(f"trying {size_text(space)} control points")
        yield (here := fit(space))
        best = here if best is None else best_of([best, here])
        if here.is_exact and here.oscillation <= 1:
            return
        if space.size > room * (best.edf + 2) and here.is_white:
            return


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


def reshaped(fits: list[Candidate]) -> tuple[list[Candidate], Sizes]:
    """These plain fits and some of other proportions, and the best sizes among them."""
    pool = fits[0].pool
    limits = pool.limits
    tried = {tuple(axis.size for axis in each.space.axes): each for each in fits}
    most = min(limits.total, pool.count)

    def score(sizes: Sizes) -> float:
        if sizes not in tried:
            if prod(sizes) > most:
                return np.inf
            tried[sizes] = next(rising(pool.unpenalised, [space_of(pool.task, sizes)]))
        return _generalised(tried[sizes])

    best = tuple(axis.size for axis in best_of(fits, _generalised).space.axes)
    for step in _STEPS:
        moves = [(1 / step, 1.0), (1.0, 1 / step), (step, 1.0), (1.0, step)]
        while True:
            near = [limits.scaled(best, move) for move in moves]
            if any(prod(sizes) > most for sizes in near):
                near += [limits.scaled(best, (each, 1 / each)) for each in (step, 1 / step)]
            enough = (1 - TIE) * score(best)
            if not (better := next((sizes for sizes in near if score(sizes) < enough), None)):
                break
            best = better
        # The largest nets are dear, and one that falls short is only a start for a finer one.
        is_short = not (tried[best].is_white or tried[best].is_exact)
        if pool.reach > 1 or (is_short and _STEPS[0] * prod(best) > limits.total):
            break
    return list(tried.values()), best


def size_text(space: Space) -> str:
    """Such as 12, or 6 x 8."""
    return " x ".join(map(str, space.sizes))


def _generalised(candidate: Candidate) -> float:
    """The score with the mean leverage for each site's own, as those at a hole's edge have 1.

    The leverages add up to the rank. Near a singular fit rounding ruins them, so that is counted.
    """
    pool, residuals = candidate.pool, candidate.residuals
    squares = np.average(row_dots(residuals, residuals), weights=pool.site_weights)
    design = candidate.smoother.design
    share = np.count_nonzero(np.bincount(design.columns[design.cell].ravel())) / pool.count
    return float((squares + pool.floor**2) / max(1 - share, 1e-3) ** (2 * _INFLATION))
