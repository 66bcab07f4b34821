"""The candidates for a surface: plain nets, and ever finer ones under a penalty.

A penalty does the smoothing only in a net with control points to spare. So the net grows until it
has several for each degree of freedom, or for each site, and the residuals have no more to tell.
"""

from itertools import chain, takewhile
from math import ceil, log, prod

from fitkit_core.pipeline.honouring import is_unbending
from fitkit_core.plugin import Convertible, Piecewise, Rational, has
from fitkit_core.progress import report
from fitkit_core.splines.bending import BENDING
from fitkit_core.splines.smoother import reml_near
from fitkit_core.splines.steering import elongation
from fitkit_plugins._shared.samples import some_of
from fitkit_plugins._shared.sizes import AMPLE_NET, Sizes, most_useful, space_of
from fitkit_plugins.selectors.validated.candidates import Candidate, Pool, best_of
from fitkit_plugins.selectors.validated.search import reshaped, rising, size_text

# Empirical: the growth of a plain net along each axis. A penalised one gets this much more than the
# best of those, and then up to so many times as many control points in all at each step.
_GROWTH, _SPARE, _LEAP = 1.5, 1.2, 4.5
# Empirical: a net has room if it has so many control points for each degree of freedom.
_ROOM = 3.0
# Empirical: a net must be so much larger than the last to be worth a fit.
_LARGER = 1.3
# Empirical: the most that one step changes the proportions by.
_STRETCH = 4.0


def surfaces(pool: Pool) -> list[Candidate]:
    """The nets that may win. A search that follows another goes on from its winner."""
    task = pool.task
    if (lead := pool.lead) and task.options.smooth != 0:
        found = _penalised(pool, _finer(pool, lead) or lead.space.sizes, lead)
        return [lead, *found] if len(lead.pool.weights) == len(pool.weights) else found
    spaces = pool.spaces(_GROWTH)
    spaces = chain([next(spaces)], takewhile(lambda each: each.size <= pool.count, spaces))
    found, sizes = reshaped(list(rising(pool.unpenalised, spaces)))
    if task.options.smooth == 0:
        return found
    found = [] if task.options.smooth else found
    if not has(task.requests[0].basis, Piecewise):
        space = space_of(task, sizes)
        return found if found and is_unbending(space) else [*found, pool.penalised(space)]
    factor = max(_SPARE, (min(AMPLE_NET, 2 * pool.count) / prod(sizes)) ** 0.5)
    sizes = pool.limits.grown(sizes, factor)
    if any(each.is_exact for each in found):
        return [*found, pool.penalised(space_of(task, sizes))]
    return [*found, *_penalised(pool, sizes, None)]


def can_steer(best: Candidate) -> bool:
    """Whether the winner is a spline of heights, whose bends can show a penalty the way."""
    space, task = best.space, best.pool.task
    is_spline = has(space.basis, Piecewise) and has(space.basis, Convertible)
    is_net = len(space.axes) == 2 and is_spline and not has(space.basis, Rational)
    return is_net and task.is_function and min(axis.degree for axis in space.axes) > 1


def is_cramped(candidate: Candidate) -> bool:
    """Whether a finer net may well predict better."""
    return not (candidate.is_exact or (_has_room(candidate) and candidate.is_white))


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
