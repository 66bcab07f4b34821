"""Measures of points in order, and of the neighbours of points in no order."""

from fitkit_core.geometry.neighbourhoods import isolated, spreads
from fitkit_core.geometry.paths import running_sum, spans, take, typical, units
from fitkit_core.splines.oscillation import from_segments

__all__ = [
    "from_segments",
    "isolated",
    "running_sum",
    "spans",
    "spreads",
    "take",
    "typical",
    "units",
]
