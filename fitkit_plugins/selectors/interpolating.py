"""The knots of the spline through the points that bends least.

Without constraints that is the natural spline, with a knot at each site (Holladay 1957). Under
constraints it may need more knots: those at the thirds of each step allow any monotone data.
A surface gets one of the `ample_nets`.
"""

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.linalg.arrays import EPSILON
from fitkit_core.optimize.nets import unjoined
from fitkit_core.optimize.smoothing import exchange_rate
from fitkit_core.optimize.weights import with_equal_weights
from fitkit_core.parts.protocols import Rational, has
from fitkit_core.pipeline.tolerance.check import exactness, misses, worst
from fitkit_core.pipeline.tolerance.corridor import sites_of
from fitkit_core.pipeline.tolerance.fitting import keeps_constraints, measured
from fitkit_core.pipeline.tolerance.interpolation import (
    interpolant,
    interpolates,
    is_through,
    natural_curve,
    natural_net,
    unconstrained,
    vanishing_factor,
)
from fitkit_core.plugin import InputError, Selection, Space, Task, Trial
from fitkit_core.splines import knots
from fitkit_core.splines.layout import DEFAULT_DEGREE
from fitkit_core.splines.shape import sample_parameters
from fitkit_plugins._shared.paths import spans
from fitkit_plugins._shared.sizes import Limits, growing_spaces
from fitkit_plugins.selectors.ample_nets import PER_SITE, Attempt, ample_nets, may_be_ample, settled
from fitkit_plugins.selectors.tolerance import Tolerance

# Empirical: a curve that is longer by less than this factor has no more overshoot.
_SAME = 1.001
# The control points of a net that interpolates. Its factor takes about a gigabyte.
_MOST_IN_NET = 260_000


@dataclass(frozen=True)
class Interpolating:
    """The spline through every point that bends least, for tol=0."""

    @staticmethod
    def suits(task: Task) -> bool:
        """Whether the task is to interpolate, with knots that are ours to place."""
        if task.t.ndim == 2:
            return interpolates(task) and may_be_ample(task)
        # A penalty has no say in a curve that must be the polyline itself.
        is_polyline = task.options.tol == 0 and task.options.polyline
        if not (interpolates(task) or is_polyline) or knots.is_fixed(task.requests[0]):
            return False
        return knots.may_move_knots(task.requests[0], _least(task))

    def select(self, task: Task) -> Selection:
        """See `Selector`. Of the proposed parameters, those of the shortest curve are taken."""
        if not self.suits(task):
            raise InputError(
                "selector=interpolating places the knots of a B-spline for tol=0. Give that, and "
                "leave out size=, knots= and smooth=."
            )
        if task.t.ndim == 2:
            return _net_through(task)
        start = 0
        if task.options.polyline:
            # Only the polyline itself is within 0 of the polyline.
            task = replace(task, requests=(replace(task.requests[0], degree=1),))
        if len(task.starts) > 1:
            measure = _top_speed if task.options.polyline else _length
            found = np.array([measure(replace(task, t=t)) for t in task.starts])
            start = int(np.argmax(found <= _SAME * found.min()))
        space, fit = space_through(replace(task, t=task.starts[start]))
        return Selection(space, start=start, fit=fit, is_final=fit is not None)


def space_through(task: Task) -> tuple[Space, Trial | None]:
    """The first of ever finer spaces with an interpolant, and that if it is exact.

    The last space holds the polyline itself.
    """
    space = _natural_space(task)
    natural = measured(task, natural_curve(task, space), task.t)
    if natural.outcome.verdict.feasible:
        return space, natural if is_through(task, natural) else None
    for parts, repeats in ((3, 1), (9, 1), (1, space.axes[0].degree)):
        if fit := interpolant(task, finer := _divided(task, parts, repeats)):
            return finer, fit
    raise InputError(
        "No spline through these points keeps the constraints. Give a tol above 0, or leave out "
        "the constraint that the points break."
    )


def _net_through(task: Task) -> Selection:
    """If no net will do, the last with its least-squares fit; under constraints, a search's."""
    least, free = _least_miss(task), unconstrained(task)
    most = Limits(task, 2).total if task.options.constraints else _MOST_IN_NET

    def through(space: Space) -> Attempt[Trial]:
        trial = measured(free, natural_net(task, unjoined(space)), task.t)
        return trial, worst(trial, task) <= least

    space, trial = settled(task, ample_nets(task, PER_SITE * len(task.t), most), through)
    if not keeps_constraints(task, trial.shape):
        space = next(ample_nets(task, PER_SITE * len(task.t), Limits(task).total))
        if (bound := interpolant(task, unjoined(space), is_bound=True)) is None:
            return Tolerance().select(task)
        trial = bound
    # The degrees of freedom and a band need the penalty that decides between the points.
    factor = vanishing_factor(trial.space.design(task.t), trial.space) * float(task.weights.mean())
    factor *= exchange_rate(task, trial.residuals, task.weights)
    return Selection(space, factor, fit=trial, is_final=True)


def _least_miss(task: Task) -> float:
    """Just above the worst miss of a model through the mean of the rows at each site."""
    sites = sites_of(task)
    spreads = task.points - sites.at_rows(sites.means(task.points))
    return float(misses(spreads, task).max() + exactness(task))


def _top_speed(task: Task) -> float:
    """A polyline has one length at any parameters, but even samples would skip a fast edge."""
    order = np.argsort(task.t, kind="stable")
    return float(np.max(spans(task.points[order]) / (np.diff(task.t[order]) + EPSILON)))


def _length(task: Task) -> float:
    shape = natural_curve(task, _natural_space(task))
    return float(spans(shape.at(sample_parameters(shape.space, 4))).sum())


def _least(task: Task) -> Space:
    return next(growing_spaces(task))


def _degree(task: Task) -> int:
    degree = task.requests[0].degree
    return degree if isinstance(degree, int) else DEFAULT_DEGREE


def _natural_space(task: Task) -> Space:
    degree = _degree(task)
    parts = degree + 1 if task.requests[0].closed and len(task.sites[0]) <= degree else 1
    # Pieces of even degree interpolate well only if they join between the sites.
    return _divided(task, parts, shift=0.5 * (degree % 2 == 0))


def _divided(task: Task, parts: int, repeats: int = 1, shift: float = 0.0) -> Space:
    """The space with knots that divide each step between two sites into equal parts."""
    least, sites = _least(task), task.sites[0]
    axis = replace(least.axes[0], degree=_degree(task))
    places = np.append(sites, sites[0] + axis.length) if axis.closed else sites
    ranks = (np.arange(parts * (len(places) - 1)) + shift) / parts
    inner = axis.wrap(np.interp(ranks, np.arange(len(places)), places))
    inner = inner[(inner > axis.domain[0]) & (inner < axis.domain[1])]
    space = knots.with_knots(replace(least, axes=(axis,)), np.repeat(inner, repeats))
    return with_equal_weights(space) if has(space.basis, Rational) else space
