"""Which candidates are tried: plain, adapted and penalised fits, as far as the options allow."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from math import log
from operator import attrgetter

from fitkit_core.plugin import Convertible, Piecewise, Space, has
from fitkit_core.splines.knots import may_move_knots
from fitkit_plugins._shared.sizes import AMPLE_NET, shrinking_spaces
from fitkit_plugins.selectors.validated import penalised
from fitkit_plugins.selectors.validated.adapted import adapted
from fitkit_plugins.selectors.validated.candidates import Candidate, Pool, best_of
from fitkit_plugins.selectors.validated.nets import surfaces
from fitkit_plugins.selectors.validated.rule import leads, may_rival
from fitkit_plugins.selectors.validated.search import has_room, race, rising

# So few sites cannot tell noise from shape, and are interpolated.
_FEWEST_SITES = 4
# Empirical: the control points for each degree of freedom that is asked for.
_ROOM = 3
# Empirical: once a pilot has looked for finer detail, plain fits go so far beyond the best size.
_BEYOND = 1.5
# Empirical: a slight change of the degrees of freedom, as a share. Half of it is one of the score.
_SLIGHT = 0.1


def candidates(pools: list[Pool]) -> list[Candidate]:
    """The fits at those of these starts that may win."""
    if df := pools[0].task.options.df:
        return [pool.penalised(_with_room_for(pool, df)) for pool in pools]
    if pools[0].sites.ndim == 2:
        return [each for pool in pools for each in surfaces(pool)]
    searches = [
        rising(pool.penalised, pool.untried(penalised.ample_spaces(pool))) for pool in pools
    ]
    runners = race(searches) if _is_spline(pools[0]) else dict(enumerate(searches))
    return [each for start, fits in runners.items() for each in _curves(pools[start], fits)]


def _with_room_for(pool: Pool, df: float) -> Space:
    """A space so ample that the penalty alone sets these degrees of freedom, or the largest."""
    is_curve = pool.sites.ndim == 1 and has(pool.task.requests[0].basis, Piecewise)
    least = max(_ROOM * df, AMPLE_NET if pool.sites.ndim == 2 else 0)
    for space in penalised.ample_spaces(pool) if is_curve else pool.spaces():
        if space.size >= least:
            break
    return space


def _curves(pool: Pool, search: Iterable[Candidate]) -> list[Candidate]:
    """The `search` makes fits under the bending energy, as far as they are asked for.

    The best of them is a pilot. Once it has told the noise from the shape, it spares the fits that
    could not win.
    """
    (request,), smooth = pool.task.requests, pool.task.options.smooth
    if smooth and has(request.basis, Piecewise):
        return list(search)
    is_ours = smooth is None and request.knots is None
    is_smoothed = is_ours and _is_spline(pool) and pool.least_space.axes[0].degree > 1
    finer = iter(search if is_smoothed else ())
    smoothed = _until(finer, attrgetter("leaves_noise"))
    pilot, adaptive = best_of(smoothed) if smoothed else None, None
    best = best_of(found := _plain(pool, pilot))
    is_settled = _outdoes(best, pilot) and has_room(smoothed[-1].space, best, _BEYOND)
    if pilot and not is_settled:
        smoothed += finer
        adaptive = penalised.adaptive(pilot := best_of(smoothed))
    is_even = is_settled or _bends_evenly(pilot, adaptive, best)
    if not is_even and may_move_knots(request, best.space):
        found += adapted(found)
    if pool.count <= _FEWEST_SITES and not pool.variance and found[-1].oscillation <= 1:
        return found[-1:]
    if not smoothed:
        return found
    if pool.has_feet:
        # Among few points for each coefficient, only a penalty keeps the feet in place.
        found = [each for each in found if each.averages or each.is_exact]
        found = [each for each in found if each.space.size >= pool.least_edf]
    return found + penalised.family(smoothed, adaptive, best)


def _plain(pool: Pool, pilot: Candidate | None) -> list[Candidate]:
    """Fits of rising size, from the largest that is too small to win."""
    if pilot is None or not pilot.leaves_noise:
        return list(rising(pool.unpenalised, pool.spaces()))
    larger = pool.spaces(least=pilot.edf / 2)
    best = least = pool.unpenalised(next(larger))
    made = {least.space: least}
    smaller = shrinking_spaces(pool.task, least.space, pool.limits)
    while may_rival(least, pilot) and not (leads(best, least) and _outdoes(best, pilot)):
        if (space := next(smaller, None)) is None:
            break
        least = made[space] = pool.unpenalised(space)
        best = best_of([least, best])

    def room(best: Candidate) -> float:
        return 1.0 if _outdoes(best, pilot) else _BEYOND

    spaces = chain(reversed(made), larger)
    return list(rising(lambda space: made.get(space) or pool.unpenalised(space), spaces, room))


def _until(fits: Iterator[Candidate], is_last: Callable[[Candidate], bool]) -> list[Candidate]:
    """The fits up to the first that meets a test. The rest are not made yet."""
    found = []
    for each in fits:
        found.append(each)
        if is_last(each):
            break
    return found


def _outdoes(plain: Candidate, pilot: Candidate | None) -> bool:
    """Whether the shape is smoother than the bending energy assumes, so that no rougher fit helps.

    A plain fit then predicts better than the pilot, by what the degrees of freedom that it saves
    are worth. A greater lead would only show that the pilot has failed.
    """
    if not (pilot and pilot.leaves_noise and leads(plain, pilot)):
        return False
    return pilot.score < plain.score * plain.pool.charge(pilot.edf - plain.edf)


def _bends_evenly(pilot: Candidate | None, adaptive: Candidate | None, plain: Candidate) -> bool:
    """Whether few of the even knots are idle, and a penalty gains nothing by following the bends.

    Then nor would knots that follow them, which cost more.
    """
    if not (pilot and adaptive and pilot.leaves_noise and plain.space.size <= 2 * pilot.edf):
        return False
    saved = abs(log(adaptive.edf / pilot.edf)), 2 * log(pilot.score / adaptive.score)
    return max(saved) < _SLIGHT


def _is_spline(pool: Pool) -> bool:
    basis = pool.task.requests[0].basis
    return has(basis, Piecewise) and has(basis, Convertible)
