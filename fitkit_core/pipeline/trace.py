"""The points and the residuals of a finished fit, site by site, as the check reads them."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.convex.losses import is_robust
from fitkit_core.convex.noise import clipped
from fitkit_core.linalg.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    extent,
    largest,
)
from fitkit_core.noise import along_a_line, pseudo_residuals
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.splines.sites import Sites

# Empirical: an error is visible from the first share of the range on, and below the second it is
# worth no word. Nor is a range below the third share of the points' magnitude.
VISIBLE, NEGLIGIBLE, _LEAST_RANGE = 0.02, 1e-4, 1e-9
# The fewest sites whose errors show a correlation, a level or a zigzag.
FEWEST = 20
# For the notes and for cycles, so many runs of so many rows suffice.
_RUNS, RUN_ROWS = 32, 256


@dataclass(frozen=True, eq=False)
class Trace:
    """The means of the points and residuals at each site, in order, and their `weights`.

    A site `is_tied` if the next has the same point. The points have a `magnitude` before they are
    clipped, and the noise has at least this `variance` at weight 1.
    """

    along: FloatArray
    t: FloatArray
    points: FloatArray
    residuals: FloatArray
    weights: FloatArray
    is_tied: BoolArray
    magnitude: float
    variance: float = 0.0

    @cached_property
    def extent(self) -> float:
        """The range of the points. Constant ones get one that hides the rounding of a fit."""
        return max(extent(self.points), _LEAST_RANGE * self.magnitude)

    @cached_property
    def zigzag(self) -> FloatArray:
        """The pseudo-residuals of the points."""
        return pseudo_residuals(self.points, self.weights, self.along)


def trace_of(task: Task, trial: Trial, is_whole: bool) -> Trace:
    """Unless it `is_whole`, some runs of rows stand for many."""
    t, points, residuals, weights = trial.t, task.points, trial.residuals, task.weights
    # A curve's first parameters have the order of its rows, which the feet of noisy points lose.
    along = task.t if t.ndim == 1 else t
    if not is_whole:
        rows = runs(len(t))
        t, points, residuals, weights = t[rows], points[rows], residuals[rows], weights[rows]
        along = along[rows]
    sites = Sites(along_a_line(along))
    means, magnitude = sites.means(points, weights), largest(task.points)
    is_tied = (means[1:] == means[:-1]).all(axis=1)
    if is_robust(task.norm):
        shorter = clipped(residuals)
        means, residuals = sites.means(points - residuals + shorter, weights), shorter
    residuals = sites.means(residuals, weights)
    t = sites.means(t[:, None])[:, 0] if t.ndim == 1 else t[sites.first_rows]
    return Trace(sites.t, t, means, residuals, sites.sums(weights), is_tied, magnitude)


def runs(count: int) -> IntArray | slice:
    """The rows that stand for so many: all, or runs of them spread evenly."""
    if count <= 4 * _RUNS * RUN_ROWS:
        return slice(None)
    starts = np.linspace(0, count - RUN_ROWS, _RUNS, dtype=np.intp)
    return (starts[:, None] + np.arange(RUN_ROWS)).ravel()
