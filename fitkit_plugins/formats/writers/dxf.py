"""DXF drawings."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fitkit_core.geometry.nurbs import Nurbs
from fitkit_core.geometry.segments import Segment, segments
from fitkit_core.plugin import FloatArray, InputError, Output
from fitkit_core.writing.output import OtherOutput
from fitkit_plugins.formats.dxf_units import UNIT_CODES
from fitkit_plugins.formats.writers import cad
from fitkit_plugins.formats.writers.elements import Solid

# Readers round the knots to the file's knot tolerance, which by default is 1e-10.
_KNOT_TOLERANCE = 1e-18
_NOT_IN_NAMES = re.compile(r'[<>/\\":;?*=`\x00-\x1f]')


class Dxf:
    """The exact curve as a DXF SPLINE, or lines and arcs as a polyline with bulges."""

    def write(self, output: Output, path: Path) -> None:
        """See `Writer`."""
        if not isinstance(output, OtherOutput) and len(output.model.space.axes) != 1:
            raise InputError(
                f"Cannot write {output.name}: DXF has no open form for a NURBS surface. "
                "Save it as .step or .iges, or as a mesh in .obj or .stl."
            )
        _save([output], UNIT_CODES[output.length_unit], path)

    write_other = write

    def write_all(self, outputs: Sequence[Output], path: Path) -> None:
        """See `DrawingWriter`. A drawing that stated no unit still states none."""
        recorded = re.fullmatch(
            r"\$INSUNITS (\d+)", str(outputs[0].model.metadata.get("length_unit"))
        )
        _save(
            outputs,
            UNIT_CODES.get(outputs[0].known_unit or "", int(recorded[1]) if recorded else 0),
            path,
        )


def _save(outputs: Sequence[Output], unit: int, path: Path) -> None:
    from ezdxf import zoom
    from ezdxf.filemanagement import new

    drawing, points = new("R2010"), []
    drawing.header["$INSUNITS"] = unit
    is_imperial = any(code == unit and name[-1] != "m" for name, code in UNIT_CODES.items())
    drawing.header["$MEASUREMENT"] = int(not is_imperial)
    drawing.header.custom_vars.append("Description", _as_text(cad.description(outputs[0])))
    for output in outputs:
        if isinstance(output, OtherOutput):
            drawing.layers.add("axis")
            points.append(_add_element(drawing.modelspace(), Solid.of(output))[:, :2])
            continue
        metadata = output.model.metadata
        layer = _NOT_IN_NAMES.sub("_", str(metadata.get("layer") or "0"))[:255]
        entry = drawing.layers.get(layer) if layer in drawing.layers else drawing.layers.add(layer)
        if metadata.get("layer_colour") in range(1, 256):
            entry.color = int(metadata["layer_colour"])
        for patch in cad.cad_patches(output):
            add = _add_segments if metadata.get("segments") else _add_spline
            add(drawing.modelspace(), patch).dxf.layer = layer
            points.append(patch.points[:, :2])
    zoom.window(drawing.modelspace(), np.vstack(points).min(axis=0), np.vstack(points).max(axis=0))
    drawing.saveas(path)


def _add_element(space: Any, solid: Solid) -> FloatArray:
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
            _add_spline(space, replace(profile, points=side))
            space.add_line(sides[0][end].tolist(), sides[1][end].tolist())
        else:
            space.add_line(*side.tolist())
            circle((sides[0][end] + sides[1][end]) / 2, solid.axes[2], profile.points[end, 0])
    return np.vstack(sides)


def _add_spline(space: Any, patch: Nurbs) -> Any:
    spline = space.add_spline(degree=patch.degrees[0])
    spline.control_points = patch.points.tolist()
    spline.knots = patch.knots[0].tolist()
    spline.dxf.knot_tolerance = _KNOT_TOLERANCE
    # A closed curve is left unflagged, since some readers then wrap its control points.
    if patch.weights is not None:
        spline.weights = patch.weights.tolist()
        spline.dxf.flags |= spline.RATIONAL
    if cad.is_level(patch):
        spline.dxf.flags |= spline.PLANAR
        spline.dxf.extrusion = (0, 0, 1)
    return spline


def _add_segments(space: Any, patch: Nurbs) -> Any:
    """One entity, which a CAM program takes as one contour. It lies in a plane of its own."""
    from ezdxf.math import OCS

    whole, closed = segments(patch), cad.is_closed(patch, 0)
    found = cad.drawn_segments(whole)
    corners = [each.start for each in found] + [found[-1].end] * (not closed)
    widest = max(found, key=lambda each: each.angle * each.length)
    if widest.normal is None and not cad.is_level(patch):
        return space.add_polyline3d(corners, close=closed)
    normal = (0, 0, 1) if widest.normal is None or cad.is_level(patch) else widest.normal.tolist()
    plane, placing = OCS(normal), {"extrusion": normal}
    if closed and len(whole) == 1 and widest.centre is not None:
        return space.add_circle(plane.from_wcs(widest.centre), widest.radius, dxfattribs=placing)
    own, bulges = [plane.from_wcs(each) for each in corners], [_bulge(e, normal) for e in found]
    rows = [(each.x, each.y, bulge) for each, bulge in zip(own, [*bulges, 0], strict=False)]
    placing["elevation"] = own[0].z
    return space.add_lwpolyline(rows, "xyb", close=closed, dxfattribs=placing)


def _bulge(segment: Segment, normal: Sequence[float]) -> float:
    sense = 0 if segment.normal is None else np.sign(segment.normal @ normal)
    return float(sense * np.tan(segment.angle / 4))


def _as_text(text: str) -> str:
    """`text` without the characters that begin DXF's escapes and fields."""
    return text.translate(str.maketrans("\\^%", "___"))
