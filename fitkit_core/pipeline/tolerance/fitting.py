"""The fit under `tol` in a given space."""

from dataclasses import replace

import numpy as np

from fitkit_core import progress
from fitkit_core.convex.forms import Total
from fitkit_core.convex.pilot import Plain
from fitkit_core.errors import FitError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import FloatArray, lengths
from fitkit_core.linalg.ordering import distinct
from fitkit_core.optimize.driver import calibrated, fit_in
from fitkit_core.optimize.orthogonal import on_feet
from fitkit_core.optimize.smoothing import settle_smoothing
from fitkit_core.optimize.surrogate import ladder
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.parts import registry
from fitkit_core.pipeline.tolerance.corridor import Corridor
from fitkit_core.pipeline.tolerance.crossings import new_crossings
from fitkit_core.splines.shape import Shape, sample_parameters
from fitkit_core.splines.space import Space
from fitkit_core.splines.support import is_supported


def worst(trial: Trial) -> float:
    """The largest distance."""
    return float(lengths(trial.residuals).max())


def minimax_task(task: Task) -> Task:
    """The task in unweighted linf, on a solver that takes it."""
    options = replace(task.options, solver=registry.create(registry.Kind.SOLVER, "auto"))
    return replace(task, norm=Plain(Total.MAX), weights=np.ones(len(task.points)), options=options)


def fit_minimax(minimax: Task, space: Space, t: FloatArray) -> Trial:
    """The minimax fit in a space, with its smoothing, weights and feet."""
    progress.report(f"minimax fit of {space.size} control points")
    prepared, notes = settle_smoothing(minimax, space, t)
    return fit_in(prepared, space, t).after(*notes)


def within_tolerance(task: Task, lean: Trial) -> Trial:
    """The optimum of the caller's norm in the space of the minimax fit, if that keeps the
    tolerance too; and else the minimax fit.
    """
    assert task.options.tol is not None
    corridor = Corridor.of(task, task.options.tol) if task.t.ndim == 1 else None

    def keeps_corridor(trial: Trial) -> bool:
        return corridor is None or is_confined(
            corridor, trial.shape, trial.t, task.options.tol or 0
        )

    if task.distance is not Distance.PARAMETRIC:
        # A foot that slides takes a part of the curve from one chord to the next.
        slid = on_feet(task.points, lean)
        lean = slid if keeps_corridor(slid) or not keeps_corridor(lean) else lean
    t = lean.t
    # Pseudo-observations may have determined control points that the data alone do not.
    is_held = t.ndim > 1 or bool(task.smoothing) or is_supported(lean.space, distinct(t))
    fixed = replace(
        task, distance=Distance.PARAMETRIC, t=t, anchors=task.anchors or (task.t, task.points)
    )
    space = lean.space if is_held else next(ladder(fixed))
    norm, notes = calibrated(fixed, space, t, fixed.problem(space, t))
    fixed, limit = replace(fixed, norm=norm), max(task.options.tol, worst(lean) * (1 + 1e-6))
    own = _own_optimum(fixed, lean, limit) if is_held else None
    trial = own.after(*notes) if own and keeps_corridor(own) else _in_own_norm(fixed, lean)
    return replace(trial, history=(trial.outcome.verdict.objective,))


def _in_own_norm(task: Task, lean: Trial) -> Trial:
    """The minimax fit, measured at all the points in the task's norm, where it proves nothing."""
    residuals = lean.shape.offsets(task.t, task.points)
    verdict = replace(lean.outcome.verdict, lower_bound=None, gap=None, dual=None)
    verdict = verdict.at(residuals, task.norm.value(residuals, task.weights), verdict.penalty)
    note = f"This is the minimax fit: the {registry.name_of(task.norm)} one would break tol."
    outcome = replace(lean.outcome, verdict=verdict)
    return replace(lean, t=task.t, outcome=outcome, notes=(*lean.notes, note))


def _own_optimum(task: Task, lean: Trial, limit: float) -> Trial | None:
    """The optimum of the task's norm, if it keeps the limit and stays near the minimax fit."""
    try:
        own = task.solve(lean.space, task.t)
    except FitError:
        return None
    if not own.is_confirmed or worst(own) > limit:
        return None
    apart = Shape(lean.space, own.outcome.coefficients - lean.outcome.coefficients)
    return own if lengths(apart.at(sample_parameters(lean.space, 3))).max() <= 4 * limit else None


def is_confined(corridor: Corridor, shape: Shape, t: FloatArray, tol: float) -> bool:
    """Whether the model keeps the corridor, and has no crossing that the data lack."""
    return not (len(corridor.breaches(shape, t)[0]) or len(new_crossings(corridor, shape, t, tol)))
