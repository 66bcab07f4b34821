"""The part of `selecting` that is about searches."""

from fitkit_core.optimize.best_knots import best_knots
from fitkit_core.optimize.interpolation import interpolant
from fitkit_core.optimize.net_tolerance import leanest_net
from fitkit_core.optimize.tolerance import leanest_curve
from fitkit_core.splines import knots

__all__ = ["best_knots", "interpolant", "knots", "leanest_curve", "leanest_net"]
