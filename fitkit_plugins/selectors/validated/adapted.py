"""Candidates without a penalty, whose knots lie where the data want them."""

import numpy as np

from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import row_dots, sum_of_squares
from fitkit_core.plugin import Space
from fitkit_core.progress import report
from fitkit_core.splines import knots
from fitkit_core.splines.support import is_supported
from fitkit_plugins.selectors import knot_editor
from fitkit_plugins.selectors.rounding import coarse
from fitkit_plugins.selectors.validated.candidates import TIE, Candidate, best_of

# Empirical: the degrees of freedom that placing a knot by the data costs (Friedman 1991).
_PLACING = 1.0
# Empirical: a knot is added if it lowers the sum of squares by the first number of variances,
# and dropped if that raises it by less than the second.
_WORTH_ADDING, _WORTH_KEEPING = 6.0, 3.0
# Empirical: the most rounds of adding and dropping, and the fewest sites of a span that is split.
_ROUNDS, _FEWEST_SITES = 8, 4
# Empirical: a far smaller fit has at most one in so many of another's control points. It does as
# well if its usual error is within this factor.
_FAR_SMALLER, _AS_WELL = 3, 1.2


def adapted(plain: list[Candidate]) -> list[Candidate]:
    """Fits whose knots lie where the data want them, from plain fits of rising size.

    The best of those gives all of the data the knots that its finest feature needs. Dropping most
    of them again leaves many that only noise has chosen. So if a far smaller fit serves the usual
    point as well, knots are added to that one too.
    """
    best = best_of(plain)
    found = _edited(best, _ROUNDS)
    smaller = [each for each in plain if _FAR_SMALLER * each.space.size <= best.space.size]
    enough = _AS_WELL * best.usual_error
    if least := next((each for each in smaller if each.usual_error <= enough), None):
        # Each round can halve a span, so reaching the finest feature takes some more.
        found += _edited(least, _ROUNDS + (best.space.size // least.space.size).bit_length())
    return found


def _edited(first: Candidate, rounds: int) -> list[Candidate]:
    """Fits that come from this one by adding and dropping knots in turn, while that gains."""
    pool, here, found = first.pool, first, list[Candidate]()
    least = np.inf
    for _ in range(rounds):
        report(f"placing the knots of {here.space.size} control points")
        for edit in (_split, _pruned):
            space = edit(here, _variance(here))
            if space is None or space.size <= space.axes[0].degree:
                continue
            if is_supported(space, pool.sites):
                here = pool.unpenalised(space, _PLACING * len(space.axes[0].knots))
                found.append(here)
        if not found or (score := best_of(found).score) >= (1 - TIE) * least:
            break
        least = score
    return found


def _variance(candidate: Candidate) -> float:
    """The long-run variance of a residual of weight 1."""
    pool, residuals = candidate.pool, candidate.residuals
    squares = sum_of_squares(residuals, pool.site_weights)
    absorbed = candidate.absorbed.sum() if pool.correlation else candidate.space.size
    variance = max(squares / max(pool.count - absorbed, 1), pool.variance) * pool.long_run
    return float(max(variance, pool.floor**2 * pool.weight / pool.count))


def _split(here: Candidate, variance: float) -> Space | None:
    """Halve the spans in which halving all would gain more than a knot is worth."""
    pool, (axis,) = here.pool, here.space.axes
    spans = len(axis.breaks) - 1
    finer = knot_editor.split(here.space, pool.sites, np.zeros(spans), _FEWEST_SITES)
    if finer is None or finer.size >= pool.count - 1 or not is_supported(finer, pool.sites):
        return None
    change = here.discounted(here.fit.residuals - pool.smoother(finer).fit().residuals)
    squares = row_dots(change, change) * pool.site_weights
    gains = np.bincount(knots.span_of(axis, pool.sites), squares, spans)
    scores = np.where(gains > _WORTH_ADDING * variance, 0, np.inf)
    return knot_editor.split(here.space, pool.sites, scores, _FEWEST_SITES)


def _pruned(here: Candidate, variance: float) -> Space | None:
    """Drop knots that cost less than they are worth, but not two that stand in for each other."""
    pool = here.pool
    if not len(here.space.axes[0].knots):
        return None
    is_across = pool.task.distance is not Distance.PARAMETRIC
    costs = knot_editor.removal_costs(here.fit.shape, pool.sites, pool.site_weights, is_across)
    scores = np.where(costs < _WORTH_KEEPING * variance, coarse(costs, variance), np.inf)
    return knot_editor.pruned(here.space, scores)
