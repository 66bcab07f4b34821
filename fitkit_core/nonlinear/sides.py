"""Elements that have all the points on one side: circumscribed, inscribed or tangent.

With its radius held beyond every point, a circle's linf fit pushes the farthest point in, or the
nearest one out. So the least circumscribed and the greatest inscribed element need no new method.
An element that has no size is its minimum zone, moved until it touches.
"""

from dataclasses import replace

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.events import warning
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.nonlinear.residuals import Residuals
from fitkit_core.nonlinear.steps import Descent, descend
from fitkit_core.parts.family import Named
from fitkit_core.parts.protocols import Norm, Solver

# The sign of the deviations that each side forbids.
SIDES = {"outside": 1.0, "inside": -1.0}
# Empirical: the first clearance in widths of the zone, its least share of the radius, its growth.
_WIDTHS, _LEAST, _GROWTH = 4.0, 1e-4, 8.0


def touching(
    residuals: Residuals, zone: Descent, side: str, norm: Norm, solver: Solver | str
) -> Descent:
    """The element on one side of the points, from their minimum zone in the linf `norm`."""
    sign, offset = SIDES[side], _offset(zone)
    found, parameters = zone, zone.estimate.parameters
    if is_sized(parameters):
        found = _pressed(replace(residuals, held=(int(offset.argmax()),)), zone, sign, norm, solver)
    step = offset / (offset @ zone.linear.columns[:, 0])
    parameters = residuals.moved(
        found.estimate.parameters, -step * sign * (sign * found.estimate.values).max()
    )
    return found.at(residuals, parameters, norm)


def is_sized(parameters: Named) -> bool:
    """Whether an element has a size that no move can change, as a cone has not."""
    return "radius" in parameters and "angle" not in parameters


def strayed(zone: Descent, found: Descent) -> list[str]:
    """A warning if the element has left the points, as the least circle round a short arc does."""
    radius = float(zone.estimate.parameters.get("radius", 0.0))
    widths = [np.ptp(each.estimate.values) for each in (zone, found)]
    if not radius or widths[1] <= _WIDTHS * widths[0] + _LEAST * radius:
        return []
    return [
        warning(
            "The points do not surround this element, which strays from their radius of "
            f"{radius:.6g}. Measure more than half of the way round, or leave out side=."
        )
    ]


def _offset(zone: Descent) -> FloatArray:
    """The unit step that changes all the deviations alike."""
    columns = zone.linear.columns
    is_level = np.ptp(columns, axis=1) < 1e-6 * np.abs(columns[:, 0])
    if zone.estimate.values.shape[1] > 1 or not is_level.any():
        raise InputError("This element has no offset that side= could change. Leave it out.")
    return np.asarray(np.eye(len(columns))[np.flatnonzero(is_level)[-1]])


def _pressed(
    residuals: Residuals, zone: Descent, sign: float, norm: Norm, solver: Solver | str
) -> Descent:
    """The linf fit at a held radius, with such a clearance that only one side of it is reached."""
    parameters: Named = zone.estimate.parameters
    width, radius = float(np.ptp(zone.estimate.values)), float(parameters["radius"])
    clearance, steps = max(_WIDTHS * width, _LEAST * radius), zone.steps
    while True:
        held = max(radius - sign * clearance, 0.0)
        found = descend(residuals, {**parameters, "radius": held}, norm, solver)
        parameters, reaches = found.estimate.parameters, sign * found.estimate.values
        steps += found.steps
        # No empty circle among the points is larger than one that encloses them.
        if held + sign * reaches.max() > radius + width + _LEAST * radius:
            raise InputError(
                "The points do not surround an inscribed element, which would grow without limit. "
                "Measure more than half of the way round, or leave out side=."
            )
        if reaches.min() > -reaches.max() / 2 or not held:
            return replace(found, steps=steps)
        clearance *= _GROWTH
