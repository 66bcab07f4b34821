"""The built-in constraints."""

from fitkit_core.plugin import Factories, hookimpl
from fitkit_plugins.constraints.overshoot import NoOvershoot
from fitkit_plugins.constraints.pins import Derivative, Ends, Tangent, Value
from fitkit_plugins.constraints.shapes import Bounds, Concave, Convex, Decreasing, Increasing

__all__ = [
    "Bounds",
    "Concave",
    "Convex",
    "Decreasing",
    "Derivative",
    "Ends",
    "Increasing",
    "NoOvershoot",
    "Tangent",
    "Value",
]


@hookimpl
def fitkit_constraints() -> Factories:
    return {
        "ends": Ends,
        "value": Value,
        "derivative": Derivative,
        "tangent": Tangent,
        "increasing": Increasing,
        "decreasing": Decreasing,
        "convex": Convex,
        "concave": Concave,
        "bounds": Bounds,
        "no-overshoot": NoOvershoot,
    }
