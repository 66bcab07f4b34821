"""The built-in bases."""

from fitkit_core.hooks import Factories, hookimpl
from fitkit_plugins.bases.bspline import BSpline

__all__ = ["BSpline"]


@hookimpl
def fitkit_bases() -> Factories:
    return {"bspline": BSpline}
