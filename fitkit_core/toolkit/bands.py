"""Banded linear systems, and their assembly from blocks."""

from fitkit_core.linalg import BandPattern, Clique, Factor
from fitkit_core.toolkit import _add_released

__all__ = ["BandPattern", "Clique", "Factor"]
_add_released(globals())
