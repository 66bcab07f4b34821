"""Dates and times as people write them, against the standard library's arithmetic."""

import re
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

from fitkit_core import InputError


def seconds(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


def table(cells, separator=","):
    quote = '"{}"' if any("," in cell for cell in cells) and separator == "," else "{}"
    rows = (f"{quote.format(cell)}{separator}{10 + n}\n" for n, cell in enumerate(cells))
    return f"when{separator}level\n" + "".join(rows)


def times(points):
    assert [level for _, level in points] == [10 + n for n in range(len(points))]
    return [time for time, _ in points]


MOMENTS = [datetime(2021, 9, 29, 0, 5) + n * timedelta(hours=12, minutes=7) for n in range(6)]
SPACED = [
    *("%Y-%m-%d %I:%M:%S %p", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M", "%Y-%m-%d %H:%M:%S UTC"),
    *("%d %b %Y %H:%M", "%a %d %B %Y %I:%M%p", "%b %d, %Y %I:%M %p", "%d-%b-%y %H:%M"),
    *("%Y/%m/%d %H:%M +0000", "%d%b%Y:%H:%M:%S"),
]


@pytest.mark.parametrize(
    ("layout", "separator"),
    [
        *((layout, separator) for layout in SPACED for separator in ",\t "),
        *(("%A, %B %d, %Y at %I:%M %p", ","), ("%a %b %d %H:%M:%S %Y", ";")),
        *(("%a, %d %b %Y %H:%M:%S GMT", ","), ("%m/%d/%y, %I:%M\u202f%p", "\t")),
    ],
)
def test_a_moment_in_any_layout(read, layout, separator):
    points = read(table([moment.strftime(layout) for moment in MOMENTS], separator))
    assert times(points) == [moment.replace(tzinfo=UTC).timestamp() for moment in MOMENTS]


@pytest.mark.parametrize(
    ("cell", "parts"),
    [
        ("Oct 2022", (2022, 10, 1)),
        ("October 2022", (2022, 10, 1)),
        ("10/2022", (2022, 10, 1)),
        ("Oct-98", (1998, 10, 1)),
        ("3rd Sept 2022", (2022, 9, 3)),
        ("3. März 2022", (2022, 3, 3)),
        ("3 de agosto de 2022", (2022, 8, 3)),
        ("2022年3月4日", (2022, 3, 4)),
        ("04MAR2022", (2022, 3, 4)),
        ("2022-03-04 10:00 CET", (2022, 3, 4, 9)),
        ("2022-03-04 10:00 a.m. PST", (2022, 3, 4, 18)),
        ("2022-03-04 10:00 GMT+2", (2022, 3, 4, 8)),
        ("2022-07-04 10:00 Europe/Berlin", (2022, 7, 4, 8)),
        ("3/24/2022 9 PM", (2022, 3, 24, 21)),
    ],
)
def test_named_months_and_zones(read, cell, parts):
    assert times(read(table([cell] * 2))) == [seconds(*parts)] * 2


def test_the_hour_that_summer_time_repeats(read):
    early, late = times(read(table(["2022-11-06 01:30 EDT", "2022-11-06 01:30 EST"])))
    assert late - early == 3600


def test_a_zone_that_is_not_certain_is_named(read):
    assert times(read(table(["2022-03-04 10:00 IST"] * 2), doubt="IST is not known"))[0] == seconds(
        2022, 3, 4, 10
    )
    with pytest.raises(InputError, match="IST is not known"):
        read(table(["2022-03-04 10:00 IST", "2022-03-04 10:00 UTC"]))


def test_midnight_may_lack_its_time(read):
    points = read(table(["5/20/2022 23:30", "5/21/2022", "5/21/2022 0:30"]))
    assert times(points) == [seconds(2022, 5, 21) + step for step in (-1800, 0, 1800)]


@pytest.mark.parametrize("separator", ",\t; ")
def test_am_and_pm(read, separator):
    cells = ["12:10 AM", "9:00 am", "12:10 PM", "2:45:30 pm"]
    assert times(read(table(cells, separator))) == [600, 32400, 43800, 53130]


def test_am_and_pm_in_a_column_of_their_own(read):
    assert times(read("t,half,v\n12:10,AM,10\n12:10,PM,11\n2:00,PM,12\n")) == [600, 43800, 50400]
    text = "day clock half v\n2022-03-04 11:00:00 AM 10\n2022-03-04 02:00:00 PM 11\n"
    assert times(read(text, "day,v")) == [seconds(2022, 3, 4, 11), seconds(2022, 3, 4, 14)]


@pytest.mark.parametrize(
    ("cells", "expected", "note"),
    [
        (["07:58.25", "08:01.5"], [478.25, 481.5], "minutes and seconds"),
        (["58:30", "1:01:00"], [3510, 3660], "minutes and seconds"),
        (["8:30", "9:00"], [30600, 32400], "hours and minutes"),
        (["23:50:00", "23:55:00", "00:00:00"], [85800, 86100, 0], "goes back"),
    ],
)
def test_how_a_clock_was_read_is_noted(read, cells, expected, note):
    doubt = None if note == "minutes and seconds" else note
    assert times(read(table(cells), doubt=doubt)) == expected
    assert note in read.notes


@pytest.mark.parametrize("header", ["Date,Time", "Datum,Uhrzeit", "day,local_time", ","])
@pytest.mark.parametrize("columns", [None, [1, 3]])
def test_a_date_and_a_time_in_two_columns_are_one(read, header, columns):
    text = f"{header},v\n" * (header != ",") + "2022-03-04,11:00 PM,10\n2022-03-05,1:30 AM,11\n"
    assert times(read(text, columns)) == [seconds(2022, 3, 4, 23), seconds(2022, 3, 5, 1, 30)]
    assert "Added the times of day" in read.notes


def test_the_time_may_stand_anywhere_and_serial_days_are_noted(read):
    assert read("time,v,date\n01:00,5,1970-01-02\n02:00,6,1970-01-02\n") == [[90000, 5], [93600, 6]]
    assert times(read(table(["45000.5", "45001"]), doubt="count of days")) == [45000.5, 45001]


def test_a_duration_or_a_chosen_clock_is_not_added_to_the_date(read):
    text = "date,{},v\n2022-03-04,0:45:00,10\n2022-03-05,0:44:00,11\n"
    assert times(read(text.format("lap"))) == [seconds(2022, 3, 4), seconds(2022, 3, 5)]
    assert "Left out column 2 ('lap')" in read.notes
    assert read(text.format("time"), "date,time")[0] == [seconds(2022, 3, 4), 2700]


@pytest.mark.parametrize(
    ("cells", "meant"),
    [
        (["21/06/29", "21/06/30", "21/07/01"], "%y/%m/%d"),
        (["21.06.29", "21.06.30", "21.07.01"], "%y.%m.%d"),
        (["21-06-29 14:00", "21-06-30 14:00"], "%y-%m-%d %H:%M"),
        (["03/04/2021 1:00 PM", "03/05/2021 1:00 PM"], "%m/%d/%Y %I:%M %p"),
        (["Dec-21", "Jan-22"], "%b-%y"),
        (["December 21", "January 22"], "%B %y"),
    ],
)
def test_two_readings_are_an_error_whose_advice_works(read, cells, meant):
    with pytest.raises(InputError, match="date_format=") as error:
        read(table(cells))
    advice = re.findall(r'date_format="(.*?)"', str(error.value))
    expected = [datetime.strptime(cell, meant).replace(tzinfo=UTC).timestamp() for cell in cells]
    readings = [times(read(table(cells), date_format=layout)) for layout in advice]
    assert readings.count(expected) == 1


def test_consecutive_days_settle_a_short_year_with_a_note(read):
    points = read(table(["29/06/21", "30/06/21", "01/07/21"]), doubt="date_format=")
    assert times(points) == [seconds(2021, 6, 29) + n * 86400 for n in range(3)]
    assert "read as 2021-06-29" in read.notes


@pytest.mark.parametrize("cell", ["2022-02-30", "13:00 PM", "2022-03-04 25:00", "31/31/2022"])
def test_an_impossible_time_is_a_broken_cell(read, cell):
    other = "1:00 PM" if "PM" in cell else "2022-03-04"
    with pytest.raises(InputError, match="line 4, column 1"):
        read(table([other, other, cell]))


def test_text_that_may_be_a_date_points_to_its_format(read):
    text = table(["W01-1 2022", "W02-1 2022"])
    with pytest.raises(InputError, match="date_format="):
        read(text, "when,level")
    assert times(read(text, date_format="W%W-%w %Y")) == [seconds(2022, 1, d) for d in (3, 10)]


def test_durations_as_python_and_pandas_write_them(read):
    spans = [timedelta(seconds=each) for each in (-90.5, 0, 3600, 200_000)]
    for spell in (str, lambda span: str(pd.Timedelta(span))):
        assert times(read(table(list(map(spell, spans))))) == [-90.5, 0, 3600, 200_000]
    assert times(read(table(["-0:00:02", "0:00:01"]))) == [-2, 1]
    assert times(read(table(["09.30.00", "10.00.30"]))) == [34200, 36030]


def test_dates_that_spaces_part(read):
    assert times(read("Dec 2021 10\nJan 2022 11\n")) == [seconds(2021, 12, 1), seconds(2022, 1, 1)]
    assert times(read(table(["2022-03-04 11:00:00 +1000"] * 2, " ")))[0] == seconds(2022, 3, 4, 1)


@pytest.mark.parametrize(
    ("cells", "days"), [(["19700131", "19700201"], 1), (["197001", "197002"], 31)]
)
def test_a_date_of_digits_alone_is_a_number_with_advice_that_works(read, cells, days):
    assert times(read(table(cells), doubt="stays a number")) == list(map(int, cells))
    [layout] = re.findall(r'date_format="(.*?)"', read.notes)
    first, second = times(read(table(cells), date_format=layout))
    assert second - first == days * 86400
