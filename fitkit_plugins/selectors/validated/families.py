"""Which candidates are tried: plain, adapted and penalised fits, as far as the options allow."""

from collections.abc import Iterable

from fitkit_core.plugin import Convertible, Piecewise, Space, has
from fitkit_core.splines.bending import BENDING
from fitkit_core.splines.knots import may_move_knots
from fitkit_plugins._shared.sizes import AMPLE_NET
from fitkit_plugins.selectors.validated import penalised, pilots
from fitkit_plugins.selectors.validated.adapted import adapted
from fitkit_plugins.selectors.validated.candidates import Candidate, Pool, best_of
from fitkit_plugins.selectors.validated.nets import surfaces
from fitkit_plugins.selectors.validated.search import race, rising

# So few sites cannot tell noise from shape, and are interpolated.
_FEWEST_SITES = 4
# Empirical: the control points for each degree of freedom that is asked for.
_ROOM = 3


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
    spaces = penalised.ample_spaces(pool) if is_curve else pool.spaces()
    space, least = next(spaces), max(_ROOM * df, AMPLE_NET if pool.sites.ndim == 2 else 0)
    # No penalty takes away the freedom of corners.
    most = max(df, BENDING.nullity(space))
    while space.size < least and (larger := next(spaces, None)) and BENDING.nullity(larger) <= most:
        space = larger
    return space


def _curves(pool: Pool, search: Iterable[Candidate]) -> list[Candidate]:
    """The `search` makes fits under the bending energy, as far as they are asked for."""
    (request,), smooth = pool.task.requests, pool.task.options.smooth
    if smooth and has(request.basis, Piecewise):
        return list(search)
    is_ours = smooth is None and request.knots is None
    is_smoothed = is_ours and _is_spline(pool) and pool.least_space.axes[0].degree > 1
    smoothed = pilots.until_noise(finer := iter(search if is_smoothed else ()))
    pilot, adaptive = best_of(smoothed) if smoothed else None, None
    best = best_of(found := pilots.plain_fits(pool, pilot))
    is_even = pilot is not None and pilots.is_smooth_throughout(pilot, best)
    if pilot and not is_even:
        smoothed += finer
        adaptive = penalised.adaptive(pilot := best_of(smoothed))
        is_even = pilots.bends_evenly(pilot, adaptive, best)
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


def _is_spline(pool: Pool) -> bool:
    basis = pool.task.requests[0].basis
    return has(basis, Piecewise) and has(basis, Convertible)
