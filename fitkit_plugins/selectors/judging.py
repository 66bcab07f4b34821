"""The one rule of selection: the leanest candidate that is not clearly worse than the best.

It is the standard-error rule of Breiman and others (1984), on paired differences.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fitkit_core.plugin import FloatArray, Norm, has
from fitkit_core.toolkit.selecting import Calibrated, of_errors
from fitkit_plugins.selectors.survey import Candidate

# The stretches whose losses give the standard error. Errors are often shared within one.
_STRETCHES = 20
# Empirical: worse by this many standard errors is clearly worse. A loss that is all in one
# stretch, as at a peak, amounts to just one.
_CLEARLY = 0.75
# A loss that is greater by less than this share is no worse, however sure the difference.
_NEGLIGIBLE = 4e-3
# Empirical: the share that a lean curve wins back once its feet slide.
_WON_BY_FEET = 0.06
# Empirical: what a coefficient counts against leanness, in degrees of freedom.
_PER_COEFFICIENT = 0.1
# Empirical: a curve misses the shape if its loss in the typical stretch is this many times
# another's, and its errors there are this share of the extent.
_GROSSLY, _VISIBLE = 50.0, 2e-3
# Empirical: with over this many times the best mean square, a candidate has no chance.
_HOPELESS = 2.0
# Empirical: fits of the same crest oscillate alike, within this factor.
_LEEWAY = 1.1


def leanest(candidates: Sequence[Candidate]) -> Candidate:
    """The winner, by the errors at left-out sites in the task's own norm."""
    ranked = sorted(candidates, key=lambda each: each.score)
    best = next((each for each in ranked if each.oscillation <= 1), None)
    if best is None:
        return min(ranked, key=lambda each: each.oscillation)
    # A crest can lie in a gap. The evidence is that not even a penalised fit does without it.
    limit, floor = 1.0, best.survey.floor**2
    if (
        any(each.roughness for each in ranked)
        and _HOPELESS**4 * max(ranked[0].score, floor) < best.score
    ):
        near = [each for each in ranked if each.score <= _HOPELESS * ranked[0].score]
        limit = _LEEWAY * min(each.oscillation for each in near)
        best = next(each for each in near if each.oscillation <= limit)
    hopeful = [each for each in ranked if each.score <= max(_HOPELESS * best.score, floor)]
    hopeful = [each for each in hopeful if each.oscillation <= limit]
    if best.score <= floor:
        return min((c for c in hopeful if c.score <= floor), key=lambda each: each.space.size)
    task = best.survey.task
    norm = with_scale(task.norm, best.errors)
    order = np.argsort(task.t.reshape(len(task.t), -1)[:, 0], kind="stable")
    losses = [stretch_losses(norm, each.errors[order], task.weights[order]) for each in hopeful]
    has_feet = task.t.ndim == 1 and task.freedom < task.points.shape[1]
    negligible = _WON_BY_FEET if has_feet else _NEGLIGIBLE
    # Outliers add much the same to every loss, which must not make a difference look small.
    if whole := norm.value(best.errors, task.weights):
        negligible *= norm.value(best.errors, best.survey.weights) / whole
    bulks = np.array([c.freedom + c.choices + _PER_COEFFICIENT * c.space.size for c in hopeful])
    table, rows = np.array(losses), np.arange(len(hopeful))
    if has_feet and best.survey.count >= _STRETCHES:
        # No fit predicts a lone corner, and such errors must not hide that one misses all the rest.
        usual = np.median(table, axis=1)
        faint = np.full(best.errors.shape, _VISIBLE * task.extent)
        visible = np.median(stretch_losses(norm, faint, task.weights[order]))
        rows = np.flatnonzero(usual <= max(_GROSSLY * usual.min(), visible))
    # A bulge across a gap is a claim that no point supports, so a taut bridge is the leanest.
    bulks *= [each.roughness is None or each.roughness.taut is None for each in hopeful]
    return hopeful[int(rows[pick(bulks[rows].tolist(), table[rows], negligible)])]


def with_scale(norm: Norm, errors: FloatArray) -> Norm:
    """The norm with any scale that it lacks taken from these errors."""
    part: object = norm
    return part.calibrated(of_errors(errors, norm)) if has(part, Calibrated) else norm


def stretch_losses(norm: Norm, errors: FloatArray, weights: FloatArray) -> list[float]:
    """The norm of the errors in each of some stretches of rows."""
    bounds = np.linspace(0, len(errors), min(_STRETCHES, len(errors)) + 1).astype(int).tolist()
    return [norm.value(errors[a:b], weights[a:b]) for a, b in pairwise(bounds)]


def pick(sizes: Sequence[float], losses: FloatArray, negligible: float = _NEGLIGIBLE) -> int:
    """The number of the winner, given each candidate's size and its losses by stretch."""
    totals = losses.sum(axis=1)
    excess = losses - losses[totals.argmin()]
    doubt = excess.std(axis=1, ddof=1) * losses.shape[1] ** 0.5
    allowed = _CLEARLY * doubt + negligible * totals.min()
    close = np.flatnonzero(excess.sum(axis=1) <= allowed).tolist()
    return int(min(close, key=lambda number: (sizes[number], totals[number])))
