"""The built-in parameterizations."""

from fitkit_core.plugin import Factories, hookimpl
from fitkit_plugins.parameterizations.auto import Auto
from fitkit_plugins.parameterizations.classical import Centripetal, Chord, Uniform
from fitkit_plugins.parameterizations.cloud import Cloud
from fitkit_plugins.parameterizations.cylinder import Cylinder
from fitkit_plugins.parameterizations.grid import Grid
from fitkit_plugins.parameterizations.mesh import Mesh
from fitkit_plugins.parameterizations.plane import Plane
from fitkit_plugins.parameterizations.robust import Robust
from fitkit_plugins.parameterizations.sections import Sections

__all__ = [
    "Auto",
    "Centripetal",
    "Chord",
    "Cloud",
    "Cylinder",
    "Grid",
    "Mesh",
    "Plane",
    "Robust",
    "Sections",
    "Uniform",
]


@hookimpl
def fitkit_parameterizations() -> Factories:
    return {
        "auto": Auto,
        "uniform": Uniform,
        "chord": Chord,
        "centripetal": Centripetal,
        "robust": Robust,
        "cloud": Cloud,
        "grid": Grid,
        "mesh": Mesh,
        "plane": Plane,
        "sections": Sections,
        "cylinder": Cylinder,
    }
