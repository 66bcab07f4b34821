"""Finds the best model of a plan."""

from dataclasses import replace

from fitkit_core.convex.forms import Total, form_of
from fitkit_core.convex.problem import Problem
from fitkit_core.inputs.options import Distance
from fitkit_core.optimize.fitting import fit_in
from fitkit_core.optimize.foot_model import is_reweighted
from fitkit_core.optimize.orthogonal import fit_feet
from fitkit_core.optimize.task import Sketch, Task, Trial
from fitkit_core.parts.protocols import Rational, has
from fitkit_core.pipeline.select import Plan
from fitkit_core.pipeline.tolerance.corridor import sites_of
from fitkit_core.pipeline.tolerance.fitting import fit_within
from fitkit_core.pipeline.tolerance.interpolation import interpolant, interpolates


def optimise(plan: Plan, problem: Problem | None = None) -> Trial:
    """The fit. Under `tol` it is the optimum of the norm only if that keeps the tolerance."""
    task, selection = plan.task, plan.selection
    if isinstance(selection, Sketch) and _is_start(selection, task):
        return fit_feet(task, selection.shape, plan.t)
    if task.options.tol is None:
        problem = problem or task.problem(plan.space, plan.t)
        if task.options.start is not None and problem.form is None:  # Only losses use a guess.
            traced = problem.with_points(task.options.start.at(plan.t))
            problem = replace(problem, start=traced.least_squares.coefficients)
        return fit_in(task, plan.space, plan.t, selection.errors, problem)
    if selection.fit is not None and selection.is_final:
        return selection.fit
    # Under tol=0 a space with room for all the points holds many fits, of which one bends least.
    has_room = plan.space.size >= len(sites_of(task)) and not (selection.smoothing or selection.fit)
    if (
        interpolates(task)
        and has_room
        and (found := interpolant(replace(task, t=plan.t), plan.space))
    ):
        return found
    return fit_within(task, plan.space, plan.t, selection.fit)


def _is_start(sketch: Sketch, task: Task) -> bool:
    """Whether a curve's feet may set out from the sketch, since their steps are much like it."""
    space, options, form = sketch.space, task.options, form_of(task.norm, task.points.shape[1])
    is_free = options.tol is None and not (options.constraints or has(space.basis, Rational))
    is_alike = form is not None and (form.total is Total.SQUARES or is_reweighted(task, space))
    has_feet = task.distance is not Distance.PARAMETRIC and task.t.ndim == 1
    return has_feet and is_free and is_alike and sketch.shape.space is space
