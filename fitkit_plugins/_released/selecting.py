"""Released names of `fitkit_core.toolkit.selecting`."""

import numpy as np

from fitkit_core.convex.losses import is_symmetric
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.optimize.fitting import of_errors
from fitkit_core.parts.protocols import Calibrated
from fitkit_core.splines.oscillation import oscillation
from fitkit_core.splines.shape import sample_parameters
from fitkit_plugins._released.searches import (
    best_knots,
    interpolant,
    knots,
    leanest_curve,
    leanest_net,
)
from fitkit_plugins._released.smoothing import (
    HELD,
    LOOSE,
    MOST_CONTROL_POINTS,
    Limits,
    across,
    amplification,
    check_held,
    exchange_rate,
    is_gridded,
    is_held,
    is_lined,
    ladder,
    sampled,
    settle_smoothing,
    smooth_by_reml,
    smooth_unit,
    space_of,
    surrogate,
    unjoined,
)

__all__ = [
    "HELD",
    "LOOSE",
    "MOST_CONTROL_POINTS",
    "Calibrated",
    "Distance",
    "Limits",
    "across",
    "amplification",
    "best_knots",
    "check_held",
    "exchange_rate",
    "interpolant",
    "is_gridded",
    "is_held",
    "is_lined",
    "is_symmetric",
    "knots",
    "ladder",
    "leanest_curve",
    "leanest_net",
    "of_errors",
    "oscillation",
    "resolution",
    "sample_parameters",
    "sampled",
    "settle_smoothing",
    "smooth_by_reml",
    "smooth_unit",
    "space_of",
    "surrogate",
    "unjoined",
]


def resolution(points: FloatArray, fewest_steps: int = 8) -> float:
    """The step to which (n, d) points were rounded, if so many steps show it; or else 0."""
    centre, steps = len(points) // 2, []
    for column in points[max(centre - 2500, 0) : centre + 2500].T:
        gaps = np.diff(np.unique(column))
        if len(gaps):
            multiples = gaps / gaps.min()
            # Values that never repeat, as in a ramp, or a handful of levels, are not rounded.
            is_rounded = fewest_steps <= len(gaps) < 0.9 * len(column)
            if not is_rounded or np.abs(multiples - multiples.round()).max() > 1e-3:
                return 0.0
            steps.append(float(gaps.min()))
    return min(steps, default=0.0)
