"""Searches again, with more rows and larger sizes, if the winner has missed detail in the data.

A search is quick because it sees a sample or the means of bins, and stops at some size. Any of
these can hide a fine pattern, so its winner's residuals are taken at the rows themselves. Their
pseudo-residuals measure the noise, and whatever else is in them is a pattern.
"""

from collections.abc import Callable

import numpy as np

from fitkit_core.convex.losses import is_robust, is_symmetric
from fitkit_core.convex.noise import clipped
from fitkit_core.events import Event, warning
from fitkit_core.linalg.arrays import inner, sum_of_squares
from fitkit_core.noise import Noise
from fitkit_core.optimize.smoothing import correlation_of
from fitkit_core.optimize.support import MOST_ROWS
from fitkit_core.plugin import Piecewise, Rational, Task, has
from fitkit_plugins._shared.sizes import most_useful
from fitkit_plugins.selectors.validated.candidates import Candidate, Pool, across, pools
from fitkit_plugins.selectors.validated.nets import is_cramped
from fitkit_plugins.selectors.validated.search import size_text

# By the number of axes, what the second search multiplies the limits by. It takes some seconds.
_REACH = {1: 12, 2: 15}
# Empirical: a pattern counts if it is larger than the noise, and than this share of the extent.
_VISIBLE = 5e-3
# Empirical: a net that is cheap to refine is refined for a pattern of this share of the noise.
_FELT = 0.05
# Runs of consecutive rows alias nothing, so these stand for a long curve.
_RUNS, _RUN_ROWS = 256, 128


def with_detail(
    task: Task, search: Callable[[Task, list[Pool]], Candidate]
) -> tuple[Candidate, tuple[Event, ...]]:
    """The winner of the search, and a warning if a limit has kept it from following the data."""
    best, basis = search(task, pools(task)), task.requests[0].basis
    missed, is_felt = _missed(task, best)
    is_due = missed or (_is_cheaply_refined(task, best) and (is_felt or _lacks_room(best)))
    if is_due and has(basis, Piecewise) and not has(basis, Rational):
        pool = pools(task, _REACH[task.t.ndim])[best.pool.start]
        pool.lead = best
        best = search(task, [pool])
        missed, _ = _missed(task, best)
    elif 2 * best.space.size < best.pool.limits.total:
        missed = 0.0  # The basis is at fault, and more of it would not have helped.
    if not missed:
        return best, ()
    doubt = (
        f"The data have finer detail than the automatic size can follow: with "
        f"{size_text(best.space)} control points they are missed by {missed:.3g} beyond their "
        "noise. Give a larger size=, or fit them in parts."
    )
    return best, (warning(doubt),)


def _is_cheaply_refined(task: Task, best: Candidate) -> bool:
    """Whether this is a net whose last solve stays quick, and whose norm follows the points."""
    options = task.options
    is_free = not (best.pool.has_feet or options.df or options.constraints or options.is_joint)
    return task.t.ndim == 2 and is_free and is_symmetric(task.norm)


def _lacks_room(best: Candidate) -> bool:
    is_short = best.pool.limits.total < most_useful(best.pool.count)
    return is_short and best.roughness is not None and is_cramped(best)


def _missed(task: Task, best: Candidate) -> tuple[float, bool]:
    """The size of any plain pattern that a limit has left, or 0; and whether any can be felt."""
    pool, shape = best.pool, best.fit.shape
    is_thinned = len(task.t) > max(len(pool.weights), pool.reach * MOST_ROWS)
    if task.options.df or not (is_thinned or pool.limits.total < pool.count):
        return 0.0, False
    t = task.starts[pool.start]
    if t.ndim == 1 and len(t) > 2 * _RUNS * _RUN_ROWS and (t[1:] >= t[:-1]).all():
        firsts = np.linspace(0, len(t) - _RUN_ROWS, _RUNS, dtype=np.intp)
        task = task.take((firsts[:, None] + np.arange(_RUN_ROWS)).ravel())
        t = task.starts[pool.start]
    residuals = shape.offsets(t, task.points)
    residuals = across(shape, t, residuals) if pool.has_feet else residuals
    residuals = clipped(residuals) if is_robust(task.norm) else residuals
    zigzag, rho = Noise(residuals, task.weights, t).pseudo_residuals, correlation_of(task)
    # Of the variance of AR(1) errors, pseudo-residuals show this share.
    noise = inner(zigzag, zigzag) / len(zigzag) / ((1 - rho) * (1 - rho / 3))
    noise = max(noise, task.freedom * task.options.variance)
    pattern = sum_of_squares(residuals, task.weights) / len(t) - noise
    size = (max(pattern, 0) / task.weights.mean()) ** 0.5
    is_plain = pattern > noise and size > max(_VISIBLE * task.extent, pool.floor)
    return float(size) * is_plain, bool(pattern > _FELT * noise and size > pool.floor)
