"""Released names of `fitkit_core.toolkit.solving`."""

from fitkit_core.convex.pilot import Plain, pilot
from fitkit_plugins._shared.backends import HIGHS, check_backend, solve_program, takes_quadratic
from fitkit_plugins._shared.programs import Answer, Program
