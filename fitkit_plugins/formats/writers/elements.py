"""Geometric elements for CAD: the exact entity, bounded by what the points cover."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fitkit_core.geometry.nurbs import Nurbs
from fitkit_core.geometry.placement import frame
from fitkit_core.plugin import FloatArray
from fitkit_core.writing.output import OtherOutput
from fitkit_plugins.formats.writers import cad

CURVES, SURFACES = ("line", "circle"), ("plane", "sphere", "cylinder", "cone", "revolution")
# A rim has at least this share of the largest radius, since a face cannot cross its axis.
_LEAST_RIM = 1e-4


@dataclass(frozen=True, eq=False)
class Solid:
    """An element in space. The last of its `axes` is its direction, or a circle's normal."""

    name: str
    centre: FloatArray
    axes: FloatArray
    parameters: dict[str, Any]
    extent: dict[str, FloatArray]

    @classmethod
    def of(cls, output: OtherOutput) -> Solid:
        """The element of an output. Raises InputError for any other model."""
        model = output.model
        if model.kind != "element" or model.name not in CURVES + SURFACES:
            raise output.refusal()
        parameters = dict(model.parameters)
        axes = frame(cad.in_space(parameters.get("direction", np.array([0.0, 0, 1]))))
        return cls(model.name, cad.in_space(parameters["centre"]), axes, parameters, model.extent)

    def corners(self) -> FloatArray:
        """The ends of a line, or the corners of a plane, anticlockwise."""
        if self.name == "line":
            return np.asarray(self.centre + np.outer(self.extent["position"], self.axes[2]))
        u, v = self.extent["u"][[0, 1, 1, 0]], self.extent["v"][[0, 0, 1, 1]]
        return self.centre + np.column_stack([u, v]) @ self.axes[:2]

    def profile(self) -> Nurbs:
        """The curve of radius and height that turns into a cylinder, a cone or a revolution."""
        if self.name == "revolution":
            knots, places = self.parameters["knots"], self.parameters["control_points"].copy()
            places[[0, -1], 0] = places[[0, -1], 0].clip(min=_LEAST_RIM * places[:, 0].max())
            return Nurbs((knots,), (len(knots) - len(places) - 1,), places, None)
        radius, slope = self.parameters["radius"], np.tan(self.parameters.get("angle", 0.0))
        low, high = self.extent["height"]
        if radius + slope * low < (least := _LEAST_RIM * (radius + slope * high)):
            low = (least - radius) / slope
        places = np.array([[radius + slope * height, height] for height in (low, high)])
        return Nurbs((np.array([0.0, 0, 1, 1]),), (1,), places, None)

    def placed(self, places: FloatArray) -> FloatArray:
        """Radii and heights as points in the plane of the first and the last axis."""
        return self.centre + places @ self.axes[::2]
