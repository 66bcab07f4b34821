"""Fit curves, functions and surfaces under the norm that suits the errors."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fitkit_core.additive.fitting import fit_additive
    from fitkit_core.additive.term import Term
    from fitkit_core.api import fit_curve, fit_function, fit_surface
    from fitkit_core.batch.many import fit_many
    from fitkit_core.batch.prepared import Prepared, prepare
    from fitkit_core.batch.quantiles import fit_quantiles
    from fitkit_core.convex.status import Status
    from fitkit_core.errors import FitError, FitWarning, InputError
    from fitkit_core.model import Model
    from fitkit_core.nonlinear.element import fit_element
    from fitkit_core.nonlinear.formula import fit_formula
    from fitkit_core.pipeline.own_design import LinearFit, solve
    from fitkit_core.reading import read_mesh, read_points
    from fitkit_core.result import Fit
    from fitkit_core.storage import load

    __version__: str

__all__ = [
    "Fit",
    "FitError",
    "FitWarning",
    "InputError",
    "LinearFit",
    "Model",
    "Prepared",
    "Status",
    "Term",
    "fit_additive",
    "fit_curve",
    "fit_element",
    "fit_formula",
    "fit_function",
    "fit_many",
    "fit_quantiles",
    "fit_surface",
    "load",
    "prepare",
    "read_mesh",
    "read_points",
    "solve",
]

# Each name is imported at its first use. The command can then answer a Ctrl-C while NumPy loads.
_HOMES = {
    "Fit": "result",
    "FitError": "errors",
    "FitWarning": "errors",
    "InputError": "errors",
    "LinearFit": "pipeline.own_design",
    "Model": "model",
    "Prepared": "batch.prepared",
    "Status": "convex.status",
    "Term": "additive.term",
    "fit_additive": "additive.fitting",
    "fit_curve": "api",
    "fit_element": "nonlinear.element",
    "fit_formula": "nonlinear.formula",
    "fit_function": "api",
    "fit_many": "batch.many",
    "fit_quantiles": "batch.quantiles",
    "fit_surface": "api",
    "load": "storage",
    "prepare": "batch.prepared",
    "read_mesh": "reading",
    "read_points": "reading",
    "solve": "pipeline.own_design",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "__version__"})


if not TYPE_CHECKING:  # A type checker would otherwise accept any name.

    def __getattr__(name: str) -> object:
        if name == "__version__":
            from importlib.metadata import version

            return version("fitkit-curves")
        if name in _HOMES:
            globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
            return globals()[name]
        if name.isidentifier() and not name.startswith("_") and find_spec(f"{__name__}.{name}"):
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
