"""Progress reports."""

from fitkit_core.progress import report
from fitkit_core.toolkit import _add_released

__all__ = ["report"]
_add_released(globals())
