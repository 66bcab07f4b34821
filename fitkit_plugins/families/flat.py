"""Lines and planes."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.geometry.placement import frame, local, upward
from fitkit_core.parts.family import Named
from fitkit_core.plugin import FloatArray
from fitkit_plugins._shared.axes import moved_axis, on_axis
from fitkit_plugins.families.degeneracy import principal_axes


@dataclass(frozen=True)
class Line:
    """A straight line, in the plane or in space. In the plane, its left is outside."""

    form = "straightness"

    def guess(self, points: FloatArray) -> list[Named]:
        """See `Family`."""
        centre, axes = principal_axes(points, "line", (2, 3), 2, 1)
        return [{"centre": centre, "direction": upward(each)} for each in axes[:2]]

    def residuals(
        self, points: FloatArray, centre: FloatArray, direction: FloatArray
    ) -> FloatArray:
        """See `Family`. In space they are vectors."""
        across = local(points, centre, direction)[:-1]
        return across[0] if len(centre) == 2 else (frame(direction)[:2].T @ across).T

    def jacobian(self, points: FloatArray, centre: FloatArray, direction: FloatArray) -> FloatArray:
        """See `Manifold`."""
        coordinates = local(points, centre, direction)
        along, across = coordinates[-1], frame(direction)[:-1]
        if len(centre) == 2:
            return np.array([-np.ones(len(along)), -along]).T
        shifts = np.broadcast_to(-across.T, (len(along), 3, 2))
        tilts = along[:, None, None] * shifts - direction[:, None] * coordinates[:2].T[:, None]
        return np.concatenate([shifts, tilts], axis=2)

    def moved(self, step: FloatArray, centre: FloatArray, direction: FloatArray) -> Named:
        """See `Manifold`."""
        return moved_axis(step, centre, direction)

    def placed(self, points: FloatArray, centre: FloatArray, direction: FloatArray) -> Named:
        """See `Placed`. The direction keeps its sense, which says where outside is."""
        return {"centre": on_axis(points, centre, direction), "direction": direction}

    def chart(
        self, points: FloatArray, centre: FloatArray, direction: FloatArray
    ) -> dict[str, FloatArray]:
        """See `Inspected`."""
        return {"position": (points - centre) @ direction}


@dataclass(frozen=True)
class Plane:
    """A plane. Its direction is the normal, which points to the outside."""

    form = "flatness"

    def guess(self, points: FloatArray) -> list[Named]:
        """See `Family`."""
        centre, axes = principal_axes(points, "plane", (3,), 3, 2)
        return [{"centre": centre, "direction": upward(each)} for each in axes[::-1]]

    def residuals(
        self, points: FloatArray, centre: FloatArray, direction: FloatArray
    ) -> FloatArray:
        """See `Family`."""
        return np.asarray(direction @ (points.T - centre[:, None]))

    def jacobian(self, points: FloatArray, centre: FloatArray, direction: FloatArray) -> FloatArray:
        """See `Manifold`: two tilts and a shift."""
        columns = local(points, centre, direction)
        columns[2] = -1
        return columns.T

    def moved(self, step: FloatArray, centre: FloatArray, direction: FloatArray) -> Named:
        """See `Manifold`."""
        tilted = np.append(step[:2], 1) @ frame(direction)
        tilted /= np.sqrt(tilted @ tilted)
        return {"centre": centre + step[2] * direction, "direction": tilted}

    def placed(self, points: FloatArray, centre: FloatArray, direction: FloatArray) -> Named:
        """See `Placed`. The direction keeps its sense, which says where outside is."""
        middle = points.mean(axis=0)
        return {
            "centre": middle - (middle - centre) @ direction * direction,
            "direction": direction,
        }

    def chart(
        self, points: FloatArray, centre: FloatArray, direction: FloatArray
    ) -> dict[str, FloatArray]:
        """See `Inspected`."""
        return dict(zip("uv", local(points, centre, direction), strict=False))
