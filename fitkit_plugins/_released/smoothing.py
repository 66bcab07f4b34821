"""The part of `selecting` that is about smoothing."""

from fitkit_core.optimize.net_support import (
    HELD,
    LOOSE,
    Limits,
    amplification,
    check_held,
    is_held,
    sampled,
)
from fitkit_core.optimize.nets import is_gridded, is_lined, space_of, unjoined
from fitkit_core.optimize.smoothing import (
    exchange_rate,
    settle_smoothing,
    smooth_by_reml,
    smooth_unit,
)
from fitkit_core.optimize.surrogate import MOST_CONTROL_POINTS, across, ladder, surrogate

__all__ = [
    "HELD",
    "LOOSE",
    "MOST_CONTROL_POINTS",
    "Limits",
    "across",
    "amplification",
    "check_held",
    "exchange_rate",
    "is_gridded",
    "is_held",
    "is_lined",
    "ladder",
    "sampled",
    "settle_smoothing",
    "smooth_by_reml",
    "smooth_unit",
    "space_of",
    "surrogate",
    "unjoined",
]
