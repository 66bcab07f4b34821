"""Scaled problems, and norms that declare their structure.

`OPTIMAL_GAP` is the relative duality gap that the status optimal needs.
"""

from fitkit_core.convex.conditioning import Conditioned, condition
from fitkit_core.convex.forms import FormNorm
from fitkit_core.convex.hinges import Hinge
from fitkit_core.convex.problem import OPTIMAL_GAP
from fitkit_core.toolkit import _add_released

__all__ = ["OPTIMAL_GAP", "Conditioned", "FormNorm", "Hinge", "condition"]
_add_released(globals())
