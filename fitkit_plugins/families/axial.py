"""Cylinders and cones."""

from dataclasses import dataclass
from math import atan2, cos, pi, sin

import numpy as np

from fitkit_core.geometry.placement import local, meridian, upward
from fitkit_core.parts.family import Named
from fitkit_core.plugin import FloatArray
from fitkit_plugins._shared.axes import angles_of, axial_columns, likely_axes, moved_axis, on_axis
from fitkit_plugins.families.degeneracy import principal_axes


class Axial:
    """A surface that goes round an axis."""

    def chart(
        self, points: FloatArray, centre: FloatArray, direction: FloatArray, **_: FloatArray
    ) -> dict[str, FloatArray]:
        """See `Inspected`: the angle round the axis, and the height along it."""
        x, y, heights = local(points, centre, direction)
        return {"angle": angles_of(x, y), "height": heights}


@dataclass(frozen=True)
class Cylinder(Axial):
    """A circular cylinder."""

    form = "cylindricity"

    def guess(self, points: FloatArray) -> list[Named]:
        """See `Family`."""
        principal_axes(points, "cylinder", (3,), 5, 3)
        return [
            {**axis, "radius": meridian(points, **axis)[:, 0].mean()}
            for axis in likely_axes(points, 0)
        ]

    def residuals(self, points: FloatArray, radius: float, **axis: FloatArray) -> FloatArray:
        """See `Family`."""
        return np.asarray(meridian(points, **axis)[:, 0] - radius)

    def jacobian(self, points: FloatArray, radius: float, **axis: FloatArray) -> FloatArray:
        """See `Manifold`: the axis and the radius."""
        columns = axial_columns(points, 1, None, **axis)
        columns[4] = -1
        return columns.T

    def moved(self, step: FloatArray, radius: float, **axis: FloatArray) -> Named:
        """See `Manifold`."""
        return {**moved_axis(step[:4], **axis), "radius": radius + step[4]}

    def placed(
        self, points: FloatArray, centre: FloatArray, direction: FloatArray, radius: float
    ) -> Named:
        """See `Placed`."""
        centre = on_axis(points, centre, direction)
        return {"centre": centre, "direction": upward(direction), "radius": radius}


@dataclass(frozen=True)
class Cone(Axial):
    """A circular cone, which has its radius at the centre and widens along its direction.

    The angle is that between the axis and the surface, in radians.
    """

    form = "conicity"

    def guess(self, points: FloatArray) -> list[Named]:
        """See `Family`."""
        principal_axes(points, "cone", (3,), 6, 3)
        found: list[Named] = []
        for axis in likely_axes(points, 2):
            places = meridian(points, **axis)
            across, along = np.linalg.eigh(np.cov(places.T))[1][:, 1]
            found.append({**axis, "radius": places[:, 0].mean(), "angle": atan2(across, along)})
        return [self.placed(points, **each) for each in found]

    def residuals(
        self, points: FloatArray, radius: float, angle: float, **axis: FloatArray
    ) -> FloatArray:
        """See `Family`."""
        return np.asarray(
            meridian(points, **axis) @ [cos(angle), -sin(angle)] - radius * cos(angle)
        )

    def jacobian(
        self, points: FloatArray, radius: float, angle: float, **axis: FloatArray
    ) -> FloatArray:
        """See `Manifold`: the axis, the angle and the radius."""
        columns = axial_columns(points, 2, (cos(angle), -sin(angle)), **axis)
        columns[4] = radius * sin(angle) - meridian(points, **axis) @ [sin(angle), cos(angle)]
        columns[5] = -cos(angle)
        return columns.T

    def moved(self, step: FloatArray, radius: float, angle: float, **axis: FloatArray) -> Named:
        """See `Manifold`."""
        return {
            **moved_axis(step[:4], **axis),
            "radius": radius + step[5],
            "angle": angle + step[4],
        }

    def placed(
        self,
        points: FloatArray,
        centre: FloatArray,
        direction: FloatArray,
        radius: float,
        angle: float,
    ) -> Named:
        """See `Placed`."""
        middle, angle = on_axis(points, centre, direction), (angle + pi / 2) % pi - pi / 2
        radius += float((middle - centre) @ direction * np.tan(angle))
        direction = direction if angle >= 0 else -direction
        return {"centre": middle, "direction": direction, "radius": radius, "angle": abs(angle)}
