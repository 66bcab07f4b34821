"""Asks the selector for the space and the penalty, which it chooses by the inliers alone."""

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.events import warning
from fitkit_core.linalg.arrays import BoolArray, FloatArray
from fitkit_core.optimize.levelling import levelled
from fitkit_core.optimize.nets import unjoined
from fitkit_core.optimize.smoothing import correlation_of, settle_smoothing
from fitkit_core.optimize.task import Selection, Task, Trial, data_of, on_data
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Screening
from fitkit_core.pipeline.honouring import check_penalty, overridden
from fitkit_core.pipeline.parameterize import Placement
from fitkit_core.pipeline.tolerance.interpolation import interpolates
from fitkit_core.splines.space import Space


@dataclass(frozen=True, eq=False)
class Plan:
    """What is to be optimised: the `task` of the rows that stay, with its penalty, in a space.

    `whole` is the task of all the rows, of which the `excluded` ones do not stay. `last` is
    the task of the last solve, if error bars have made that another.
    """

    task: Task
    selection: Selection
    whole: Task
    excluded: BoolArray | None
    notes: tuple[str, ...]
    last: Task | None = None

    @property
    def space(self) -> Space:
        """The space to work in, which for a surface of joined pieces is that of its B-splines."""
        space = self.selection.space
        return unjoined(space) if len(space.axes) == 2 else space

    @property
    def t(self) -> FloatArray:
        """The parameters to start from."""
        return self.task.t if self.selection.t is None else self.selection.t

    def last_task(self, trial: Trial) -> Task:
        """The task of the last solve, which is what a band is made from."""
        task, norm = self.task, trial.outcome.norm
        task = task if norm is task.norm else replace(task, norm=norm)
        return self.last or on_data(task, replace(data_of(task), t=trial.t))


def select(placement: Placement) -> Plan:
    """The plan."""
    whole, screening = placement.task, placement.screening
    inliers = whole if screening is None else _without(whole, screening.outliers)
    on_noise = tuple[str, ...]()
    if whole.options.correlation == "auto":
        options = replace(whole.options, correlation=(rho := correlation_of(inliers)))
        whole, inliers = replace(whole, options=options), replace(inliers, options=options)
        on_noise = (f"Chose rho={rho:g} for the noise by restricted maximum likelihood.",)
    selection = _checked(inliers, whole.options.selector.select(inliers))
    whole = replace(whole, t=whole.starts[selection.start], starts=())
    notes = (
        *placement.notes[selection.start],
        *on_noise,
        *selection.notes,
        *overridden(inliers, selection.space),
        *check_penalty(inliers.options, selection.space),
        *map(warning, placement.warnings),
    )
    task, excluded = whole, None
    if screening is not None:
        notes = (_screening_note(screening, placement.left_out), *notes)
        if placement.left_out:
            task, excluded = _without(whole, screening.outliers), screening.outliers
        else:
            selection = replace(selection, t=None, fit=None)
    task = replace(task, smoothing=selection.smoothing, roughness=selection.roughness)
    plan = Plan(task, selection, whole, excluded, notes)
    if task.options.smooth and not (selection.smoothing or interpolates(task)):
        task, on_smoothing = settle_smoothing(task, plan.space, plan.t)
        notes = (*notes, *on_smoothing)
    task, on_levelling = levelled(task, plan.space)
    return Plan(task, selection, whole, excluded, (*notes, *on_levelling))


def _without(task: Task, outliers: BoolArray) -> Task:
    """The task of the other rows. For its constraints, the outermost of them are the ends."""
    rest = task.take(np.flatnonzero(~outliers))
    if rest.t.ndim == 2 or task.options.closed or not task.options.constraints:
        return rest
    t, (low, high) = rest.t.copy(), (task.t.min(), task.t.max())
    t[rest.t == rest.t.min()], t[rest.t == rest.t.max()] = low, high
    return replace(rest, anchors=(t, rest.points))


def _screening_note(screening: Screening, left_out: bool) -> str:
    outliers, reason = screening.outliers, screening.reason and f", which {screening.reason}"
    fate = "They are in `excluded`" if left_out else "The last solve has them, our choices did not"
    return (
        f"Screened out {outliers.sum()} of {len(outliers)} points{reason}. {fate}; "
        'screen="none" keeps them.'
    )


def _checked(task: Task, selection: object) -> Selection:
    if (
        isinstance(selection, Selection)
        and isinstance(selection.space, Space)
        and len(selection.space.axes) == len(task.requests)
        and 0 <= selection.start < len(task.starts)
        and 0 <= selection.smoothing < np.inf
        and (selection.t is None or selection.t.shape == task.t.shape)
    ):
        return selection
    raise InputError(
        f"selector={registry.name_of(task.options.selector)} did not return a Selection with a "
        "space that suits these points. Use another."
    )
