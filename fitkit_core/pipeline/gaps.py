"""Keeps a model calm across a wide gap in its parameter.

A spline that follows the data on both sides leaves each with its slope, and over a wide gap
that carries it far away. More knots there let it turn back. No point sees the control points
that they add, so a faint tension, which cannot ring, settles those and leaves the fit as it is.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from fitkit_core.convex.problem import Penalty
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import FloatArray, lengths
from fitkit_core.linalg.design import Design
from fitkit_core.optimize.calm import swings_wide
from fitkit_core.optimize.sketch import least_squares, sketch_task
from fitkit_core.optimize.task import Task
from fitkit_core.parts.protocols import Piecewise, has
from fitkit_core.splines.knots import with_knots
from fitkit_core.splines.space import Space

# Empirical: a wide gap is this share of the domain, and this many usual steps.
_SHARE, _STEPS = 0.1, 8
# Empirical: straying by the data's extent in one span costs this many usual residuals.
_PULL = 1.0


def wide_gaps(task: Task) -> FloatArray:
    """The (count, 2) ends of the gaps that `bridged` can calm."""
    request, options = task.requests[0], task.options
    basis, sites = request.basis, task.sites[0]
    is_ours = request.knots is None and not options.smooth
    if not (
        has(basis, Piecewise)
        and is_ours
        and task.distance is Distance.PARAMETRIC
        and len(sites) > 2
    ):
        return np.zeros((0, 2))
    steps = np.diff(sites)
    wide = np.flatnonzero(steps > _SHARE * np.ptp(task.domains[0]))
    wide = wide[steps[wide] > _STEPS * np.median(steps)] if len(wide) else wide
    return np.column_stack([sites[wide], sites[wide + 1]])


def bridged(task: Task, space: Space) -> tuple[Task, Space, tuple[str, ...]]:
    """The task and space with a bridge over each wide gap, if the model would swing there."""
    gaps = wide_gaps(task)
    if not len(gaps):
        return task, space, ()
    shape, residuals = least_squares(sketch_task(task), space, task.t)
    extent = task.extent
    if not swings_wide(shape, task.t, extent):
        return task, space, ()
    (axis,) = space.axes
    span = (axis.length - np.ptp(gaps, axis=1).sum()) / (len(axis.knots) + 1)
    knots, sites = [axis.knots[np.searchsorted(gaps.ravel(), axis.knots) % 2 == 0]], []
    for start, stop in gaps:
        # Spans double from either side, starting well below the data's own.
        first = min(span / 6, (stop - start) / (4 * axis.degree + 4))
        reaches = first * 2.0 ** np.arange(int(np.log2((stop - start) / 1.5 / first)))
        breaks = np.concatenate([[start], start + reaches, stop - reaches[::-1], [stop]])
        knots.append(breaks[1:-1])
        sites.append(np.interp(np.arange(0.25, len(breaks) - 1, 0.5), range(len(breaks)), breaks))
    guards = np.concatenate(sites)
    slopes = (shape.at(gaps[:, 1]) - shape.at(gaps[:, 0])) / np.diff(gaps)
    slopes = np.repeat(slopes, list(map(len, sites)), axis=0)
    shares = np.sqrt(np.concatenate([np.gradient(each) for each in sites]) / span)
    usual = np.full_like(residuals[:1], max(float(np.median(lengths(residuals))), 1e-3 * extent))
    root = (_PULL * task.norm.value(usual, task.weights.mean(keepdims=True))) ** 0.5 / extent

    def bridge(current: Space) -> Penalty:
        scales = root * shares * span
        stretch = current.design(guards, 1).scaled(scales)
        bend = current.design(guards, 2).scaled(scales * span / 2)
        design = Design.from_sparse(sparse.vstack([stretch.matrix, bend.matrix]).tocsr())
        return Penalty(design, np.vstack([scales[:, None] * slopes, np.zeros_like(slopes)]))

    places = ", ".join(f"from {start:.10g} to {stop:.10g}" for start, stop in gaps)
    note = f"Kept the model near a straight line where there are no data: {places}."
    return replace(task, bridge=bridge), with_knots(space, np.concatenate(knots)), (note,)
