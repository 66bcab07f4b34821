"""The part of `selecting` that is about searches."""

from dataclasses import replace

from fitkit_core.convex.status import Status
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.pipeline.tolerance import interpolation
from fitkit_core.pipeline.tolerance.fitting import minimax_from
from fitkit_core.splines.space import Space
from fitkit_plugins._released import knots
from fitkit_plugins.selectors.free_knots.placing import best_knots
from fitkit_plugins.selectors.interpolating import space_through
from fitkit_plugins.selectors.tolerance import curves
from fitkit_plugins.selectors.tolerance.nets import leanest_net

__all__ = ["best_knots", "interpolant", "knots", "leanest_curve", "leanest_net"]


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
