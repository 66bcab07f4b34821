"""Where the native iterations start, and when they are done."""

import numpy as np

from fitkit_core.linalg.arrays import median_high
from fitkit_core.plugin import FloatArray

# Empirical: what repairing the duals afterwards costs the proof, as a multiple of their residual.
REPAIR_COST = 10
# The most that a constraint may be missed by, where the residuals are about 1.
UNMET = 2e-9
# Next to gross outliers the other residuals are resolved down to this share of the objective.
FINEST_SHARE = 1e-5
# Empirical: a sum of up to so many typical distances a point is not ruled by its outliers.
_TYPICAL_SUM = 10


def first_mu(sizes: FloatArray) -> float:
    """Where on the central path of the sum of these lengths to begin. Empirical."""
    return 2 * (median_high(sizes) + 0.1 * float(np.add.reduce(sizes)) / len(sizes)) or 1.0


def first_bounds(sizes: FloatArray) -> tuple[FloatArray, float]:
    """Bounds on these lengths that lie on the central path of their sum, and its mu there."""
    mu = first_mu(sizes)
    return mu / 2 + np.hypot(mu / 2, sizes), mu


def resolution(bulk: float, objective: float) -> float:
    """The share of the tolerance to aim at, if typical distances would add up to `bulk`.

    Outliers can make up so much of a sum that its relative gap says little of the other points.
    """
    return min(max(_TYPICAL_SUM * bulk / objective, FINEST_SHARE), 1.0)
