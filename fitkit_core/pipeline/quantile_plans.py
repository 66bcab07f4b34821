"""Plans quantile curves in one space, each with the flexibility that it needs.

A quantile follows the median and the spread, so it needs at least the median's degrees of freedom,
and more if it takes more when it is fitted alone. The space suits the most flexible curve, and a
penalty holds each of the others to its own degrees of freedom.
"""

from dataclasses import replace

import numpy as np

from fitkit_core.events import Event, Topic
from fitkit_core.optimize.smoothing import settle_smoothing
from fitkit_core.optimize.task import Task
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Norm, Piecewise, has
from fitkit_core.pipeline.degrees import edf_of, with_df
from fitkit_core.pipeline.optimise import optimise
from fitkit_core.pipeline.parameterize import Placement
from fitkit_core.pipeline.select import Plan, select
from fitkit_core.splines.bending import BENDING, Roughness
from fitkit_core.splines.knots import is_fixed, with_knots
from fitkit_core.splines.space import Space

# At most so many quantiles are fitted alone. The others go by the nearest of those.
_MOST_ALONE = 5
# Empirical: a penalty shrinks each bend, so it takes this much more freedom to follow as closely.
_SHRINKAGE = 1.5


def quantile_norm(share: float) -> Norm:
    """The check loss."""
    norm: Norm = registry.create(registry.Kind.NORM, f"quantile:q={float(share)!r}")
    return norm


def plans(placement: Placement, shares: list[float]) -> list[Plan]:
    """One for each of the rising shares. The placement is that of the median."""
    task = replace(placement.task, options=replace(placement.task.options, is_joint=True))
    median = select(replace(placement, task=task))
    smooth, df = task.options.smooth, task.options.df
    is_open = smooth == "auto" or not (smooth or is_fixed(task.requests[0]))
    if df:
        return [_with_freedom(in_norm(median, share), df) for share in shares]
    if not is_open or task.t.ndim == 2 or task.options.start is not None:
        return [in_norm(median, share) for share in shares]
    picked = np.unique(np.quantile(shares, np.linspace(0, 1, _MOST_ALONE), method="nearest"))
    needs = {0.5: (median, least := _edf(median))}
    for share in picked[picked != 0.5].tolist():
        alone = select(replace(placement, task=_unsmoothed(task, share)))
        needs[share] = (alone, edf) if (edf := _edf(alone)) > least + 1 else needs[0.5]
    spaces = [plan.space for plan, _ in needs.values()]
    space = median.space if is_fixed(task.requests[0]) else _finest(spaces)
    nearest = (needs[min(needs, key=lambda each: abs(each - share))] for share in shares)
    return [
        _moved(in_norm(own, share), median, space, edf)
        for share, (own, edf) in zip(shares, nearest, strict=True)
    ]


def in_norm(plan: Plan, share: float) -> Plan:
    """The plan for this quantile, with the same space and penalty."""
    return replace(plan, task=replace(plan.task, norm=quantile_norm(share)))


def _edf(plan: Plan) -> float:
    return edf_of(plan, optimise(plan)) if plan.task.smoothing else plan.space.size


def _unsmoothed(task: Task, share: float) -> Task:
    """The task of one quantile, whose size is to say what it needs. REML sees only the mean."""
    if task.options.smooth:
        free = replace(task.requests[0], size=None, knots=None)
        selector = registry.create(registry.Kind.SELECTOR, "auto")
        options = replace(task.options, smooth=None, selector=selector)
        task = replace(task, requests=(free,), options=options)
    return replace(task, norm=quantile_norm(share))


def _finest(spaces: list[Space]) -> Space:
    """The largest of these spaces, with the knots of the others where those are finer."""
    found, *others = sorted(spaces, key=lambda each: -each.size)
    for other in others:
        breaks, own = other.axes[0].breaks, found.axes[0]
        spans = np.minimum(np.diff(breaks)[:-1], np.diff(breaks)[1:])
        added = breaks[1:-1][np.abs(breaks[1:-1, None] - own.breaks).min(axis=1) > spans / 2]
        if len(added):
            found = with_knots(found, np.sort(np.append(own.knots, added)))
    return found


def _moved(own: Plan, median: Plan, space: Space, edf: float) -> Plan:
    """A curve's own plan, in the shared space."""
    task = replace(own.task, requests=median.task.requests, options=median.task.options)
    size = Event(f"Chose {space.size} control points for all the quantiles.", Topic.SIZE)
    notes = own.notes if space is own.space or is_fixed(task.requests[0]) else (*own.notes, size)
    plan = replace(own, task=task, selection=replace(own.selection, space=space), notes=notes)
    if task.smoothing or task.options.smooth == 0 or edf >= space.size:
        return plan
    df = min(_SHRINKAGE * (edf - 2) + 2, (edf + space.size) / 2)
    return _with_freedom(replace(plan, task=replace(task, roughness=_like(own, space))), df)


def _like(own: Plan, space: Space) -> Roughness:
    """A penalty that is stiff where the plan's own knots are far apart.

    A penalty of stiffness s averages over a width h whose fourth power is s over the density.
    """
    sites, breaks = own.task.sites[0], own.space.axes[0].breaks
    if len(breaks) < 3 or space.axes[0].degree < 2 or not has(space.basis, Piecewise):
        return BENDING
    counts = np.histogram(sites, breaks)[0] + 1
    stiffness = (np.diff(breaks) / np.diff(breaks).max()) ** 3 * counts / counts.max()
    return Roughness(sites=sites, stiffness=((breaks[:-1] + breaks[1:]) / 2, stiffness))


def _with_freedom(plan: Plan, df: float) -> Plan:
    """The plan with the penalty that leaves its curve, fitted alone, these degrees of freedom."""
    options = plan.task.options
    if not options.df:
        df = min(max(df, plan.task.roughness.nullity(plan.space)), len(plan.task.sites[0]))
    task = replace(plan.task, options=replace(options, smooth="auto", df=df))
    task, _ = settle_smoothing(task, plan.space, plan.t)
    # The trials must treat NURBS weights as the last fit will, which goes by the caller's smooth.
    task = replace(task, options=replace(options, df=df))
    found, _ = with_df(replace(plan, task=task), lambda each: (each, optimise(each)))
    return replace(found, task=replace(found.task, options=options))
