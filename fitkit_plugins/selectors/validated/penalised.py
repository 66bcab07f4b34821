"""Candidates with knots to spare and a penalty, whose weight REML sets."""

from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np

from fitkit_core.plugin import Roughness, Space
from fitkit_core.splines import knots
from fitkit_core.splines.stiffness import adapted_to
from fitkit_plugins._shared.sizes import MOST_ALONG_AXIS, growing_spaces, space_of
from fitkit_plugins.selectors.validated.candidates import Candidate, Pool, best_of

# Empirical: the knots of the first space, and the ratio of each further one to the last.
_FIRST, _GROWTH = 30, 3
# Under this many sites, a penalty needs a knot in each gap as well to shape the curve there.
_FEW_SITES = 30
# Empirical: the penalties, and the degrees of freedom charged for a power and for a tension.
_POWERS, _TENSIONS, _CHARGE = (0.0, 1.5, 3.0), (0.0, 0.3, 3.0), 0.5
# Empirical: the control points that are tried for each degree of freedom.
_SPARE = (1.5, 2.5)
# Empirical: a gap to bridge has this share of the domain, and so many median steps.
_GAP, _GAP_STEPS = 0.1, 10.0


def family(smoothed: list[Candidate], best_plain: Space) -> list[Candidate]:
    """These fits under the bending energy, and others with another penalty or fewer knots."""
    pool, found = smoothed[0].pool, smoothed + _variants(best_of(smoothed))
    if pool.has_feet:
        found += _bridged(smoothed[0])
    if pool.count >= _FEW_SITES:
        found += [*_leaner(best_of(found)), pool.penalised(best_plain)]
    return found


def _variants(first: Candidate) -> list[Candidate]:
    """Fits in the same space under the penalties with a power, a tension or a varying stiffness.

    The other tensions are tried only if the least one helps the best power.
    """
    if first.roughness is None:
        return []
    pool, smoother = first.pool, first.pool.smoother(first.space)

    @cache
    def under(power: float, tension: float) -> Candidate:
        charge = _CHARGE * ((power > 0) + (tension > 0))
        roughness = Roughness(power, tension, pool.sites)
        return pool.under(first.space, smoother, roughness, charge) if charge else first

    slack = [under(power, 0.0) for power in _POWERS]
    power = _POWERS[slack.index(best := best_of(slack))]
    found = [*slack, tense := under(power, _TENSIONS[1])]
    if best_of([best, tense]) is tense:
        found = [under(*each) for each in product(_POWERS, _TENSIONS)]
    adaptive = adapted_to(first.fit.shape, first.edf, pool.sites)
    return [*found[1:], pool.under(first.space, smoother, adaptive, _CHARGE)]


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

    If the caller gave a rule for the knots, it places as many.
    """
    least, (request,) = next(growing_spaces(pool.task)), pool.task.requests
    is_ruled = request.knots is not None and not knots.wants_optimal_knots(request)
    (axis,), count = least.axes, _FIRST
    edges = np.union1d(pool.sites, axis.domain)
    while True:
        is_last = 2 * count >= len(edges) or _GROWTH * count > pool.reach * MOST_ALONG_AXIS[1]
        ranks = np.linspace(0, len(edges) - 1, count + 2).round().astype(int)
        breaks = edges if 2 * count >= len(edges) else edges[ranks]
        wide = np.diff(edges) > (0 if len(edges) < _FEW_SITES else 3 * axis.length / len(breaks))
        starts, stops = edges[:-1][wide], edges[1:][wide]
        breaks = np.unique(np.concatenate([breaks, starts, (starts + stops) / 2, stops]))
        space = knots.with_knots(least, breaks[1:-1])
        yield space_of(pool.task, space.sizes) if is_ruled else space
        if is_last:
            return
        count *= _GROWTH
