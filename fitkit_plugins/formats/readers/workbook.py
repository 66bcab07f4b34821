"""Spreadsheets. Formulas are not run: a cell gives the value that was saved with it."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from inspect import signature
from typing import Any

from fitkit_core.plugin import Source, Table
from fitkit_plugins.formats.readers.arrays import ZIP_MARK
from fitkit_plugins.formats.readers.sheet_xml import (
    MAX_CELLS,
    Prepared,
    is_affordable,
    locked,
    prepared,
    too_wide,
)
from fitkit_plugins.formats.readers.text.cells import as_cell
from fitkit_plugins.formats.readers.text.grid import table_of
from fitkit_plugins.formats.readers.text.layout import COMMENT, Row, find_shape
from fitkit_plugins.formats.readers.text.sections import sections

_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"

_Sheets = dict[str, Sequence[Row]]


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
        if (second := _part_name(name, 2)) in sheets:
            source.notes.append(f"The sheet goes on with another table, the item {second!r}.")
        return table_of(source, offered[name], "\t", "row")


def _sheets(source: Source) -> tuple[_Sheets, _Sheets]:
    """The rows of every sheet, and of those that hold a table.

    A sheet's further tables come after all the sheets, which so keep their numbers.
    """
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

    file = prepared(source)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.data))
    except PasswordError:
        raise locked(source.name) from None
    # Newer versions warn unless they are told about merged cells, which older ones do not know.
    load: Any = book.get_sheet_by_name
    options = {key: False for key in signature(load).parameters if key == "load_merged_cells"}
    sheets: _Sheets = {}
    further: _Sheets = {}
    for about in book.sheets_metadata:
        has_cells = about.typ == SheetTypeEnum.WorkSheet
        rows = _rows(load(about.name, **options), file, source.name) if has_cells else []
        sheets[about.name], *more = (part for _, part in sections(rows, spaced=False))
        further |= {_part_name(about.name, n): part for n, part in enumerate(more, 2)}
    sheets |= further
    return sheets, {name: rows for name, rows in sheets.items() if _is_table(rows) or further}


def _part_name(sheet: str, number: int) -> str:
    return f"{sheet}, table {number}"


def _is_table(rows: Sequence[Row]) -> bool:
    shape = find_shape(rows)
    return shape is not None and len(shape.figures) > 1 and sum(map(shape.holds, rows[:200])) > 1


def _rows(sheet: Any, file: Prepared, name: str) -> list[Row]:
    if sheet.start is None:
        return []
    (top, left), area = sheet.start, sheet.height * sheet.width
    # However well a file is packed, it has about a byte for each filled cell.
    if area > MAX_CELLS or not is_affordable(area, len(file.data)):
        raise too_wide(name, f"row {top + sheet.height:,} and column {left + sheet.width:,}")
    rows = []
    for index, values in enumerate(_with_long_clocks(sheet.to_python()), top):
        if values.count("") == len(values):
            continue
        cells = [""] * left + [as_cell(value) for value in values]
        if text := " ".join(" ".join(cells).split()):
            comment = COMMENT.match(cells[0]) if cells[0].strip() not in "#%" else None
            if comment:
                cells[0] = cells[0][comment.end() :]
            number = index + 1 if file.row_numbers is None else file.row_numbers[index]
            rows.append(Row(number, text, cells, bool(comment)))
    return rows


def _with_long_clocks(rows: list[list[Any]]) -> list[list[Any]]:
    """Mend columns of times that pass midnight, which calamine goes on with as its first dates."""
    for index, cells in enumerate(zip(*rows, strict=True)):
        if time in set(map(type, cells)):
            for row, cell in zip(rows, cells, strict=True):
                if isinstance(cell, date) and cell.year <= 1904:
                    row[index] = _since_day_zero(cell)
    return rows


def _since_day_zero(day: date) -> timedelta:
    moment = day if isinstance(day, datetime) else datetime.combine(day, time())
    if moment.year == 1904:  # The date system of old Macs.
        return moment - datetime(1904, 1, 1)
    # Spreadsheets count a 29 February in 1900.
    return moment - datetime(1899, 12, 31 if moment < datetime(1900, 3, 1) else 30)
