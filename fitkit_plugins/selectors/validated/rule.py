"""The rule of selection: the simplest candidate that is not clearly worse than the best.

This is the standard-error rule of Breiman, Friedman, Olshen and Stone (1984), applied to the
paired differences of leave-one-out losses. Candidates that oscillate take no part.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fitkit_core.linalg.arrays import IntArray, lengths
from fitkit_core.optimize.driver import of_errors
from fitkit_core.parts.protocols import Calibrated
from fitkit_core.plugin import FloatArray, Norm, Reweightable, Structured, Total, has
from fitkit_plugins.selectors.validated.candidates import Candidate

# The losses are summed over this many stretches of rows, whose spread gives the standard error.
# Single rows would understate it, since neighbouring errors are often correlated.
_STRETCHES = 20
# Empirical: a candidate is clearly worse if its loss is greater by this many standard errors.
_CLEARLY = 0.75
# A loss that is greater by less than this share is no worse, however certain the difference.
_NEGLIGIBLE = 4e-3
# Empirical: the same for a curve with foot points, which wins that much back once they slide.
_WON_BY_FEET = 0.06
# Empirical: complexity is the effective degrees of freedom, plus this for each coefficient.
_PER_COEFFICIENT = 0.1
# Empirical: a curve misses the shape if its loss in the median stretch is _GROSSLY times another's,
# and its errors there exceed the share _VISIBLE of the extent.
_GROSSLY, _VISIBLE = 50.0, 2e-3
# Empirical: a candidate with over this many times the best mean square is not considered.
_HOPELESS = 2.0
# Empirical: a start is out of the race if it loses by so many standard errors, plus the share that
# a search for its best fit could win back.
_BEYOND_DOUBT, _WON_BY_SEARCH = 2.0, 0.1
# Empirical: fits that all have a real crest in a gap overshoot it alike, within this factor.
_LEEWAY = 1.1


def leanest(candidates: Sequence[Candidate]) -> Candidate:
    """The winner, by the errors at left-out sites in the task's own norm."""
    ranked = sorted(candidates, key=lambda each: each.score)
    best = next((each for each in ranked if each.oscillation <= 1), None)
    if best is None:
        return min(ranked, key=lambda each: each.oscillation)
    # A crest can lie in a gap. The evidence is that not even a penalised fit does without it.
    limit, floor = 1.0, best.pool.floor**2
    if (
        any(each.roughness for each in ranked)
        and _HOPELESS**4 * max(ranked[0].score, floor) < best.score
    ):
        near = [each for each in ranked if each.score <= _HOPELESS * ranked[0].score]
        limit = _LEEWAY * min(each.oscillation for each in near)
        best = next(each for each in near if each.oscillation <= limit)
    hopeful = [each for each in ranked if each.score <= max(_HOPELESS * best.score, floor)]
    if best.score <= floor:
        exact = sorted((c for c in hopeful if c.score <= floor), key=lambda each: each.space.size)
        return next(each for each in exact if each.oscillation <= limit)
    return _leanest_of(best, hopeful, limit)


def contenders(probes: Sequence[Candidate]) -> list[bool]:
    """Which of these fits, one for each start, are not beaten beyond all doubt.

    Only their starts are worth a full search (racing: Maron and Moore 1994).
    """
    best = min(probes, key=lambda each: each.score)
    if best.pool.count < _STRETCHES or best.score <= best.pool.floor**2:
        return [True] * len(probes)
    close = _close_to_best(_loss_table(best, probes), _BEYOND_DOUBT, _WON_BY_SEARCH)
    # A fit that all but interpolates has failed to find the noise, and says little of its start.
    return [k in close or 2 * each.edf > each.pool.count for k, each in enumerate(probes)]


def _leanest_of(best: Candidate, hopeful: list[Candidate], limit: float) -> Candidate:
    task = best.pool.task
    norm, table = with_scale(task.norm, best.errors), _loss_table(best, hopeful)
    has_feet = task.t.ndim == 1 and best.pool.has_feet
    negligible = _WON_BY_FEET if has_feet else _NEGLIGIBLE
    # Outliers add much the same to every loss, which must not make a difference look small.
    if whole := norm.value(best.errors, task.weights):
        negligible *= norm.value(best.errors, best.pool.weights) / whole
    complexities = np.array([c.edf + c.choices + _PER_COEFFICIENT * c.space.size for c in hopeful])
    # A bulge across a gap is a claim that no point supports, so a taut bridge is the leanest.
    complexities[[c.roughness is not None and c.roughness.taut is not None for c in hopeful]] = 0
    usual, visible = np.median(table, axis=1), np.inf
    if has_feet and best.pool.count >= _STRETCHES:
        # No fit predicts a lone corner, and such errors must not hide that one misses all the rest.
        faint = np.full(best.errors.shape, _VISIBLE * task.extent)
        visible = float(np.median(stretch_losses(norm, [faint], task.weights[_order(best)])))
    # Oscillation is dear to measure. So choose first, test the three candidates that decided the
    # choice, and choose again without any that oscillate.
    eligible = np.arange(len(hopeful))
    while True:
        best_in_median = eligible[usual[eligible].argmin()]
        rows = eligible[usual[eligible] <= max(_GROSSLY * usual[best_in_median], visible)]
        winner = rows[pick(complexities[rows].tolist(), table[rows], negligible)]
        decisive = (best_in_median, rows[table[rows].sum(axis=1).argmin()], winner)
        oscillating = [row for row in decisive if hopeful[row].oscillation > limit]
        if not oscillating:
            return hopeful[int(winner)]
        eligible = np.setdiff1d(eligible, oscillating)


def _order(candidate: Candidate) -> IntArray:
    t = candidate.pool.task.t
    return np.argsort(t.reshape(len(t), -1)[:, 0], kind="stable")


def _loss_table(best: Candidate, candidates: Sequence[Candidate]) -> FloatArray:
    """Each candidate's loss in each stretch of the best one's parameters."""
    task, order = best.pool.task, _order(best)
    norm, weights = with_scale(task.norm, best.errors), task.weights[order]
    errors = [each.errors.T.take(order, axis=1).T for each in candidates]
    return stretch_losses(norm, errors, weights)


def with_scale(norm: Norm, errors: FloatArray) -> Norm:
    """The norm with any scale that it lacks taken from these errors."""
    part: object = norm
    return part.calibrated(of_errors(errors, norm)) if has(part, Calibrated) else norm


def stretch_losses(norm: Norm, errors: Sequence[FloatArray], weights: FloatArray) -> FloatArray:
    """The norm in each of some stretches of rows, with a row for each (n, d) set of errors."""
    rows, dimension = errors[0].shape
    count = min(_STRETCHES, rows)
    bounds = np.arange(count + 1) * rows // count
    form = norm.form(dimension) if has(norm, Structured) else None
    if has(norm, Reweightable):
        with np.errstate(over="ignore"):
            terms = [norm.loss(lengths(each)) for each in errors]
    elif form is not None and form.total is Total.SUM:
        terms = [form.terms(each).sum(axis=1) for each in errors]
    else:
        stretches = [slice(*ends) for ends in pairwise(bounds)]
        return np.array([[norm.value(each[s], weights[s]) for s in stretches] for each in errors])
    return np.add.reduceat(np.array(terms) * weights, bounds[:-1], axis=1)


def pick(sizes: Sequence[float], losses: FloatArray, negligible: float = _NEGLIGIBLE) -> int:
    """The number of the winner, given each candidate's size and its losses by stretch."""
    totals = losses.sum(axis=1)
    close = _close_to_best(losses, _CLEARLY, negligible)
    return min(close, key=lambda number: (sizes[number], totals[number]))


def _close_to_best(losses: FloatArray, standard_errors: float, share: float) -> list[int]:
    """The rows whose totals exceed the least by at most so many standard errors, and a share."""
    totals = losses.sum(axis=1)
    excess = losses - losses[totals.argmin()]
    doubt = excess.std(axis=1, ddof=1) * losses.shape[1] ** 0.5
    allowed = standard_errors * doubt + share * totals.min()
    return np.flatnonzero(excess.sum(axis=1) <= allowed).tolist()
