"""Geometric elements for CAD: the exact entity, bounded by what the points cover."""

from __future__ import annotations

from collections.abc import Callable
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
# CAD kernels take a cone of a smaller angle for a mistake.
_LEAST_ANGLE = 1e-10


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


def add_to_drawing(space: Any, solid: Solid, add_spline: Callable[[Any, Nurbs], Any]) -> FloatArray:
    """Add an element to a DXF model space, and return some places that show its size.

    DXF has no open form for a curved surface. So a sphere is three great circles, a cylinder or a
    cone is its rims and outline, and a revolution is the flat drawing of its section.
    """
    from ezdxf.math import OCS

    def circle(centre: FloatArray, normal: FloatArray, radius: float) -> None:
        own = OCS(normal.tolist()).from_wcs(centre.tolist())
        space.add_circle(own, radius, dxfattribs={"extrusion": normal.tolist()})

    if solid.name in ("line", "plane"):
        corners = solid.corners().tolist()
        space.add_line(*corners) if solid.name == "line" else space.add_3dface(corners)
        return solid.corners()
    if solid.name in ("circle", "sphere"):
        for normal in solid.axes[2:] if solid.name == "circle" else solid.axes:
            circle(solid.centre, normal, solid.parameters["radius"])
        return solid.centre + np.outer([-1, 1], np.full(3, solid.parameters["radius"]))
    profile, is_flat = solid.profile(), solid.name == "revolution"
    place = cad.in_space if is_flat else solid.placed
    sides = [place(profile.points * [side, 1]) for side in (1, -1)]
    heights = [[0, each] for each in np.sort(profile.points[:, 1])[[0, -1]]]
    space.add_line(*place(np.array(heights)).tolist(), dxfattribs={"layer": "axis"})
    for side, end in zip(sides, (0, -1), strict=True):
        if is_flat:
            add_spline(space, Nurbs(profile.knots, profile.degrees, side, None))
            space.add_line(sides[0][end].tolist(), sides[1][end].tolist())
        else:
            space.add_line(*side.tolist())
            circle((sides[0][end] + sides[1][end]) / 2, solid.axes[2], profile.points[end, 0])
    return np.vstack(sides)


@dataclass(frozen=True, eq=False)
class StepElement:
    """Adds an element to the `entities` of a STEP file. `spline` adds a B-spline curve."""

    solid: Solid
    entities: Any
    spline: Callable[[Nurbs], str]

    def curve(self) -> str:
        """A line or a circle."""
        solid = self.solid
        if solid.name == "circle":
            return self._circle(solid.parameters["radius"], 0.0)
        ends = solid.corners()
        first, last = (
            f"({self.entities.points(end)},PARAMETER_VALUE({cad.real(value)}))"
            for end, value in zip(ends, (0, np.ptp(solid.extent["position"])), strict=True)
        )
        return self._add(f"TRIMMED_CURVE('',{self._line(ends)},{first},{last},.T.,.PARAMETER.)")

    def face(self) -> str:
        """A surface with its bound."""
        solid = self.solid
        if solid.name == "plane":
            corners = solid.corners()
            vertices = [*map(self._vertex, corners)]
            edges = [
                self._edge(vertices[n - 1], vertices[n], self._line(corners[[n - 1, n]]))
                for n in range(4)
            ]
            surface, loop = f"PLANE('',{self._placement()})", self._loop(edges, "TTTT")
        elif solid.name == "sphere":
            radius = solid.parameters["radius"]
            surface = f"SPHERICAL_SURFACE('',{self._placement()},{cad.real(radius)})"
            loop = self._add(
                f"VERTEX_LOOP('',{self._vertex(solid.centre - radius * solid.axes[2])})"
            )
        else:
            surface, loop = self._turned()
        bound = self._add(f"FACE_BOUND('',{loop},.T.)")
        return self._add(f"ADVANCED_FACE('',({bound}),{self._add(surface)},.T.)")

    def _turned(self) -> tuple[str, str]:
        """The surface, and the loop of its two rims and its seam."""
        solid, profile = self.solid, self.solid.profile()
        points, ends = solid.placed(profile.points), profile.points[[0, -1]]
        if solid.name == "revolution":
            seam = self.spline(Nurbs(profile.knots, profile.degrees, points, None))
            origin, direction = self.entities.points(solid.centre), self._direction(solid.axes[2])
            axis = self._add(f"AXIS1_PLACEMENT('',{origin},{direction})")
            surface = f"SURFACE_OF_REVOLUTION('',{seam},{axis})"
        else:
            seam, angle = self._line(points), solid.parameters.get("angle", 0.0)
            size = f"{self._placement()},{cad.real(solid.parameters['radius'])}"
            surface = f"CYLINDRICAL_SURFACE('',{size})"
            if angle > _LEAST_ANGLE:
                surface = f"CONICAL_SURFACE('',{size},{cad.real(angle)})"
        first, last = map(self._vertex, points[[0, -1]])
        low, high = (
            self._edge(v, v, self._circle(*end)) for v, end in zip((first, last), ends, strict=True)
        )
        side = self._edge(first, last, seam)
        return surface, self._loop([low, side, high, side], "TTFF")

    def _add(self, entity: str) -> str:
        return str(self.entities.add(entity))

    def _direction(self, vector: FloatArray) -> str:
        return self._add(f"DIRECTION('',({','.join(map(cad.real, vector))}))")

    def _placement(self, height: float = 0.0) -> str:
        axes = self.solid.axes
        origin = self.entities.points(self.solid.centre + height * axes[2])
        directions = ",".join(map(self._direction, axes[::-2]))
        return self._add(f"AXIS2_PLACEMENT_3D('',{origin},{directions})")

    def _circle(self, radius: float, height: float) -> str:
        return self._add(f"CIRCLE('',{self._placement(height)},{cad.real(radius)})")

    def _line(self, ends: FloatArray) -> str:
        direction = self._direction((ends[1] - ends[0]) / np.linalg.norm(ends[1] - ends[0]))
        vector = self._add(f"VECTOR('',{direction},1.)")
        return self._add(f"LINE('',{self.entities.points(ends[0])},{vector})")

    def _vertex(self, point: FloatArray) -> str:
        return self._add(f"VERTEX_POINT('',{self.entities.points(point)})")

    def _edge(self, start: str, end: str, curve: str) -> str:
        return self._add(f"EDGE_CURVE('',{start},{end},{curve},.T.)")

    def _loop(self, edges: list[str], senses: str) -> str:
        uses = (
            self._add(f"ORIENTED_EDGE('',*,*,{edge},.{sense}.)")
            for edge, sense in zip(edges, senses, strict=True)
        )
        return self._add(f"EDGE_LOOP('',({','.join(uses)}))")
