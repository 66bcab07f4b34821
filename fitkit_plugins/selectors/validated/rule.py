"""The rule of selection: the simplest candidate that is not clearly worse than the best.

This is the standard-error rule of Breiman, Friedman, Olshen and Stone (1984), applied to the paired
differences of leave-one-out losses in the task's own norm.

No error at a site can show an overshoot between the sites. So an overshoot counts against a
candidate when the best is chosen, and no rival may overshoot more than that one does.

A misfit in one place is about its own standard error, however many points show it. So no rival may
leave clearly more of a pattern in its residuals than the fit with the least loss does.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from fitkit_core.linalg.arrays import BoolArray, largest, lengths
from fitkit_core.optimize.fitting import of_errors
from fitkit_core.parts.protocols import Calibrated
from fitkit_core.plugin import FloatArray, Norm, Reweightable, Structured, Total, has
from fitkit_plugins.selectors.validated.candidates import TIE, Candidate, Pool, best_of

# The losses are summed over this many stretches of rows, whose spread gives the standard error.
# Single rows would understate it, since neighbouring errors are often correlated.
_STRETCHES = 20
# Empirical: a loss is clearly worse if it is greater by so many standard errors, plus a share that
# is negligible. That is more for a curve with foot points, which wins it back once they slide.
_CLEARLY, _NEGLIGIBLE, _WON_BY_FEET = 0.75, 4e-3, 0.06
# Empirical: the same two figures for a start that is to leave the race.
_BEYOND_DOUBT, _WON_BY_SEARCH = 2.0, 0.1
# Those standard errors come to what about so many degrees of freedom add to a score.
_LEAD = 2.0
# Empirical: a rival has at most so many times the best mean square.
RIVALRY = 2.0
# Empirical: a crest in a gap must lower the score by this factor, times a power of its height.
_CREST, _CREST_POWER = 8.0, 0.25
# Empirical: complexity is the effective degrees of freedom, plus this for each coefficient.
_PER_COEFFICIENT = 0.1


def leanest(candidates: Sequence[Candidate]) -> Candidate:
    """The winner."""
    if candidates[0].pool.most_variance < np.inf:
        candidates = [each for each in candidates if each.keeps_to_sigma] or candidates
    best = _most_credible(candidates)
    rivals = [each for each in candidates if each.score <= RIVALRY * best.score]
    limit = (1 + TIE) * max(best.oscillation, 1)

    def first_calm(rows: Iterable[int]) -> int:
        """Oscillation is dear to measure, so only the rivals that would matter are tested."""
        return next(row for row in rows if rivals[row].oscillation <= limit)

    if best.is_exact:  # The losses are then rounding, and the smallest exact fit will do.
        exact = (row for row, each in enumerate(rivals) if each.is_exact)
        return rivals[first_calm(sorted(exact, key=lambda row: rivals[row].space.size))]
    share = _negligible(best.pool) * _inliers_share(best)
    losses = _loss_table(best, rivals)
    totals = losses.sum(axis=1)
    is_close = _close_to(losses, least := first_calm(totals.argsort()), _CLEARLY, share)
    ranked = _ranked(list(map(_complexity, rivals)), totals, is_close)
    most = _most_pattern(rivals[least])
    return rivals[first_calm(row for row in ranked if rivals[row].pattern <= most)]


def contenders(probes: Sequence[Candidate]) -> list[bool]:
    """Which of these fits, one for each start, are not beaten beyond all doubt.

    A start is beaten by its noise, so only a fit that has measured some can speak against it.
    """
    losses = _loss_table(best_of(probes), probes)
    is_close = _close_to(losses, int(losses.sum(axis=1).argmin()), _BEYOND_DOUBT, _WON_BY_SEARCH)
    return list(is_close | [each.is_exact or not each.averages for each in probes])


def leads(candidate: Candidate, other: Candidate) -> bool:
    """Whether its score is lower by more than the rule would overlook in the other."""
    pool = candidate.pool
    overlooked = _negligible(pool) if other.edf < candidate.edf else _NEGLIGIBLE
    return candidate.score * (pool.charge(_LEAD) + overlooked) < other.score


def may_rival(candidate: Candidate, other: Candidate) -> bool:
    """Whether it comes near the other, at all the points or at the usual one."""
    if candidate.score <= RIVALRY * other.score:
        return True
    return candidate.usual_error**2 <= RIVALRY * other.usual_error**2


def is_beaten(candidate: Candidate, other: Candidate) -> bool:
    """Whether the other predicts the same rows better, beyond all doubt."""
    return not _close_to(_loss_table(other, [other, candidate]), 0, _BEYOND_DOUBT, 0.0)[1]


def pick(sizes: Sequence[float], losses: FloatArray) -> int:
    """The number of the winner, given each candidate's size and its losses by stretch."""
    totals = losses.sum(axis=1)
    is_close = _close_to(losses, int(totals.argmin()), _CLEARLY, _NEGLIGIBLE)
    return _ranked(sizes, totals, is_close)[0]


def _most_credible(candidates: Sequence[Candidate]) -> Candidate:
    """The one with the least score once that is charged for overshoot; or else the calmest."""
    best, least = None, np.inf
    for each in sorted(candidates, key=lambda each: each.score):
        if each.score < least and (charged := each.score * _charge(each)) < least:
            best, least = each, charged
    return best or best_of(candidates, lambda each: each.oscillation)


def _charge(candidate: Candidate) -> float:
    """A fit that pays for its bends may have found a crest in a gap. Any other just swings."""
    if candidate.oscillation <= 1:
        return 1.0
    return _CREST * candidate.oscillation**_CREST_POWER if candidate.roughness else np.inf


def _most_pattern(best: Candidate) -> float:
    """That which its rivals may leave. A fit that follows noise sets no limit."""
    pool = best.pool
    return max(best.pattern, pool.correlation) + pool.chance if best.averages else np.inf


def _complexity(candidate: Candidate) -> float:
    if candidate.roughness is not None and candidate.roughness.taut is not None:
        return 0.0  # Any bulge across a gap is a claim that no point supports.
    return candidate.edf + candidate.choices + _PER_COEFFICIENT * candidate.space.size


def _negligible(pool: Pool) -> float:
    return _WON_BY_FEET if pool.sites.ndim == 1 and pool.has_feet else _NEGLIGIBLE


def _inliers_share(best: Candidate) -> float:
    """Of the loss. Outliers add much the same to all, which must not make a difference small."""
    pool = best.pool
    if pool.weights is pool.task.weights:
        return 1.0
    norm = with_scale(pool.task.norm, best.errors)
    whole = norm.value(best.errors, pool.task.weights)
    return norm.value(best.errors, pool.weights) / whole if whole else 1.0


def _close_to(losses: FloatArray, row: int, standard_errors: float, share: float) -> BoolArray:
    """The rows whose totals exceed that row's by at most so many standard errors, and a share."""
    excess, count = losses - losses[row], losses.shape[1]
    totals = np.add.reduce(excess, axis=1)
    excess -= totals[:, None] / count
    doubts = np.sqrt(np.add.reduce(excess * excess, axis=1) * (count / max(count - 1, 1)))
    is_close: BoolArray = totals <= standard_errors * doubts + share * losses[row].sum()
    is_close[row] = True  # Even if its loss has overflowed.
    return is_close


def _ranked(complexities: Sequence[float], totals: FloatArray, is_close: BoolArray) -> list[int]:
    """The close rows from the simplest up; then from the least loss up, and then in their order."""
    rounded = np.rint(totals / (largest(totals[is_close]) or 1.0) / TIE)
    return sorted(is_close.nonzero()[0].tolist(), key=lambda k: (complexities[k], rounded[k]))


def _loss_table(best: Candidate, candidates: Sequence[Candidate]) -> FloatArray:
    """Each candidate's loss in each stretch of the best one's parameters."""
    task = best.pool.task
    order = task.t.reshape(len(task.t), -1)[:, 0].argsort(kind="stable")
    errors = np.array([each.errors.T for each in candidates]).take(order, axis=2)
    return stretch_losses(with_scale(task.norm, best.errors), errors.mT, task.weights[order])


def with_scale(norm: Norm, errors: FloatArray) -> Norm:
    """The norm with any scale that it lacks taken from these errors."""
    part: object = norm
    return part.calibrated(of_errors(errors, norm)) if has(part, Calibrated) else norm


def stretch_losses(norm: Norm, errors: FloatArray, weights: FloatArray) -> FloatArray:
    """The norm in each of some stretches of rows, with a row for each of (k, n, d) errors."""
    _, rows, dimension = errors.shape
    count = min(_STRETCHES, rows)
    bounds = np.arange(count + 1) * rows // count
    form = norm.form(dimension) if has(norm, Structured) else None
    if has(norm, Reweightable):
        with np.errstate(over="ignore"):
            terms = norm.loss(lengths(errors.reshape(-1, dimension))).reshape(-1, rows)
    elif form is not None and form.total is Total.SUM:
        terms = np.array([form.terms(each).sum(axis=1) for each in errors])
    else:
        stretches = [slice(*ends) for ends in pairwise(bounds)]
        return np.array([[norm.value(each[s], weights[s]) for s in stretches] for each in errors])
    return np.add.reduceat(terms * weights, bounds[:-1], axis=1)
