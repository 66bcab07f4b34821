"""The built-in families: the geometric elements."""

from fitkit_core.plugin import Factories, hookimpl
from fitkit_plugins.families.axial import Cone, Cylinder
from fitkit_plugins.families.flat import Line, Plane
from fitkit_plugins.families.revolution import Revolution
from fitkit_plugins.families.round import Circle, Sphere


@hookimpl
def fitkit_families() -> Factories:
    return {
        "line": Line,
        "plane": Plane,
        "circle": Circle,
        "sphere": Sphere,
        "cylinder": Cylinder,
        "cone": Cone,
        "revolution": Revolution,
    }
