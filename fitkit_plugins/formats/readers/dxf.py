"""Points and polylines in DXF drawings."""

import io
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitkit_core.plugin import Source, Table

_BINARY_MARK = b"AutoCAD Binary DXF"
_FIRST_SECTION = re.compile(r"\s*(?:999\s*\n.*\n\s*)*0\s+SECTION\s")
_UNITS = {1: "in", 2: "ft", 4: "mm", 5: "cm", 6: "m", 7: "km", 12: "nm", 13: "um"}


@dataclass(frozen=True)
class Dxf:
    """DXF drawings: each polyline is an item, and all the points together are one."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        return 10 * (
            source.data.startswith(_BINARY_MARK) or bool(_FIRST_SECTION.match(source.head))
        )

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        drawing, polylines, points, names = source.once(_contents)
        index, notes = source.pick("polylines or sets of points", names), []
        if index < len(polylines):
            polyline = polylines[index]
            points = _vertices(polyline)
            if polyline.has_arc:
                notes.append("Read the polyline's vertices and not the arcs between them.")
            if polyline.is_closed:
                notes.append("The polyline is closed; closed=True fits it so.")
        xyz = np.array([point.xyz for point in points])
        width = 3 if xyz[:, 2].any() else 2
        # Before R2000 a drawing has no unit, and ezdxf would make one up.
        unit = _UNITS.get(drawing.units) if b"$INSUNITS" in source.data else None
        metadata = {"length_unit": unit} if unit else {}
        return Table.of(
            xyz[:, :width], "xyz"[:width], row_word="vertex", notes=tuple(notes), metadata=metadata
        )


def _contents(source: Source) -> tuple[Any, list[Any], list[Any], list[str]]:
    drawing = _drawing(source)
    space = drawing.modelspace()
    polylines = [each for each in space.query("LWPOLYLINE POLYLINE") if len(each)]
    points = [point.dxf.location for point in space.query("POINT")]
    names = [each.dxf.layer for each in polylines] + ["points"] * bool(points)
    return drawing, polylines, points, names


def _drawing(source: Source) -> Any:
    from ezdxf.document import Drawing
    from ezdxf.lldxf.tagger import binary_tags_loader

    if source.data.startswith(_BINARY_MARK):
        return Drawing.load(binary_tags_loader(source.data))
    return Drawing.read(io.StringIO(source.text().read()))


def _vertices(polyline: Any) -> list[Any]:
    if polyline.dxftype() == "LWPOLYLINE":
        return list(polyline.vertices_in_wcs())
    # The frame of a smoothed polyline, and the faces of a mesh, are stored as vertices too.
    return [
        point
        for point, vertex in zip(polyline.points_in_wcs(), polyline.vertices, strict=True)
        if not vertex.dxf.flags & vertex.SPLINE_FRAME_CONTROL_POINT and not vertex.is_face_record
    ]
