"""Released names of `fitkit_core.toolkit.solving`."""

from fitkit_core.convex.pilot import Plain, pilot
from fitkit_core.convex.programs import (
    HIGHS,
    Answer,
    Program,
    check_backend,
    solve_program,
    takes_quadratic,
)

__all__ = [
    "HIGHS",
    "Answer",
    "Plain",
    "Program",
    "check_backend",
    "pilot",
    "solve_program",
    "takes_quadratic",
]
