"""Outlines and points in DXF drawings."""

import io
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitkit_core.events import Event, Topic
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.plugin import InputError, Source, Table
from fitkit_core.reading.table import listed
from fitkit_plugins.formats.dxf_units import UNIT_CODES
from fitkit_plugins.formats.readers.dxf.outlines import Outline, outlines

_BINARY_MARK = b"AutoCAD Binary DXF"
_FIRST_SECTION = re.compile(r"\s*(?:999\s*\n.*\n\s*)*0\s+SECTION\s")
_CLOSED = Event("The outline is closed, so it suits a fit with closed=True.", Topic.CLOSING)
_UNITS = {code: unit for unit, code in UNIT_CODES.items()}
_LAST_SECTION = re.compile(r"^\s*ENDSEC\s+0\s+EOF\b", re.MULTILINE)


@dataclass(frozen=True)
class Dxf:
    """DXF drawings: each outline is an item, and all the points together are one."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        return 10 * (
            source.data.startswith(_BINARY_MARK) or bool(_FIRST_SECTION.match(source.head))
        )

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        tables, names, polylines, notes = source.once(_contents)
        # A drawing's only polyline or set of points is its subject, whatever lies beside it.
        if source.options.item is None and polylines == 1 < len(names):
            source.offered, source.picked = names, 0
            source.notes.append(
                f"Read the first of {len(names)} outlines. Choose another with item=N, or fit them "
                "all with `fitkit redraw`."
            )
            return tables[0].noting(*notes)
        return tables[source.pick("outlines or sets of points", names)].noting(*notes)


def _contents(source: Source) -> tuple[list[Table], list[str], int, list[str]]:
    """The items and their names, how many of them are polylines or points, and notes on all."""
    (drawing, notes), left_out = _drawing(source), Counter[str]()
    # Before R2000 a drawing has no unit, and ezdxf would make one up.
    code = drawing.units if b"$INSUNITS" in source.data else 0
    unit = {"length_unit": _UNITS.get(code, f"$INSUNITS {code}")} if code else {}
    found = outlines(space := drawing.modelspace(), source.options.tol, left_out)
    colours = {layer.dxf.name: layer.color for layer in drawing.layers}
    tables = [_of_outline(each, unit, colours.get(each.layer)) for each in found]
    names, polylines = [each.layer for each in found], sum(each.is_polyline for each in found)
    if points := [point.dxf.location.xyz for point in space.query("POINT")]:
        tables.insert(polylines, _table(np.array(points), metadata=unit, is_scattered=True))
        names.insert(polylines, "points")
    if others := listed([f"{count:,} {kind}" for kind, count in left_out.most_common()]):
        if not names:
            raise InputError(
                f"{source.name} holds no curves or points, only {others}. In a CAD program, "
                "explode these into lines, arcs or splines."
            )
        notes.append(f"Left out {others}: only curves and points are read.")
    return tables, names, polylines + bool(points), notes


def _of_outline(outline: Outline, unit: dict[str, str], colour: int | None) -> Table:
    """A polyline without arcs is its own vertices, which may be samples of a smooth curve."""
    is_plain = outline.is_polyline and not outline.sag
    return _table(
        outline.vertices[: -1 if is_plain and outline.is_closed else None],
        notes=(_CLOSED,) * outline.is_closed,
        metadata={**unit, "layer": outline.layer, **({"layer_colour": colour} if colour else {})},
        is_closed=outline.is_closed,
        sag=None if is_plain else outline.sag,
    )


def _table(xyz: FloatArray, **details: Any) -> Table:
    width = 3 if xyz[:, 2].any() else 2
    return Table.of(xyz[:, :width], "xyz"[:width], row_word="vertex", **details)


def _drawing(source: Source) -> tuple[Any, list[str]]:
    from ezdxf import recover
    from ezdxf.document import Drawing
    from ezdxf.lldxf.tagger import binary_tags_loader

    if source.data.startswith(_BINARY_MARK):
        return Drawing.load(binary_tags_loader(source.data)), []
    # To ezdxf, "SECTION " with a space after it is not "SECTION".
    text = "".join(f"{line.rstrip()}\n" for line in source.text())
    try:
        return Drawing.read(io.StringIO(text)), []
    except Exception:
        # Recovery would pass off the start of a drawing as the whole.
        if not _LAST_SECTION.search(text):
            raise
    drawing, audit = recover.read(
        io.BytesIO(text.encode(source.encoding.removesuffix("-sig"), "replace"))
    )
    faults = len(audit.errors) + len(audit.fixes)
    return drawing, [
        "The file breaks the DXF format, and was recovered"
        + f" with {faults} repairs" * bool(faults)
        + "."
    ]
