"""The compiled twin of the quick test of support for B-splines."""

from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.jit import kernel


@kernel
def interlace(knots: FloatArray, order: int, sites: FloatArray) -> bool:
    """Whether each function on these clamped knots can take the first free site in its support."""
    size, free = len(knots) - order, 0
    for function in range(size):
        while function > 0 and free < len(sites) and sites[free] <= knots[function]:
            free += 1
        if free == len(sites) or (function < size - 1 and sites[free] >= knots[function + order]):
            return False
        free += 1
    return True
