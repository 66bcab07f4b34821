"""A whole step of `CompiledSteps` in one kernel, for a narrow band and no constraints."""

from math import isfinite

from fitkit_core.linalg.arrays import IntArray
from fitkit_core.linalg.jit import helper, kernel
from fitkit_core.linalg.kernels import dot
from fitkit_core.linalg.narrow import factorise_band, solve_band
from fitkit_core.plugin import FloatArray
from fitkit_plugins.solvers.native.cone_kernels import Cones, aim, follow, linearise
from fitkit_plugins.solvers.native.rules import PREDICTOR, TO_BOUNDARY

# The sum of s . z, the least mu to aim at, the shared bound's defect; whether there is such a
# bound, and whether the two step lengths are tied.
Settings = tuple[float, float, float, bool, bool]


@kernel
def advance(
    cones: Cones,
    members: tuple[FloatArray, FloatArray],
    metrics: FloatArray,
    position: IntArray,
    band: FloatArray,
    defect: FloatArray,
    descent: FloatArray,
    settings: Settings,
    triangle: FloatArray,
    work: FloatArray,
    moved: FloatArray,
) -> tuple[bool, float]:
    """Fill the `moved` slacks and duals. Returns whether the system was regular, and db.

    `work` comes as four vectors of zeros, and the first becomes the change in the coefficients.
    """
    gap, least_mu, bound_defect, is_bordered, is_tied = settings
    change, column, response, room = work[0], work[1], work[2], work[3]
    pivot = linearise(cones, members, metrics, position, band, column[: len(column) * is_bordered])
    if not isfinite(factorise_band(band, triangle)):
        return False, 0.0
    if is_bordered:
        solve_band(triangle, position, column, response, room)
        pivot -= dot(column, response)
    mu, border, primal = PREDICTOR, 0.0, 0.0
    for share in (1.0, TO_BOUNDARY):
        for i in range(len(change)):
            change[i] = descent[i]
        heads = aim(cones, members[1], defect, mu, change)
        solve_band(triangle, position, change, change, room)
        if is_bordered:
            border = (heads - bound_defect - dot(column, change)) / pivot
            for i in range(len(change)):
                change[i] -= border * response[i]
        crowding = follow(cones, members, (border, change), defect)
        primal, dual = _length(crowding[0], share), _length(crowding[1], share)
        if is_tied:
            primal = dual = min(primal, dual)
        predicted = _move(members, cones[4], primal, dual, moved)
        mu = max(gap / defect.shape[1] * min(predicted / gap, 1.0) ** 3, least_mu)
    for i in range(len(change)):
        change[i] *= primal
    return True, primal * border


@helper
def _length(crowding: float, share: float) -> float:
    """As `step_lengths`. A breakdown's NaN is passed on."""
    return 1.0 if crowding <= share else share / crowding


@helper
def _move(
    members: tuple[FloatArray, FloatArray],
    steps: FloatArray,
    primal: float,
    dual: float,
    moved: FloatArray,
) -> float:
    """Fill the members after steps of these lengths, and return their sum of s . z."""
    total = 0.0
    for a in range(moved.shape[1]):
        for j in range(moved.shape[2]):
            moved[0, a, j] = members[0][a, j] + primal * steps[0, a, j]
            moved[1, a, j] = members[1][a, j] + dual * steps[1, a, j]
            total += moved[0, a, j] * moved[1, a, j]
    return total
