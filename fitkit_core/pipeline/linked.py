"""Chooses the space and the penalty under a likelihood.

Any selector serves, since it is shown least squares: the working data of a pilot fit. Their sum of
squares is the deviance to second order, so the penalty carries over to the last solve as it is.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.links import LINKS
from fitkit_core.convex.working import Working, are_counts, reweighted, working
from fitkit_core.inputs.options import Options
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.optimize.nets import unjoined
from fitkit_core.optimize.task import Task
from fitkit_core.parts import registry
from fitkit_core.pipeline.parameterize import Placement
from fitkit_core.pipeline.select import Plan, select
from fitkit_core.splines.knots import is_fixed, wants_optimal_knots
from fitkit_core.splines.sites import Sites
from fitkit_core.splines.smoother import Smoother, under_noise

# The likelihood-ratio statistic that counts without overdispersion exceed once in a hundred times.
_OVERDISPERSED = 5.4
# Empirical: the largest standard error of a predictor that may go without a penalty.
_LOOSEST = 1.0


def select_for_likelihood(placement: Placement, norm: Likelihood) -> Plan:
    """The plan of a task whose norm is this likelihood."""
    task, options = placement.task, placement.task.options
    task = replace(task, anchors=(task.t, LINKS[options.link](task.points)))
    y, sites = task.points[:, 0], Sites(task.t)

    def selected(data: Working, asked: Options) -> Plan:
        return select(replace(placement, task=_of_means(replace(task, options=asked), sites, data)))

    is_given = all(is_fixed(each) and not wants_optimal_knots(each) for each in task.requests)
    automatic = registry.create(registry.Kind.SELECTOR, "auto")
    ample = replace(options, smooth="auto", df=None, constraints=(), selector=automatic)
    plan = selected(working(norm, y, task.weights), options if is_given else ample)
    if not is_given or (plan.task.smoothing and options.smooth in (None, "auto")):
        smooth = partial(_smoothed, plan, sites, are_counts(norm, y, task.weights))
        plan = selected(data := reweighted(norm, y, task.weights, smooth), options)
        if options.smooth is None and not plan.task.smoothing and not _is_determined(plan):
            plan = selected(data, replace(options, smooth="auto"))
    chosen = replace(
        task,
        options=replace(options, correlation=plan.task.options.correlation),
        smoothing=plan.task.smoothing,
        roughness=plan.task.roughness,
    )
    return replace(plan, task=chosen, whole=chosen, selection=replace(plan.selection, t=None))


def _of_means(task: Task, sites: Sites, data: Working) -> Task:
    """The task of the working data's mean at each site, so that equal counts are no copies."""
    return replace(
        task,
        points=sites.means(data.points, data.weights),
        weights=sites.sums(data.weights),
        t=sites.t,
        starts=(sites.t,),
        norm=registry.create(registry.Kind.NORM, "l2"),
        options=replace(task.options, variance=data.dispersion or 0.0),
    )


def _is_determined(plan: Plan) -> bool:
    """Whether the data fix the predictor at every site, which a stretch of zeros does not."""
    task = plan.task
    fit = Smoother(unjoined(plan.space), task.t, task.points, task.weights).fit()
    return bool(np.max(task.options.variance * fit.leverages / task.weights) <= _LOOSEST**2)


def _smoothed(
    pilot: Plan, sites: Sites, is_counted: bool, data: Working
) -> tuple[FloatArray, float]:
    """The fit of the working data that REML picks in the pilot's space, and its freedom."""
    task, known = _of_means(pilot.task, sites, data), data.dispersion
    smoother = Smoother(unjoined(pilot.space), task.t, task.points, task.weights)
    under = partial(
        under_noise, smoother.penalised(task.roughness), float(task.options.correlation)
    )
    fit = under(known or 0.0, known or np.inf).reml()
    if known is None and is_counted:
        # Among few rows a sharp feature could pass for overdispersion, so that needs evidence.
        plain = under(1.0, 1.0).reml()
        fit = plain if plain.criterion < fit.criterion + _OVERDISPERSED else fit
    return sites.at_rows(task.points - fit.residuals)[:, 0], float(fit.leverages.sum())
