"""Point clouds and meshes: PLY and PCD, as text or binary."""

import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitkit_core.linalg.arrays import IntArray
from fitkit_core.plugin import Source, Table
from fitkit_core.reading import MAX_BYTES, MAX_COLUMNS
from fitkit_plugins.formats.readers.arrays import as_column, table_of_records
from fitkit_plugins.formats.readers.meshes import with_faces
from fitkit_plugins.formats.readers.text.columns import Notation, column_of

_HEADER_BYTES = 2**20
_PLY_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
}
_PLY_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">"}
_NO_FACES = np.empty(0, np.intp), np.empty(0, np.intp)

_Row = tuple[int, list[str]]
"""The number of a line, and its cells."""
_Field = tuple[NDArray[Any], NDArray[Any]]
"""A property's values; or the lengths of its lists, and all their entries."""


@dataclass
class _Element:
    """A kind of record in a PLY file. A property is its type or list types, then its name."""

    name: str
    count: int
    properties: list[list[str]] = field(default_factory=list)

    @property
    def scalars(self) -> list[list[str]]:
        """The properties that are not lists."""
        return [words for words in self.properties if words[0] != "list"]

    @property
    def has_lists(self) -> bool:
        """Whether the records may differ in length."""
        return len(self.scalars) < len(self.properties)

    @property
    def noun(self) -> str:
        """What messages call the records."""
        return {"vertex": "points", "face": "faces"}.get(self.name, "records")

    @property
    def corners(self) -> int | None:
        """Which property lists the corners, if these are faces."""
        lists = [n for n, words in enumerate(self.properties) if words[0] == "list"]
        named = [n for n in lists if self.properties[n][-1].startswith("vertex_ind")]
        return next(iter(named + lists), None) if self.name == "face" else None


@dataclass(frozen=True)
class Ply:
    """The vertices and faces of a PLY file, as text or binary."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        return 10 * bool(re.match(rb"ply[ \t]*[\r\n]", source.data))

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        header, offset = _header(source, rb"end_header")
        storage = next(words[1] for words in header if words[:1] == ["format"])
        elements: list[_Element] = []
        for words in header:
            if words[:1] == ["element"]:
                elements.append(_Element(words[1], int(words[2])))
            elif words[:1] == ["property"]:
                elements[-1].properties.append(words[1:])
        names = [element.name for element in elements]
        if "vertex" not in names:
            raise source.damaged("it has no vertices")
        if storage == "ascii":
            return _text_mesh(source, elements, len(header))
        return _binary_mesh(source, elements, offset, _PLY_ORDERS[storage])


@dataclass(frozen=True)
class Pcd:
    """Point Cloud Library files, as text, binary or compressed binary."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        keys = (r"^(?:FIELDS|COLUMNS)[ \t]", r"^(?:SIZE[ \t]|DATA[ \t]+(?:ascii|binary))")
        return 10 * all(
            re.search(key, source.head.replace("\r", "\n"), re.MULTILINE) for key in keys
        )

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        lines, offset = _header(source, rb"DATA[ \t]+\w+")
        header = {words[0]: words[1:] for words in lines if words}
        names = header.get("FIELDS") or header["COLUMNS"]
        sides = header.get("POINTS") or [*header["WIDTH"], *header.get("HEIGHT", ())]
        count = prod(map(int, sides))
        # Before version 0.7, every field could be left to be a float.
        kinds = header.get("TYPE", ["F"] * len(names))
        sizes = header.get("SIZE", ["4"] * len(names))
        repeats = [int(each) for each in header.get("COUNT", ["1"] * len(names))]
        if sum(repeats) > MAX_COLUMNS:
            raise source.damaged(f"it has more than {MAX_COLUMNS:,} fields")
        formats = [
            (f"<{kind.lower()}{size}", (repeat,) if repeat > 1 else ())
            for kind, size, repeat in zip(kinds, sizes, repeats, strict=True)
        ]
        # Padding is always called "_", and NumPy wants distinct names.
        names = [f"_{n}" if name == "_" else name for n, name in enumerate(names)]
        dtype = np.dtype({"names": names, "formats": formats})
        if header["DATA"] == ["ascii"]:
            flat = [column.name for column in table_of_records(np.zeros(1, dtype)).columns]
            rows = _text_rows(source, _filled_lines(source, len(lines)), count, is_last=True)
            return _text_table(source, flat, rows)
        unpack = _binary_records if header["DATA"] == ["binary"] else _compressed_records
        return replace(table_of_records(unpack(source, dtype, offset, count)), row_word="point")


def _header(source: Source, last_line: bytes) -> tuple[list[list[str]], int]:
    """The words of each line of the header, and where the data begin."""
    head = source.data[:_HEADER_BYTES]
    # Binary data may begin with a line feed, so the header's own line end must be known.
    newline = rb"\r" if re.match(rb"[^\r\n]*\r(?!\r?\n)", head) else rb"\r*\n"
    end = re.search(rb"[\r\n][ \t]*" + last_line + rb"[ \t]*" + newline, head)
    if end is None:
        raise source.damaged("its header has no end")
    lines = source.data[: end.end()].splitlines()
    return [line.decode("latin-1").split() for line in lines], end.end()


def _ply_type(name: str, order: str) -> np.dtype[Any]:
    return np.dtype(_PLY_TYPES.get(name, name)).newbyteorder("<" if order == "<" else ">")


def _needed(elements: list[_Element]) -> list[_Element]:
    """The elements up to the vertices and the faces."""
    last = max(n for n, e in enumerate(elements) if e.name == "vertex" or e.corners is not None)
    return elements[: last + 1]


def _text_mesh(source: Source, elements: list[_Element], header: int) -> Table:
    lines, faces = _filled_lines(source, header), _NO_FACES
    for element in _needed(elements):
        rows = _text_rows(source, lines, element.count, element is elements[-1], element.noun)
        if element.name == "vertex":
            if element.has_lists:
                rows = [(line, _scalars(cells, element)) for line, cells in rows]
            table = _text_table(source, [name for _, name in element.scalars], rows)
        elif element.corners is not None:
            faces = _text_faces(source, element, rows)
    return with_faces(table, *faces, source)


def _binary_mesh(source: Source, elements: list[_Element], offset: int, order: str) -> Table:
    faces = _NO_FACES
    for element in _needed(elements):
        fields, offset = _binary_fields(source, element, offset, order)
        if element.name == "vertex":
            named = zip(element.properties, fields, strict=True)
            columns = (as_column(w[1], values) for w, (values, _) in named if w[0] != "list")
            table = Table(tuple(columns), row_word="point")
        elif element.corners is not None:
            sizes, corners = fields[element.corners]
            faces = sizes.astype(np.intp), corners.astype(np.intp)
    return with_faces(table, *faces, source)


def _binary_fields(
    source: Source, element: _Element, offset: int, order: str
) -> tuple[list[_Field], int]:
    """The field of each property, and where the element ends.

    Records are read in runs whose lists have the lengths of the first, so a mesh of triangles is
    one run. A run is sought twice as far as the last one went.
    """
    types = [[_ply_type(name, order) for name in words[-3:-1]] for words in element.properties]
    runs, done, reach = [], 0, element.count
    while done != element.count:
        layout: list[Any] = []
        at = offset
        for n, (first, *entry) in enumerate(types):
            layout.append((f"head{n}", first))
            at += first.itemsize
            if entry and at <= len(source.data):
                length = int(np.frombuffer(source.data, first, 1, at - first.itemsize)[0])
                layout.append((f"list{n}", entry[0], (max(length, 0),)))
                at += max(length, 0) * entry[0].itemsize
        if at > len(source.data) or element.count < 0:
            raise _cut_short(source, element.count, done, element.noun)
        most = min(reach, element.count - done, (len(source.data) - offset) // (at - offset))
        run = np.frombuffer(source.data, np.dtype(layout), most, offset)
        for n in (n for n, kinds in enumerate(types) if kinds[1:]):
            run = run[: np.append(run[f"head{n}"] != run[f"head{n}"][0], True).argmax()]
        runs.append(run)
        done, offset, reach = done + len(run), offset + run.nbytes, 2 * len(run)

    def joined(name: str) -> NDArray[Any]:
        parts = [run[name].ravel() for run in runs if name in (run.dtype.names or ())]
        return np.concatenate(parts) if parts else np.empty(0)

    return [(joined(f"head{n}"), joined(f"list{n}")) for n in range(len(types))], offset


def _text_faces(source: Source, element: _Element, rows: list[_Row]) -> tuple[IntArray, IntArray]:
    """The number of corners of each face, and all their corners."""
    sizes, corners = [], list[int]()
    for line, cells in rows:
        try:
            at = 0
            for words in element.properties[: element.corners]:
                at += 1 + (int(cells[at]) if words[0] == "list" else 0)
            sizes.append(int(cells[at]))
            corners += [int(cells[at + k]) for k in range(1, sizes[-1] + 1)]
        except (ValueError, IndexError):
            raise source.damaged(f"line {line} is no face") from None
    return np.array(sizes, np.intp), np.array(corners, np.intp)


def _scalars(cells: list[str], element: _Element) -> list[str]:
    """The cells of a record without its lists, each of which begins with its length."""
    kept, at = [], 0
    for words in element.properties:
        if words[0] == "list":
            at += max(int(cells[at]), 0)
        else:
            kept += cells[at : at + 1]
        at += 1
    return kept + cells[at:]


def _cut_short(source: Source, count: int, found: int, noun: str = "points") -> Exception:
    return source.damaged(f"it promises {count:,} {noun} and has {max(found, 0):,}")


def _filled_lines(source: Source, header: int) -> Iterator[_Row]:
    """The lines after the header's that are not blank."""
    numbered = islice(enumerate(source.data.splitlines(), 1), header, None)
    return ((n, line.decode("latin-1").split()) for n, line in numbered if line.strip(b" \t\x1a"))


def _text_rows(
    source: Source, lines: Iterator[_Row], count: int, is_last: bool, noun: str = "points"
) -> list[_Row]:
    """The next `count` lines."""
    rows = list(islice(lines, max(count, 0)))
    if len(rows) != count:
        raise _cut_short(source, count, len(rows), noun)
    if is_last and (extra := sum(1 for _ in lines)):
        source.notes.append(f"Skipped {extra:,} more lines than the header counts.")
    return rows


def _text_table(source: Source, names: Sequence[str], rows: list[_Row]) -> Table:
    for line, cells in rows:
        if len(cells) != len(names):
            raise source.damaged(f"line {line} has {len(cells)} fields and not {len(names)}")
    columns = (
        column_of(name, [cells[n] for _, cells in rows], Notation(), {})
        for n, name in enumerate(names)
    )
    return Table(tuple(columns), np.array([line for line, _ in rows]), "line")


def _binary_records(source: Source, dtype: np.dtype[Any], offset: int, count: int) -> Any:
    found = (len(source.data) - offset) // dtype.itemsize
    if not 0 <= count <= found:
        raise _cut_short(source, count, found)
    return np.frombuffer(source.data, dtype, count, offset)


def _compressed_records(source: Source, dtype: np.dtype[Any], offset: int, count: int) -> Any:
    """Two sizes, then the LZF stream of each field in turn for all points."""
    packed, size = struct.unpack_from("<II", source.data, offset)
    if size > MAX_BYTES:
        raise source.too_large()
    data = _unpack_lzf(source.data[offset + 8 : offset + 8 + packed], size)
    if len(data) != count * dtype.itemsize:
        raise _cut_short(source, count, len(data) // dtype.itemsize)
    records = np.empty(count, dtype)
    for name, (kind, start, *_) in (dtype.fields or {}).items():
        records[name] = np.frombuffer(data, kind, count, start * count)
    return records


def _unpack_lzf(packed: bytes, size: int) -> bytearray:
    """Decompress LZF, in which each control byte begins a literal run or a back-reference."""
    data, at = bytearray(), 0
    while at < len(packed) and len(data) < size:
        control, at = packed[at], at + 1
        if control < 32:
            data += packed[at : at + control + 1]
            at += control + 1
            continue
        length = (control >> 5) + 2
        if length == 9:
            length, at = length + packed[at], at + 1
        back, at = ((control & 31) << 8) + packed[at] + 1, at + 1
        if back > len(data):
            raise ValueError("a bad LZF reference")
        start = len(data) - back
        data += (data[start : start + length] * (length // back + 1))[:length]
    return data
