"""The built-in norms."""

from fitkit_core.plugin import Factories, hookimpl
from fitkit_plugins.norms.coordinate import L1Coordinate, LInfCoordinate
from fitkit_plugins.norms.euclidean import L1, L2, LInf
from fitkit_plugins.norms.hinged import Cvar, Deadzone, Expectile
from fitkit_plugins.norms.likelihoods import Binomial, Poisson
from fitkit_plugins.norms.linearized import L1Linearized, LInfLinearized
from fitkit_plugins.norms.losses import Cauchy, Exp, Huber, Lp, Tukey, Welsch
from fitkit_plugins.norms.quantile import Quantile

__all__ = [
    "L1",
    "L2",
    "Binomial",
    "Cauchy",
    "Cvar",
    "Deadzone",
    "Exp",
    "Expectile",
    "Huber",
    "L1Coordinate",
    "L1Linearized",
    "LInf",
    "LInfCoordinate",
    "LInfLinearized",
    "Lp",
    "Poisson",
    "Quantile",
    "Tukey",
    "Welsch",
]


@hookimpl
def fitkit_norms() -> Factories:
    return {
        "l2": L2,
        "l1": L1,
        "linf": LInf,
        "l1-coordinate": L1Coordinate,
        "linf-coordinate": LInfCoordinate,
        "l1-linearized": L1Linearized,
        "linf-linearized": LInfLinearized,
        "quantile": Quantile,
        "expectile": Expectile,
        "deadzone": Deadzone,
        "cvar": Cvar,
        "lp": Lp,
        "huber": Huber,
        "cauchy": Cauchy,
        "tukey": Tukey,
        "welsch": Welsch,
        "exp": Exp,
        "poisson": Poisson,
        "binomial": Binomial,
    }
