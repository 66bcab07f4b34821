"""Landmarks, curves and outlines digitised with tpsDig."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from fitkit_core.plugin import Source, Table
from fitkit_core.reading import Column, quoted
from fitkit_plugins.formats.readers.text.columns import Notation, column_of
from fitkit_plugins.formats.readers.text.numbers import decimal_mark

_FIRST_LINE = re.compile(r"\s*LM3?\s*=\s*\d", re.IGNORECASE)


@dataclass
class _Block:
    """A run of points, and the keys such as ID and SCALE of the specimen that it belongs to."""

    keyword: str
    count: int
    specimen: dict[str, str]
    lines: list[tuple[int, str]] = field(default_factory=list)


@dataclass(frozen=True)
class Tps:
    """tpsDig outlines, curves and landmarks; each run of points is an item."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        return 10 * bool(_FIRST_LINE.match(source.head))

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        names, blocks = source.once(_named_blocks)
        block = blocks[source.pick("curves", names)]
        rows = [text.split() for _, text in block.lines]
        width = 3 if "LM3" in block.specimen else 2
        for (line, text), cells in zip(block.lines, rows, strict=True):
            if len(cells) != width:
                raise source.damaged(f"line {line} holds {quoted(text)}, not {width} numbers")
        mark = source.options.decimal or decimal_mark(cell for row in rows for cell in row)
        notation = Notation(mark or ("," if "," in block.lines[0][1] else "."))
        columns = [
            column_of(name, cells, notation, {})
            for name, cells in zip("xyz", zip(*rows, strict=True), strict=False)
        ]
        columns = _with_missing_landmarks(columns)
        scale, notes = float(block.specimen.get("SCALE", "1").replace(",", ".")), []
        if scale != 1:
            columns = [replace(c, values=np.asarray(c.values) * scale) for c in columns]
            notes.append(f"Multiplied the coordinates by the file's scale, {scale:g}.")
        return Table(tuple(columns), np.array([n for n, _ in block.lines]), "line", tuple(notes))


def _with_missing_landmarks(columns: list[Column]) -> list[Column]:
    """tpsDig counts pixels from 0, and writes -1 -1 for a landmark that could not be placed."""
    if any(column.values is None for column in columns):
        return columns
    points = np.array([column.values for column in columns])
    missing = (points == -1).all(axis=0)
    if not missing.any() or np.any(points[:, ~missing] < 0):
        return columns
    fault = "is -1, the mark of a missing landmark"
    return [
        replace(column, values=np.where(missing, np.nan, values), fault=column.fault or fault)
        for column, values in zip(columns, points, strict=True)
    ]


def _named_blocks(source: Source) -> tuple[list[str], list[_Block]]:
    blocks = _blocks(source)
    names = [block.specimen.get("IMAGE") or block.specimen.get("ID", "") for block in blocks]
    return names, blocks


def _blocks(source: Source) -> list[_Block]:
    blocks: list[_Block] = []
    specimen: dict[str, str] = {}
    for number, line in enumerate(source.text(), 1):
        keyword, equals, value = (part.strip() for part in line.partition("="))
        if not equals:
            if keyword:
                blocks[-1].lines.append((number, keyword))
            continue
        keyword = keyword.upper()
        if keyword in ("LM", "LM3"):
            specimen = {}
        specimen[keyword] = value
        if keyword in ("LM", "LM3", "POINTS"):
            blocks.append(_Block(keyword, int(value), specimen))
    for block in blocks:
        if len(block.lines) != block.count:
            raise source.damaged(f"{block.keyword}={block.count} has {len(block.lines)} points")
    return [block for block in blocks if block.count]
