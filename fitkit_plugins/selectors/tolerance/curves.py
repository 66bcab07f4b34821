"""`tol`: the fewest control points that keep every distance within a tolerance."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fitkit_core.errors import FitError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import FloatArray, lengths, rounding_error
from fitkit_core.optimize.surrogate import ladder
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.optimize.weights import with_equal_weights
from fitkit_core.parts.protocols import Rational, has
from fitkit_core.pipeline.tolerance.corridor import Corridor
from fitkit_core.pipeline.tolerance.fitting import fit_minimax, is_confined, minimax_task, worst
from fitkit_core.splines import knots
from fitkit_core.splines.layout import DEFAULT_DEGREE
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Space
from fitkit_plugins.selectors.free_knots.placing import best_knots
from fitkit_plugins.selectors.tolerance.confinement import AIM, Confinement
from fitkit_plugins.selectors.tolerance.fewest_knots import fewest_knots

# The searches aim this much lower, so that the last solve's own gap cannot break the tolerance.
_MARGIN = 1 - 2e-6
# Empirical: a spline of more control points than this is not one conic.
_CONIC = 40
# Candidate sizes without a smaller error, after which more control points are no help.
_PATIENCE = 4
# An error that keeps this share of the last has not fallen.
_STALLED = 0.999


def leanest_curve(task: Task, given: Space | None) -> Trial:
    """Search for the curve with the fewest control points that keeps within `tol`.

    Parameters
    ----------
    task : Task
        The data of a curve or function, with the option `tol`.
    given : Space or None
        The space to use, if the caller fixed the size or the knots. None searches over the sizes.

    Returns
    -------
    Trial
        The minimax fit. It misses `tol` if no space was found that meets it.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.testing import make_task
    >>> from fitkit_core.toolkit.selecting import leanest_curve
    >>> x = np.linspace(0, 1, 50)
    >>> task = make_task(fit_function, x, np.sin(6 * x), tol=0.05)
    >>> print(np.abs(leanest_curve(task, None).residuals).max() <= 0.05)
    True
    """
    assert task.options.tol is not None
    minimax = minimax_task(task)
    goal = max(task.options.tol * _MARGIN, least_reachable(task))
    corridor = Corridor.of(task, goal)

    def fit(space: Space, t: FloatArray = task.t) -> tuple[Trial, bool]:
        """The fit with its weights and feet, and whether it keeps the goal and the corridor."""
        trial = fit_minimax(minimax, space, t)
        if worst(trial) > goal or is_confined(corridor, trial.shape, trial.t, goal):
            return trial, worst(trial) <= goal
        with suppress(FitError):
            other, is_met = Confinement(minimax, corridor, trial.shape, trial.t, goal).run(False)
            trial = other if is_met else trial
            return trial, is_met
        return trial, False

    first = given or next(ladder(minimax))
    moves_knots = knots.may_move_knots(task.requests[0], first)
    if given is not None:
        return fit(*(best_knots(minimax, given, task.t, True) if moves_knots else (given,)))[0]
    if not moves_knots:
        return _leanest_of(minimax, fit)
    trial = _with_free_knots(minimax, first, corridor, goal)
    # One piece may do at a lower degree, and a conic needs no knots if it has weights.
    if trial.space.size == first.size or (has(first.basis, Rational) and trial.space.size < _CONIC):
        for size in range(2, min(trial.space.size, DEFAULT_DEGREE + 2)):
            if (single := minimax.space(size)) and (found := fit(single))[1]:
                return found[0]
    return trial


def _with_free_knots(minimax: Task, first: Space, corridor: Corridor, goal: float) -> Trial:
    # The search sees only some places between the points, so it leaves room for the others.
    aim = max(AIM * goal, least_reachable(minimax))
    shape, t, is_met = fewest_knots(minimax, first, Corridor.of(minimax, aim), aim)
    if not is_met and corridor.is_orthogonal and minimax.extent > 0:
        # Parameters that were made to ignore the noise are no start for following it.
        other = _by_chords(minimax)
        shape, t, _ = fewest_knots(other, first, Corridor.of(other, aim), aim)
    if has(first.basis, Rational):
        shape = Shape(with_equal_weights(shape.space), shape.coefficients)
    return Confinement(minimax, corridor, shape, t, goal).run(True)[0]


def _by_chords(task: Task) -> Task:
    """The task with centripetal parameters, in the order of its present ones."""
    order, (start, stop) = np.argsort(task.t, kind="stable"), task.domains[0]
    path = task.points[np.append(order, order[:1]) if task.requests[0].closed else order]
    reached = np.append(0, np.cumsum(np.sqrt(lengths(np.diff(path, axis=0)))))
    t = np.empty_like(task.t)
    t[order] = start + (stop - start) * reached[: len(t)] / reached[-1]
    return replace(task, t=t.clip(start, stop))


def _leanest_of(minimax: Task, fit: Callable[[Space], tuple[Trial, bool]]) -> Trial:
    """The first of the ladder's spaces that meets the goal, narrowed down by bisection."""
    best, is_met, below, stalls = None, False, 0, 0
    for space in ladder(minimax):
        trial, is_met = fit(space)
        stalls = 0 if best is None or worst(trial) < _STALLED * worst(best) else stalls + 1
        best = trial if best is None or is_met or not stalls else best
        if is_met or (stalls >= _PATIENCE and space.size > len(minimax.points) / 4):
            break
        below = space.size
    assert best is not None
    while is_met and 0 < below < best.space.size - 1:
        size = (below + best.space.size) // 2
        between = minimax.space(size)
        trial, is_enough = fit(between) if between else (best, False)
        best, below = (trial, below) if is_enough else (best, size)
    return best


def least_reachable(task: Task) -> float:
    """Just above what no model gets below: rounding, or half the spread at one site."""
    floor, t = 4 * rounding_error(task.points), task.t.reshape(len(task.t), -1)
    if task.distance is not Distance.PARAMETRIC:
        return floor
    order = np.lexsort(t.T)
    starts = np.flatnonzero(np.diff(t[order], axis=0, prepend=-np.inf).any(axis=1))
    points = task.points[order]
    spreads = np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts)
    return max(floor, 1.001 * float(spreads.max()) / 2)
