"""The part of `selecting` that is about searches."""

from fitkit_plugins._released import knots
from fitkit_plugins.selectors.free_knots.placing import best_knots
from fitkit_plugins.selectors.interpolation import interpolant
from fitkit_plugins.selectors.tolerance.curves import leanest_curve
from fitkit_plugins.selectors.tolerance.nets import leanest_net

__all__ = ["best_knots", "interpolant", "knots", "leanest_curve", "leanest_net"]
