"""Released names of `fitkit_core.toolkit.paths`."""

from fitkit_core.linalg.groups import in_like_units, spreads
from fitkit_core.pipeline.folds import FOLDED, folds
from fitkit_core.splines.oscillation import from_segments
from fitkit_plugins._shared.neighbourhoods import isolated
from fitkit_plugins._shared.paths import running_sum, spans, stretches, take, typical, units
from fitkit_plugins._shared.tracing.principal_curve import Trace, trace
