"""Newton's method for a likelihood: each step is the least-squares fit of the working data."""

from dataclasses import replace

import numpy as np

from fitkit_core.convex.likelihood import total_deviance
from fitkit_core.convex.problem import deviance_rounding, objective_at, quadratic_model
from fitkit_core.plugin import FitError, FloatArray, Likelihood, Problem, Solution
from fitkit_core.progress import report
from fitkit_plugins.solvers.native.limited_step import limited_step
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rows import Rows

# Armijo's rule: a step must bring this share of the gain that it promises.
_SUFFICIENT, _HALVINGS = 1e-4, 60
# The share of the objective below which its rounding may hide a gain.
_HIDDEN = 1e-12
# The gain at which to stop, over the square of the gap. It leaves room for the proof where
# outcomes are separated, and the last steps are still long.
_ENOUGH = 10.0
# The share of what counts as a perfect fit that is aimed for. Far below, a step is singular.
_MARGIN = 0.1


def minimise_deviance(problem: Problem, norm: Likelihood, limit: int) -> Solution:
    """Descend until a step gains next to nothing, or for so many steps."""
    here = _start(problem, norm)
    history, rounding = [problem.value(here)], _MARGIN * deviance_rounding(problem, norm)
    while True:
        report(f"IRLS, pass {len(history)}")
        step, multipliers, gain = _step(quadratic_model(problem, here), here)
        value, length = history[-1], 1.0
        for _ in range(_HALVINGS):
            reached = problem.value(here + length * step)
            if reached <= value * (1 + _HIDDEN) + rounding - _SUFFICIENT * length * gain:
                here = here + length * step
                history.append(reached)
                break
            length /= 2
        enough = max(_ENOUGH * problem.gap**2, _HIDDEN) * objective_at(problem, here)
        is_done = gain <= enough or history[-1] <= rounding or history[-1] >= value
        if is_done or len(history) > limit:
            return Solution(here, None, multipliers, len(history), tuple(history), not is_done)


def _start(problem: Problem, norm: Likelihood) -> FloatArray:
    """The best of some feasible models. A fit of the data's links may overflow between them."""
    first, y, guess = quadratic_model(problem), problem.points[:, 0], problem.start
    level = np.full_like(y, np.average(first.points[:, 0], weights=first.weights))
    if guess is not None and objective_at(problem, guess) <= total_deviance(
        norm, y, problem.weights, level
    ):
        if problem.constraints is None:
            return guess
        models = [quadratic_model(problem, guess)]
    else:
        even = problem.weights * (first.weights.sum() / problem.weights.sum())
        models = [first, replace(first, points=level[:, None], weights=even)]
    found = [model.least_squares.coefficients for model in models]
    if problem.has_inequalities:
        found = [each + _step(model, each)[0] for model, each in zip(models, found, strict=True)]
    if not np.isfinite(problem.value(best := min(found, key=problem.value))):
        raise FitError("The deviance overflows at every first guess. Check the constraints.")
    return best


def _step(model: Problem, here: FloatArray) -> tuple[FloatArray, FloatArray | None, float]:
    """The step to the model's minimum, the inequalities' multipliers, and the gain."""
    if not model.has_inequalities:
        found = model.least_squares.step_from(here)
        return found.change, None, found.energy
    squares = Quadratic.of_penalty(model).with_squares(model, 1.0).seen_from(here)
    limited = limited_step(squares, here, Rows(model.constraints), model, 1)
    step = limited.coefficients
    return step, limited.multipliers, max(-squares.value(step), 0.0)
