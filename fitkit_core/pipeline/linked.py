"""Chooses the space and the penalty under a likelihood.

Any selector serves, since it is shown least squares: the working data of a pilot fit. Their sum of
squares is the deviance to second order, so the penalty carries over to the last solve as it is.
"""

from dataclasses import replace

import numpy as np

from fitkit_core.convex.likelihood import Likelihood, predictor_unit
from fitkit_core.convex.links import LINKS
from fitkit_core.convex.working import Working, are_counts, reweighted, working
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.optimize.nets import unjoined
from fitkit_core.optimize.task import Task
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Convertible, has
from fitkit_core.pipeline.parameterize import Placement
from fitkit_core.pipeline.select import Plan, select
from fitkit_core.splines.knots import is_fixed, wants_optimal_knots
from fitkit_core.splines.sites import Sites
from fitkit_core.splines.smoother import Smoother, under_noise
from fitkit_core.splines.space import Request

# The likelihood-ratio statistic that counts without overdispersion exceed once in a hundred times.
_OVERDISPERSED = 5.4
# Empirical: the standard error of a predictor up to which its deviance counts as quadratic.
_LOOSEST = 1.0


def select_for_likelihood(placement: Placement, norm: Likelihood) -> Plan:
    """The plan of a task whose norm is this likelihood."""
    task, options = placement.task, placement.task.options
    task = replace(task, anchors=(task.t, LINKS[options.link](task.points)))
    y, sites = task.points[:, 0], Sites(task.t)

    def selected(asked: Task, data: Working) -> Plan:
        return select(replace(placement, task=_of_means(asked, sites, data)))

    is_given = all(is_fixed(each) and not wants_optimal_knots(each) for each in task.requests)
    plan = selected(task if is_given else _ample(task), working(norm, y, task.weights))
    if not is_given or (plan.task.smoothing and options.smooth in (None, "auto")):
        pilot = _Pilot(plan, sites, are_counts(norm, y, task.weights))
        data = reweighted(norm, y, task.weights, pilot)
        # The working data can judge only models that stay near the pilot. That is in doubt under
        # constraints, and in a stretch of zeros, where they weigh nothing. REML then decides alone.
        is_loose = bool(options.constraints) or pilot.error > _LOOSEST * predictor_unit(norm, y)
        is_smoothed = is_loose and options.smooth is None and has(options.basis, Convertible)
        asked = replace(options, smooth="auto") if is_smoothed else options
        plan = selected(replace(task, options=asked), data)
    chosen = replace(
        task,
        options=replace(options, correlation=plan.task.options.correlation),
        smoothing=plan.task.smoothing,
        roughness=plan.task.roughness,
    )
    return replace(plan, task=chosen, whole=chosen, selection=replace(plan.selection, t=None))


def _ample(task: Task) -> Task:
    """The task of a penalised spline with room for any signal, whatever model was asked for."""
    splines = registry.create(registry.Kind.BASIS, "bspline")
    options = replace(
        task.options,
        basis=splines,
        selector=registry.create(registry.Kind.SELECTOR, "auto"),
        smooth="auto",
        df=None,
        constraints=(),
    )
    requests = tuple(Request(splines, None, None, None, each.closed) for each in task.requests)
    return replace(task, options=options, requests=requests)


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


class _Pilot:
    """Smooths working data by REML in a plan's space, and keeps the largest standard `error`."""

    def __init__(self, plan: Plan, sites: Sites, is_counted: bool) -> None:
        self._plan, self._sites, self._is_counted, self.error = plan, sites, is_counted, np.inf

    def __call__(self, data: Working) -> tuple[FloatArray, float]:
        task, known = _of_means(self._plan.task, self._sites, data), data.dispersion
        smoother = Smoother(unjoined(self._plan.space), task.t, task.points, task.weights)
        smoother, rho = smoother.penalised(task.roughness), float(task.options.correlation)
        fit = under_noise(smoother, rho, known or 0.0, known or np.inf).reml()
        if known is None and self._is_counted:
            # Among few rows a sharp feature could pass for overdispersion, so that needs evidence.
            plain = under_noise(smoother, rho, 1.0, 1.0).reml()
            fit = plain if plain.criterion < fit.criterion + _OVERDISPERSED else fit
        self.error = float(np.max((known or 0.0) * fit.leverages / task.weights) ** 0.5)
        return self._sites.at_rows(task.points - fit.residuals)[:, 0], float(fit.leverages.sum())
