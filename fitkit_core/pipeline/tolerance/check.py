"""Tests a model against what `tol` promises."""

from fitkit_core.linalg.arrays import rounding_error
from fitkit_core.optimize.task import Task

# Interpolation is exact if it misses by no more than this share of the extent, besides rounding.
_EXACT = 1e-9


def exactness(task: Task) -> float:
    """The distance that counts as 0."""
    return _EXACT * task.extent + 16 * rounding_error(task.points)
