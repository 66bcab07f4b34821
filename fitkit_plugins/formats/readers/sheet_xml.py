"""Prepares a zipped workbook for calamine, which reads fast but loses two things.

It gives an error or a formula without a value as an empty cell or as 0, so these become text. And
it loads a sheet as a full rectangle, so the empty rows before a far-off cell are taken out. That is
for xlsx; an ods file with such a cell is refused before it is loaded.
"""

import io
import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass

from fitkit_core.plugin import InputError, Source
from fitkit_plugins.formats.readers.arrays import ZIP_MARK, open_archive
from fitkit_plugins.formats.readers.text.cells import SPREADSHEET_ERROR, UNSAVED_FORMULA

MAX_CELLS = 50_000_000

# A rectangle of this many cells loads in a fraction of a second, however few are filled.
_CHEAP_CELLS = 2_000_000
# Empirical: a table has at most this many cells for each that is filled.
_SPARSEST = 50
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
_BOOK_PARTS = ("workbook.xml", "workbook.bin", "content.xml", "[content_types].xml")
_SHEET = re.compile(rb"<(?:\w+:)?worksheet[\s>]")
_CELL = re.compile(rb"<((?:\w+:)?)c(\s[^>]*?)?(?<!/)>(.*?)</\1c>", re.DOTALL)
_FILLED = re.compile(rb'<(?:\w+:)?c\s[^>]*?(?<=\s)r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
_REFERENCE = re.compile(rb'(<(?:\w+:)?(?:c|row)\s[^>]*?(?<=\s)r="[A-Z]*)(\d+)')
_UNPLACED = re.compile(rb'<(?:\w+:)?c(?=[\s>])(?![^>]*\sr=")')
_FORMULA = re.compile(rb"[<:]f[\s>/]")
_VALUE = re.compile(rb"[<:]v(?:\s[^>]*)?>([^<]+)")
_ODS_VALUE = b"office:value-type"
_ODS_ROWS = re.compile(rb'number-rows-repeated="(\d+)"')
_ODS_GAP = re.compile(rb'number-columns-repeated="(\d+)"[^>]*/>\s*<[^>]*' + _ODS_VALUE)
_ODS_FORMULA = re.compile(
    rb'<table:table-cell(?=[^<]*?(?:table:formula=|value-type="error"))((?:\s+[\w:-]+="[^"]*")*)\s*'
    rb"(?:/>|>(.*?)</table:table-cell>)",
    re.DOTALL,
)
_RECALCULATES = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


@dataclass(frozen=True)
class Prepared:
    """A workbook's bytes, and the number that each row had if rows were taken out."""

    data: bytes
    row_numbers: Sequence[int] | None = None


@dataclass(frozen=True)
class _Extent:
    """Where a sheet's filled cells are."""

    rows: set[int]
    last_column: bytes
    count: int

    @classmethod
    def of(cls, sheet: bytes) -> "_Extent":
        rows, columns, count = set(), {b"A"}, 0
        for match in _FILLED.finditer(sheet):
            columns.add(match[1])
            rows.add(match[2])
            count += 1
        return cls(set(map(int, rows)), max(columns, key=lambda each: (len(each), each)), count)

    @property
    def width(self) -> int:
        places = enumerate(reversed(self.last_column))
        return sum((letter - 64) * int(26**place) for place, letter in places)

    def is_cheap(self, height: int) -> bool:
        return is_affordable(height * self.width, self.count)


def is_affordable(area: int, filled: int) -> bool:
    """Whether a rectangle of cells is small, or in proportion to those that are filled."""
    return area <= max(_CHEAP_CELLS, _SPARSEST * filled)


def prepared(source: Source) -> Prepared:
    """The workbook as calamine should see it."""
    if not source.data.startswith(ZIP_MARK):
        if _ENCRYPTED in source.data:
            raise locked(source.name)
        return Prepared(source.data)
    with open_archive(source) as archive:
        if not any(name.lower().endswith(_BOOK_PARTS) for name in archive.namelist()):
            raise InputError(f"{source.name} is a zip archive but no workbook. Unpack it first.")
        parts = {name: archive.read(name) for name in archive.namelist()}
    if b":encryption-data" in parts.get("META-INF/manifest.xml", b""):
        raise locked(source.name)
    _check_ods(parts.get("content.xml", b""), source.name)
    old = {name: part for name, part in parts.items() if _SHEET.search(part, 0, 4096)}
    books = (part for name, part in parts.items() if name.lower().endswith("workbook.xml"))
    recalculates = any(map(_RECALCULATES.search, books))
    new = {name: _with_errors_as_text(sheet, recalculates) for name, sheet in old.items()}
    numbers = _rows_to_keep(list(new.values()), source.name)
    if numbers is not None:
        new = {name: _renumbered(sheet, numbers) for name, sheet in new.items()}
    if content := parts.get("content.xml"):
        old["content.xml"], new["content.xml"] = content, _ODS_FORMULA.sub(_ods_as_text, content)
    if new == old:
        return Prepared(source.data)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, part in (parts | new).items():
            archive.writestr(name, part)
    return Prepared(packed.getvalue(), numbers)


def locked(name: str) -> InputError:
    """The error for an encrypted workbook."""
    return InputError(f"{name} is protected by a password. Save a copy without one.")


def too_wide(name: str, reach: str) -> InputError:
    """The error for a sheet that would be loaded as too large a rectangle."""
    return InputError(
        f"A sheet of {name} reaches {reach}, past the limit for a sheet with so much empty space. "
        "Delete the far-off cells, or copy the data to a new workbook."
    )


def _check_ods(content: bytes, name: str) -> None:
    """OpenDocument gives a run of empty rows or cells as one, with a count."""
    for sheet in content.split(b"<table:table ")[1:]:
        used = sheet[: max(sheet.rfind(_ODS_VALUE), 0)]
        rows = used.count(b"<table:table-row") + sum(map(int, _ODS_ROWS.findall(used)))
        columns = 1 + max(map(int, _ODS_GAP.findall(used + _ODS_VALUE)), default=1)
        if not is_affordable(rows * columns, used.count(_ODS_VALUE)):
            raise too_wide(name, f"about row {rows:,} and column {columns:,}")


def _ods_as_text(cell: re.Match[bytes]) -> bytes:
    """The cell of a formula, as text if it shows an error or has no value."""
    attributes, shown = (
        cell[1],
        re.sub(rb"<[^>]*>", b"", (cell[2] or b"").split(b"annotation>")[-1]),
    )
    if not re.fullmatch(SPREADSHEET_ERROR, text := shown.decode(errors="replace").strip()):
        if b'value-type="error"' in attributes:
            text = "#VALUE!"
        elif _ODS_VALUE not in attributes and not text:
            text = UNSAVED_FORMULA
        else:
            return cell[0]
    repeats = b"".join(re.findall(rb' table:number-columns-repeated="\d+"', attributes))
    start = b'<table:table-cell%b office:value-type="string">' % repeats
    return b"%b<text:p>%b</text:p></table:table-cell>" % (start, text.encode())


def _with_errors_as_text(sheet: bytes, recalculates: bool) -> bytes:
    if b't="e"' not in sheet and not _FORMULA.search(sheet):
        return sheet
    # XlsxWriter stores 0 for every formula, and asks the spreadsheet to compute them.
    formulas = (cell[3] for cell in _CELL.finditer(sheet) if _FORMULA.search(cell[3]))
    are_zero = recalculates and all(_VALUE.findall(each) in ([], [b"0"]) for each in formulas)

    def as_text(cell: re.Match[bytes]) -> bytes:
        prefix, attributes, value = cell[1], cell[2] or b"", _VALUE.search(cell[3])
        if value and b't="e"' in attributes:
            text = value[1]
        elif _FORMULA.search(cell[3]) and (are_zero if value else b't="str"' not in attributes):
            text = UNSAVED_FORMULA.encode()
        else:
            return cell[0]
        attributes = re.sub(rb'\st="\w*"', b"", attributes)
        content = b"<%bv>%b</%bv>" % (prefix, text, prefix)
        return b'<%bc%b t="str">%b</%bc>' % (prefix, attributes, content, prefix)

    return _CELL.sub(as_text, sheet)


def _rows_to_keep(sheets: Sequence[bytes], name: str) -> list[int] | None:
    """The rows that any sheet fills; None if there is no need or no way to take out the rest."""
    if all(map(_is_plainly_dense, sheets)) or any(map(_UNPLACED.search, sheets)):
        return None
    extents = [extent for sheet in sheets if (extent := _Extent.of(sheet)).count]
    kept = sorted({row for extent in extents for row in extent.rows})
    for extent in extents:
        last = max(extent.rows)
        if last * extent.width > MAX_CELLS or not extent.is_cheap(kept.index(last) + 1):
            raise too_wide(name, f"cell {extent.last_column.decode()}{last}")
    return None if all(each.is_cheap(max(each.rows)) for each in extents) else kept


def _is_plainly_dense(sheet: bytes) -> bool:
    """A quick test that saves searching for the extent of a long, narrow table."""
    last = re.match(rb'<row r="(\d+)"', sheet[max(sheet.rfind(b"<row "), 0) :][:40])
    if last is None or re.search(rb' r="[A-Z]{2}', sheet):
        return False
    return int(last[1]) <= 2 * sheet.count(b"</v>")


def _renumbered(sheet: bytes, kept: Sequence[int]) -> bytes:
    """Rows that hold nothing keep their numbers, since calamine passes over them."""
    numbers = {b"%d" % old: b"%d" % new for new, old in enumerate(kept, 1)}
    return _REFERENCE.sub(lambda match: match[1] + numbers.get(match[2], match[2]), sheet)
