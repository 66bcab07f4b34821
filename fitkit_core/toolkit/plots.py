"""Kept for programs that import its names."""

from fitkit_core.toolkit import _add_released

__all__: list[str] = []
_add_released(globals())
