"""Families of shapes with a few named parameters."""

from fitkit_core.plugin import hookimpl


@hookimpl
def fitkit_norms() -> dict[str, type]:
    """None. A registered package needs a hook."""
    return {}
