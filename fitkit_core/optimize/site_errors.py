"""A function whose sites have errors too (Deming 1943; York 1966; Boggs, Byrd and Schnabel 1987).

A point (x, y) is as far from the graph as it is from its foot s, in standard errors of both. With
the graph replaced by its tangent there, that is the distance of y - f'(s) (x - s) from f(s) under
the covariance C + f' sigma_x^2 f'^T. So each Gauss-Newton step is a Problem, in any norm.
"""

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core import progress
from fitkit_core.inputs.error_bars import inverse_roots
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.optimize.descent import exact_floor, flat
from fitkit_core.optimize.standard_errors import nearest_feet, tangents
from fitkit_core.optimize.task import Stop, Task, Trial
from fitkit_core.splines.shape import Shape

_MOST_STEPS, _HALVINGS = 200, 12
# The fit has settled when a step moves no point by more than this many standard errors, or, once
# the early steps are over, gains less than this share.
_STILL, _EARLY_STEPS, _LATE_GAIN = 1e-10, 30, 1e-7


@dataclass(frozen=True, eq=False)
class _Tangent:
    """A shape, the task of its tangents at the feet, and the objective with the penalty."""

    shape: Shape
    task: Task
    residuals: FloatArray
    objective: float
    total: float


def fit_with_site_errors(task: Task, site_errors: FloatArray, first: Trial) -> tuple[Task, Trial]:
    """The task of the last tangents, and the fit. Its objective never rises."""
    assert task.frames is not None
    space, colouring = first.space, np.linalg.inv(task.frames)
    sites, covariances = task.t.reshape(site_errors.shape), colouring @ colouring
    limits = np.full(sites.shape, -np.inf), np.full(sites.shape, np.inf)
    anchors, penalty = task.anchors or (task.t, task.points), task.penalty(space)

    def tangent(coefficients: FloatArray, feet: FloatArray) -> _Tangent:
        shape = Shape(space, coefficients)
        feet = nearest_feet(shape, task, feet.reshape(sites.shape), limits, site_errors)
        slopes = tangents(shape, feet)
        points = np.asfortranarray(task.points - np.einsum("nda,na->nd", slopes, sites - feet))
        spread = slopes * site_errors[:, None, :]
        frames = inverse_roots(covariances + spread @ spread.swapaxes(1, 2))
        linear = replace(task, points=points, t=flat(feet), frames=frames, anchors=anchors)
        residuals = np.einsum("nab,nb->na", frames, shape.offsets(feet, points))
        objective = task.norm.value(residuals, task.weights)
        total = objective + (penalty.value(coefficients) if penalty else 0.0)
        return _Tangent(shape, linear, residuals, objective, total)

    here, stop = tangent(first.outcome.coefficients, sites), Stop.BUDGET
    history = [here.total]
    for step in range(_MOST_STEPS):
        progress.report(f"errors of the sites, step {step + 1}")
        before, values = here, here.shape.coefficients
        solved = here.task.solve(space, here.task.t, values)
        for share in 0.5 ** np.arange(_HALVINGS):
            found = tangent(values + share * (solved.shape.coefficients - values), here.task.t)
            # Close to the optimum a gain is lost in rounding, while the step is still right.
            if found.total <= here.total * (1 + 1e-13):
                here = found
                break
        history.append(min(here.total, history[-1]))
        is_late = step > _EARLY_STEPS and before.total - here.total <= _LATE_GAIN * here.total
        if is_late or np.abs(here.residuals - before.residuals).max() <= _STILL:
            promised = before.total - solved.total
            is_stuck = here is before and promised > 1e-2 * here.total + exact_floor(task)
            stop = Stop.STALLED if is_stuck else Stop.SETTLED
            break
    # The proof of the last step is about tangents, and bounds nothing here.
    verdict = replace(
        solved.outcome.verdict,
        residuals=here.residuals,
        objective=here.objective,
        penalty=here.total - here.objective,
        lower_bound=None,
        gap=None,
        dual=None,
    )
    outcome = replace(solved.outcome, coefficients=here.shape.coefficients, verdict=verdict)
    notes = () if stop is Stop.SETTLED else ("The feet of the points have not settled.",)
    return here.task, Trial(space, task.t, outcome, len(history) - 1, tuple(history), notes, stop)
