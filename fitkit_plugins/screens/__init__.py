"""The built-in screens."""

from fitkit_core.plugin import Factories, hookimpl


@hookimpl
def fitkit_screens() -> Factories:
    return {}
