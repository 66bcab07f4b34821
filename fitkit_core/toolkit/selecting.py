"""Penalised least squares, candidate spaces, and whole fits in them.

`BENDING` is the default `Roughness`.
"""

from fitkit_core.convex.noise import noise_level
from fitkit_core.optimize.fitting import fit_in
from fitkit_core.splines.bending import BENDING
from fitkit_core.splines.layout import lay_out
from fitkit_core.splines.smoother import Smoothed, Smoother
from fitkit_core.splines.support import check_support, is_supported
from fitkit_core.toolkit import _add_released

__all__ = [
    "BENDING",
    "Smoothed",
    "Smoother",
    "check_support",
    "fit_in",
    "is_supported",
    "lay_out",
    "noise_level",
]
_add_released(globals())
