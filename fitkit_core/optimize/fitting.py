"""The fit in a chosen space: the norm's scale, then the NURBS weights and the feet in turns."""

from dataclasses import replace
from math import prod

import numpy as np

from fitkit_core import progress
from fitkit_core.convex.contradiction import check_consistent
from fitkit_core.convex.losses import estimate_notes, floored
from fitkit_core.convex.problem import OPTIMAL_GAP, Problem, with_norm
from fitkit_core.errors import FitError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray, lengths, rounding_error
from fitkit_core.noise import Noise
from fitkit_core.optimize.feet import flat
from fitkit_core.optimize.foot_model import STEP_GAP, is_reweighted
from fitkit_core.optimize.foot_step import model_of_feet
from fitkit_core.optimize.orthogonal import continued, fit_orthogonal, oscillates, rough_feet
from fitkit_core.optimize.surrogate import least_squares, surrogate
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.optimize.weights import fit_rational, unweighted, with_equal_weights
from fitkit_core.parts.protocols import Calibrated, Norm, Rational, has
from fitkit_core.splines.joins import joins
from fitkit_core.splines.shape import sample_parameters
from fitkit_core.splines.space import Space

# Empirical: weights and feet take turns this often at most, while a turn gains this share.
_TURNS, _WORTH_A_TURN = 6, 1e-2
# Under a penalty, each step of a surface's weights takes about a hundred bending energies.
_MOST_SMOOTHED_WEIGHTS = 25
# Empirical: weights that move a surface by this many times its worst miss have made a spike.
_SPIKE = 4.0


def fit_in(
    task: Task,
    space: Space,
    t: FloatArray,
    errors: FloatArray | None = None,
    problem: Problem | None = None,
) -> Trial:
    """Run a whole fit in a given space, including foot points and NURBS weights.

    Parameters
    ----------
    task : Task
        The data and the options.
    space : Space
        The basis functions.
    t : ndarray of shape (n,) or (n, 2)
        The parameters to start from.
    errors : ndarray of shape (k, d), optional
        Cross-validation residuals, from which a robust loss takes its scale.
    problem : Problem, optional
        The result of `task.problem(space, t)`, if it is known already.

    Returns
    -------
    Trial
        The best model found.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.testing import make_task
    >>> from fitkit_core.toolkit.selecting import fit_in
    >>> x = np.linspace(0, 1, 50)
    >>> task = make_task(fit_function, x, np.sin(6 * x))
    >>> print(np.abs(fit_in(task, task.space(12), task.t).residuals).max() < 0.01)
    True
    """
    return fit_towards(0.0, task, space, t, errors, problem)


def fit_towards(
    goal: float,
    task: Task,
    space: Space,
    t: FloatArray,
    errors: FloatArray | None = None,
    problem: Problem | None = None,
) -> Trial:
    """As `fit_in`, but a NURBS stops at a goal for the norm, or once it gains too slowly."""
    progress.report("solving")
    problem = problem or task.problem(space, t)
    norm, notes = calibrated(task, space, t, problem, errors)
    task = task if norm is task.norm else replace(task, norm=norm)
    only_starts = task.distance is not Distance.PARAMETRIC and not has(space.basis, Rational)
    if only_starts and is_reweighted(task, space):
        problem = replace(problem, gap=STEP_GAP)
    # An unchanged problem keeps what it has factorised.
    plain = task.solve_posed(
        space, t, problem if norm is problem.norm else with_norm(problem, norm)
    )
    if not has(space.basis, Rational):
        return _with_feet(task, plain).after(*notes)
    if reason := _no_use_for_weights(task, space, space.basis):
        return unweighted(_with_feet(task, plain), reason).after(*notes)
    return _with_weights(task, plain, space.basis, goal).after(*notes)


def calibrated(
    task: Task, space: Space, t: FloatArray, problem: Problem, errors: FloatArray | None = None
) -> tuple[Norm, tuple[str, ...]]:
    """The norm with nothing left to estimate, so that the objective is fixed; and a note."""
    given = task.norm
    if not has(given, Calibrated):
        return task.norm, ()
    if errors is not None:
        problem = of_errors(errors, task.norm)
    elif task.distance is not Distance.PARAMETRIC:
        # Poor first parameters would pass for noise.
        cheap = replace(surrogate(task), smoothing=task.smoothing)
        model = model_of_feet(cheap, space)
        feet = rough_feet(model, least_squares(cheap, space, t), t, steps=3, gain=1e-2).t
        problem = task.problem(space, flat(feet))
    try:
        norm = given.calibrated(problem)
    except FitError:
        check_consistent(problem, space, joins(space, problem.dimension))
        raise
    noise = Noise(task.points, task.weights, task.t if task.is_t_given else None)
    norm = floored(task.norm, norm, lambda: noise.least_level)
    return norm, estimate_notes(task.norm, norm)


def of_errors(errors: FloatArray, norm: Norm) -> Problem:
    """The problem of fitting a constant to (n, d) errors, from which a norm estimates its scale."""
    ones = np.ones(len(errors))
    return Problem(Design.dense(ones[:, None]), np.asfortranarray(errors), ones, norm)


def _with_feet(task: Task, trial: Trial) -> Trial:
    return trial if task.distance is Distance.PARAMETRIC else fit_orthogonal(task, trial)


def _no_use_for_weights(task: Task, space: Space, basis: Rational) -> str | None:
    if not task.smoothing or basis.keeps_weights:
        return None
    if len(space.axes) == 1:
        return None if task.options.smooth else "Weights would undo the penalty that was chosen"
    if basis.refines_weights and prod(space.shape) > _MOST_SMOOTHED_WEIGHTS:
        return f"A smoothed surface has its weights refined up to {_MOST_SMOOTHED_WEIGHTS} only"
    return None


def _with_weights(task: Task, plain: Trial, basis: Rational, goal: float) -> Trial:
    weighted = fit_rational(task, plain, goal)
    if basis.keeps_weights:
        return _with_feet(task, weighted)
    if plain.t.ndim > 1:
        if _has_spike(task, plain, weighted):
            weighted = unweighted(
                plain, "The best weights make the surface swing between the points"
            )
        return _with_feet(task, weighted)
    if task.distance is Distance.PARAMETRIC:
        return weighted
    trial = fit_orthogonal(task, weighted, goal)
    # Weights that were fitted to poor first parameters can hold the feet back.
    equal = replace(fit_orthogonal(task, plain, goal), space=with_equal_weights(plain.space))
    if _is_no_gain(equal.total, trial.total) or oscillates(task, trial):
        trial = equal
    for left in reversed(range(_TURNS if basis.refines_weights else 0)):
        before = trial.history[-1]
        # A turn that earns another needs no restart, since that turn is one.
        enough = (1 - _WORTH_A_TURN) * before if left else 0.0
        following = fit_orthogonal(task, fit_rational(task, trial, goal), goal, enough)
        after = following.history[-1]
        if _is_no_gain(before, after) or oscillates(task, following):
            break
        history = continued(trial.history, following.history)
        iterations = trial.iterations + following.iterations
        trial = replace(following, history=history, iterations=iterations)
        if after > (1 - _WORTH_A_TURN) * before:
            break
    return trial


def _is_no_gain(before: float, after: float) -> bool:
    """Within the accuracy of a solve, the simpler or earlier model stays."""
    return after >= (1 - OPTIMAL_GAP) * before


def _has_spike(task: Task, plain: Trial, weighted: Trial) -> bool:
    sites = sample_parameters(plain.space, 4)
    moved = lengths(weighted.shape.offsets(sites, plain.shape.at(sites))).max()
    return bool(moved > _SPIKE * (lengths(plain.residuals).max() + rounding_error(task.points)))
