"""How a fit ended."""

from enum import StrEnum


class Status(StrEnum):
    """What the core has checked about a fit."""

    OPTIMAL = "optimal"
    """The problem is convex and a gap of at most 1e-6 is proven, or it is exact to rounding."""
    CONVERGED = "converged"
    """An outer loop or a non-convex loss reached a local minimum."""
    INACCURATE = "inaccurate"
    """There is a model, but neither of the above could be confirmed."""
    LIMIT = "limit"
    """Iterations or time ran out, or `tol` was not met."""

    @property
    def good(self) -> bool:
        """Whether this is `optimal` or `converged`."""
        return self in (Status.OPTIMAL, Status.CONVERGED)
