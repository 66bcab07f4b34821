"""The adapters that `selecting` needs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fitkit_core.convex.status import Status
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.pipeline.tolerance import interpolation
from fitkit_core.pipeline.tolerance.fitting import minimax_from
from fitkit_core.splines.space import Space
from fitkit_plugins._shared.sizes import MOST_ALONG_AXIS, growing_spaces
from fitkit_plugins.selectors.interpolating import space_through
from fitkit_plugins.selectors.tolerance import curves

MOST_CONTROL_POINTS = MOST_ALONG_AXIS[1]


def ladder(task: Task) -> Iterator[Space]:
    """A curve's spaces at growing sizes, whatever size was asked for."""
    return growing_spaces(replace(task, requests=(replace(task.requests[0], size=None),)))


def leanest_curve(task: Task, given: Space | None) -> Trial:
    """The minimax fit with the fewest control points found within `tol`, or in a `given` space."""
    found = curves.leanest_curve(task, given)
    return minimax_from(task, found.space, task.t if found.t is None else found.t, found.fit)[1]


def interpolant(task: Task) -> Trial:
    """The spline through all the points that bends least; InputError if the constraints forbid."""
    space, found = space_through(task)
    trial = found or interpolation.interpolant(task, space)
    assert trial is not None
    verdict = replace(trial.outcome.verdict, status=Status.CONVERGED)
    return replace(trial, outcome=replace(trial.outcome, verdict=verdict))


def resolution(points: FloatArray, fewest_steps: int = 8) -> float:
    """The step to which (n, d) points were rounded, if so many steps show it; or else 0."""
    centre, steps = len(points) // 2, []
    for column in points[max(centre - 2500, 0) : centre + 2500].T:
        gaps = np.diff(np.unique(column))
        if len(gaps):
            multiples = gaps / gaps.min()
            # Values that never repeat, as in a ramp, or a handful of levels, are not rounded.
            is_rounded = fewest_steps <= len(gaps) < 0.9 * len(column)
            if not is_rounded or np.abs(multiples - multiples.round()).max() > 1e-3:
                return 0.0
            steps.append(float(gaps.min()))
    return min(steps, default=0.0)
