"""Meshes: STL as text or binary, and Wavefront OBJ."""

import re
from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.inputs.mesh import distinct_rows
from fitkit_core.inputs.units import unit_named
from fitkit_core.linalg.arrays import IntArray
from fitkit_core.plugin import FloatArray, InputError, Source, Table
from fitkit_plugins.formats.facets import FACET, FACETS_START
from fitkit_plugins.formats.readers.ranks import ABOVE_TEXT

_STL_TEXT = re.compile(r"\s*solid\b[^\0]*?\b(?:facet\s+normal|endsolid)", re.IGNORECASE)
_OBJ_VERTEX = re.compile(r"^v(?:[ \t]+[-+.\d]\S*){3}", re.MULTILINE)
# What fitkit's own writers say, since neither format has a field for the unit.
_UNIT = re.compile(r"(?:fitkit unit=|# Unit: )([\w-]+)")


@dataclass(frozen=True)
class Stl:
    """STL meshes, as text or binary. Corners that are equal become one vertex."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        is_named = source.extension == ".stl"
        return ABOVE_TEXT * bool(is_named or _is_whole(source) or _STL_TEXT.match(source.head))

    def read(self, source: Source) -> Table:
        """See `Reader`. The header of a binary file may begin with "solid" too."""
        is_text = not _is_whole(source) and _STL_TEXT.match(source.head)
        corners = _text_corners(source) if is_text else _binary_corners(source)
        if not len(corners):
            raise InputError(f"{source.name} holds no triangles. Export the mesh again.")
        first, numbers = distinct_rows(corners)
        table = _vertices(corners[first], source)
        return with_faces(table, np.full(len(corners) // 3, 3), numbers, source)


@dataclass(frozen=True)
class Obj:
    """The vertices and faces of a Wavefront OBJ file."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        is_unnamed = not source.extension and _OBJ_VERTEX.search(source.head)
        return ABOVE_TEXT * bool(source.extension == ".obj" or is_unnamed)

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        points, lines, sizes, corners = list[float](), list[int](), list[int](), list[int]()
        begun = ""
        for number, line in enumerate(source.text(), 1):
            line, begun = begun + line.partition("#")[0].rstrip(), ""
            if line.endswith("\\"):
                begun = f"{line[:-1]} "
                continue
            key, *words = line.split() or [""]
            try:
                if key == "v":  # A weight or a colour may follow.
                    x, y, z = (float(word.replace(",", ".")) for word in words[:3])
                    points += x, y, z
                    lines.append(number)
                elif key == "f":  # A corner is vertex/texture/normal, and below 0 it counts back.
                    face = [int(word.partition("/")[0]) for word in words]
                    corners += [k + len(lines) if k < 0 else k - 1 for k in face]
                    sizes.append(len(face))
            except ValueError:
                kind = "vertex of three numbers" if key == "v" else "face"
                raise source.damaged(f"line {number} is no {kind}") from None
        if not points:
            raise InputError(f"{source.name} holds no vertices. Export the mesh again.")
        table = _vertices(np.reshape(points, (-1, 3)), source)
        table = replace(table, lines=np.array(lines), row_word="line")
        return with_faces(table, np.array(sizes, np.intp), np.array(corners, np.intp), source)


def with_faces(table: Table, sizes: IntArray, corners: IntArray, source: Source) -> Table:
    """The table with triangles: a fan for each face, which has so many of the `corners` in turn."""
    if not len(sizes):
        return table
    if sizes.min() < 3:
        raise source.damaged(f"face {sizes.argmin() + 1:,} has fewer than three corners")
    if len(wrong := np.flatnonzero((corners < 0) | (corners >= table.length))):
        face = np.searchsorted(np.cumsum(sizes), wrong[0], side="right") + 1
        raise source.damaged(f"face {face:,} has a corner beyond the {table.length:,} vertices")
    faces = np.repeat(np.arange(len(sizes)), sizes - 2)
    seconds = np.arange(len(faces)) + 2 * faces + 1
    places = np.column_stack([(np.cumsum(sizes) - sizes)[faces], seconds, seconds + 1])
    return replace(table, triangles=corners[places])


def _vertices(points: FloatArray, source: Source) -> Table:
    unit = (stated := _UNIT.search(source.head)) and unit_named(stated[1])
    metadata = {"length_unit": unit} if unit else {}
    return Table.of(points, ["x", "y", "z"], row_word="vertex", metadata=metadata)


def _promised(source: Source) -> int:
    return int.from_bytes(source.data[FACETS_START - 4 : FACETS_START], "little")


def _is_whole(source: Source) -> bool:
    return len(source.data) == FACETS_START + FACET.itemsize * _promised(source)


def _binary_corners(source: Source) -> FloatArray:
    count, found = _promised(source), (len(source.data) - FACETS_START) // FACET.itemsize
    if b"\0" not in source.data[:1000]:
        raise source.damaged("it is text without facets")
    if count != found:
        raise source.damaged(f"it promises {count:,} triangles and has {max(found, 0):,}")
    corners: FloatArray = np.frombuffer(source.data, FACET, count, FACETS_START)["corners"]
    return corners.reshape(-1, 3)


def _text_corners(source: Source) -> FloatArray:
    corners, in_facet, key = list[float](), 0, ""
    for number, line in enumerate(source.text(), 1):
        if not (words := line.strip("\x1a").split()):
            continue
        key = words[0].lower()
        if key == "vertex":
            try:
                x, y, z = (float(word.replace(",", ".")) for word in words[1:])
            except ValueError:
                raise source.damaged(f"line {number} is no vertex of three numbers") from None
            corners += x, y, z
            in_facet += 1
        elif key == "endfacet":
            if in_facet != 3:
                raise source.damaged(f"the facet before line {number} has {in_facet} corners")
            in_facet = 0
    if in_facet or not key.startswith("end") or key in ("endloop", "endfacet"):
        raise source.damaged("it does not end with endsolid")
    return np.reshape(corners, (-1, 3))
