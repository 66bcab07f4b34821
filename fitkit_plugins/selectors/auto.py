"""Picks the selector that the options call for."""

from dataclasses import dataclass

from fitkit_core.plugin import Selection, Task
from fitkit_core.splines import knots
from fitkit_plugins.selectors.fixed import Fixed
from fitkit_plugins.selectors.free_knots import FreeKnots
from fitkit_plugins.selectors.interpolating import Interpolating
from fitkit_plugins.selectors.tolerance import Tolerance
from fitkit_plugins.selectors.validated import Validated


@dataclass(frozen=True)
class Auto:
    """The selector that `tol`, `knots` or `size` calls for, and otherwise `validated`."""

    smoothed: bool = True

    def select(self, task: Task) -> Selection:
        """See `Selector`."""
        if Interpolating.suits(task):
            return Interpolating().select(task)
        has_free_knots = any(map(knots.wants_optimal_knots, task.requests))
        if task.options.tol is not None and not (has_free_knots and len(task.requests) > 1):
            return Tolerance().select(task)
        if has_free_knots:
            return FreeKnots().select(task)
        if all(map(knots.is_fixed, task.requests)):
            return Fixed().select(task)
        return Validated(self.smoothed).select(task)
