"""`tol` on a curve: the space with the fewest control points that keeps its promise."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from fitkit_core.errors import FitError
from fitkit_core.linalg.arrays import IntArray
from fitkit_core.optimize.fitting import fit_in
from fitkit_core.optimize.surrogate import surrogate
from fitkit_core.optimize.task import Selection, Task, Trial
from fitkit_core.optimize.weights import with_equal_weights
from fitkit_core.parts.protocols import Piecewise, Rational, has
from fitkit_core.pipeline.tolerance.check import Promise, worst
from fitkit_core.pipeline.tolerance.fitting import (
    at_parameters,
    fit_minimax,
    measured,
    minimax_task,
)
from fitkit_core.splines import knots
from fitkit_core.splines.layout import DEFAULT_DEGREE
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Space
from fitkit_plugins._shared.sizes import growing_spaces
from fitkit_plugins.selectors.breakpoints import best_breakpoints, has_breakpoints, steps_within
from fitkit_plugins.selectors.free_knots.placing import best_knots
from fitkit_plugins.selectors.tolerance.fewest_knots import FewestKnots
from fitkit_plugins.selectors.tolerance.simplified import Simplified
from fitkit_plugins.selectors.tolerance.sizes import REACH, Probe, first_sufficient
from fitkit_plugins.selectors.tolerance.targets import least_allowance, least_reachable

# The searches aim this much lower, so that the last solve's own gap cannot break the tolerance.
_MARGIN = 1 - 2e-6
# Empirical: a spline of more control points than this is not one conic.
_CONIC = 40
# A growth that leaves out no size.
_EVERY = 1 + 1e-9


def leanest_curve(task: Task, given: Space | None) -> Selection:
    """The leanest space found, or the `given` one with its knots moved; and a fit to start from."""
    assert task.options.tol is not None
    first = given or next(growing_spaces(task))
    moves_knots = knots.may_move_knots(task.requests[0], first)
    has_steps = first.axes[0].degree == 0 and has_breakpoints(task)
    if given is not None and has_steps:
        return best_breakpoints(minimax_task(task)) or Selection(given)
    if given is not None and moves_knots:
        space, t = best_knots(minimax_task(task), given, task.t, True)
        return Selection(space, t=t)
    if given is not None:
        return Selection(given)
    goal = max(task.options.tol * _MARGIN, least_reachable(task))
    # Pieces interpolate at any parameters, and feet would only creep towards a distance of 0.
    is_fixed = not (task.options.tol or moves_knots) and has(first.basis, Piecewise)
    held = at_parameters(task, task.t) if is_fixed else task
    promise = Promise(held, goal if task.options.tol else 0.0)

    def probe(space: Space) -> Probe:
        trial = fit_minimax(promise, space, task.t, is_probe=True)
        between = 0.0 if promise.is_kept(trial) else np.inf
        return Probe(space, trial, worst(trial, task) / promise.tol, between)

    if has_steps and not task.options.smooth:
        steps = steps_within(
            task, max(task.options.tol, least_reachable(task)) * least_allowance(task)
        )
        if steps.outcome.verdict.feasible:
            return _starting_from(steps)
    if not moves_knots:
        path = ((space, 0.0) for space in growing_spaces(task, _EVERY))
        return _starting_from(first_sufficient(path, probe).trial)
    simplified = Simplified(task, goal)
    edges = simplified.as_spline(first)
    if edges is not None and task.options.polyline and simplified.is_polygon(first):
        return _final(edges)
    try:
        found = _searched(task, first, goal, simplified.corners, probe)
    except FitError:
        if edges is None:
            raise
        return _final(edges)
    if edges is not None and (edges.space.size < found.space.size or not promise.is_kept(found)):
        return _final(edges)
    return _starting_from(found)


def _searched(
    task: Task, first: Space, goal: float, corners: IntArray, probe: Callable[[Space], Probe]
) -> Trial:
    shape, t = FewestKnots(task, first, goal, corners).run()
    is_rational = has(first.basis, Rational)
    space = with_equal_weights(shape.space) if is_rational else shape.space
    # One piece may do at a lower degree, and a conic needs no knots if it has weights.
    if space.size == first.size or (is_rational and space.size < _CONIC):
        for piece in filter(None, map(task.space, range(2, min(space.size, DEFAULT_DEGREE + 2)))):
            with suppress(FitError):
                # Weights and feet move far more cheaply in l2, which rules out most pieces.
                if (
                    is_rational
                    and worst(fit_in(surrogate(task), piece, task.t), task) > REACH * goal
                ):
                    continue
                if (single := probe(piece)).will_do:
                    return single.trial
    return measured(task, Shape(space, shape.coefficients), t)


def _starting_from(trial: Trial) -> Selection:
    return Selection(trial.space, t=trial.t, fit=trial)


def _final(trial: Trial) -> Selection:
    return Selection(trial.space, t=trial.t, fit=trial, is_final=True)
