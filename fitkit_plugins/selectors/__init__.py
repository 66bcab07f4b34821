"""The built-in selectors."""

from fitkit_core.plugin import Factories, hookimpl
from fitkit_plugins.selectors.arcs import Arcs
from fitkit_plugins.selectors.auto import Auto
from fitkit_plugins.selectors.fixed import Fixed
from fitkit_plugins.selectors.free_knots import FreeKnots
from fitkit_plugins.selectors.interpolating import Interpolating
from fitkit_plugins.selectors.tolerance import Tolerance
from fitkit_plugins.selectors.validated import Validated

__all__ = ["Arcs", "Auto", "Fixed", "FreeKnots", "Interpolating", "Tolerance", "Validated"]


@hookimpl
def fitkit_selectors() -> Factories:
    return {
        "auto": Auto,
        "fixed": Fixed,
        "validated": Validated,
        "tolerance": Tolerance,
        "interpolating": Interpolating,
        "free-knots": FreeKnots,
        "arcs": Arcs,
    }
