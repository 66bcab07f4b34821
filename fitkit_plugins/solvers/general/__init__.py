"""The general solvers. One translation writes a problem as a program, which a library solves."""

from fitkit_plugins.solvers.general.clarabel import Clarabel
from fitkit_plugins.solvers.general.linear import Highs, Pyomo

__all__ = ["Clarabel", "Highs", "Pyomo"]
