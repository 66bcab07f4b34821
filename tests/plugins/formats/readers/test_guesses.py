"""Columns and cells that have several readings: the right one, and a warning if it is a guess."""

import json
from datetime import UTC, datetime

import pytest
from typer.testing import CliRunner

from fitkit_core import InputError
from fitkit_core.cli import app

POINTS = [[1.5, 7.25], [2.25, 3.5], [4.5, 9.75], [6.5, 1.25]]


def beside(name, cells, separator=","):
    rows = [(name, "a", "b"), *((cell, *point) for cell, point in zip(cells, POINTS, strict=True))]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("name", ["n", "Pt", "Sample No.", "frameNumber", "sensor_id", "S/N"])
def test_a_column_named_as_a_counter_is_left_out(read, name):
    assert read(beside(name, [1, 2, 3, 4])) == POINTS


@pytest.mark.parametrize("name", ["age", "dose", "Time (s)", "week", "Pipe ID (mm)"])
def test_any_other_name_is_data_even_if_it_counts(read, name):
    assert [row[0] for row in read(beside(name, [1, 2, 3, 4]), doubt="coordinate")] == [1, 2, 3, 4]
    assert read(f"{name},v\n1,2.5\n2,3.5\n3,1.5\n")[0] == [1, 2.5]


def test_a_guess_about_rows_or_a_nameless_column_is_a_warning(read):
    text = beside("", [1, 2, 3, 4], " ").partition("\n")[2]
    assert read(text, doubt="numbers the rows") == read(text, "2,3") == POINTS
    assert read(beside("k", ["Total", "Male", "Total", "Male"]), doubt="Kept lines") == POINTS


@pytest.mark.parametrize("label", ["{}A", "{}b", "00{}.tif", "24-00{}", "{} High St", "2020Q{}"])
def test_labels_may_begin_with_digits(read, label):
    cells = map(label.format, range(1, 5))
    assert read(beside("sample", cells := list(cells))) == POINTS
    assert read(beside("where", cells), doubt="taken for labels") == POINTS


def test_codes_may_be_mixed_with_numbers_but_measurements_are_not_codes(read):
    assert read(beside("well", ["1", "2", "3A", "3B"])) == POINTS
    assert read(beside("sensor", ["21.5 C"] * 4), doubt="taken for labels") == POINTS
    for cells in (["1V", "2V", "3V", "4V"], ["1.5A"] * 4, ["1", "2", "3A", "4"], ["(0.5)"] * 4):
        with pytest.raises(InputError, match="not a finite number"):
            read(beside("level", cells))


@pytest.mark.parametrize(
    ("name", "seconds"),
    [
        *((name, 330) for name in ("Elapsed (mm:ss)", "time_mm_ss", "Split [min:sec]", "t (min)")),
        *((name, 19800) for name in ("Elapsed (hh:mm)", "h:mm", "Clock", "hours:minutes", "hh_mm")),
    ],
)
def test_the_header_says_what_a_clock_shows(read, name, seconds):
    assert read(f"{name},v\n00:30,1.5\n05:30,2.5\n")[1] == [seconds, 2.5]


@pytest.mark.parametrize("name", ["time", "Time of min", "hh:mm:ss"])
def test_the_advice_on_a_clock_works(read, name):
    text = f"{name},v\n00:30,1.5\n05:30,2.5\n"
    assert read(text, doubt="mm:ss")[1] == read(text, date_format="hh:mm")[1] == [19800, 2.5]
    assert read(text, date_format="mm:ss")[1] == [330, 2.5]


@pytest.mark.filterwarnings("error")
def test_days_without_a_year_may_include_a_leap_day_or_a_new_year(read):
    days = [row[0] for row in read("d,v\nFeb 28,1\nFeb 29,2\nMar 1,3\n", date_format="%b %d")]
    assert days == [datetime(1904, 2, 28, tzinfo=UTC).timestamp() + n * 86400 for n in range(3)]
    read("d,v\n30/12,1\n31/12,2\n1/1,3\n", date_format="%d/%m", doubt="goes back")


@pytest.mark.parametrize("times", [1, 250])
@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("t,T,w", "0.5,21.9 ± 0.2,7\n1.5,22.5±0.25,8\n"),
        ("t;T;w", "0,5;21,9 +/- 0,2;7\n1,5;22,5+-0,25;8\n"),
        ("t T w", "0.5 21.9 ± 0.2 7\n1.5 22.5 +/- 0.25 8\n"),
    ],
)
def test_a_value_with_its_error_is_two_columns(read, header, rows, times):
    text = f"{header.replace('t', 'hour')}\n{rows * times}"
    assert read(text) == [[0.5, 21.9, 7], [1.5, 22.5, 8]] * times
    assert "'T error'" in read.notes
    assert read(text, [3, "T error"]) == [[7, 0.2], [8, 0.25]] * times


def test_an_error_may_have_a_unit_but_not_be_a_percentage(read):
    assert read("x,y\n1,2.5 ± 0.5 mm\n2,3 ± 1 mm\n", "y,3", strip_units=True) == [
        [2.5, 0.5],
        [3, 1],
    ]
    with pytest.raises(InputError, match="not a finite number"):
        read("x,y\n1,20 ± 5%\n2,30 ± 5%\n", strip_units=True)


@pytest.mark.parametrize(("name", "doubt"), [("logger_id", None), ("Serial", None), ("v", "same")])
def test_a_loggers_own_number_is_no_coordinate(read, name, doubt):
    rows = "".join(f"1970-01-0{n},4711,{n}.5\n" for n in (1, 2, 3))
    assert read(f"when,{name},temp\n{rows}", doubt=doubt) == [[0, 1.5], [86400, 2.5], [172800, 3.5]]


def test_true_and_false_are_numbers_when_they_are_chosen(read):
    text = beside("dead", ["TRUE", "false", "", "True"])
    assert read(text) == POINTS
    assert read(text, "a,dead", missing="drop") == [[1.5, 1], [2.25, 0], [6.5, 1]]


def test_whole_numbers_under_a_title_are_two_columns(read):
    assert read("Calibration\n10,10\n20,17\n50,122\n") == [[10, 10], [20, 17], [50, 122]]
    assert read("Calibration\n10,12\n20,17\n", doubt="decimal=") == [[10, 12], [20, 17]]
    with pytest.raises(InputError, match="decimal="):
        read("Level\n10,05\n20,17\n")


def test_a_decay_from_0_1_keeps_its_first_point(read):
    text = "0,1\n0.5,0.6065\n1.0,0.3679\n1.5,0.2231\n2.0,0.1353\n"
    assert read(text, doubt="for a point")[0] == [0, 1]
    assert read(f"Decay\n{text}")[0] == [0, 1]


@pytest.mark.parametrize("name", ["RECORD (RN)", "No. [#]", "Index (count)"])
def test_a_counter_with_a_unit_is_known_by_its_steps(read, name):
    assert read(f"{name},a,b\n51,1.5,7\n52,2.5,3\n53,4,9\n0,6,2\n1,7,4\n")[0] == [1.5, 7]
    assert read("NO (ppb),a,b\n51,1.5,7\n52,2.5,3\n58,4,9\n40,6,2\n")[0] == [51, 1.5, 7]


def test_a_command_shows_a_guess_as_a_warning_and_takes_the_error_bars(tmp_path):
    (path := tmp_path / "a.csv").write_text("t,v\n00:30,1 ± 1\n01:30,2 ± 1\n02:30,5 ± 1\n")
    words = ["fit", str(path), "--function", "--size", "2", "--sigma-column", "v error"]
    assert "\nwarning " in CliRunner().invoke(app, words).stdout
    figures = json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)
    assert (figures["ok"], figures["reduced_chi_square"]) == (False, pytest.approx(2 / 3))
