"""Candidates with knots to spare and a penalty, whose weight REML sets."""

from collections.abc import Iterator
from functools import cache
from itertools import product
from math import sqrt

import numpy as np

from fitkit_core.linalg.arrays import largest
from fitkit_core.linalg.ordering import distinct
from fitkit_core.plugin import FloatArray, Roughness, Space
from fitkit_core.splines import knots
from fitkit_core.splines.bending import BENDING
from fitkit_core.splines.stiffness import adapted_to
from fitkit_plugins._shared.sizes import MOST_ALONG_AXIS, space_of
from fitkit_plugins.selectors.validated.candidates import TIE, Candidate, Pool, best_of

# Empirical: the knots of the first space, and the ratio of each further one to the last.
_FIRST, _GROWTH = 30, 3
# Under this many sites, a penalty needs a knot in each gap as well to shape the curve there.
_FEW_SITES = 30
# Empirical: the penalties, and the degrees of freedom charged for a power and for a tension.
_POWERS, _TENSIONS, _CHARGE = (0.0, 1.5, 3.0), (0.0, 0.3, 3.0), 0.5
# Chance keeps Kolmogorov's statistic below this in 95% of samples.
_BY_CHANCE = 1.36
# Empirical: the control points that are tried for each degree of freedom.
_SPARE = (1.5, 2.5)
# Empirical: a gap to bridge has this share of the domain, and so many median steps.
_GAP, _GAP_STEPS = 0.1, 10.0


def adaptive(first: Candidate) -> Candidate | None:
    """The fit under a penalty that is stiff where this one bends little, if this has a penalty."""
    if first.roughness is None:
        return None
    return first.under(adapted_to(first.fit.shape, first.edf, first.pool.sites), _CHARGE)


def family(
    smoothed: list[Candidate], adaptive: Candidate | None, best_plain: Candidate
) -> list[Candidate]:
    """These fits, and others with another penalty or fewer knots."""
    pool, found = smoothed[0].pool, list(smoothed)
    if adaptive:
        found += [*_variants(best_of(smoothed), best_plain), adaptive]
    if pool.has_feet:
        found += _bridged(smoothed[0])
    if pool.count >= _FEW_SITES:
        found += [*_leaner(best_of(found)), best_plain.under(BENDING)]
    return found


def _variants(first: Candidate, best_plain: Candidate) -> list[Candidate]:
    """Fits in the same space under the penalties with a power or a tension.

    Those suit a rougher shape than the bending energy does, and a plain fit a smoother one. So if
    that predicts better, only a clearly uneven density of the sites calls for any. The other
    tensions are tried only if the least one helps the best power.
    """
    sites = first.pool.sites

    @cache
    def under(power: float, tension: float) -> Candidate:
        charge = _CHARGE * ((power > 0) + (tension > 0))
        return first.under(Roughness(power, tension, sites), charge) if charge else first

    is_smooth = first.leaves_noise and best_plain.score < first.score
    powers = _POWERS if _unevenness(sites) > (_BY_CHANCE if is_smooth else TIE) else _POWERS[:1]
    slack = [under(power, 0.0) for power in powers]
    power = powers[slack.index(best := best_of(slack))]
    if is_smooth and best is first:
        return slack[1:]
    if best_of([best, tense := under(power, _TENSIONS[1])]) is tense:
        return [under(*each) for each in product(powers, _TENSIONS)][1:]
    return [*slack[1:], tense]


def _unevenness(sites: FloatArray) -> float:
    """Kolmogorov's statistic for a uniform density. On a grid it is 0."""
    shares, ranks = (sites - sites[0]) / (sites[-1] - sites[0]), np.arange(len(sites))
    return sqrt(len(sites)) * largest(shares - ranks / ranks[-1])


def _bridged(first: Candidate) -> list[Candidate]:
    """A curve that is drawn taut across the widest gaps, if there are any."""
    sites = first.pool.sites
    steps = np.diff(sites)
    gaps = np.column_stack([sites[:-1], sites[1:]])[steps > _GAP * np.ptp(sites)]
    if not len(gaps) or steps.max() < _GAP_STEPS * np.median(steps):
        return []
    added = np.linspace(gaps[:, 0], gaps[:, 1], 9).ravel()
    (axis,) = first.space.axes
    space = knots.with_knots(first.space, np.setdiff1d(np.append(axis.knots, added), axis.domain))
    return [first.pool.penalised(space, Roughness(sites=sites, taut=gaps))]


def _leaner(first: Candidate) -> list[Candidate]:
    """Fits under the same penalty, with only so many knots as its degrees of freedom need."""
    if first.roughness is None:
        return []
    least = first.space.axes[0].degree + 1
    sizes = sorted({max(round(each * first.edf), least) for each in _SPARE})
    spaces = [first.pool.task.space(size) for size in sizes if size < first.space.size]
    return [first.pool.penalised(each, first.roughness, first.choices) for each in spaces if each]


def ample_spaces(pool: Pool) -> Iterator[Space]:
    """Spaces with ever more of the sites as knots, and with knots in the wide gaps.

    If the caller gave a rule for the knots, it places as many. A basis with a corner at each knot
    has none to spare, since no penalty reaches those, so its spaces grow as they do without one.
    """
    least, (request,) = pool.least_space, pool.task.requests
    is_ruled = request.knots is not None and not knots.wants_optimal_knots(request)
    (axis,), count = least.axes, _FIRST
    edges = distinct(np.concatenate([axis.domain[:1], pool.sites, axis.domain[1:]]))
    gaps = edges[1:] - edges[:-1]
    while True:
        is_last = 2 * count >= len(edges) or _GROWTH * count > pool.reach * MOST_ALONG_AXIS[1]
        ranks = np.rint(np.arange(count + 2) * ((len(edges) - 1) / (count + 1)))
        breaks = edges if 2 * count >= len(edges) else edges[ranks.astype(int)]
        wide = gaps > (0 if len(edges) < _FEW_SITES else 3 * axis.length / len(breaks))
        if len(starts := edges[:-1][wide]):
            stops = edges[1:][wide]
            breaks = distinct(np.concatenate([breaks, starts, (starts + stops) / 2, stops]))
        space = knots.with_knots(least, breaks[1:-1])
        if BENDING.nullity(space) > BENDING.nullity(least):
            yield from pool.spaces()
            return
        yield space_of(pool.task, space.sizes) if is_ruled else space
        if is_last:
            return
        count *= _GROWTH
