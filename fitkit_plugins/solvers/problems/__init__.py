"""The built-in sets of problems on which solvers are compared."""

from fitkit_plugins.solvers.problems.hard import Hard
from fitkit_plugins.solvers.problems.standard import Standard

__all__ = ["Hard", "Standard"]
