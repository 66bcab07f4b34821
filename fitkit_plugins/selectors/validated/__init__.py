"""Chooses the parameters, the size and the penalty by the errors at left-out points."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, compress, islice, takewhile
from math import prod

import numpy as np

from fitkit_core.convex.losses import is_symmetric
from fitkit_core.convex.noise import noise_level
from fitkit_core.events import Event, Topic
from fitkit_core.linalg.arrays import lengths
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.optimize.smoothing import exchange_rate
from fitkit_core.plugin import (
    Convertible,
    Errors,
    FloatArray,
    Piecewise,
    Selection,
    Task,
    has,
    suits,
)
from fitkit_core.splines import knots
from fitkit_plugins._shared.sizes import Limits, growing_spaces, space_of
from fitkit_plugins.selectors.validated import penalised
from fitkit_plugins.selectors.validated.adapted import adapted
from fitkit_plugins.selectors.validated.candidates import Candidate, Pool, best_of, pools
from fitkit_plugins.selectors.validated.folds import by_folds
from fitkit_plugins.selectors.validated.rule import contenders, leanest
from fitkit_plugins.selectors.validated.search import reshaped, rising, size_text

# Huber's constant, in standard deviations.
_HUBER = 1.345
# Empirical: where most errors are 0, as on a lattice, the noise is this share of their mean.
_OF_MEAN = 0.25
_MOST_ERRORS = 20_000
# So few sites cannot tell noise from shape, and are interpolated.
_FEWEST_SITES = 4
# Empirical: a penalised net gets this much more along each axis, and this size at least.
_SPARE, _AMPLE = 1.2, 144
_NET_GROWTH = 1.5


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
        best = _winner(task)
        found = _selection(task, best)
        if task.t.ndim == 1 and (task.options.constraints or not is_symmetric(task.norm)):
            found = by_folds(task, best, found)
        note = Event(f"Chose {size_text(found.space)} control points from the data.", Topic.SIZE)
        return replace(found, notes=(note, *found.notes))


def _winner(task: Task) -> Candidate:
    best = leanest([each for entry in _race(pools(task)) for each in _candidates(*entry)])
    if suits(task.norm) is not Errors.OUTLIERS:
        return best
    pool, shares = best.pool, _shares(best)
    # Means of many rows have nearly normal errors, and a second search among them is dear.
    if task.t.ndim == 1 and len(shares) < len(task.t) and not _is_more_efficient(shares, best):
        return best
    return leanest(_candidates(Pool(pool.task, pool.start, pool.floor, shares)))


def _race(entries: list[Pool]) -> list[tuple[Pool, list[Candidate] | None]]:
    """The pools of the starts that may win, with any fits under the bending energy.

    The sizes rise in step. Once the leader leaves only noise, no size will help another start.
    """
    request, *others = entries[0].task.requests
    is_spline = has(request.basis, Piecewise) and has(request.basis, Convertible)
    if len(entries) == 1 or others or not is_spline:
        return [(each, None) for each in entries]
    runners = [(_smoothed(each), list[Candidate]()) for each in entries]
    is_running = True
    while is_running:
        before = sum(len(fits) for _, fits in runners)
        for search, fits in runners:
            fits.extend(islice(search, 1))
        is_running = sum(len(fits) for _, fits in runners) > before
        probes = [best_of(fits) for _, fits in runners]
        leader = best_of(probes)
        if len(runners) > 1 and (not is_running or leader.is_white):
            runners = list(compress(runners, contenders(probes)))
    return [(fits[0].pool, fits) for _, fits in runners]


def _candidates(pool: Pool, smoothed: list[Candidate] | None = None) -> list[Candidate]:
    task = pool.task
    if len(task.requests) == 2:
        return _nets(pool)
    (request,), smooth = task.requests, task.options.smooth
    if smooth and has(request.basis, Piecewise):
        return smoothed or list(_smoothed(pool))
    found = list(rising(pool.unpenalised, growing_spaces(task)))
    best = best_of(found)
    if knots.may_move_knots(request, best.space):
        found += adapted(found)
    if pool.count <= _FEWEST_SITES and found[-1].oscillation <= 1:
        return found[-1:]
    is_spline = has(request.basis, Piecewise) and has(request.basis, Convertible)
    if smooth is None and request.knots is None and is_spline and best.space.axes[0].degree > 1:
        if task.freedom < task.points.shape[1]:
            # Among few points for each coefficient, only a penalty keeps the feet in place.
            most, floor = pool.count / 2, pool.floor**2
            found = [each for each in found if each.space.size <= most or each.score <= floor]
        smoothed = smoothed or list(_smoothed(pool))
        smoothed += penalised.variants(best_of(smoothed))
        if task.freedom < task.points.shape[1]:
            smoothed += penalised.bridged(smoothed[0])
        if pool.count >= penalised.FEW_SITES:
            smoothed += penalised.leaner(best_of(smoothed))
            smoothed.append(pool.penalised(best.space))
        found += smoothed
    return found


def _smoothed(pool: Pool) -> Iterator[Candidate]:
    return rising(pool.penalised, penalised.ample_spaces(pool))


def _nets(pool: Pool) -> list[Candidate]:
    """The nets that were tried, if they may go without a penalty, and a finer one with it."""
    task = pool.task
    spaces = growing_spaces(task, _NET_GROWTH)
    spaces = chain([next(spaces)], takewhile(lambda each: each.size <= pool.count, spaces))
    found, best = reshaped(list(rising(pool.unpenalised, spaces)))
    if task.options.smooth == 0:
        return found
    if has(task.requests[0].basis, Piecewise):
        factor = max(_SPARE, (min(_AMPLE, 2 * pool.count) / prod(best)) ** 0.5)
        best = Limits(task).grown(best, factor)
    return [*([] if task.options.smooth else found), pool.penalised(space_of(task, best))]


def _shares(candidate: Candidate) -> FloatArray:
    """Huber's weights for these errors, with which least squares stands in for a robust norm."""
    pool, distances = candidate.pool, lengths(candidate.errors)
    usual = distances[pool.predicted]
    scale = _HUBER * max(noise_level(usual, 1), _OF_MEAN * usual.mean(), pool.floor)
    return scale / np.maximum(distances, scale)


def _is_more_efficient(shares: FloatArray, candidate: Candidate) -> bool:
    """Whether these weights give a fit less variance than least squares, for errors like these.

    An M-estimate's variance is mean(psi^2) / mean(psi')^2 (Huber 1964).
    """
    squares, directions = lengths(candidate.errors) ** 2, candidate.pool.task.freedom
    slopes = np.where(shares < 1, shares * (1 - 1 / directions), 1.0)
    return bool(np.mean(shares**2 * squares) < slopes.mean() ** 2 * squares.mean())


def _selection(task: Task, best: Candidate) -> Selection:
    pool, space = best.pool, best.space
    few, rows = pool.task, pool.predicted
    errors, weights = best.errors[rows], pool.weights[rows]
    if len(few.t) < len(task.t):
        few = task.take(some_rows(len(task.t), _MOST_ERRORS))
        errors, weights = best.fit.shape.offsets(few.starts[pool.start], few.points), few.weights
    is_noisy = np.median(lengths(errors)) > 1e-3 * pool.floor and best.score < few.extent**2 / 4
    found = Selection(space, start=pool.start, errors=errors if is_noisy else None)
    if best.roughness is None or task.options.smooth:
        return found
    smoothing = best.fit.factor * exchange_rate(few, errors, weights)
    note = f"A penalty smooths the model, and leaves it {best.edf:.1f} degrees of freedom."
    return replace(
        found, smoothing=smoothing, roughness=best.roughness, notes=(Event(note, Topic.SMOOTHING),)
    )
