"""Where the native iterations start, how far they step, and when they are done."""

import numpy as np

from fitkit_core.linalg.arrays import inner, middle
from fitkit_core.plugin import FloatArray
from fitkit_plugins.solvers.native.program import Iterate

# The share of the way to a cone's boundary that a step may go.
TO_BOUNDARY = 0.99
# In place of a mu to aim at.
PREDICTOR = -1.0
# Empirical: what repairing the duals afterwards costs the proof, as a multiple of their residual.
REPAIR_COST = 10
# The most that a constraint may be missed by, where the residuals are about 1.
UNMET = 2e-9
# Next to gross outliers the other residuals are resolved down to this share of the objective.
FINEST_SHARE = 1e-5
# Iterations without a better iterate, once the proof is within the error, after which rounding
# is taken to have won.
PATIENCE, NEARLY_PROVEN = 6, 1e-4
# Empirical: a sum of up to so many typical distances a point is not ruled by its outliers.
_TYPICAL_SUM = 10


def first_mu(sizes: FloatArray) -> float:
    """Where on the central path of the sum of these lengths to begin. Empirical."""
    return 2 * (middle(sizes) + 0.1 * float(np.add.reduce(sizes)) / len(sizes)) or 1.0


def first_bounds(sizes: FloatArray) -> tuple[FloatArray, float]:
    """Bounds on these lengths that lie on the central path of their sum, and its mu there."""
    mu = first_mu(sizes)
    return mu / 2 + np.hypot(mu / 2, sizes), mu


def step_lengths(
    crowding: list[tuple[float, float]], share: float, is_tied: bool
) -> tuple[float, float]:
    """The primal and dual step lengths, from how often over each family would reach its edge."""
    primal, dual = (share / max(*side, share) for side in zip(*crowding, strict=True))
    return (min(primal, dual),) * 2 if is_tied else (primal, dual)


def centring(iterate: Iterate, step: Iterate, primal: float, dual: float) -> float:
    """The mu to aim at, after a predictor of these lengths (Mehrotra, 1992)."""
    predicted = sum(
        inner(slack + primal * step.slacks[f], iterate.duals[f] + dual * step.duals[f])
        for f, slack in iterate.slacks.items()
    )
    return iterate.mu * min(predicted / iterate.gap, 1.0) ** 3


def resolution(typical: float, weight: float, objective: float) -> float:
    """The share of the tolerance to aim at, for a `typical` distance and a total `weight`.

    Outliers can make up so much of a sum that its relative gap says little of the other points.
    """
    return min(max(_TYPICAL_SUM * typical * weight / objective, FINEST_SHARE), 1.0)
