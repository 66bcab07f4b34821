"""Gives the final model its status, and looks once for what no status covers."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.convex.losses import is_symmetric
from fitkit_core.convex.status import Status
from fitkit_core.geometry.folds import FOLDED, folds
from fitkit_core.linalg.arrays import lengths, middle, row_dots
from fitkit_core.linalg.ordering import distinct, some_rows
from fitkit_core.optimize.task import Stop, Task, Trial
from fitkit_core.pipeline.select import Plan
from fitkit_core.splines.knots import is_fixed
from fitkit_core.splines.oscillation import oscillation

_STATUSES = {Stop.SETTLED: Status.CONVERGED, Stop.STALLED: Status.LIMIT, Stop.BUDGET: Status.LIMIT}
# Empirical: a misfit is gross if the residuals have this share of the data's spread, and this
# share of their variance is shared with the next one.
_GROSS, _SHARED = 0.2, 0.8
_FEWEST, _MOST_EXAMINED = 20, 20_000
# Empirical: the multiple of what a selector allows from which an oscillation gets a warning.
_WARNED = 2.0


@dataclass(frozen=True, eq=False)
class Certified:
    """The last trial and its status. The `warnings` are doubts that stand even if that is good."""

    trial: Trial
    status: Status
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def certify(plan: Plan, trial: Trial) -> Certified:
    """The status: that of the last solve, unless an outer loop or a tolerance says less."""
    task, status, notes = plan.task, trial.outcome.verdict.status, tuple[str, ...]()
    if status.good and (trial.stop is not None or plan.selection.is_local):
        status = _STATUSES[trial.stop or Stop.SETTLED]
    if (tol := task.options.tol) is not None:
        reached = float(lengths(trial.residuals).max())
        whose = "every point" if plan.excluded is None else "all but the screened points"
        if reached <= tol:
            status = Status.CONVERGED if trial.outcome.verdict.feasible else Status.INACCURATE
            notes = (f"tol={tol:g} is met: {whose} within {reached:.6g}.",)
        else:
            status = Status.LIMIT
            notes = (
                f"tol={tol:g} is not met: the best fit found has {whose} within {reached:.6g}.",
            )
    is_ours = not all(map(is_fixed, task.requests)) or not task.is_t_given
    doubts = (_oscillation(task, trial), _misfit(task, trial)) if is_ours else ()
    warnings = filter(None, (*plan.warnings, _fold(task), *doubts))
    return Certified(trial, status, notes, tuple(warnings))


def _fold(task: Task) -> str | None:
    """The first parameters are judged, since a surface can pleat to reach both sheets."""
    return (
        FOLDED if task.t.ndim == 2 and not task.is_t_given and folds(task.points, task.t) else None
    )


def _oscillation(task: Task, trial: Trial) -> str | None:
    if trial.t.ndim > 1:
        return None
    sites = distinct(trial.space.axes[0].wrap(trial.t))
    noise = middle(lengths(trial.residuals)) + (task.options.tol or 0.0)
    ratios = oscillation(trial.shape, sites, 3 * noise, task.is_function)
    if ratios.max(initial=0) <= _WARNED:
        return None
    site = (np.exp(sites) if task.options.is_logarithmic else sites)[ratios.argmax()]
    remedy = "Raise tol" if task.options.tol else 'Leave out size= and basis=, or add smooth="auto"'
    return (
        f"The model swings wide of its points after {'x' if task.is_function else 't'}="
        f"{site:.6g}. {remedy}, or lower the degree."
    )


def _misfit(task: Task, trial: Trial) -> str | None:
    """Noise differs from one point to the next, while a model that is too stiff misses both."""
    is_sized = all(map(is_fixed, task.requests)) or task.options.smooth not in (None, 0, "auto")
    if is_sized or task.options.constraints or task.options.tol or not is_symmetric(task.norm):
        return None
    rows = some_rows(len(trial.t), _MOST_EXAMINED)
    residuals, points, t = trial.residuals[rows], task.points[rows], trial.t[rows]
    squares, spread = row_dots(residuals, residuals).mean(), points.var(axis=0).sum()
    if squares <= _GROSS**2 * spread or not spread or len(rows) < _FEWEST:
        return None
    from scipy.spatial import KDTree

    low, high = np.array(task.domains).T
    places = (t.reshape(len(t), -1) - low) / (high - low)
    nearest = KDTree(places).query(places, 2)[1]
    others = np.where(nearest[:, 1] == np.arange(len(t)), nearest[:, 0], nearest[:, 1])
    if row_dots(residuals, residuals[others]).mean() <= _SHARED * squares:
        return None
    return (
        f"The model misses a pattern in the data, by {squares**0.5:.3g} in the root mean square. "
        "Give size= or tol=, or try another basis or norm."
    )
