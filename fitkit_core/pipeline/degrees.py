"""`df`: corrects the penalty until the finished fit has the degrees of freedom that were asked for.

The first penalty is right for least squares at fixed parameters. Another norm, foot points, error
bars and equality constraints all change what it leaves, so the secant method takes it from there.
"""

from collections.abc import Callable
from dataclasses import replace
from math import exp, log

from fitkit_core.convex.forms import Total, form_of
from fitkit_core.events import Event, Topic, warning
from fitkit_core.optimize.task import Trial
from fitkit_core.pipeline.select import Plan
from fitkit_core.uncertainty.linearization import linearize

# The shares of df that are near enough in least squares and in other norms, and that are warned of.
_EXACTLY, _CLOSELY, _MISSED = 1e-4, 5e-3, 0.1
# Empirical: the most fits, and the longest step in the logarithm of the penalty.
_MOST_FITS, _LONGEST_STEP = 10, 4.0


def with_df(plan: Plan, solve: Callable[[Plan], tuple[Plan, Trial]]) -> tuple[Plan, Trial]:
    """What `solve` makes of the plan, with the penalty that its option `df` asks for, if any."""
    task, df = plan.task, plan.task.options.df
    if not (df and task.smoothing):
        return solve(plan)
    form = form_of(task.norm, task.points.shape[1])
    near = _EXACTLY if form and form.total is Total.SQUARES else _CLOSELY
    tried: list[tuple[float, float, tuple[Plan, Trial]]] = []
    # The degrees of freedom fall as the fourth root of a curve's penalty.
    level, slope = 0.0, -len(task.requests) / 4
    while len(tried) < _MOST_FITS:
        found = solve(replace(plan, task=replace(task, smoothing=task.smoothing * exp(level))))
        plan = replace(plan, selection=replace(plan.selection, t=found[1].t))
        tried.append((level, excess := log(max(edf_of(*found), near) / df), found))
        if abs(excess) <= near:
            break
        if len(tried) > 1 and (secant := (excess - tried[-2][1]) / (level - tried[-2][0])) < 0:
            slope = secant
        level += min(max(-excess / slope, -_LONGEST_STEP), _LONGEST_STEP)
    _, excess, (plan, trial) = min(tried, key=lambda each: abs(each[1]))
    note = f"A penalty smooths the model, and leaves it {df * exp(excess):.1f} degrees of freedom."
    notes = [Event(note, Topic.SMOOTHING)]
    if abs(excess) > _MISSED:
        notes.append(warning(f"No penalty was found that leaves df={df:g}. Give smooth= instead."))
    return replace(plan, notes=(*plan.notes, *notes)), trial


def edf_of(plan: Plan, trial: Trial) -> float:
    """The effective degrees of freedom, as the Fit will give them."""
    return linearize(plan.last_task(trial), trial.shape).effective_dof
