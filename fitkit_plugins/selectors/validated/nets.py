"""The candidates for a surface: plain nets, and ever finer ones under a penalty.

A penalty does the smoothing only in a net with control points to spare. So the net grows until it
has several for each degree of freedom, or for each site, and the residuals have no more to tell.
"""

from functools import cache
from itertools import chain, takewhile
from math import ceil, log, prod

import numpy as np

from fitkit_core.linalg.arrays import sum_of_squares
from fitkit_core.pipeline.honouring import is_unbending
from fitkit_core.plugin import Convertible, Piecewise, Rational, has
from fitkit_core.progress import report
from fitkit_core.splines.bending import BENDING
from fitkit_core.splines.smoother import reml_near
from fitkit_core.splines.steering import elongation
from fitkit_plugins._shared.samples import some_of
from fitkit_plugins._shared.sizes import AMPLE_NET, Sizes, most_useful, space_of
from fitkit_plugins.selectors.validated.candidates import TIE, Candidate, Pool, best_of
from fitkit_plugins.selectors.validated.rule import RIVALRY
from fitkit_plugins.selectors.validated.search import rising, size_text

# Empirical: the growth of a plain net along each axis. A penalised one gets this much more than the
# best of those, and then up to so many times as many control points in all at each step.
_GROWTH, _SPARE, _LEAP = 1.5, 1.2, 4.5
# Empirical: a net has room if it has so many control points for each degree of freedom.
_ROOM = 3.0
# Empirical: a net must be so much larger than the last to be worth a fit.
_LARGER = 1.3
# Empirical: the most that one step changes the proportions by.
_STRETCH = 4.0
# Empirical: the steps of the compass search.
_STEPS = (2.0, 1.4, 1.15)
# Kim and Gu's (2004) factor on the degrees of freedom, which keeps GCV from following noise.
_INFLATION = 1.4


def surfaces(pool: Pool) -> list[Candidate]:
    """The nets that may win. A search that follows another goes on from its winner."""
    task = pool.task
    if (lead := pool.lead) and task.options.smooth != 0:
        found = _penalised(pool, _finer(pool, lead) or lead.space.sizes, lead)
        return [lead, *found] if len(lead.pool.weights) == len(pool.weights) else found
    spaces = pool.spaces(_GROWTH)
    spaces = chain([next(spaces)], takewhile(lambda each: each.size <= pool.count, spaces))
    found, sizes = _reshaped(list(rising(pool.unpenalised, spaces)))
    if task.options.smooth == 0:
        return found
    found = [] if task.options.smooth else found
    if not has(task.requests[0].basis, Piecewise):
        space = space_of(task, sizes)
        return found if found and is_unbending(space) else [*found, pool.penalised(space)]
    factor = max(_SPARE, (min(AMPLE_NET, 2 * pool.count) / prod(sizes)) ** 0.5)
    sizes = pool.limits.grown(sizes, factor)
    if any(_foretold(each) <= pool.floor**2 and each.is_exact for each in found):
        return [*found, pool.penalised(space_of(task, sizes))]
    smoothed = _penalised(pool, sizes, None)
    most = RIVALRY * best_of(smoothed).score  # Any other plain net is not worth its leverages.
    return [*(each for each in found if _foretold(each) <= most), *smoothed]


def can_steer(best: Candidate) -> bool:
    """Whether the winner is a spline of heights, whose bends can show a penalty the way."""
    space, task = best.space, best.pool.task
    is_spline = has(space.basis, Piecewise) and has(space.basis, Convertible)
    is_net = len(space.axes) == 2 and is_spline and not has(space.basis, Rational)
    return is_net and task.is_function and min(axis.degree for axis in space.axes) > 1


def is_cramped(candidate: Candidate) -> bool:
    """Whether a finer net may well predict better."""
    return not (candidate.is_exact or (_has_room(candidate) and candidate.is_white))


def _reshaped(fits: list[Candidate]) -> tuple[list[Candidate], Sizes]:
    """These plain fits and some of other proportions, and the best sizes among them.

    Each axis is moved on its own, by a compass search in ever smaller steps.
    """
    pool = fits[0].pool
    limits = pool.limits
    tried = {_sizes(each): each for each in fits}
    most = min(limits.total, pool.count)

    @cache
    def score(sizes: Sizes) -> float:
        if sizes not in tried:
            if prod(sizes) > most:
                return np.inf
            tried[sizes] = next(rising(pool.unpenalised, [space_of(pool.task, sizes)]))
        return _foretold(tried[sizes], pool.floor, _INFLATION)

    best = _sizes(best_of(fits, lambda each: score(_sizes(each))))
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


def _sizes(candidate: Candidate) -> Sizes:
    return tuple(axis.size for axis in candidate.space.axes)


def _foretold(candidate: Candidate, floor: float = 0.0, inflation: float = 1.0) -> float:
    """A plain fit's score by generalised cross-validation, with the mean leverage for each site's.

    The leverages add up to the rank. Near a singular fit rounding ruins them, so that is counted.
    """
    pool, residuals, design = candidate.pool, candidate.residuals, candidate.smoother.design
    squares = sum_of_squares(residuals, pool.site_weights) / pool.weight
    occupied = design.columns[np.bincount(design.cell).nonzero()]
    share = np.count_nonzero(np.bincount(occupied.ravel())) / pool.count
    return float((squares + floor**2) / max(1 - share, 1e-3) ** (2 * inflation))


def _has_room(candidate: Candidate) -> bool:
    """If such a fit leaves a pattern, that is too fine for it to say anything of."""
    return candidate.space.size >= _ROOM * candidate.edf


def _penalised(pool: Pool, sizes: Sizes | None, last: Candidate | None) -> list[Candidate]:
    """The fits in growing nets. Large ones fill the memory, so those that are beaten are let go."""
    found = list[Candidate]()
    while sizes:
        report(f"trying {size_text(space := space_of(pool.task, sizes))} control points")
        guess = last.fit.factor if last and last.roughness and not _has_room(last) else None
        found = found and [best_of(found)]
        fit = reml_near((smoother := pool.smoother(space)).penalised(BENDING), guess)
        found.append(last := Candidate(pool, space, smoother, fit, BENDING))
        is_lost = best_of(found) is not last and last.is_white
        sizes = _finer(pool, last) if is_cramped(last) and not is_lost else None
    return found


def _finer(pool: Pool, last: Candidate) -> Sizes | None:
    """The next net, by equal steps that would end at the largest one of any use."""
    size = last.space.size
    growth = min(most_useful(pool.count), pool.limits.total) / size
    total = size * growth ** (1 / max(ceil(log(growth, _LEAP)), 1))
    first, second = last.space.axes
    if _has_room(last) or min(first.degree, second.degree) < 2:  # The coarser axis catches up.
        ratio = min(max(1.0, first.size**2 / total), total / second.size**2)
    else:
        stretch = elongation(last.fit.shape, some_of(pool.sites))
        ratio = first.size / second.size * min(max(stretch, 1 / _STRETCH), _STRETCH)
    sizes = pool.limits.shared(total, ratio)
    return sizes if prod(sizes) >= _LARGER * size else None
