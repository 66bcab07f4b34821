"""GPS tracks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fitkit_core.plugin import Source, Table
from fitkit_core.reading.projection import table_of_positions
from fitkit_plugins.formats.readers.features import pick_line
from fitkit_plugins.formats.readers.markup import has_root, parse_xml
from fitkit_plugins.formats.readers.text.columns import Notation, column_of
from fitkit_plugins.formats.readers.text.numbers import numbers

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element


@dataclass(frozen=True)
class Gpx:
    """GPX tracks, routes or waypoints, projected to local metres."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        return 10 * has_root(source, "gpx")

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        paths, waypoints = source.once(_paths)
        points = pick_line(source, "tracks", paths, ("waypoints", waypoints))
        cells = [(p.get("lon", ""), p.get("lat", ""), p.findtext("ele", "")) for p in points]
        positions = np.array([numbers(each, ".") for each in zip(*cells, strict=True)]).T
        times = column_of("time", [p.findtext("time", "") for p in points], Notation(), {})
        return table_of_positions(positions, [times])


def _paths(source: Source) -> tuple[list[tuple[str, list[Element]]], list[Element]]:
    """The name and the points of each track or route, and the waypoints."""
    root = parse_xml(source)
    paths = [
        (path.findtext("name", "").strip(), points)
        for tag in ("trk", "rte")
        for path in root.findall(tag)
        if (points := list(path.iter(f"{tag}pt")))
    ]
    return paths, root.findall("wpt")
