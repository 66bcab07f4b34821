"""Lines in GeoJSON."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitkit_core.plugin import InputError, Source, Table
from fitkit_core.toolkit.files import MAX_NESTING, Column
from fitkit_plugins.formats.readers.projection import projected

# How many lists lie between a geometry and its runs of positions.
_LEVELS = {"LineString": 0, "MultiPoint": 0, "MultiLineString": 1, "Polygon": 1, "MultiPolygon": 2}
_GEOGRAPHIC = ("CRS84", "4326", "4979", "4258", "4269")


@dataclass(frozen=True)
class GeoJson:
    """GeoJSON lines, rings and points, projected to local metres."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        return 5 * (source.extension == ".geojson" or source.head.lstrip().startswith("{"))

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        document, lines = source.once(_parse)
        _, run = lines[source.pick("lines", [name for name, _ in lines])]
        positions = np.array([(*position, None, None)[:3] for position in run], dtype=np.float64)
        system = json.dumps(document.get("crs") or "CRS84")
        if any(name in system for name in _GEOGRAPHIC):
            return projected(positions)
        columns = zip("xyz", positions.T, strict=True)
        return Table(
            tuple(Column(name, values) for name, values in columns if np.isfinite(values).any()),
            row_word="point",
            notes=("Took the coordinates as they are, since the file says they are projected.",),
        )


def _parse(source: Source) -> tuple[dict[str, Any], list[tuple[str, Any]]]:
    """The document, and the name and positions of each line in it."""
    try:
        document = json.load(source.text())
    except RecursionError:
        raise source.too_deep() from None
    if not isinstance(document, dict) or "type" not in document:
        is_model = isinstance(document, dict) and "format_version" in document
        raise InputError(
            f"{source.name} is a saved model, not points. Use `fitkit eval` or `load` for it."
            if is_model
            else f"{source.name} is JSON but not GeoJSON. Save the points as CSV."
        )
    geometries = list(_geometries(document, "", source, 0))
    lines = [(name, run) for name, geometry in geometries for run in _runs(geometry) if run]
    if points := [each["coordinates"] for _, each in geometries if each["type"] == "Point"]:
        # A few markers beside a line are not a second curve.
        lines += [] if lines else [("points", points)]
    return document, lines


def _geometries(node: Any, name: str, source: Source, depth: int) -> Iterator[tuple[str, Any]]:
    """Each plain geometry, with the name of its feature."""
    if depth > MAX_NESTING:
        raise source.too_deep()
    if node is None:
        return
    name = str((node.get("properties") or {}).get("name") or name)
    if "coordinates" in node:
        yield name, node
    for child in (*node.get("features", ()), *node.get("geometries", ()), node.get("geometry")):
        yield from _geometries(child, name, source, depth + 1)


def _runs(geometry: Any) -> list[Any]:
    if geometry["type"] not in _LEVELS:
        return []
    runs = [geometry["coordinates"]]
    for _ in range(_LEVELS[geometry["type"]]):
        runs = [inner for outer in runs for inner in outer]
    return runs
