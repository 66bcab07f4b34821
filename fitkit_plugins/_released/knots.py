"""The released module `fitkit_core.toolkit.selecting.knots`."""

from fitkit_core.splines.knots import (
    is_fixed,
    may_move_knots,
    multiplicities,
    span_middles,
    span_of,
    wants_optimal_knots,
    with_knots,
)
from fitkit_plugins.selectors.knot_editor import lowest_apart as spread_out
from fitkit_plugins.selectors.knot_editor import (
    removal_costs,
    splitting_knots,
    without_knots,
)
