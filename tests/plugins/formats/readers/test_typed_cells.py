"""Each type that PyArrow and calamine can return, against what was written."""

import io
import json
import uuid
import zipfile
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from fitkit_core import InputError, fit_curve, fit_function, read_points

VALUES = [1.5, 2.5, 4.5]


def parquet(array, **options):
    pq.write_table(pa.table({"a": array, "v": VALUES}), stream := io.BytesIO(), **options)
    return stream.getvalue()


def firsts(points):
    return [row[0] for row in points]


@pytest.mark.parametrize(
    "frequency", ["Y", "Y-JUN", "Q", "Q-MAR", "M", "2M", "W", "W-WED", "D", "h", "min", "s", "ms"]
)
def test_a_period_is_its_first_instant(read, frequency):
    periods = pd.PeriodIndex(["1961-03-07", None, "2020-11-19 10:20:30"], freq=frequency)
    starts = [each.start_time.timestamp() for each in periods.dropna()]
    content = pd.DataFrame({"v": VALUES}, periods).to_parquet()
    assert firsts(read(content, missing="drop")) == starts
    fit = fit_function(periods.to_series(), VALUES, size=2, missing="drop")
    assert list(fit.model.domain) == starts


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(2000, 2030, 10, name="year"),
        pd.RangeIndex(3, name="day"),
        pd.RangeIndex(5, 8),
        pd.Index([2000, 2001, 2005], name="year"),
        pd.Index([0.5, 0.75, 3]),
    ],
)
def test_a_frames_index_comes_first_as_in_a_csv_file(read, index):
    frame = pd.DataFrame({"v": VALUES}, index)
    assert read(frame.to_parquet()) == read(frame.to_csv()) == np.c_[index, VALUES].tolist()
    assert firsts(read(frame.to_parquet(), 1)) == VALUES


def test_spark_timestamps_keep_their_century(read):
    days = [datetime(year, 1, 1, tzinfo=UTC) for year in (1600, 1700, 2300)]
    content = parquet(days, use_deprecated_int96_timestamps=True, store_schema=False)
    assert firsts(read(content)) == [day.timestamp() for day in days]


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (pa.array([b"1.5", b"2", b"-3"]), [1.5, 2, -3]),
        (pa.array([True, False, True]), [1, 0, 1]),
        (pa.array([-5, 0, 400 * 365 * 86400], pa.duration("s")), [-5, 0, 400 * 365 * 86400]),
        (pa.array([1, 2, 3], pa.time32("s")), [1, 2, 3]),
        (pa.FixedShapeTensorArray.from_numpy_ndarray(np.arange(6.0).reshape(3, 2)), [0, 2, 4]),
    ],
)
def test_other_types_of_arrow(read, array, expected):
    assert firsts(read(parquet(array), 1)) == expected


def test_identifiers_are_labels_and_lost_digits_are_warned_of(read):
    assert firsts(read(parquet(pa.array([str(uuid.UUID(int=n)) for n in range(3)])), "v")) == VALUES
    read(parquet(17 * 10**17 + np.arange(3)), doubt="equal as floats")


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize("layout", ["h:mm", "[h]:mm"])
def test_a_clock_runs_on_past_midnight(read, epoch, layout):
    days, book = [0.75, 1, 1.25, 2.5, 58.5, 61.25], openpyxl.Workbook()
    book.epoch = epoch
    for number, day in enumerate(days, 1):
        book.active.append([day, 0.5])
        book.active.cell(number, 1).number_format = layout
    book.save(stream := io.BytesIO())
    assert firsts(read(stream.getvalue())) == [86400 * day for day in days]


def ods(cells, manifest="<manifest/>"):
    plain = '<table:table-cell office:value-type="float" office:value="{}"/>'
    rows = (f"{cell}{plain.format(v)}" for cell, v in zip(cells, VALUES, strict=True))
    sheet = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    body = f'<office:spreadsheet><table:table table:name="S">{sheet}</table:table>'
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", manifest)
        file.writestr("content.xml", f"<office:body>{body}</office:spreadsheet></office:body>")
    return stream.getvalue()


def ods_cell(attributes, text=""):
    return f"<table:table-cell {attributes}><text:p>{text}</text:p></table:table-cell>"


ZERO = 'table:formula="of:=IF(1>2;0)" office:value-type="float" office:value="0"'


@pytest.mark.parametrize(
    "cell",
    [
        *(ods_cell(ZERO, text) for text in ("#DIV/0!", "#N/A", "Err:502", "#BEZUG!")),
        ods_cell(f'{ZERO} calcext:value-type="error"', "Fehler:502"),
        '<table:table-cell table:formula="of:=1+1"/>',
    ],
)
def test_an_error_in_an_ods_sheet_is_a_broken_cell(read, cell):
    content = ods([ods_cell(ZERO, "0"), cell, ods_cell(ZERO, "0.00")])
    with pytest.raises(InputError, match="row 2, column 1"):
        read(content)
    assert read(content, missing="drop") == [[0, 1.5], [0, 4.5]]


def test_long_durations_in_an_ods_sheet(read):
    spans = ("PT23H30M00S", "PT100H00M30.5S", "-PT01H00M00S")
    cells = [ods_cell(f'office:value-type="time" office:time-value="{each}"') for each in spans]
    assert firsts(read(ods(cells))) == [84600, 360030.5, -3600]


def test_a_password_is_named_as_the_cause(read):
    old_excel = b"\xd0\xcf\x11\xe0" + bytes(600) + "EncryptedPackage".encode("utf-16-le")
    for content in (ods([""] * 3, "<manifest:encryption-data/>"), old_excel):
        with pytest.raises(InputError, match="password"):
            read(content)


@pytest.mark.parametrize("cell", ["-3.4028235e+38", "-3.40282e+38"])
def test_a_grids_marker_may_be_rounded(read, cell):
    header = "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n"
    text = f"{header}NODATA_value -3.4028234663852886e+38\n1.5 {cell}\n"
    assert read(text, missing="drop") == [[0.5, 0.5, 1.5]]


def test_a_map_may_use_prefixes_that_it_does_not_declare(read):
    track = "<gx:Track><gx:coord>10 50 0</gx:coord><gx:coord>10 51 0</gx:coord></gx:Track>"
    text = f'<!-- <a> --><kml xsi:schemaLocation="a b"><Placemark>{track}</Placemark></kml>'
    assert len(read(text)) == 2


def test_a_line_is_cut_at_180_degrees_and_joined_again(tmp_path):
    t = np.linspace(0, 1, 40)
    frame = pd.DataFrame({"lon": 180 + 0.01 * np.cos(7 * t + 0.3), "lat": 0.05 * t})
    times = np.datetime64("2020-01-01T00:00:00") + (3900 * t).round().astype("m8[s]")
    fit_curve(frame, t=times, size=12).save(path := tmp_path / "a.geojson", samples=50)
    (feature,) = json.loads(path.read_text())["features"]
    parts, stamps = feature["geometry"]["coordinates"], feature["properties"]["coordTimes"]
    assert [part[-1][0] for part in parts[:2]] == [-part[0][0] for part in parts[1:]] == [-180, 180]
    assert max(np.abs(np.diff(np.array(part)[:, 0])).max() for part in parts) < 0.01
    assert list(map(len, stamps)) == list(map(len, parts))
    assert len(read_points(path)) == 52
