"""Released names of `fitkit_core.toolkit.paths`."""

from fitkit_core.geometry.folds import FOLDED, folds
from fitkit_core.geometry.neighbourhoods import in_like_units, isolated, spreads
from fitkit_core.geometry.paths import running_sum, spans, stretches, take, typical, units
from fitkit_core.geometry.principal_curve import Trace, trace
from fitkit_core.splines.oscillation import from_segments

__all__ = [
    "FOLDED",
    "Trace",
    "folds",
    "from_segments",
    "in_like_units",
    "isolated",
    "running_sum",
    "spans",
    "spreads",
    "stretches",
    "take",
    "trace",
    "typical",
    "units",
]
