"""The best places for a given number of knots.

A descent ends in the nearest of many local minima. Two kinds of move lead out of them: knots
that have run together are drawn apart, and the knots that matter least go to where the error
is largest.
"""

import numpy as np

from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.ordering import inverse
from fitkit_core.optimize.task import Task
from fitkit_core.splines.knots import with_knots
from fitkit_core.splines.space import Space
from fitkit_plugins.selectors.free_knots.search import (
    HIGH_POWER,
    LOW_POWER,
    PATIENCE,
    Descents,
    Frame,
    Schedule,
    knot_costs,
    refitted,
)
from fitkit_plugins.selectors.free_knots.state import State, Targets, settle
from fitkit_plugins.selectors.knot_editor import lowest_apart, pruned, split
from fitkit_plugins.selectors.rounding import coarse

# Empirical, all of these.
_SQUARES: Schedule = [(2.0, 25, 1e-4)]
_MINIMAX: Schedule = [*_SQUARES, (LOW_POWER, 15, 1e-3), (HIGH_POWER, 15, 1e-3)]
_LAST_STEPS = 40
# A span is crowded if it is shorter than this share of both its neighbours.
_CROWDED = 0.4


def best_knots(
    task: Task, space: Space, t: FloatArray, is_minimax: bool
) -> tuple[Space, FloatArray]:
    """The space with the best knots found, and its parameters; or as given if the data are few.

    The search lowers the largest distance if it `is_minimax`, and else the sum of squares.
    """
    frame, order = Frame(task, space), np.argsort(t, kind="stable")
    slides = np.full(len(t), task.distance is not Distance.PARAMETRIC)
    slides[[0, -1]] &= frame.axis.closed
    points = np.asfortranarray(task.points[order] - frame.centre)
    targets = Targets(points, np.sqrt(task.weights / task.weights.mean())[order], slides)
    first = settle(targets, frame.first, frame.axis.unit(t[order]), points)
    if first is None:
        return space, t
    descents, schedule = Descents(task, len(t)), _MINIMAX if is_minimax else _SQUARES
    power = schedule[-1][0]
    best = descents.run(first, schedule)
    unit = float(best.errors.max()) or 1.0

    def terms(state: State) -> FloatArray:
        return np.minimum(state.errors / unit, 10) ** power

    setbacks = 0
    while descents.steps_left > 0 and setbacks <= PATIENCE and len(best.axis.knots) > 1:
        moved = (
            _relocated(descents, best, terms(best), setbacks - 1) if setbacks else _loosened(best)
        )
        found = moved and descents.run(moved, schedule)
        setbacks += 1
        if (
            found
            and found.axis.size == best.axis.size
            and terms(found).sum() < 0.999 * terms(best).sum()
        ):
            best, setbacks = found, 0
    descents.steps_left = _LAST_STEPS
    best = descents.run(best, [(power, _LAST_STEPS, 1e-10)])
    feet = frame.parameters(best.t)[inverse(order)] if targets.are_sliding else t
    return frame.shape(best).space, feet


def _loosened(state: State) -> State | None:
    """The fit with each crowded span widened to a third of itself and its neighbours."""
    breaks = state.axis.breaks
    widths = np.diff(breaks)
    ratios = widths[1:-1] / np.minimum(widths[:-2], widths[2:])
    crowded = lowest_apart(np.where(ratios < _CROWDED, coarse(ratios), np.inf), 2, None)
    if not len(crowded):
        return None
    third = (breaks[crowded + 3] - breaks[crowded]) / 3
    breaks[crowded + 1], breaks[crowded + 2] = breaks[crowded] + third, breaks[crowded + 3] - third
    return refitted(state, with_knots(state.shape.space, breaks[1:-1]), 0.5)


def _relocated(descents: Descents, state: State, terms: FloatArray, tried: int) -> State | None:
    """Add knots in the worst spans but the `tried` ones, and drop as many elsewhere."""
    axis = state.axis
    scores = -coarse(np.bincount(state.spans, terms, len(axis.breaks) - 1).astype(np.float64))
    scores[np.argsort(scores, kind="stable")[:tried]] = np.inf
    most = max(len(axis.knots) // (8 << tried), 1)
    finer = refitted(state, split(state.shape.space, state.sites, scores, apart=1, most=most), 0.5)
    if finer is None:
        return None
    finer = descents.run(finer, [(2.0, 8, 1e-3)])
    costs, surplus = coarse(knot_costs(finer)), finer.axis.size - axis.size
    return refitted(finer, pruned(finer.shape.space, costs, apart=1, most=surplus))
