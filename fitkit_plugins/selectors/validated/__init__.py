"""Chooses the parameters, the size and the penalty by the errors at left-out points.

`families` says which least-squares `candidates` are tried, `search` finds their sizes, `pilots`
spare some, and `rule` picks one. `detail` lifts the limits for data that need more. Where least
squares cannot stand in for the task, `folds` has the last word.
"""

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.convex.losses import is_symmetric
from fitkit_core.convex.noise import noise_level
from fitkit_core.events import Event, Topic
from fitkit_core.linalg.arrays import inner, lengths, median_high, varies
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.noise import Noise
from fitkit_core.optimize.smoothing import exchange_rate
from fitkit_core.optimize.support import MOST_ROWS
from fitkit_core.optimize.task import Sketch
from fitkit_core.plugin import Errors, FloatArray, Likelihood, Roughness, Selection, Task, suits
from fitkit_core.splines.smoother import bends_of
from fitkit_core.splines.steering import steered_by
from fitkit_plugins.selectors.validated.bins import FEWEST_BINS
from fitkit_plugins.selectors.validated.candidates import Candidate, Pool
from fitkit_plugins.selectors.validated.detail import with_detail
from fitkit_plugins.selectors.validated.families import candidates
from fitkit_plugins.selectors.validated.folds import by_folds, envelope_advice
from fitkit_plugins.selectors.validated.nets import can_steer
from fitkit_plugins.selectors.validated.rule import is_beaten, leanest
from fitkit_plugins.selectors.validated.search import size_text

# Huber's constant, in standard deviations.
_HUBER = 1.345
# Empirical: weights are worth a second search if they leave at most this share of the variance.
_EFFICIENT = 0.95
# Empirical: the noise is at least this share of the mean error.
_OF_MEAN = 0.25
# Empirical: a level counts as within this factor of the usual one, so that no stretch is ignored.
_MOST_UNEVEN = 10.0


@dataclass(frozen=True)
class Validated:
    """The leanest model that predicts left-out points about as well as any.

    A curve may get a penalty that the caller has not asked for, if it may be `smoothed`.
    """

    smoothed: bool = True

    def select(self, task: Task) -> Selection:
        """See `Selector`."""
        if not self.smoothed and task.options.smooth is None and task.t.ndim == 1:
            task = replace(task, options=replace(task.options, smooth=0.0))
        best, doubts = with_detail(task, _winner)
        found = _selection(task, best)
        is_unlike_l2 = task.options.constraints or not is_symmetric(task.norm)
        if task.t.ndim == 1 and is_unlike_l2 and not task.options.smooth:
            found = by_folds(task, best, found)
        is_following = not task.options.df and 2 * found.space.size > best.edf
        advice = envelope_advice(best) if is_following else ()
        note = Event(f"Chose {size_text(found.space)} control points from the data.", Topic.SIZE)
        return replace(found, notes=(note, *found.notes, *advice, *doubts))


def _winner(task: Task, pools: list[Pool]) -> Candidate:
    """The errors of a first winner may call for other weights, and so for a second search."""
    best = leanest(candidates(pools))
    is_robust = suits(task.norm) is Errors.OUTLIERS
    shares = None if task.options.df else (_shares if is_robust else _precisions)(task, best)
    if shares is None:
        return best
    # Weights from the errors can mislead, as where those are skewed, so they must prove themselves.
    second = leanest(candidates([best.pool.reweighted(shares)]))
    return second if is_robust or not is_beaten(second, best) else best


def _precisions(task: Task, candidate: Candidate) -> FloatArray | None:
    """The inverse of the variance of the noise, if that varies along a function.

    It is measured in the residuals, since the points' own would take a sharp feature for noise.
    """
    pool = candidate.pool
    is_plain = task.t.ndim == 1 and not (pool.has_feet or task.options.smooth)
    # A likelihood knows each variance, which the skewed residuals of small counts would belie.
    is_plain = is_plain and not isinstance(task.options.norm, Likelihood)
    is_noisy = candidate.averages and not candidate.is_exact
    if not (is_plain and is_noisy and suits(task.norm) is Errors.NOISE):
        return None
    levels = Noise(pool.at_rows(candidate.residuals), pool.weights, pool.task.t).relative
    return levels.clip(1 / _MOST_UNEVEN, _MOST_UNEVEN) ** -2 if varies(levels) else None


def _shares(task: Task, candidate: Candidate) -> FloatArray | None:
    """Huber's weights for these errors, with which least squares stands in for a robust norm."""
    pool, distances = candidate.pool, lengths(candidate.errors)
    noise = noise_level(distances[pool.predicted], 1)
    scale = _HUBER * max(noise, _least_noise(candidate), pool.floor)
    shares = scale / np.maximum(distances, scale)
    return shares if _is_more_efficient(shares, candidate) else None


def _least_noise(candidate: Candidate) -> float:
    """Where most errors are 0, as on a lattice or a plateau, their median says nothing."""
    pool = candidate.pool
    shares = (pool.weights / pool.task.weights)[pool.predicted]
    return _OF_MEAN * inner(lengths(candidate.errors)[pool.predicted], shares) / float(shares.sum())


def _is_more_efficient(shares: FloatArray, candidate: Candidate) -> bool:
    """Whether these weights give a fit clearly less variance than least squares, for such errors.

    An M-estimate's variance is mean(psi^2) / mean(psi')^2 (Huber 1964).
    """
    squares, directions = lengths(candidate.errors) ** 2, candidate.pool.task.freedom
    slopes = np.where(shares < 1, shares * (1 - 1 / directions), 1.0)
    return bool(np.mean(shares**2 * squares) < _EFFICIENT * slopes.mean() ** 2 * squares.mean())


def _selection(task: Task, best: Candidate) -> Selection:
    pool, space = best.pool, best.space
    few, rows = pool.task, pool.predicted
    errors, weights = best.errors[rows], pool.weights[rows]
    if len(task.t) > max(len(few.t), FEWEST_BINS if task.t.ndim == 1 else MOST_ROWS):
        few = task.take(some_rows(len(task.t), MOST_ROWS))
        errors, weights = best.fit.shape.offsets(few.starts[pool.start], few.points), few.weights
    is_noisy = median_high(lengths(errors)) > 1e-3 * pool.floor and best.score < few.extent**2 / 4
    found = Selection(space, start=pool.start, errors=errors if is_noisy else None)
    if pool.weights is pool.task.weights and not (task.options.smooth or best.is_exact):
        found = Sketch(**vars(found), shape=best.fit.shape)
    if best.roughness is None or task.options.smooth:
        return found
    least, roughness = _least_noise(best), best.roughness
    if suits(task.norm) is Errors.OUTLIERS:
        least = max(least, _hardest_pull(best) / 2)
        # At a smaller scale a robust loss would give up the points rather than pay the penalty.
        bends = bends_of(best.fit)
        scale = max(least, (best.fit.factor * inner(bends, bends) / pool.weight) ** 0.5)
        if np.median(lengths(errors)) < scale / 2:
            found = replace(found, errors=errors + scale * np.resize([1, -1], (len(errors), 1)))
    elif pool.weights is not pool.task.weights:
        roughness = _stiffened(pool, roughness)
    smoothing = best.fit.factor * exchange_rate(few, errors, weights, least)
    note = "A penalty smooths the model."
    if can_steer(best):
        roughness = steered_by(best.fit.shape, best.edf, pool.sites)
        note = "A penalty smooths the model, along its ridges more than across them."
    return replace(
        found, smoothing=smoothing, roughness=roughness, notes=(Event(note, Topic.SMOOTHING),)
    )


def _stiffened(pool: Pool, roughness: Roughness) -> Roughness:
    """The penalty that smooths as much under the task's weights as this does under the pool's."""
    order = np.argsort(pool.task.t)
    t, stiffness = pool.task.t[order], (pool.task.weights / pool.weights)[order]
    if roughness.stiffness:
        stiffness = stiffness * np.interp(t, *roughness.stiffness)
    return replace(roughness, sites=pool.sites, stiffness=(t, stiffness))


def _hardest_pull(candidate: Candidate) -> float:
    """The largest weighted residual. A robust loss pulls no harder than its scale."""
    pool = candidate.pool
    return float(
        np.max(lengths(pool.at_rows(candidate.residuals)) * pool.weights / pool.task.weights)
    )
