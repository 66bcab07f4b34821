"""Fit curves, functions and surfaces under the norm that suits the errors."""

from fitkit_core.api import fit_curve, fit_function, fit_surface
from fitkit_core.batch.many import fit_many
from fitkit_core.convex.status import Status
from fitkit_core.errors import FitError, FitWarning, InputError
from fitkit_core.model import Model
from fitkit_core.reading import read_points
from fitkit_core.result import Fit
from fitkit_core.storage import load

__all__ = [
    "Fit",
    "FitError",
    "FitWarning",
    "InputError",
    "Model",
    "Status",
    "fit_curve",
    "fit_function",
    "fit_many",
    "fit_surface",
    "load",
    "read_points",
]
