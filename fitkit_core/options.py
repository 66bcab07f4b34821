"""`resolve`, at the path by which the manual's scripts import it."""

from fitkit_core.inputs.options import resolve

__all__ = ["resolve"]
