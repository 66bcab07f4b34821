"""The way from a start to the minimum of any norm, through fits that are easier to reach."""

from collections.abc import Sequence
from dataclasses import replace

from fitkit_core.convex.forms import Total
from fitkit_core.convex.losses import is_robust
from fitkit_core.convex.noise import noise_level
from fitkit_core.convex.pilot import Plain
from fitkit_core.linalg.arrays import TINY, FloatArray
from fitkit_core.nonlinear.residuals import Residuals
from fitkit_core.nonlinear.steps import MAX_STEPS, Descent, calibrated, descend
from fitkit_core.parts.family import Named
from fitkit_core.parts.protocols import Norm, Reweightable, Solver, has

# Empirical: the steps, and the least gain, of a descent that only prepares another.
ROUGH_STEPS, ROUGH_GAIN = 40, 1e-6
# Empirical: the most rounds of reweighting, their steps, and their loss's scale in noise levels.
_ROUNDS, _ROUND_STEPS, _SCALE = 12, 4, 3.0


def minimised(
    residuals: Residuals,
    starts: Sequence[Named],
    norm: Norm,
    solver: Solver | str,
    most: int = MAX_STEPS,
) -> tuple[Descent, Norm]:
    """The lowest descent from some starts, and the norm with its scale.

    A robust loss takes its scale and its start from l1, as it does for a spline.
    """
    if is_robust(norm) and has(norm, Reweightable):
        pilots = [in_l1(residuals, each) for each in starts]
        starts = [min(pilots, key=lambda each: each.estimate.total).estimate.parameters]
    norm = calibrated(residuals, starts[0], norm)
    usable = [each for each in starts[1:] if _is_finite(residuals, each, norm)]
    descents = [descend(residuals, each, norm, solver, most=most) for each in (starts[0], *usable)]
    return min(descents, key=lambda each: each.estimate.total), norm


def in_l1(residuals: Residuals, start: Named) -> Descent:
    """A rough descent in l1."""
    return descend(residuals, start, Plain(Total.SUM), most=ROUGH_STEPS, enough=100 * ROUGH_GAIN)


def concentrated(residuals: Residuals, start: Named, unknowns: int) -> Named:
    """The fit of the majority that a start is nearest to.

    Each round is least squares with the weights of Geman and McClure's loss, at a scale that
    follows the median distance down, like the concentration steps of Rousseeuw and Van Driessen.
    """
    before = float("inf")
    for _ in range(_ROUNDS):
        distances = residuals.distances(residuals.at(start))
        if not 0 < (level := noise_level(distances, 1, unknowns)) < 0.99 * before:
            break
        weighted = replace(residuals, weights=residuals.weights * _trust(distances, level))
        descent = descend(weighted, start, most=_ROUND_STEPS, enough=ROUGH_GAIN)
        start, before = descent.estimate.parameters, level
    return start


def _trust(distances: FloatArray, level: float) -> FloatArray:
    return 1 / (1 + (distances / (_SCALE * level)) ** 2) ** 2 + TINY


def _is_finite(residuals: Residuals, parameters: Named, norm: Norm) -> bool:
    return norm.value(residuals.at(parameters), residuals.weights) < float("inf")
