"""Lines and points in GeoJSON."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitkit_core.plugin import FloatArray, InputError, Source, Table
from fitkit_core.reading import MAX_NESTING, Column, quoted
from fitkit_core.reading.geodesy import ReferenceSystem
from fitkit_core.reading.projection import table_of_positions
from fitkit_plugins.formats.readers.features import pick_line
from fitkit_plugins.formats.readers.records import parse_json

# How many lists lie between a geometry and its runs of positions.
_LEVELS = {"LineString": 0, "MultiPoint": 0, "MultiLineString": 1, "Polygon": 1, "MultiPolygon": 2}
_TYPE = r'"type"\s*:\s*"(?:Feature|(?:Multi)?(?:Point|LineString|Polygon)|Geometry)(?:Collection)?"'
_WGS84 = re.compile(r"CRS84|\b(?:4326|4979)\b")


@dataclass(frozen=True)
class _Contents:
    """The name and the positions of each line, the single points, and what has neither."""

    lines: list[tuple[str, list[Any]]]
    points: list[Any]
    unread: int
    system: str | None


@dataclass(frozen=True)
class GeoJson:
    """GeoJSON lines, rings and points, projected to local metres."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        if source.extension == ".geojson":
            return 5
        if not source.head.lstrip().startswith("{"):
            return 0
        return 5 * bool(re.search(_TYPE, source.head) or re.search(_TYPE.encode(), source.data))

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        contents = source.once(_contents)
        run = pick_line(source, "lines", contents.lines, ("points", contents.points))
        if count := contents.unread:
            source.notes.append(f"Left out {count:,} feature{'s' * (count > 1)} with no position.")
        if not all(isinstance(position, list) for position in run):
            raise source.damaged("a position is not a list of numbers")
        positions = np.array([(*each, None, None, None)[:3] for each in run], dtype=np.float64)
        if contents.system is None or _WGS84.search(contents.system):
            return table_of_positions(positions)
        return _in_system(positions, contents.system)


def _in_system(positions: FloatArray, name: str) -> Table:
    """The table of a file that names a reference system, as GeoJSON could until 2016."""
    system, metadata = ReferenceSystem.named(name), {}
    if system is None:
        note = f"Took the coordinates as they are, since the crs {quoted(name)} is not known."
    elif system.is_geographic:
        degrees = system.degrees(positions[:, 0], positions[:, 1])
        return table_of_positions(np.column_stack([*degrees, positions[:, 2]]))
    else:
        note = "Took the coordinates as they are, since the file says they are projected."
        metadata = {"crs": name, "length_unit": system.length_unit}
    columns = zip("xyz", positions.T, strict=True)
    return Table(
        tuple(Column(name, values) for name, values in columns if np.isfinite(values).any()),
        row_word="point",
        notes=(note,),
        metadata=metadata,
    )


def _contents(source: Source) -> _Contents:
    document = parse_json(source)
    if isinstance(document, list):  # A feature on each line.
        document = {"type": "FeatureCollection", "features": document}
    if not isinstance(document, dict) or "type" not in document:
        raise InputError(f'{source.name} is JSON but not GeoJSON. Pass reader="json".')
    shapes = list(_geometries(document, "", source, 0))
    placed = [(name, shape) for name, shape in shapes if shape.get("coordinates")]
    kinds = {shape["type"] for _, shape in placed}
    if unknown := sorted(kinds - {"Point", *_LEVELS}):
        raise source.damaged(f"{quoted(unknown[0])} is no type of geometry")
    # Sets of points are items, unless they are mixed with single ones and there is no line.
    is_cloud = kinds == {"Point", "MultiPoint"}
    lines, points = [], []
    for name, shape in placed:
        if shape["type"] == "Point":
            points.append(shape["coordinates"])
        elif is_cloud:
            points += shape["coordinates"]
        else:
            lines += [(name, run) for run in _runs(shape) if run]
    return _Contents(lines, points, len(shapes) - len(placed), _system(document.get("crs")))


def _system(crs: Any) -> str | None:
    if not isinstance(crs, dict):
        return str(crs) if crs else None
    details = crs.get("properties") or {}
    code = details.get("code") and f"EPSG:{details['code']}"
    return str(details.get("name") or code or json.dumps(crs))


def _geometries(node: Any, name: str, source: Source, depth: int) -> Iterator[tuple[str, Any]]:
    """Each plain geometry, with the name of its feature. A feature without one gives itself."""
    if depth > MAX_NESTING:
        raise source.too_deep()
    name = str((node.get("properties") or {}).get("name") or name)
    children = [*node.get("features", ()), *node.get("geometries", ()), node.get("geometry")]
    if "coordinates" in node or not any(children):
        yield name, node
    for child in filter(None, children):
        yield from _geometries(child, name, source, depth + 1)


def _runs(geometry: Any) -> list[Any]:
    runs = [geometry["coordinates"]]
    for _ in range(_LEVELS[geometry["type"]]):
        runs = [inner for outer in runs for inner in outer]
    if geometry["type"] != "MultiLineString":
        return runs
    joined = runs[:1]
    for run in runs[1:]:  # A line is cut where it crosses 180 degrees (RFC 7946, 3.1.9).
        end = joined[-1][-1] if joined[-1] else []
        if run and end and end[0] in (180, -180) and run[0] == [-end[0], *end[1:]]:
            joined[-1] = joined[-1] + run[1:]
        else:
            joined.append(run)
    return joined
