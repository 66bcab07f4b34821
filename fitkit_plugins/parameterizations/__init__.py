"""The built-in parameterizations."""

from fitkit_core.hooks import Factories, hookimpl
from fitkit_plugins.parameterizations.classical import Centripetal, Chord, Uniform

__all__ = ["Centripetal", "Chord", "Uniform"]


@hookimpl
def fitkit_parameterizations() -> Factories:
    return {"auto": Chord, "uniform": Uniform, "chord": Chord, "centripetal": Centripetal}
