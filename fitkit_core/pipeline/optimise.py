"""Finds the best model of a plan."""

from fitkit_core.optimize.driver import fit_in
from fitkit_core.optimize.task import Trial
from fitkit_core.optimize.tolerance import fit_minimax, minimax_task, within_tolerance
from fitkit_core.pipeline.select import Plan


def optimise(plan: Plan) -> Trial:
    """The fit. Under `tol` it is the optimum of the norm only if that keeps the tolerance."""
    task, selection = plan.task, plan.selection
    if task.options.tol is None:
        return fit_in(task, plan.space, plan.t, selection.errors)
    minimax = selection.fit or fit_minimax(minimax_task(task), plan.space, plan.t)
    return within_tolerance(task, minimax)
