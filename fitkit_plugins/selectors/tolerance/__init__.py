"""The fewest control points that keep a tolerance."""

from dataclasses import dataclass, replace

from fitkit_core.inputs.options import Distance
from fitkit_core.optimize.driver import fit_in
from fitkit_core.optimize.nets import is_lined, unjoined
from fitkit_core.optimize.surrogate import surrogate
from fitkit_core.plugin import InputError, Selection, Task
from fitkit_core.splines import knots
from fitkit_plugins.selectors.fixed import Fixed, given_space
from fitkit_plugins.selectors.tolerance.curves import leanest_curve
from fitkit_plugins.selectors.tolerance.nets import leanest_net
from fitkit_plugins.selectors.validated import Validated


@dataclass(frozen=True)
class Tolerance:
    """The leanest space found in which every distance is within `tol`."""

    def select(self, task: Task) -> Selection:
        """See `Selector`."""
        if task.options.tol is None:
            raise InputError("selector=tolerance needs the tolerance. Give tol=.")
        if len(task.requests) == 2:
            return leanest_net(_at_feet(task))
        lean = leanest_curve(task, given_space(task) if knots.is_fixed(task.requests[0]) else None)
        return Selection(lean.space, t=lean.t, fit=lean)


def _at_feet(task: Task) -> Task:
    """A surface's task at the feet of a least-squares fit, as a projection crowds steep sides."""
    if task.distance is Distance.PARAMETRIC or is_lined(task, 0) or is_lined(task, 1):
        return task
    cheap = surrogate(task)
    found = (Fixed() if all(map(knots.is_fixed, task.requests)) else Validated()).select(cheap)
    cheap = replace(cheap, smoothing=found.smoothing)
    return replace(task, t=fit_in(cheap, unjoined(found.space), task.t).t)
