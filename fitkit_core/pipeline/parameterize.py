"""Gives each point its first parameters, and so makes the task."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fitkit_core.convex.losses import is_robust
from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import BoolArray, FloatArray
from fitkit_core.optimize.nets import check_spread, is_spread
from fitkit_core.optimize.task import Task
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import (
    Informed,
    Parameterization,
    Parameters,
    Sample,
    Screening,
    SurfaceParameterization,
    has,
)
from fitkit_core.pipeline.screen import ScreenedSample, is_asked
from fitkit_core.pipeline.start import Start, closed_if_free
from fitkit_core.splines.knots import is_fixed
from fitkit_core.splines.layout import lay_out
from fitkit_core.splines.space import Space
from fitkit_core.splines.support import is_supported


@dataclass(frozen=True, eq=False)
class Placement:
    """The task of all the rows, and the screening that its choices are to follow.

    If the screened rows are `left_out`, the last solve goes without them too. `notes` has an
    entry for each of the task's starts, and `warnings` are the parameterization's.
    """

    task: Task
    screening: Screening | None
    left_out: bool
    notes: tuple[tuple[str, ...], ...]
    warnings: tuple[str, ...] = ()


def parameterize(start: Start, screening: Screening | None) -> Placement:
    """The task, with every set of parameters that the parameterization proposes."""
    sample, options = start.sample, start.options
    proposals = _proposals(start, screening) if sample.t is None else [Parameters(sample.t)]
    if sample.axes == 2 and all(each.closed for each in proposals):
        start = closed_if_free(start)
        options = start.options
    task = Task(
        points=sample.points,
        weights=start.weights,
        t=proposals[0].t,
        norm=options.norm,
        distance=start.distance,
        requests=start.requests,
        domains=start.domains,
        options=options,
        is_function=start.is_function,
        is_t_given=sample.t is not None,
        starts=tuple(each.t for each in proposals),
    )
    if sample.axes == 2:
        check_spread(task)
    if screening is not None and not is_asked(options):
        screening = _with_strays(screening, proposals[0], sample)
    if screening is not None and not _can_spare(task, screening.outliers):
        screening = None
    left_out = is_robust(options.norm) and not start.is_convex
    if screening is not None and left_out and sample.t is None and sample.axes == 1:
        starts = tuple(_spanned(t, screening.outliers, sample.closed) for t in task.starts)
        task = replace(task, t=starts[0], starts=starts)
    notes = tuple(each.notes for each in proposals)
    return Placement(task, screening, left_out, notes, proposals[0].warnings)


def _with_strays(screening: Screening, placed: Parameters, sample: Sample) -> Screening:
    """A parameterization that finds outliers of its own has the same say as the default screen."""
    # If it has put the rows in another order, their own was no evidence.
    outliers = screening.outliers & (placed.ordered or not sample.ordered or sample.axes == 2)
    if placed.strays is not None:
        outliers = outliers | placed.strays
    return replace(screening, outliers=outliers)


def _spanned(t: FloatArray, outliers: BoolArray, closed: bool) -> FloatArray:
    """Parameters with which an open curve ends at inliers, and not at rows that it leaves out."""
    inliers = t[~outliers]
    low, high = inliers.min(), inliers.max()
    spanned: FloatArray = (
        t if closed or (low, high) == (0, 1) else ((t - low) / (high - low)).clip(0, 1)
    )
    return spanned


def _proposals(start: Start, screening: Screening | None) -> Sequence[Parameters]:
    sample, param = start.sample, start.param
    if sample.axes == 1 and has(param, Parameterization):
        alone = partial(param.parameters, sample.points, sample.closed)
    elif sample.axes == 2 and has(param, SurfaceParameterization):
        alone = partial(param.surface_parameters, sample.points)
    else:
        shape = "a curve" if sample.axes == 1 else "a surface"
        raise InputError(f"param={registry.name_of(param)} is not for {shape}. Leave out param=.")
    if not has(param, Informed):
        proposals: Sequence[Parameters] = [alone()]
    elif screening is None:
        proposals = param.proposals(sample, None)
    else:
        screened = ScreenedSample(**vars(sample), screening=screening)
        proposals = param.proposals(screened, screening.outliers)
    wanted = (len(sample.points),) if sample.axes == 1 else (len(sample.points), 2)
    if not proposals or not all(
        each.t.shape == wanted and each.t.min() >= 0 and each.t.max() <= 1 for each in proposals
    ):
        raise InputError(
            f"param={registry.name_of(param)} did not give each point a parameter on [0, 1]. "
            "Use another."
        )
    if sample.axes == 2 and sample.closed and not all(each.closed for each in proposals):
        raise InputError(
            f"param={registry.name_of(param)} gives no parameters that close round the surface. "
            'Use param="cylinder", "sections" or "grid", give uv=, or leave out closed=.'
        )
    return proposals


def _can_spare(task: Task, outliers: BoolArray) -> bool:
    """Whether there are outliers, and the other rows determine a fit of the caller's size."""
    if not outliers.any():
        return False
    if task.t.ndim == 1 and not task.options.closed and not is_fixed(task.requests[0]):
        return bool(np.ptp(task.t[~outliers]) > 0)
    rest = replace(task, starts=()).take(np.flatnonzero(~outliers))
    if rest.t.ndim == 2:
        return is_spread(rest.t)
    (request,), (sites,) = rest.requests, rest.sites
    if len(sites) < 2 or task.options.smooth or not is_fixed(request):
        return len(sites) > 1
    return is_supported(Space(request.basis, (lay_out(request, task.domains[0], sites),)), sites)
