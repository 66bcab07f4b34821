"""Point clouds: PLY and PCD, as text or binary."""

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from math import prod
from typing import Any

import numpy as np

from fitkit_core.plugin import Source, Table
from fitkit_core.reading import MAX_BYTES, MAX_COLUMNS
from fitkit_plugins.formats.readers.arrays import table_of_records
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


@dataclass(frozen=True)
class Ply:
    """The vertices of a PLY file, as text or binary."""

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
        *earlier, vertices = elements[: names.index("vertex") + 1]
        if storage == "ascii":
            skip, is_last = sum(each.count for each in earlier), vertices is elements[-1]
            rows = _text_rows(source, len(header), skip, vertices.count, is_last)
            if vertices.has_lists:
                rows = [(line, _scalars(cells, vertices)) for line, cells in rows]
            return _text_table(source, [name for _, name in vertices.scalars], rows)
        order = _PLY_ORDERS[storage]
        for element in earlier:
            offset = _walk(element, source.data, offset, order)
        dtype = np.dtype([(name, _ply_type(kind, order)) for kind, name in vertices.scalars])
        if not vertices.has_lists:
            return _binary_table(source, source.data, dtype, offset, vertices.count)
        packed = bytearray()
        _walk(vertices, source.data, offset, order, packed)
        return _binary_table(source, bytes(packed), dtype, 0, vertices.count)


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
            rows = _text_rows(source, len(lines), 0, count, is_last=True)
            return _text_table(source, flat, rows)
        if header["DATA"] == ["binary"]:
            return _binary_table(source, source.data, dtype, offset, count)
        return _compressed_table(source, dtype, offset, count)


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


def _walk(
    element: _Element, data: bytes, offset: int, order: str, scalars: bytearray | None = None
) -> int:
    """Step over an element and return where it ends, adding its non-list bytes to `scalars`."""
    types = [[_ply_type(name, order) for name in words[-3:-1]] for words in element.properties]
    if not element.has_lists:
        return offset + element.count * sum(each[0].itemsize for each in types)
    for _ in range(element.count):
        for first, *entry in types:
            length = max(int(np.frombuffer(data, first, 1, offset)[0]), 0) if entry else 0
            if scalars is not None and not entry:
                scalars += data[offset : offset + first.itemsize]
            offset += first.itemsize + sum(length * each.itemsize for each in entry)
    return offset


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


def _cut_short(source: Source, count: int, found: int) -> Exception:
    return source.damaged(f"it promises {count:,} points and has {max(found, 0):,}")


def _text_rows(
    source: Source, header: int, skip: int, count: int, is_last: bool = False
) -> list[tuple[int, list[str]]]:
    """The number and the cells of `count` lines, after the header's lines and `skip` records."""
    numbered = islice(enumerate(source.data.splitlines(), 1), header, None)
    filled = ((n, line.decode("latin-1").split()) for n, line in numbered if line.strip(b" \t\x1a"))
    rows = list(islice(filled, skip, skip + max(count, 0)))
    if len(rows) != count:
        raise _cut_short(source, count, len(rows))
    if is_last and (extra := sum(1 for _ in filled)):
        source.notes.append(f"Skipped {extra:,} more lines than the header counts.")
    return rows


def _text_table(source: Source, names: Sequence[str], rows: list[tuple[int, list[str]]]) -> Table:
    for line, cells in rows:
        if len(cells) != len(names):
            raise source.damaged(f"line {line} has {len(cells)} fields and not {len(names)}")
    columns = (
        column_of(name, [cells[n] for _, cells in rows], Notation(), {})
        for n, name in enumerate(names)
    )
    return Table(tuple(columns), np.array([line for line, _ in rows]), "line")


def _binary_table(
    source: Source, data: bytes, dtype: np.dtype[Any], offset: int, count: int
) -> Table:
    found = (len(data) - offset) // dtype.itemsize
    if not 0 <= count <= found:
        raise _cut_short(source, count, found)
    records = np.frombuffer(data, dtype, count, offset)
    return replace(table_of_records(records), row_word="point")


def _compressed_table(source: Source, dtype: np.dtype[Any], offset: int, count: int) -> Table:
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
    return replace(table_of_records(records), row_word="point")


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
