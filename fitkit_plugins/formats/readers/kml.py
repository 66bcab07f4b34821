"""Lines, tracks and points from Google Earth."""

import re
from dataclasses import dataclass

import numpy as np

from fitkit_core.plugin import Source, Table
from fitkit_core.reading import quoted
from fitkit_core.reading.projection import table_of_positions
from fitkit_plugins.formats.readers.arrays import ZIP_MARK, open_archive
from fitkit_plugins.formats.readers.features import pick_line
from fitkit_plugins.formats.readers.markup import has_root, parse_xml
from fitkit_plugins.formats.readers.ranks import ABOVE_TEXT, ABOVE_ZIP
from fitkit_plugins.formats.readers.text.columns import Notation, column_of
from fitkit_plugins.formats.readers.text.numbers import numbers

_Place = tuple[list[str], str]
"""The longitude, the latitude and perhaps the altitude; and the time, if there is one."""


@dataclass(frozen=True)
class Kml:
    """KML and KMZ lines, rings, tracks and points, projected to local metres."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        if source.data.startswith(ZIP_MARK):
            return ABOVE_ZIP * (source.extension == ".kmz" or b".kml" in source.data[:300])
        return ABOVE_TEXT * has_root(source, "kml")

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        lines, points = source.once(_placemarks)
        places = pick_line(source, "lines", lines, ("points", points))
        for cells, _ in places:
            if len(cells) not in (2, 3):
                raise source.damaged(f"{quoted(','.join(cells))} is not a position")
        padded = ([*cells, ""][:3] for cells, _ in places)
        positions = np.array([numbers(each, ".") for each in zip(*padded, strict=True)]).T
        if not np.nan_to_num(positions[:, 2]).any():  # A line on the ground has altitude 0.
            positions[:, 2] = np.nan
        times = [time for _, time in places]
        others = [column_of("time", times, Notation(), {})] if any(times) else []
        return table_of_positions(positions, others)


def _placemarks(source: Source) -> tuple[list[tuple[str, list[_Place]]], list[_Place]]:
    """The name and the places of each line, and the single points."""
    lines, points = [], []
    for mark in parse_xml(_unpacked(source)).iter("Placemark"):
        name = mark.findtext("name", "").strip()
        for shape in mark.iter():
            if shape.tag == "Point":
                points += _places(shape.findtext("coordinates", ""), mark.findtext(".//when", ""))
            elif shape.tag in ("LineString", "LinearRing"):
                lines.append((name, _places(shape.findtext("coordinates", ""), "")))
            elif shape.tag == "Track":
                cells = [(each.text or "").split() or ["", ""] for each in shape.findall("coord")]
                times = [each.text or "" for each in shape.findall("when")] or [""] * len(cells)
                lines.append((name, list(zip(cells, times, strict=True))))
    return [line for line in lines if line[1]], points


def _places(text: str, time: str) -> list[_Place]:
    # Spaces round a comma are against the standard, but Google Earth takes them.
    return [(each.split(","), time) for each in re.sub(r"\s*,\s*", ",", text).split()]


def _unpacked(source: Source) -> Source:
    """The first document of a KMZ archive, which is its main one."""
    if not source.data.startswith(ZIP_MARK):
        return source
    with open_archive(source) as archive:
        names = [name for name in archive.namelist() if name.lower().endswith(".kml")]
        if not names:
            raise source.damaged("it holds no KML document")
        return Source(source.name, archive.read(names[0]), source.options)
