"""The best places for a given number of knots.

A descent ends in the nearest of many local minima. Two kinds of move lead out of them: knots
that have run together are drawn apart, and the knots that matter least go to where the error
is largest.
"""

import numpy as np

from fitkit_core import progress
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.optimize.task import Task
from fitkit_core.splines.knots import spread_out, with_knots
from fitkit_core.splines.space import Space
from fitkit_plugins.selectors.free_knots.search import (
    HIGH_POWER,
    LOW_POWER,
    PATIENCE,
    KnotSearch,
    Schedule,
)
from fitkit_plugins.selectors.free_knots.state import State

# Empirical, all of these.
_SQUARES: Schedule = [(2.0, 25, 1e-4)]
_MINIMAX: Schedule = [*_SQUARES, (LOW_POWER, 15, 1e-3), (HIGH_POWER, 15, 1e-3)]
_LAST_STEPS = 40
# A span is crowded if it is shorter than this share of both its neighbours.
_CROWDED = 0.4


def best_knots(
    task: Task, space: Space, t: FloatArray, is_minimax: bool
) -> tuple[Space, FloatArray]:
    """Move the knots of a curve to lower its error, keeping their number.

    This is a local search for free knots, with restarts that relocate the least useful knot.

    Parameters
    ----------
    task : Task
        The data and the options.
    space : Space
        The space to start from.
    t : ndarray of shape (n,)
        The parameters to start from.
    is_minimax : bool
        Whether to lower the largest distance instead of the sum of squares.

    Returns
    -------
    space : Space
        The space with the best knots found.
    t : ndarray of shape (n,)
        The parameters that go with it.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.testing import make_task
    >>> from fitkit_core.toolkit.selecting import best_knots
    >>> x = np.linspace(0, 1, 41)
    >>> task = make_task(fit_function, x, np.abs(x - 0.3), degree=1)
    >>> best_knots(task, task.space(3), task.t, False)[0].axes[0].knots.round(2)
    array([0.3])
    """
    search, schedule = KnotSearch(task, space, t), _MINIMAX if is_minimax else _SQUARES
    power = schedule[-1][0]
    best = search.descend(search.resettled(search.first()), schedule)
    unit = float(best.errors.max()) or 1.0

    def terms(state: State) -> FloatArray:
        return np.minimum(state.errors / unit, 10) ** power

    setbacks = 0
    while search.steps_left > 0 and setbacks <= PATIENCE and len(best.axis.knots) > 1:
        progress.report("moving the knots")
        moved = (
            _relocated(search, best, terms(best), setbacks - 1)
            if setbacks
            else _loosened(search, best)
        )
        found = moved and search.descend(moved, schedule)
        setbacks += 1
        if (
            found
            and found.axis.size == best.axis.size
            and terms(found).sum() < 0.999 * terms(best).sum()
        ):
            best, setbacks = found, 0
    search.steps_left = _LAST_STEPS
    return search.result(search.descend(best, [(power, _LAST_STEPS, 1e-10)]))


def _loosened(search: KnotSearch, state: State) -> State | None:
    """The fit with each crowded span widened to a third of itself and its neighbours."""
    breaks = state.axis.breaks
    widths = np.diff(breaks)
    ratios = widths[1:-1] / np.minimum(widths[:-2], widths[2:])
    crowded = spread_out(np.where(ratios < _CROWDED, ratios, np.inf), 2, len(ratios))
    if not len(crowded):
        return None
    third = (breaks[crowded + 3] - breaks[crowded]) / 3
    breaks[crowded + 1], breaks[crowded + 2] = breaks[crowded] + third, breaks[crowded + 3] - third
    return search.refit(state, with_knots(state.shape.space, breaks[1:-1]))


def _relocated(search: KnotSearch, state: State, terms: FloatArray, tried: int) -> State | None:
    """Add knots in the worst spans but the `tried` ones, and drop as many elsewhere."""
    scores = -np.bincount(state.spans, terms, len(state.axis.breaks) - 1).astype(np.float64)
    scores[np.argsort(scores)[:tried]] = np.inf
    finer = search.split(state, scores, 1, max(len(state.axis.knots) // (8 << tried), 1))
    if finer is None:
        return None
    finer = search.descend(finer, [(2.0, 8, 1e-3)])
    surplus = finer.axis.size - state.axis.size
    return search.drop(finer, spread_out(search.removal_costs(finer), 1, surplus))
