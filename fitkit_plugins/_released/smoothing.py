"""The part of `selecting` that is about smoothing."""

from collections.abc import Iterator
from dataclasses import replace

from fitkit_core.optimize.nets import unjoined
from fitkit_core.optimize.smoothing import (
    exchange_rate,
    settle_smoothing,
    smooth_by_reml,
    smooth_unit,
)
from fitkit_core.optimize.support import LOOSE, amplification, sampled
from fitkit_core.optimize.support import STABLE as HELD
from fitkit_core.optimize.support import check_determined as check_held
from fitkit_core.optimize.support import is_stable as is_held
from fitkit_core.optimize.surrogate import surrogate
from fitkit_core.plugin import Space, Task
from fitkit_plugins._shared.sizes import (
    MOST_ALONG_AXIS,
    Limits,
    growing_spaces,
    is_gridded,
    is_lined,
    space_of,
)
from fitkit_plugins.selectors.validated.candidates import across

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

MOST_CONTROL_POINTS = MOST_ALONG_AXIS[1]


def ladder(task: Task) -> Iterator[Space]:
    """A curve's spaces at growing sizes, whatever size was asked for."""
    return growing_spaces(replace(task, requests=(replace(task.requests[0], size=None),)))
