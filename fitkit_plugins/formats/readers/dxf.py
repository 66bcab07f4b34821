"""Points and polylines in DXF drawings."""

import io
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitkit_core.plugin import InputError, Source, Table
from fitkit_core.reading.table import listed
from fitkit_plugins.formats.dxf_units import UNIT_CODES

_BINARY_MARK = b"AutoCAD Binary DXF"
_FIRST_SECTION = re.compile(r"\s*(?:999\s*\n.*\n\s*)*0\s+SECTION\s")
_UNITS = {code: unit for unit, code in UNIT_CODES.items()}
_READ = ("LWPOLYLINE", "POLYLINE", "POINT")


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
        drawing, polylines, points, names, others = source.once(_contents)
        if others and not names:
            raise InputError(
                f"{source.name} holds no polylines or points, only {others}. In a CAD program, "
                "explode the blocks and convert the curves to polylines."
            )
        index = source.pick("polylines or sets of points", names)
        notes = [f"Left out {others}: only polylines and points are read."] if others else []
        if index < len(polylines):
            polyline = polylines[index]
            points = _vertices(polyline)
            if polyline.has_arc:
                notes.append("Read the polyline's vertices and not the arcs between them.")
            if polyline.is_closed:
                notes.append("The polyline is closed, so it suits a fit with closed=True.")
        xyz = np.array([point.xyz for point in points])
        width = 3 if xyz[:, 2].any() else 2
        # Before R2000 a drawing has no unit, and ezdxf would make one up.
        code = drawing.units if b"$INSUNITS" in source.data else 0
        metadata = {"length_unit": _UNITS.get(code, f"$INSUNITS {code}")} if code else {}
        return Table.of(
            xyz[:, :width], "xyz"[:width], row_word="vertex", notes=tuple(notes), metadata=metadata
        )


def _contents(source: Source) -> tuple[Any, list[Any], list[Any], list[str], str]:
    drawing = _drawing(source)
    space = drawing.modelspace()
    polylines = [each for each in space.query("LWPOLYLINE POLYLINE") if len(each)]
    points = [point.dxf.location for point in space.query("POINT")]
    names = [each.dxf.layer for each in polylines] + ["points"] * bool(points)
    return drawing, polylines, points, names, _others(space)


def _others(space: Any) -> str:
    """The entities that are not read, counted by their kind."""
    kinds = Counter(entity.dxftype() for entity in space)
    return listed([f"{n:,} {kind}" for kind, n in kinds.most_common() if kind not in _READ])


def _drawing(source: Source) -> Any:
    from ezdxf.document import Drawing
    from ezdxf.lldxf.tagger import binary_tags_loader

    if source.data.startswith(_BINARY_MARK):
        return Drawing.load(binary_tags_loader(source.data))
    # To ezdxf, "SECTION " with a space after it is not "SECTION".
    return Drawing.read(io.StringIO("".join(f"{line.rstrip()}\n" for line in source.text())))


def _vertices(polyline: Any) -> list[Any]:
    if polyline.dxftype() == "LWPOLYLINE":
        return list(polyline.vertices_in_wcs())
    # The frame of a smoothed polyline, and the faces of a mesh, are stored as vertices too.
    return [
        point
        for point, vertex in zip(polyline.points_in_wcs(), polyline.vertices, strict=True)
        if not vertex.dxf.flags & vertex.SPLINE_FRAME_CONTROL_POINT and not vertex.is_face_record
    ]
