"""Circles and spheres."""

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.geometry.placement import frame, upward
from fitkit_core.linalg.arrays import TINY, lengths
from fitkit_core.nonlinear.minimising import concentrated
from fitkit_core.nonlinear.residuals import Residuals
from fitkit_core.nonlinear.search import Found, search
from fitkit_core.nonlinear.spread import spread_of
from fitkit_core.nonlinear.steps import descend
from fitkit_core.parts.family import Named
from fitkit_core.plugin import FloatArray
from fitkit_plugins._shared.axes import angles_of, taubin
from fitkit_plugins.families.degeneracy import principal_axes
from fitkit_plugins.families.flat import Plane


class _Round:
    """The places at one distance from a centre: in the plane across a direction, if it has one."""

    def residuals(self, points: FloatArray, radius: float, **place: FloatArray) -> FloatArray:
        """See `Family`."""
        return lengths(_offsets(points, **place).T) - radius

    def jacobian(self, points: FloatArray, radius: float, **place: FloatArray) -> FloatArray:
        """See `Differentiable`: the centre, within any plane, and the radius."""
        offsets = _offsets(points, **place)
        columns = np.full((len(offsets) + 1, len(points)), -1.0)
        np.divide(offsets, -TINY - lengths(offsets.T), out=columns[:-1])
        return columns.T


@dataclass(frozen=True)
class Sphere(_Round):
    """A sphere."""

    form = "sphericity"

    def guess(self, points: FloatArray) -> Named:
        """See `Family`."""
        middle, _ = principal_axes(points, "sphere", (3,), 4, 3)
        centre, radius = taubin(points - middle)
        return {"centre": middle + centre, "radius": radius}

    def chart(self, points: FloatArray, centre: FloatArray, radius: float) -> dict[str, FloatArray]:
        """See `Inspected`."""
        x, y, z = (points - centre).T
        return {"longitude": angles_of(x, y), "latitude": np.degrees(np.arctan2(z, np.hypot(x, y)))}


@dataclass(frozen=True)
class Circle(_Round):
    """A circle, in the plane or in space. Its deviations are radial.

    In space its plane is fitted first, and the points are measured in that, as on a CMM.
    """

    form = "roundness"

    def guess(self, points: FloatArray) -> Named:
        """See `Family`."""
        middle, axes = principal_axes(points, "circle", (2, 3), 3, 2)
        centre, radius = taubin((points - middle) @ axes[:2].T)
        plane = {"direction": upward(axes[2])} if len(middle) == 3 else {}
        return {"centre": middle + centre @ axes[:2], **plane, "radius": radius}

    def search(self, residuals: Residuals, is_robust: bool) -> Found:
        """See `Searching`."""
        points = residuals.points
        if points.shape[1] != 3:
            return search(residuals, is_robust)
        self.guess(points[:: len(points) // 2000 + 1])  # Its errors name a circle, not a plane.
        flat = replace(residuals, family=Plane())
        found = search(flat, is_robust)
        if is_robust:  # An arc is so narrow that outliers still tilt its plane in l1.
            plane = concentrated(flat, found.starts[0], 3)
        else:
            plane = descend(flat, found.starts[0]).estimate.parameters
        heights = Plane().residuals(points, **plane)
        projected = (points.T - plane["direction"][:, None] * heights).T
        circle = search(replace(residuals, points=projected), is_robust)
        note = f"The points are up to {np.abs(heights).max():.3g} off the circle's plane."
        is_off = np.abs(heights).max() > 1e-9 * circle.starts[0]["radius"]
        notes = (*found.notes, *circle.notes, *[note] * bool(is_off))
        return replace(circle, notes=notes, settled=_of_plane(flat, circle.starts[0], is_robust))

    def moved(self, step: FloatArray, **parameters: FloatArray) -> Named:
        """See `Manifold`."""
        axes = frame(parameters["direction"])[:2] if "direction" in parameters else np.eye(2)
        centre, radius = parameters["centre"] + step[:2] @ axes, parameters["radius"] + step[2]
        return parameters | {"centre": centre, "radius": radius}

    def chart(
        self, points: FloatArray, radius: float, **place: FloatArray
    ) -> dict[str, FloatArray]:
        """See `Inspected`."""
        return {"angle": angles_of(*_offsets(points, **place))}


def _offsets(
    points: FloatArray, centre: FloatArray, direction: FloatArray | None = None
) -> FloatArray:
    offsets = points.T - centre[:, None]
    return offsets if direction is None else frame(direction)[:2] @ offsets


def _of_plane(flat: Residuals, circle: Named, is_robust: bool) -> FloatArray:
    """The root of the covariance that a circle has from its plane, by the heights above that."""
    plane = {name: circle[name] for name in ("centre", "direction")}
    if is_robust:
        flat = flat.take(np.flatnonzero(~flat.outliers(flat.distances(flat.at(plane)), 3, 1)))
    root = spread_of(flat, descend(flat, plane, most=0), None, 1).root
    return np.vstack([root, np.zeros(root.shape[1])])
