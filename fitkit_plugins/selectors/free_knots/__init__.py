"""Knots that are moved to where they lower the error most."""

from dataclasses import dataclass, replace

from fitkit_core.optimize.fitting import fit_in
from fitkit_core.optimize.smoothing import settle_smoothing
from fitkit_core.plugin import Errors, InputError, Selection, Task, suits
from fitkit_core.splines import knots
from fitkit_plugins.selectors.breakpoints import MOST_STEPS, best_breakpoints, has_breakpoints
from fitkit_plugins.selectors.fixed import Fixed
from fitkit_plugins.selectors.free_knots.placing import best_knots
from fitkit_plugins.selectors.validated import Validated


@dataclass(frozen=True)
class FreeKnots:
    """The best places found for the knots, at the given size or a validated one."""

    def select(self, task: Task) -> Selection:
        """See `Selector`."""
        if len(task.requests) > 1:
            raise InputError(
                'knots="optimal" is for curves. On a surface give tol=, which places the knots '
                'where they are needed, or use knots="uniform", "quantile" or values.'
            )
        (request,) = task.requests
        task = replace(
            task,
            requests=(
                replace(request, knots=request.knots if request.knots is not None else "optimal"),
            ),
        )
        if has_breakpoints(task) and (found := best_breakpoints(task)):
            return found
        # The knots are as many as the data bear by themselves, and any penalty comes on top.
        plain = replace(task, options=replace(task.options, smooth=None))
        is_given = knots.is_fixed(request)
        first = Fixed().select(task) if is_given else Validated(smoothed=False).select(plain)
        if not len(first.space.axes[0].knots):
            return first
        if not knots.may_move_knots(task.requests[0], first.space):
            raise InputError(
                'knots="optimal" moves the knots of a B-spline of degree 1 or more, or places up '
                f"to {MOST_STEPS} steps of a function. Use basis=bspline or nurbs, or another rule."
            )
        task = replace(task, t=task.starts[first.start])
        t = task.t if first.t is None else first.t
        task, _ = settle_smoothing(task, first.space, t)
        trial = fit_in(task, first.space, t, first.errors)
        space, moved = best_knots(task, first.space, trial.t, suits(task.norm) is Errors.BOUNDED)
        # The search is by least squares, so the caller's norm has the last word.
        if fit_in(replace(task, norm=trial.outcome.norm), space, moved).total < trial.total:
            return replace(first, space=space, t=moved, is_local=True)
        return replace(first, is_local=True)
