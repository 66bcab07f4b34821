"""The fewest control points that keep a tolerance."""

from contextlib import suppress
from dataclasses import dataclass, replace

from fitkit_core.optimize.nets import unjoined
from fitkit_core.optimize.smoothing import smooth_by_reml, smooth_unit, smoothing_note
from fitkit_core.pipeline.tolerance.check import Promise
from fitkit_core.pipeline.tolerance.fitting import fit_minimax
from fitkit_core.plugin import FitError, InputError, Selection, Task
from fitkit_core.splines import knots
from fitkit_plugins.selectors.fixed import given_space
from fitkit_plugins.selectors.tolerance.curves import leanest_curve
from fitkit_plugins.selectors.tolerance.nets import at_feet, leanest_net

# Empirical: the powers of ten by which an automatic smoothing may give way to the tolerance.
_DECADES = 8


@dataclass(frozen=True)
class Tolerance:
    """The leanest space found in which every distance is within `tol`."""

    def select(self, task: Task) -> Selection:
        """See `Selector`."""
        if task.options.tol is None:
            raise InputError("selector=tolerance needs the tolerance. Give tol=.")
        is_auto = task.options.smooth == "auto"
        plain = _with_smooth(task, None) if is_auto else task
        if len(task.requests) == 2:
            found = leanest_net(at_feet(plain))
        else:
            is_given = knots.is_fixed(task.requests[0])
            found = leanest_curve(plain, given_space(task) if is_given else None)
        return _smoothed(task, found, task.options.tol) if is_auto and task.options.tol else found


def _smoothed(task: Task, found: Selection, tol: float) -> Selection:
    """With REML's smoothing, or as much of it as leaves the tolerance met."""
    t, start = task.t if found.t is None else found.t, found.fit
    space = start.space if start else unjoined(found.space) if t.ndim > 1 else found.space
    most = smooth_by_reml(task, found.space, t)
    for decades in range(_DECADES + 1):
        promise = Promise(_with_smooth(task, smooth := most / 10**decades), tol)
        with suppress(FitError):
            if promise.is_kept(trial := fit_minimax(promise, space, t, start)):
                start = trial
                break
    why = "so that tol is met" if decades else "by restricted maximum likelihood"
    factor = smooth * smooth_unit(task)
    return Selection(
        found.space, factor, t=t, fit=start, notes=(smoothing_note(task, factor, why),)
    )


def _with_smooth(task: Task, smooth: float | None) -> Task:
    return replace(task, options=replace(task.options, smooth=smooth))
