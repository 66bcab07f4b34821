"""Means of neighbouring rows, to which least squares gives almost the fit of the rows themselves.

Neighbours are merged in pairs, again and again, as in Haar's transform. As long as the means show
nothing but the noise of the rows, they have lost no detail.
"""

from dataclasses import replace

import numpy as np

from fitkit_core.noise import pseudo_residuals
from fitkit_core.optimize.smoothing import correlation_of
from fitkit_core.plugin import FloatArray, Task

# Empirical: the fewest and the most bins, and the rows for each from which they are worth making.
FEWEST_BINS, _MOST_BINS, _WORTH = 1000, 12_000, 1.25
# Empirical: a fit needs so many bins for each of the widest that show nothing but noise.
_RESOLVING = 4
# Noise keeps each pseudo-residual within this many standard deviations, and their mean square
# within this many standard errors.
_TALLEST, _DOUBT = 5.2, 4.0


def binned(task: Task, reach: int) -> Task:
    """A curve's task with few rows. With a longer `reach` it keeps as many as that allows."""
    if len(task.t) <= _WORTH * FEWEST_BINS:
        return task
    is_sorted = (task.t[1:] >= task.t[:-1]).all()
    few = _means(
        task if is_sorted else task.take(np.argsort(task.t, kind="stable")), reach * _MOST_BINS
    )
    few = _means(few, _bins_needed(few)) if reach == 1 else few
    return few if len(few.t) < len(task.t) else task


def _bins_needed(task: Task) -> int:
    t, points, weights = task.t, task.points - task.points[0], task.weights
    needed, variances = len(t), np.mean(pseudo_residuals(points, weights, t) ** 2, axis=0)
    while needed > FEWEST_BINS:
        squares = pseudo_residuals(points, weights, t) ** 2
        # Neighbours share errors, which about doubles the variance of a mean of squares.
        doubt = _DOUBT * (4 / len(t)) ** 0.5 * variances.sum()
        is_level = abs(squares.mean(axis=0).sum() - variances.sum()) <= doubt
        if not is_level or np.any(squares > _TALLEST**2 * variances):
            break
        needed, firsts = min(needed, _RESOLVING * len(t)), np.arange(0, len(t), 2)
        sums = np.add.reduceat(np.column_stack([t, points]) * weights[:, None], firsts)
        weights = np.add.reduceat(weights, firsts)
        t, points = sums[:, 0] / weights, sums[:, 1:] / weights[:, None]
    return max(needed, FEWEST_BINS)


def _means(task: Task, bins: int) -> Task:
    """The task of about so many weighted means of rows in order."""
    count = len(task.t)
    if count <= _WORTH * bins:
        return task
    # A bin ends at a gap, which its mean would lie in. Where sites are few, each has a gap.
    gaps = np.flatnonzero(np.diff(task.t) > (task.t[-1] - task.t[0]) / bins) + 1
    firsts = np.union1d(-(-np.arange(bins) * count // bins), gaps)
    weights = np.add.reduceat(task.weights, firsts)

    def means(values: FloatArray) -> FloatArray:
        found: FloatArray = np.add.reduceat(values * task.weights, firsts) / weights
        return found

    # Means of a repeated site differ by rounding, so they are kept between their bins' ends.
    ends = np.array([firsts, np.append(firsts[1:], count) - 1])
    starts = tuple(means(t).clip(*np.sort(t[ends], axis=0)) for t in task.starts)
    points = np.array([means(column) for column in task.points.T]).T
    rho = _of_means(correlation_of(task), len(task.sites[0]) / len(firsts))
    options = replace(task.options, correlation=rho)
    return replace(
        task, points=points, weights=weights, t=starts[0], starts=starts, options=options
    )


def _of_means(rho: float, count: float) -> float:
    """The correlation that gives means of so many AR(1) errors their true long-run variance."""
    count = max(round(count), 1)
    ratio = 1 / (1 - 2 * rho * (1 - rho**count) / (count * (1 - rho**2)))
    return float((ratio - 1) / (ratio + 1))
