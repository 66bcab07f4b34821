"""Spreadsheets. Formulas are not run: a cell gives the value that was saved with it."""

import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, time, timedelta
from typing import Any

from fitkit_core.plugin import InputError, Source, Table
from fitkit_plugins.formats.readers.arrays import ZIP_MARK, open_archive
from fitkit_plugins.formats.readers.text.cells import Exact
from fitkit_plugins.formats.readers.text.grid import table_of
from fitkit_plugins.formats.readers.text.layout import COMMENT, Row, find_shape

MAX_CELLS = 50_000_000

_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"
_EXTENT = re.compile(rb'<(?:\w+:)?dimension ref="\w+:([A-Z]+)(\d+)"')


@dataclass(frozen=True)
class Workbook:
    """Excel and OpenDocument spreadsheets: xlsx, xlsm, xlsb, xls and ods."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        return 5 * source.data.startswith((ZIP_MARK, _OLD_EXCEL_MARK))

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        sheets, tables = source.once(_sheets)
        # A cover sheet or a page of notes does not count, unless the caller goes by position.
        offered = tables if len(tables) == 1 and source.options.item is None else sheets
        name = list(offered)[source.pick("sheets", list(offered))]
        if len(offered) < len(sheets):
            source.notes.append(f"Read the sheet {name!r}, the only one with a table of numbers.")
        return table_of(source, offered[name], "\t", "row")


def _sheets(source: Source) -> tuple[dict[str, Any], dict[str, Any]]:
    """The rows of every sheet, and of those that hold a table."""
    from python_calamine import CalamineWorkbook

    if source.data.startswith(ZIP_MARK):
        _check_extent(source)
    book = CalamineWorkbook.from_filelike(io.BytesIO(source.data))
    sheets = {
        name: _rows(book.get_sheet_by_name(name).to_python(skip_empty_area=False))
        for name in book.sheet_names
    }
    tables = {name: rows for name, rows in sheets.items() if _is_table(rows)}
    return sheets, tables


def _check_extent(source: Source) -> None:
    """A sheet is loaded as a full rectangle, however few of its cells are filled."""
    with open_archive(source) as archive:
        names = archive.namelist()
        if not any(name.startswith(("xl/", "content.xml")) for name in names):
            raise InputError(f"{source.name} is a zip archive but no workbook. Unpack it first.")
        for name in (name for name in names if name.startswith("xl/worksheets/")):
            with archive.open(name) as sheet:
                extent = _EXTENT.search(sheet.read(4096))
            if extent and _column_number(extent[1]) * int(extent[2]) > MAX_CELLS:
                raise InputError(
                    f"A sheet of {source.name} reaches cell {(extent[1] + extent[2]).decode()}, "
                    f"past the limit of {MAX_CELLS:,} cells. Copy the data to a new workbook."
                )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * int(26**place) for place, letter in enumerate(reversed(letters)))


def _is_table(rows: list[Row]) -> bool:
    shape = find_shape(rows)
    return shape is not None and len(shape.figures) > 1 and sum(map(shape.holds, rows[:200])) > 1


def _rows(values: Iterable[Iterable[object]]) -> list[Row]:
    rows = []
    for number, row in enumerate(values, 1):
        cells = [_cell(value) for value in row]
        if text := " ".join(filter(None, cells)).strip():
            comment = COMMENT.match(cells[0]) if cells[0].strip() not in "#%" else None
            if comment:
                cells[0] = cells[0][comment.end() :]
            rows.append(Row(number, " ".join(text.split()), cells, bool(comment)))
    return rows


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, int | float):
        return Exact(repr(value).removesuffix(".0"))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return value.isoformat() if isinstance(value, date | time) else str(value)
