"""GPS tracks."""

from __future__ import annotations

import re
from dataclasses import dataclass
from io import StringIO
from typing import TYPE_CHECKING

import numpy as np

from fitkit_core.plugin import InputError, Source, Table
from fitkit_core.toolkit.files import MAX_NESTING
from fitkit_plugins.formats.readers.projection import projected
from fitkit_plugins.formats.readers.text.columns import Notation, column_of
from fitkit_plugins.formats.readers.text.numbers import numbers

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element


@dataclass(frozen=True)
class Gpx:
    """GPX tracks, routes or waypoints, projected to local metres."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        return 10 * bool(re.match(r"\s*<.*?(?<=[<:])gpx[\s>]", source.head, re.DOTALL))

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        paths = source.once(_paths)
        _, points = paths[source.pick("tracks", [name for name, _ in paths])]
        cells = [(p.get("lon", ""), p.get("lat", ""), p.findtext("ele", "")) for p in points]
        positions = np.array([numbers(each, ".") for each in zip(*cells, strict=True)]).T
        times = column_of("time", [p.findtext("time", "") for p in points], Notation(), {})
        return projected(positions, [times])


def _paths(source: Source) -> list[tuple[str, list[Element]]]:
    """The name and the points of each track or route."""
    root = _parse(source)
    paths = [
        (path.findtext("name", "").strip(), points)
        for tag in ("trk", "rte")
        for path in root.findall(tag)
        if (points := list(path.iter(f"{tag}pt")))
    ]
    if not paths and (waypoints := root.findall("wpt")):
        paths = [("waypoints", waypoints)]
    return paths


def _parse(source: Source) -> Element:
    """The document, without namespaces."""
    from xml.etree.ElementTree import iterparse

    text = source.text().read()
    if "<!ENTITY" in text:
        raise InputError(
            f"{source.name} defines XML entities, which GPX has no use for. Remove them."
        )
    depth = 0
    for event, element in iterparse(StringIO(text.lstrip()), ("start", "end")):
        depth += 1 if event == "start" else -1
        element.tag = element.tag.rpartition("}")[2]
        if depth > MAX_NESTING:
            raise source.too_deep()
    root: Element = element
    return root
