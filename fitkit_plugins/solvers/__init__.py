"""The built-in solvers, and the problems on which they are compared."""

from fitkit_core.plugin import Factories, hookimpl
from fitkit_plugins.solvers.auto import Auto
from fitkit_plugins.solvers.general import Clarabel, Highs, Pyomo
from fitkit_plugins.solvers.irls import Irls
from fitkit_plugins.solvers.lstsq import Lstsq
from fitkit_plugins.solvers.native import Native
from fitkit_plugins.solvers.problems import Hard, Standard

__all__ = ["Auto", "Clarabel", "Highs", "Irls", "Lstsq", "Native", "Pyomo"]


@hookimpl
def fitkit_solvers() -> Factories:
    return {
        "auto": Auto,
        "lstsq": Lstsq,
        "native": Native,
        "irls": Irls,
        "highs": Highs,
        "pyomo": Pyomo,
        "clarabel": Clarabel,
    }


@hookimpl
def fitkit_problems() -> Factories:
    return {"standard": Standard, "hard": Hard}
