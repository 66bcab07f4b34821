"""Workbooks with formulas, far-off cells and unusual archives."""

import io
import zipfile
from datetime import date
from datetime import time as clock

import openpyxl
import pytest
from openpyxl.styles import Font

from fitkit_core import InputError
from fitkit_plugins.formats.readers import workbook as reader

POINTS = [[1.5, 7.25], [2.25, 3.5], [4.5, 9.75]]


def book(rows=(("x", "y"), *POINTS), change=lambda sheet: None, **cells):
    workbook = openpyxl.Workbook()
    for row in rows:
        workbook.active.append(row)
    for name, value in cells.items():
        workbook.active[name] = value
    change(workbook.active)
    workbook.save(stream := io.BytesIO())
    return stream.getvalue()


def repacked(content, rename=lambda name: name, edit=lambda part: part):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(stream, "w") as new:
        for name in old.namelist():
            new.writestr(rename(name), edit(old.read(name)))
    return stream.getvalue()


def with_values(content, value):
    def edit(part):
        return part.replace(b"<v />", b"<v/>").replace(b"<v></v>", b"<v/>").replace(b"<v/>", value)

    return repacked(content, edit=edit)


FORMULAS = book([("x", "y", "z"), *([*point, "=A2*2"] for point in POINTS)])


@pytest.mark.parametrize("content", [FORMULAS, with_values(FORMULAS, b"<v>0</v>")], ids=["no", "0"])
def test_a_formula_without_its_value_is_no_empty_cell_and_no_zero(read, content):
    with pytest.raises(InputError, match=r"row 2, column 3.*no saved value.*save it"):
        read(content)
    assert read(content, "x,y") == POINTS


def test_a_formula_gives_its_saved_value(read):
    assert read(with_values(FORMULAS, b"<v>3</v>"), "z") == [[3]] * 3
    computed = repacked(FORMULAS, edit=lambda part: part.replace(b'fullCalcOnLoad="1"', b""))
    assert read(with_values(computed, b"<v>0</v>"), "z") == [[0]] * 3


def test_a_column_of_errors_is_broken_and_not_absent(read):
    with pytest.raises(InputError, match=r"row 2, column 3.*#REF!"):
        read(book([("x", "y", "z"), *([*point, "#REF!"] for point in POINTS)]))


@pytest.mark.parametrize(
    "content",
    [
        book(T1000000="checked"),
        book(XFD9="checked"),
        book(change=lambda sheet: setattr(sheet["XFD1048576"], "font", Font(bold=True))),
        repacked(book(), edit=lambda part: part.replace(b'"A1:B4"', b'"A1:XFD1048576"')),
        repacked(book(), rename=lambda name: name.replace("/", "\\")),
        repacked(
            book(),
            rename=lambda name: name.replace("xl/", "book/"),
            edit=lambda part: part.replace(b"xl/", b"book/"),
        ),
        book(change=lambda sheet: sheet.parent.create_chartsheet("Chart", 0)),
    ],
    ids=["far-row", "far-column", "styled", "dimension", "backslashes", "folder", "chart"],
)
def test_a_small_table_is_loaded_as_a_small_rectangle(read, content, monkeypatch):
    areas, rows = [], reader._rows

    def measured(sheet, *others):
        areas.append(sheet.height * sheet.width)
        return rows(sheet, *others)

    monkeypatch.setattr(reader, "_rows", measured)
    assert read(content) == POINTS
    assert max(areas) < 200_000


def test_rows_keep_their_numbers_beside_a_far_off_cell(read):
    read(book(T1000000="checked"))
    assert "row 1000000" in read.notes
    with pytest.raises(InputError, match="row 900, column 2"):
        read(book(A900=5.5, T1000000="checked"))


def test_a_far_off_column_beside_many_rows_is_refused(read):
    with pytest.raises(InputError, match=r"XFD300.*Delete the far-off cells"):
        read(book(POINTS * 100, XFD1="checked"))


def ods(rows, columns):
    """Three points, a note after so many empty rows and cells, and the empty rest of the sheet."""

    def row(cells, repeats=1):
        return f'<table:table-row table:number-rows-repeated="{repeats}">{cells}</table:table-row>'

    number = '<table:table-cell office:value-type="float" office:value="{}"/>'.format
    gap = '<table:table-cell table:number-columns-repeated="{}"/>'.format
    note = '<table:table-cell office:value-type="string"><text:p>ok</text:p></table:table-cell>'
    body = "".join(row(number(x) + number(y) + gap(1022)) for x, y in POINTS)
    body += row(gap(1024), rows) + row(gap(columns) + note) + row(gap(1024), 1_000_000)
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<a><table:table table:name="S">{body}</table:table></a>')
    return stream.getvalue()


def test_a_far_off_cell_in_opendocument_is_refused(read):
    assert read(ods(500, 20)) == POINTS
    with pytest.raises(InputError, match=r"about row 900,0.*Delete the far-off cells"):
        read(ods(900_000, 20))


def test_dates_beside_times_and_a_second_table(read):
    rows = [("Date", "Time", "v"), *((date(1970, 1, 2), clock(h), h + 0.5) for h in (1, 13))]
    content = book([*rows, (), ("x", "y"), *POINTS])
    with pytest.raises(InputError, match="Sheet, table 2"):
        read(content)
    assert read(content, item=1) == [[90000, 1.5], [133200, 13.5]]
    assert read(content, item=2) == POINTS
