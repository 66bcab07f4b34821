"""Real folds, for the tasks that least squares cannot stand in for.

Those are the tasks whose norm leans to one side, as a quantile does, and those whose constraints
bind. Some sizes near the one that suits least squares are fitted in the task's own terms, each
time without a part of the sites.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

import numpy as np

from fitkit_core.convex.losses import is_robust, is_symmetric
from fitkit_core.convex.noise import noise_level
from fitkit_core.convex.pilot import Plain
from fitkit_core.convex.solving import solve
from fitkit_core.events import Event
from fitkit_core.linalg.arrays import IntArray, lengths
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.optimize.support import MOST_ROWS
from fitkit_core.optimize.surrogate import surrogate
from fitkit_core.optimize.task import Trial, data_of, on_data
from fitkit_core.plugin import (
    FitError,
    FloatArray,
    InputError,
    Piecewise,
    Reweightable,
    Selection,
    Space,
    Task,
    Total,
    has,
)
from fitkit_core.progress import report
from fitkit_core.splines.support import is_supported
from fitkit_plugins._shared.sizes import growing_spaces
from fitkit_plugins.selectors.validated.candidates import Candidate, Pool, best_of
from fitkit_plugins.selectors.validated.penalised import ample_spaces
from fitkit_plugins.selectors.validated.rule import pick, stretch_losses, with_scale
from fitkit_plugins.selectors.validated.search import rising

_FOLDS, _FEWEST_SITES = 4, 8
# Empirical: the gap to which a fold is solved, and the least weight as a share of the greatest.
_GAP, _LIGHTEST = 1e-3, 1e-3
# Empirical: constraints bind if they raise the norm by this factor.
_BINDING = 1.1
# Empirical: the sizes run from a part of the degrees of freedom to a multiple, or to this size.
_RANGE, _AMPLE = 2.0, 16
# Empirical: peaks stand this many noise levels out of a stiff fit, and skew its residuals so much.
_TALL, _SKEWED = 15.0, 0.75
# Empirical: a signal rises and falls if it travels so many times its range.
_SWINGS = 2.5
# A baseline is what can be predicted across a gap of one of so many stretches.
_BASELINE_FOLDS, _BASELINE_ROWS = 6, 2000
_BASELINE = "Took the peaks for errors and fitted their baseline. A larger size= follows them."


def by_folds(task: Task, best: Candidate, first: Selection) -> Selection:
    """The winner in the task's own terms, given the `best` fit by least squares as `first`."""
    task = replace(task, t=task.starts[first.start], norm=with_scale(task.norm, best.errors))
    task = on_data(task, data_of(task))  # The folds share the constraints of all the rows.
    is_baseline = _has_peaks(best)
    order = np.argsort(task.t, kind="stable")
    few = task.take(order[some_rows(len(order), _BASELINE_ROWS if is_baseline else MOST_ROWS)])
    if is_symmetric(task.norm) and not _binds(few, first):
        return first
    fitted, folds = _reweighted(few, first), _folds(few, is_baseline)
    tried, losses = list[Selection](), []
    others = _plain_fits(task, first, *((0.0, 0.0) if is_baseline else _freedoms(best)))
    for each in others if is_baseline else [first, *others]:
        report(f"validating {each.space.size} control points")
        if (errors := _left_out(fitted, each, folds)) is not None:
            tried.append(each)
            losses.append(stretch_losses(task.norm, errors[None], few.weights)[0])
    if not tried:
        return first
    winner = tried[pick([each.space.size for each in tried], np.array(losses))]
    return replace(winner, notes=(_BASELINE,)) if is_baseline else winner


def _freedoms(best: Candidate) -> tuple[float, float]:
    """The degrees of freedom of the mean; and those of the spread, if a quantile follows more."""
    pool = best.pool
    if is_symmetric(pool.task.norm) or pool.has_feet or not has(best.space.basis, Piecewise):
        return best.edf, best.edf
    options = replace(pool.task.options, variance=0.0)
    sizes = replace(pool.task, points=lengths(best.errors)[:, None], options=options)
    spread = Pool(sizes, pool.start, pool.floor)
    return best.edf, max(best.edf, best_of([*rising(spread.penalised, ample_spaces(spread))]).edf)


def _plain_fits(task: Task, first: Selection, low: float, high: float) -> list[Selection]:
    """Those with about so many degrees of freedom."""
    # Constraints can forbid any amount of what least squares saw.
    least, most = 0 if task.options.constraints else low / _RANGE, max(_RANGE * high, _AMPLE)
    spaces = [space for space in _up_to(task, most) if space.size >= least]
    stride = 2 if low > _AMPLE else 1
    return [Selection(space, start=first.start, errors=first.errors) for space in spaces[::stride]]


def _up_to(task: Task, most: float) -> Iterator[Space]:
    return takewhile(lambda space: space.size <= most, growing_spaces(task))


def envelope_advice(best: Candidate) -> tuple[Event, ...]:
    """A note, if a norm that leans to one side is to follow a signal that rises and falls."""
    if not (side := _light_side(best)):
        return ()
    values = best.fit.shape.at(best.pool.sites)[:, 0]
    if np.abs(np.diff(values)).sum() <= _SWINGS * np.ptp(values):
        return ()
    aim = "a baseline under" if side > 0 else "an envelope over"
    note = f"The curve follows the signal up and down. For {aim} it, give a small df=, such as 5."
    return (Event(note),)


def _light_side(best: Candidate) -> int:
    """1 if a function's norm hardly minds the points above it, -1 if those below; or else 0."""
    task = best.pool.task
    if task.t.ndim > 1 or task.points.shape[1] > 1 or is_symmetric(task.norm):
        return 0
    norm, one = with_scale(task.norm, best.errors), np.ones((1, 1))
    above, below = (norm.value(sign * task.extent * one, one[0]) for sign in (1, -1))
    return 0 if min(above, below) > max(above, below) / 3 else int(np.sign(below - above))


def _has_peaks(best: Candidate) -> bool:
    """Whether a function has tall peaks on the side where its norm hardly minds them."""
    pool, side = best.pool, _light_side(best)
    task = pool.task
    if not side or pool.count < _AMPLE * _BASELINE_FOLDS:
        return False
    noise = noise_level(lengths(best.errors), 1)
    for space in _up_to(task, _AMPLE):
        misses = side * pool.unpenalised(space).fit.residuals[:, 0]
        is_skewed = np.mean(misses**3) > _SKEWED * np.mean(misses**2) ** 1.5
        if is_skewed and misses.max() > _TALL * max(noise, pool.floor):
            return True
    return False


def _binds(task: Task, first: Selection) -> bool:
    if not task.options.constraints:
        return False
    task = replace(task, smoothing=first.smoothing, roughness=first.roughness)
    free = replace(task, options=replace(task.options, constraints=()))
    try:
        return _roughly(task, first.space).total > _BINDING * _roughly(free, first.space).total
    except (InputError, FitError):
        return True


def _roughly(task: Task, space: Space) -> Trial:
    """A fit that is good enough to compare: constraints hold only at their samples."""
    outcome = solve(replace(task.problem(space, task.t), gap=_GAP), task.options.solver)
    return Trial(space, task.t, outcome, outcome.iterations, outcome.history)


def _reweighted(task: Task, first: Selection) -> Task:
    """A robust loss as least squares with the weights of one fit, so that a fold is one solve."""
    loss: object = task.norm
    if not (is_robust(task.norm) and has(loss, Reweightable)):
        return task
    penalised = replace(task, smoothing=first.smoothing, roughness=first.roughness)
    try:
        shares = loss.weight(lengths(_roughly(penalised, first.space).residuals)) / 2
    except FitError:
        return task
    weights = task.weights * np.maximum(shares, _LIGHTEST * shares.max())
    options = replace(task.options, solver=surrogate(task).options.solver)
    return replace(task, weights=weights, norm=Plain(Total.SQUARES), options=options)


def _folds(task: Task, is_baseline: bool) -> IntArray:
    """The fold of each of the sorted rows; -1 at the ends, which would be extrapolated to."""
    ranks = np.cumsum(np.diff(task.t, prepend=task.t[0]) > 0)
    count = int(ranks[-1]) + 1
    folds = ranks * _BASELINE_FOLDS // count if is_baseline else ranks % _FOLDS
    margin = max(count // (5 * _BASELINE_FOLDS), 1) if is_baseline else 1
    return np.where(
        (ranks < margin) | (ranks >= count - margin) | (count < _FEWEST_SITES), -1, folds
    )


def _left_out(task: Task, selection: Selection, folds: IntArray) -> FloatArray | None:
    """The errors of each fold's rows without it; None if the space cannot be fitted so."""
    task = replace(task, smoothing=selection.smoothing, roughness=selection.roughness)
    errors, space = np.zeros(task.points.shape), selection.space
    for fold in range(max(folds.max(), 0) + 1):
        out = folds == fold
        rest = task.take(np.flatnonzero(~out))
        if not (task.smoothing or is_supported(space, rest.sites[0])):
            return None
        try:
            shape = _roughly(rest, space).shape
        except (InputError, FitError):
            return None
        if out.any():
            errors[out] = shape.offsets(task.t[out], task.points[out])
    return errors
