"""Gives the final model its status, and looks once for what no status covers."""

from dataclasses import dataclass, replace

from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.status import Status
from fitkit_core.events import Topic, standing, warning
from fitkit_core.linalg.arrays import largest, lengths, median_high
from fitkit_core.linalg.ordering import distinct
from fitkit_core.optimize.task import Stop, Task, Trial
from fitkit_core.parts.protocols import Piecewise, has
from fitkit_core.pipeline.check import check, place
from fitkit_core.pipeline.folds import FOLDED, folds
from fitkit_core.pipeline.honouring import broken_constraints
from fitkit_core.pipeline.select import Plan
from fitkit_core.pipeline.tolerance.check import Promise, worst
from fitkit_core.pipeline.tolerance.corridor import Corridor
from fitkit_core.splines.knots import is_fixed
from fitkit_core.splines.oscillation import oscillation, wildest_place
from fitkit_core.uncertainty.linearization import linearize

_STATUSES = {Stop.SETTLED: Status.CONVERGED, Stop.STALLED: Status.LIMIT, Stop.BUDGET: Status.LIMIT}
_MOST_EXAMINED = 20_000
# Empirical: the multiple of what a selector allows from which an oscillation gets a warning.
_WARNED = 2.0
# Empirical: the share of its extent to which a drawing is exact.
_DRAWN_TO = 1e-3
_BULGING = (
    "The points look like a polyline's vertices, beside whose long edges a smooth curve bulges. "
    "To keep the edges, give tol= and polyline=True."
)
_DRAWING = (
    "The points look like a drawing's vertices, so its corners were kept. With polyline=True, tol "
    "holds along every edge."
)


@dataclass(frozen=True, eq=False)
class Certified:
    """The last trial and its status. A warning among the `notes` stands even if that is good."""

    trial: Trial
    status: Status
    notes: tuple[str, ...]


def certify(plan: Plan, trial: Trial) -> Certified:
    """The status, which is not good if the model's own values break a constraint."""
    found = _certified(plan, trial)
    if found.status.good and (broken := tuple(broken_constraints(plan.task, trial.shape))):
        return Certified(found.trial, Status.INACCURATE, (*found.notes, *broken))
    return found


def _certified(plan: Plan, trial: Trial) -> Certified:
    """The status: that of the last solve, unless an outer loop or a tolerance says less."""
    task, status, notes = plan.task, trial.outcome.verdict.status, tuple[str, ...]()
    if status.good and (trial.stop is not None or plan.selection.is_local):
        status = _STATUSES[trial.stop or Stop.SETTLED]
    if task.options.tol is not None:
        status, notes = _tolerance(plan, trial, task.options.tol)
    elif _is_plainly_polyline(task, trial):
        notes = (_BULGING,)
    if isinstance(task.norm, Likelihood):
        return _under_likelihood(plan, trial, status)
    is_ours = not all(map(is_fixed, task.requests)) or not task.is_t_given
    doubts = (_fold(task), _oscillation(task, trial, status) if is_ours else None)
    warnings = map(warning, filter(None, doubts))
    return Certified(trial, status, (*notes, *warnings, *check(task, trial)))


def _under_likelihood(plan: Plan, trial: Trial, status: Status) -> Certified:
    """The check sees the predictor, with the working residuals and their dispersion."""
    options, linearized = plan.task.options, linearize(plan.last_task(trial), trial.shape)
    data, residuals = linearized.working, linearized.residuals
    assert data is not None
    task = replace(plan.task, points=data.points - residuals, weights=data.weights)
    verdict = replace(trial.outcome.verdict, residuals=residuals)
    seen = replace(trial, outcome=replace(trial.outcome, verdict=verdict))
    notes = standing(trial.outcome.notes)
    if options.smooth in (None, "auto") and not (options.df or options.constraints):
        # Under separation, a penalty of our own choice is arbitrary.
        notes = tuple(warning(each) if each.topic is Topic.SEPARATION else each for each in notes)
    trial = replace(trial, outcome=replace(trial.outcome, notes=notes))
    return Certified(trial, status, (*data.notes, *check(task, seen, data.dispersion)))


def _is_plainly_polyline(task: Task, trial: Trial) -> bool:
    if task.t.ndim > 1 or task.is_t_given or task.freedom == task.points.shape[1]:
        return False
    tol = _DRAWN_TO * task.extent
    # Among noisy points, long steps to sharp turns are those to outliers.
    if len(task.t) > _MOST_EXAMINED or median_high(lengths(trial.residuals)) > tol:
        return False
    return Corridor.of(task, tol).is_drawing


def _fold(task: Task) -> str | None:
    """The first parameters are judged, since a surface can pleat to reach both sheets."""
    return (
        FOLDED if task.t.ndim == 2 and not task.is_t_given and folds(task.points, task.t) else None
    )


def _tolerance(plan: Plan, trial: Trial, tol: float) -> tuple[Status, tuple[str, ...]]:
    """Whether the tolerance holds at the points and, on a curve, between them."""
    task, promise, reached = plan.task, Promise(plan.task, tol), worst(trial, plan.task)
    whose = "every point" if plan.excluded is None else "all but the screened points"
    bar = task.options.error_bar
    asked = f"tol={tol / (bar or 1):g}"
    found = f"{whose} within {reached / (bar or 1):.6g}" + " times its least error bar" * bool(bar)
    if reached > promise.tol:
        note = f"{asked} is not met: the best fit found has {found}."
        return Status.LIMIT, (note,)
    if fault := promise.fault_between(trial):
        return Status.LIMIT, (f"The points are met, but {fault}",)
    status = Status.CONVERGED if trial.outcome.verdict.feasible else Status.INACCURATE
    notes = (f"{asked} is met: {found}.",)
    if task.options.polyline:
        return status, (*notes, "It holds both ways between the curve and the polyline.")
    is_outline = tol and trial.t.ndim == 1
    if is_outline and promise.corridor.is_drawing:
        return status, (*notes, _DRAWING)
    return status, notes


def _oscillation(task: Task, trial: Trial, status: Status) -> str | None:
    """A tolerance that a curve meets holds between the points too, and leaves no room for one."""
    if trial.t.ndim > 1:
        return _surface_swing(task, trial)
    if task.options.tol and status.good:
        return None
    sites = distinct(trial.space.axes[0].wrap(trial.t))
    noise = median_high(lengths(trial.residuals[:: len(trial.t) // _MOST_EXAMINED + 1]))
    ratios = oscillation(trial.shape, sites, 3 * noise, task.is_function)
    if largest(ratios) <= _WARNED:
        return None
    site = place(task, sites[ratios.argmax()])
    remedy = 'Leave out size= and basis=, or add smooth="auto"'
    if has(trial.space.basis, Piecewise) and not is_fixed(task.requests[0]):
        remedy = 'Add smooth="auto", give a smaller size='
    if task.options.tol:
        remedy = "Raise tol"
    elif task.options.tol == 0:
        remedy = 'Add constraints="no-overshoot", give a tol above 0'
    return f"The model swings wide of its points after {site}. {remedy}, or lower the degree."


def _surface_swing(task: Task, trial: Trial) -> str | None:
    fitted = task.points - trial.residuals
    if (site := wildest_place(trial.shape, trial.t, fitted, task.extent)) is None:
        return None
    remedy = 'Add smooth="auto"' if task.options.tol is None else "Raise tol"
    return (
        f"The model swings wide of its points near {place(task, site)}. {remedy}, or use a spline "
        "of lower degree."
    )
