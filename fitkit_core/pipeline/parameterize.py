"""Gives each point its first parameters, and so makes the task."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from fitkit_core.convex.losses import is_robust
from fitkit_core.errors import InputError
from fitkit_core.events import Topic, standing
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
from fitkit_core.pipeline.screen import ScreenedSample, doubts, is_asked
from fitkit_core.pipeline.start import Start, closed_if_free
from fitkit_core.splines.knots import is_fixed
from fitkit_core.splines.layout import lay_out
from fitkit_core.splines.sites import Sites
from fitkit_core.splines.space import Space
from fitkit_core.splines.support import is_supported


@dataclass(frozen=True, eq=False)
class Placement:
    """The task of all the rows, and the screening that its choices are to follow.

    If the screened rows are `left_out`, the last solve goes without them too. `notes` has an
    entry for each of the task's starts, and `warnings` are about the parameters or the screening.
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
        allowances=start.allowances,
    )
    if sample.axes == 2:
        check_spread(task)
    screening = screening and _in_force(screening, proposals[0], task, sample)
    left_out = is_robust(options.norm) and not start.is_convex
    if screening is not None and left_out and sample.t is None and sample.axes == 1:
        starts = tuple(_spanned(t, screening.outliers, sample.closed) for t in task.starts)
        task = replace(task, t=starts[0], starts=starts)
    notes = tuple(each.notes for each in proposals)
    if options.polyline:  # The caller has vouched for the order.
        notes = tuple(tuple(e for e in standing(each) if e.topic != Topic.ORDER) for each in notes)
    warnings = proposals[0].warnings
    # Clutter often outnumbers a scanned shape, and a screen that was named is the caller's choice.
    has_order = sample.t is not None or (sample.axes == 1 and sample.ordered)
    if screening is not None and left_out and has_order and not is_asked(options):
        warnings = (*warnings, *doubts(task, screening.outliers))
    return Placement(task, screening, left_out, notes, warnings)


def _in_force(
    screening: Screening, placed: Parameters, task: Task, sample: Sample
) -> Screening | None:
    """The rows that the fit's choices go without, or None if it needs them all.

    Unless the caller has named a screen, they are those against which there is evidence: the
    parameterization's strays, and the screen's outliers if it judged the rows in their true order.
    """
    outliers = screening.outliers
    if not is_asked(task.options):
        was_misled = sample.axes == 1 and sample.ordered and not placed.ordered
        outliers = (outliers & (not was_misled)) | (
            False if placed.strays is None else placed.strays
        )
    if not outliers.any() or not _determine_a_fit(task.t[~outliers], task):
        return None
    return Screening(outliers, screening.reason)


def _determine_a_fit(t: FloatArray, task: Task) -> bool:
    """Whether points at these parameters span the model, and fill a size that the caller gave."""
    if t.ndim == 2:
        return is_spread(t)
    (request,), (domain,) = task.requests, task.domains
    sites = Sites(t, domain if request.closed else None).t
    if len(sites) < 2 or task.options.smooth or not is_fixed(request):
        return len(sites) > 1
    return is_supported(Space(request.basis, (lay_out(request, domain, sites),)), sites)


def _spanned(t: FloatArray, outliers: BoolArray, closed: bool) -> FloatArray:
    """Parameters with which an open curve ends at inliers, and not at rows that it leaves out."""
    first, last = outliers.argmin(), -1 - outliers[::-1].argmin()
    if closed or (t[first], t[last]) == (0, 1):
        return t
    inliers = t[~outliers]
    low, high = inliers.min(), inliers.max()
    spanned: FloatArray = ((t - low) / (high - low)).clip(0, 1)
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
