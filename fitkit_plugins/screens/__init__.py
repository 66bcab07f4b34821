"""The built-in screens."""

from fitkit_core.plugin import Factories, hookimpl
from fitkit_plugins.screens.auto import Auto, Neighbours, Nothing

__all__ = ["Auto", "Neighbours", "Nothing"]


@hookimpl
def fitkit_screens() -> Factories:
    return {"auto": Auto, "neighbours": Neighbours, "none": Nothing}
