"""Released names of `fitkit_core.toolkit.selecting`."""

from fitkit_core.convex.losses import is_symmetric
from fitkit_core.inputs.options import Distance
from fitkit_core.optimize.fitting import of_errors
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
from fitkit_core.parts.protocols import Calibrated
from fitkit_core.splines.oscillation import oscillation
from fitkit_core.splines.shape import sample_parameters
from fitkit_plugins._released import knots
from fitkit_plugins._released.searches import (
    MOST_CONTROL_POINTS,
    interpolant,
    ladder,
    leanest_curve,
    resolution,
)
from fitkit_plugins._shared.sizes import Limits, is_gridded, is_lined, space_of
from fitkit_plugins.selectors.free_knots.placing import best_knots
from fitkit_plugins.selectors.tolerance.nets import leanest_net
from fitkit_plugins.selectors.validated.candidates import across
