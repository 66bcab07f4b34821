"""The spline through the points that bends least."""

from dataclasses import dataclass, replace

from fitkit_core.optimize.surrogate import ladder
from fitkit_core.plugin import InputError, Selection, Task
from fitkit_core.splines import knots
from fitkit_core.splines.shape import sample_parameters
from fitkit_plugins._shared.paths import spans
from fitkit_plugins.selectors.interpolation import interpolant

# Empirical: a curve that is longer by less than this factor has no more overshoot.
_SAME = 1.001


@dataclass(frozen=True)
class Interpolating:
    """The spline through every point that bends least, for tol=0."""

    @staticmethod
    def suits(task: Task) -> bool:
        """Whether the task is to interpolate, with knots that are ours to place."""
        if task.options.tol != 0 or task.options.smooth or knots.is_fixed(task.requests[0]):
            return False
        return knots.may_move_knots(task.requests[0], next(ladder(task)))

    def select(self, task: Task) -> Selection:
        """See `Selector`. Of the proposed parameters, those of the shortest curve are taken."""
        if not self.suits(task):
            raise InputError(
                "selector=interpolating places the knots of a B-spline for tol=0. Give that, and "
                "leave out size=, knots= and smooth=."
            )
        if task.options.polyline:
            # Only the polyline itself is within 0 of the polyline.
            task = replace(task, requests=(replace(task.requests[0], degree=1),))
        fits = [
            interpolant(replace(task, t=t))
            for t in task.starts[: 1 if task.options.polyline else None]
        ]
        lengths = [spans(fit.shape.at(sample_parameters(fit.space, 4))).sum() for fit in fits]
        start = next(number for number, each in enumerate(lengths) if each <= _SAME * min(lengths))
        return Selection(fits[start].space, start=start, fit=fits[start], is_final=True)
