"""The built-in norms."""

from fitkit_core.hooks import Factories, hookimpl
from fitkit_plugins.norms.euclidean import L1, L2, LInf
from fitkit_plugins.norms.quantile import Quantile

__all__ = ["L1", "L2", "LInf", "Quantile"]


@hookimpl
def fitkit_norms() -> Factories:
    return {"l2": L2, "l1": L1, "linf": LInf, "quantile": Quantile}
