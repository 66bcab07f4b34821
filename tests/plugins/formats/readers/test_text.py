import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fitkit_core import InputError, read_points
from fitkit_core.reading import MAX_COLUMNS, ReadOptions, Source, read_table
from fitkit_plugins.formats.readers.text import delimited

POINTS = [[1.5, -2.25], [2.5, 1234.5], [4.0, 0.125]]
CLEAN = "x,y\n1.5,-2.25\n2.5,1234.5\n4,0.125\n"


@pytest.fixture
def file(tmp_path):
    def write(content, encoding="utf-8"):
        path = tmp_path / "points.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", ", "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("-", "\u2212"),
        CLEAN.replace("1234.5", '"1,234.5"'),
        CLEAN.replace("1234.5", "1.2345D+03"),
        CLEAN.replace("x,y", " X (mm) , Y [mm] "),
        CLEAN.replace("x,y", "# x_m,y_m"),
        CLEAN.replace("x,y", "x,y\nmm,mm"),
        CLEAN.replace("x,y", "Run 7, 2024\nRate,100\n\nx,y"),
        CLEAN.replace("\n2.5", "\n\n , \n# paused\n2.5"),
        CLEAN + "\nSource: the lab, 2020\n2 runs were lost\n",
        CLEAN + "Total,1232.375\n",
        "sep=;\n" + CLEAN.replace(",", ";"),
        "x;y\n1,5;-2,25\n2,5;1.234,5\n4;0,125\n",
        "x;y\n1,5;-2,25\n2,5;1\u00a0234,5\n4;0,125\n",
        '"x","y"\n"1,5","-2,25"\n"2,5","1234,5"\n"4","0,125"\n',
        "y,x\n-2.25,1.5\n1234.5,2.5\n0.125,4\n",
        "1.5, -2.25,\n2.5, 1234.5,\n4, 0.125,\n",
        "3\n1.5\t\t-2.25 # first\n2.5\t1234.5\n4\t\t0.125\n",
        "id,a,b\n17,1.5,-2.25\n3,2.5,1234.5\n99,4,0.125\n",
        ",0,1\n0,1.5,-2.25\n1,2.5,1234.5\n2,4,0.125\n",
        '"a" "b"\n"1" 1.5 -2.25\n"2" 2.5 1234.5\n"3" 4 0.125\n',
        "Run 1\t1.5\t-2.25\nRun 2\t2.5\t1234.5\nRun 3\t4\t0.125\n",
        'k,a,b\n"Lee, Ann",1.5,-2.25\n"two\nlines",2.5,1234.5\n5" nail,4,0.125\nTotal,8,1232\n',
        "Rate: 100\nP1 1.5 -2.25\nP2 2.5 1234.5\nP3 4 0.125\n\nn = 3\n",
        "Survey of 3 May 2020\nP1 | 1.5 | -2.25\nP2 | 2.5 | 1234.5\nP3 | 4 | 0.125\n",
        "P1, 1.500, -2.25\nP2, 2.500, 1234.5\nP3, 4.000, 0.125\n",
        "| x | y |\n|---|---|\n| 1.5 | -2.25 |\n| 2.5 | 1234.5 |\n| 4 | 0.125 |\n",
    ],
)
def test_a_table_as_people_save_it_reads_as_the_clean_one(file, text):
    assert read_points(file(text)).tolist() == POINTS


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *(("Höhe", each) for each in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        ("Höhe", "cp1252"),
        ("Высота над уровнем моря", "cp1251"),
    ],
)
def test_names_survive_each_encoding(file, name, encoding):
    path = file(CLEAN.replace("y", name), encoding)
    assert read_points(path, ["x", name.upper()]).tolist() == POINTS


def test_a_gzipped_table_is_unpacked(file):
    assert read_points(file(gzip.compress(CLEAN.encode()))).tolist() == POINTS


def test_the_extension_names_xyz_columns_and_keeps_a_mesh_from_being_points(tmp_path):
    (tmp_path / "scan.xyz").write_text("1.5 2 3 255 0 0\n4 5 6 0 255 0\n")
    assert read_points(tmp_path / "scan.xyz").tolist() == [[1.5, 2, 3], [4, 5, 6]]
    (tmp_path / "mesh.off").write_text("OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n")
    with pytest.raises(InputError, match="does not read"):
        read_points(tmp_path / "mesh.off")


def test_what_is_skipped_is_noted(file):
    table = read_table(file("My run\n\nx,y\ns,m\n1,2\n# gap\n\n3,4\n\nThe end\n"))
    assert [column.name for column in table.columns] == ["x (s)", "y (m)"]
    assert table.lines.tolist() == [5, 8]
    for skipped in ("My run", "line 4", "# gap", "1 blank line", "The end"):
        assert skipped in " ".join(table.notes)


@pytest.mark.parametrize("row", [0, 1, 2])
@pytest.mark.parametrize("column", [0, 1])
@pytest.mark.parametrize("cell", ["", "n/a", "NaN", "#DIV/0!", "oops", "(2)", "1_0", "1e999", "2²"])
def test_a_broken_cell_anywhere_is_an_error_with_its_place(file, row, column, cell):
    cells = [list(map(str, point)) for point in POINTS]
    cells[row][column] = cell
    path = file("a,b\n" + "\n".join(map(",".join, cells)))
    with pytest.raises(InputError, match=f"line {row + 2}, column {column + 1} .*missing="):
        read_points(path)
    assert read_points(path, missing="drop").tolist() == POINTS[:row] + POINTS[row + 1 :]


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("1,2\n3,4\n5", 3),
        ("1,2\n3,4,5\n6,7", 2),
        ("1 2 3\n4 5\n6 7 8", 2),
        ("1\t2\t3\n4\t\t6\n7\t8\t9", 2),
        ("1,oops\n3,4\n5,6", 1),
        ("1,2\nx,y\n3,4", 2),
        ("1,2\n3,4\n1O.5,2O.5", 3),
        ("1,5;2\n3,5;4\n5.5;6,5", 3),
        ("a,b,c\n1,2,3 mm\n4,5,6 mm", 2),
    ],
)
def test_a_broken_row_is_never_skipped(file, text, line):
    with pytest.raises(InputError, match=f"line {line},"):
        read_points(file(text))


def test_a_broken_cell_in_another_column_does_not_matter(file):
    assert read_points(file("a,b,c\n1,2,\n3,4,5\n"), "a,b").tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "by_point", "by_comma"),
    [("1,234\t2\n", 1234, 1.234), ('"1,234",2\n', 1234, 1.234), ("1.234;2\n", 1.234, 1234)],
)
def test_a_number_with_two_readings_needs_the_decimal_mark(file, text, by_point, by_comma):
    path = file(text * 2)
    with pytest.raises(InputError, match=r"two readings.*decimal="):
        read_points(path)
    assert read_points(path, decimal=".")[0, 0] == by_point
    assert read_points(path, decimal=",")[0, 0] == by_comma


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-01-31", "2024-01-31T01:00:00+01:00", "2024-01-31 00:00:00.000", "2024/01/31"),
        *("31/01/2024", "1/31/2024", "31.01.2024 00:00", "31 Jan 2024"),
    ],
)
@pytest.mark.parametrize("separator", [",", "\t"])
def test_dates_are_seconds_since_1970(file, cell, separator):
    assert read_points(file(f"{cell}{separator}5\n" * 2)).tolist() == [[1706659200, 5]] * 2


def test_a_date_with_two_readings_needs_its_format(file):
    path = file("day,v\n01/02/1970,1\n01/03/1970,2\n")
    with pytest.raises(InputError, match=r"01/02/1970.*date_format="):
        read_points(path)
    assert read_points(path, date_format="%m/%d/%Y")[:, 0].tolist() == [86400, 2 * 86400]


def test_decimal_commas_between_spaces_are_not_separators(file):
    assert read_points(file("73368,521 898,934\n" * 2))[0].tolist() == [73368.521, 898.934]


def test_clock_times_are_seconds(file):
    assert read_points(file("0:00:01.5 1\n25:01:00 2\n"))[:, 0].tolist() == [1.5, 90060]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"x,y\n", "no rows of numbers"),
        (bytes(range(256)) * 4, "binary"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        (b"1," * (MAX_COLUMNS + 1), "limit"),
    ],
    ids=["empty", "header", "binary", "gzip", "wide"],
)
def test_a_file_without_a_table_gets_one_line(file, content, cause):
    with pytest.raises(InputError, match=rf"\A.*{cause}.*\Z"):
        read_points(file(content))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 99),
    separator=st.sampled_from([",", ";", "\t", " "]),
    label=st.sampled_from(["", "word", "2024-01-31"]),
    flaw=st.sampled_from(["", "", "blank", "comment", "total", "gap", "commas", "prose"]),
)
def test_the_quick_and_the_general_parser_agree(seed, separator, label, flaw):
    points = np.random.default_rng(seed).normal(size=(430, 2))
    rows = [[label] * bool(label) + list(map(repr, point)) for point in points.tolist()]
    if flaw == "commas" and separator != ",":
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    rows[420:420] = {"blank": [[]], "comment": [["#" + rows[0][0], *rows[0][1:]]]}.get(flaw, [])
    rows += {"total": [["Total", *rows[0][1:]]], "prose": [["The end"]]}.get(flaw, [])
    if flaw == "gap":
        rows[425][-1], points[425, 1] = "nan", np.nan
    source = Source("long.csv", "\n".join(map(separator.join, rows)).encode(), ReadOptions())
    table = delimited.Delimited().read(source)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "read_regular", lambda *_: None)
        patch.setattr(delimited, "read_flawed", lambda *_: None)
        general = delimited.Delimited().read(source)
    assert (table.notes, table.lines.tolist()) == (general.notes, general.lines.tolist())
    for each in (table, general):
        np.testing.assert_array_equal(np.array([c.values for c in each.columns[-2:]]).T, points)


FLAWS = ["", "# note", "1|", "|2", "n/a|2", "oops|2", "7", "1|2|3", "1|2 # why", '"1"|2', "Total|2"]


def flawed_lines(seed):
    """A numbered column and a measured one, with flaws anywhere; a bar is the separator."""
    random = np.random.default_rng(seed)
    lines = [f"{n}|{value:.5g}" for n, value in enumerate(random.normal(size=500))]
    for place in (0, *random.integers(500, size=4), 450, 499)[seed % 2 :]:
        lines[place] = str(random.choice(FLAWS))
    return ["Run 7", "", "a|b"][seed % 4 :] + lines + ["", "The end"] * (seed % 3 == 0)


def assert_reads_as_the_general_parser_does(text, monkeypatch):
    """Returns whether the short cut took the text."""
    source, tables, read = Source("long.csv", text.encode()), [], delimited.read_flawed
    monkeypatch.setattr(delimited, "read_flawed", lambda *each: tables.append(read(*each)))
    general, [quick] = delimited.Delimited().read(source), tables
    if quick is not None:
        assert (quick.notes, quick.lines.tolist()) == (general.notes, general.lines.tolist())
        for ours, theirs in zip(quick.columns, general.columns, strict=True):
            np.testing.assert_equal(vars(ours), vars(theirs))
    return quick is not None


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), ("\t", "."), (" ", ",")])
def test_a_few_flaws_leave_a_long_table_to_the_quick_parser(seed, separator, mark, monkeypatch):
    text = "\n".join(flawed_lines(seed)).replace(".", mark).replace("|", separator)
    assert assert_reads_as_the_general_parser_does(text, monkeypatch)


@pytest.mark.parametrize(
    ("top", "flaw", "is_quick"),
    [
        ("1300", "1\t", True),
        ("a\tb", "1.2.3\t4", False),
        ("a\tb", "1e999\t4\n1\t", False),
        ("a\tb", "1,5\t4", False),
        ("a\tb", '"one\n5\t6\ncell"\t4', False),
        ("a\tb\tc", "1\t2\t3", False),
    ],
)
def test_the_quick_parser_gives_up_where_it_could_differ(top, flaw, is_quick, monkeypatch):
    lines = [f"{n % 7}\t{n}" for n in range(1300)]
    lines[450] = flaw  # Between two of the lines that are sampled.
    text = "\n".join([top, *lines])
    assert assert_reads_as_the_general_parser_does(text, monkeypatch) == is_quick


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.text('0123 ,;.\t\n\n-e"#:/|xy', min_size=1, max_size=40))
def test_any_text_gives_a_table_or_an_input_error(text):
    try:
        table = delimited.Delimited().read(Source("any.txt", text.encode()))
    except InputError:
        return
    assert all(c.values is None or len(c.values) == len(table.lines) for c in table.columns)
