"""The built-in selectors."""

from fitkit_core.plugin import Factories, hookimpl


@hookimpl
def fitkit_selectors() -> Factories:
    return {}
