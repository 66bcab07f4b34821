"""The optimum of a surface's own norm among the fits that keep `tol`.

A minimax fit may use all of the tolerance everywhere, so that a flat floor waves. Here the
tolerance is a constraint on each distance instead. It is imposed by cutting planes (Kelley 1960),
at the points that come near it.
"""

from dataclasses import replace

import numpy as np

from fitkit_core.convex.problem import LinearConstraints
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.pipeline.tolerance.check import misses, worst
from fitkit_core.pipeline.tolerance.corridor import AIM, planes

# Empirical: the most rounds, and the share of the limit from which a point gets a plane.
_ROUNDS, _NEAR = 6, 0.6
_HALVINGS = 30


def bounded(task: Task, limit: float, free: Trial, minimax: Trial) -> FloatArray:
    """Its coefficients, given the `free` optimum and a `minimax` fit that is within the limit."""
    problem, trial = task.problem(minimax.space, task.t), free
    aim = max(AIM * limit, (worst(minimax, task) + limit) / 2)
    radii = aim * (np.ones(len(task.t)) if task.allowances is None else task.allowances)

    def cuts(residuals: FloatArray) -> LinearConstraints | None:
        rows = np.flatnonzero(misses(residuals, task) > _NEAR * limit)
        if not len(rows):
            return None
        return planes(problem.design.take(rows), -residuals[rows], task.points[rows], radii[rows])

    rows = LinearConstraints.stack([problem.constraints, cuts(minimax.residuals)])
    for _ in range(_ROUNDS):
        if worst(trial, task) <= limit:
            return trial.outcome.coefficients
        rows = LinearConstraints.stack([rows, cuts(trial.residuals)])
        trial = task.solve_posed(minimax.space, task.t, replace(problem, constraints=rows))
    # Distances are convex, so a step towards the minimax fit mends what the planes let through.
    short, enough = 0.0, 1.0
    for _ in range(_HALVINGS):
        share = (short + enough) / 2
        residuals = trial.residuals + share * (minimax.residuals - trial.residuals)
        is_within = misses(residuals, task).max() <= (aim + 9 * limit) / 10
        short, enough = (short, share) if is_within else (share, enough)
    return (1 - enough) * trial.outcome.coefficients + enough * minimax.outcome.coefficients
