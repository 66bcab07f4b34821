"""JSON, Parquet and matrices of heights, as other libraries write them."""

import io
import json
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from fitkit_core import InputError

POINTS = [[1.5, 7.25], [2.25, 3.5], [4.5, 9.75]]
FRAME = pd.DataFrame(POINTS, columns=["x", "y"])


def saved(save):
    save(stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        *(FRAME.to_json(orient=o) for o in ("records", "columns", "index", "split", "values")),
        FRAME.to_json(orient="records", lines=True),
        json.dumps(POINTS, indent=2),
        json.dumps([["y", "x"], *(point[::-1] for point in POINTS)]),
        json.dumps(FRAME.to_dict("list") | {"unit": "mm"}),
        json.dumps({"run": 3, "result": {"points": POINTS}}),
        json.dumps([{"id": n, "at": {"y": y, "x": x}} for n, (x, y) in enumerate(POINTS)]),
        json.dumps([{"position": point} for point in POINTS]),
        json.dumps([{"x": str(x), "y": str(y)} for x, y in POINTS]),
        "\n".join(map(json.dumps, POINTS)),
    ],
    ids=range(14),
)
def test_json_in_its_usual_arrangements(read, text):
    assert read(text) == POINTS


def test_json_names_what_it_leaves_out_and_offers_several_tables(read):
    read(json.dumps({"unit": "mm", "points": POINTS}))
    assert "'unit'" in read.notes
    text = json.dumps({"upper": POINTS, "lower": POINTS[:2]})
    with pytest.raises(InputError, match="2 tables"):
        read(text)
    assert read(text, item="lower") == read(json.dumps([POINTS, POINTS[:2]]), item=2) == POINTS[:2]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[{"x": 1, "y": 2}, {"x": 3}, {"x": 4, "y": 5}]', "record 2, column 2"),
        ('[{"x": 1, "y": 2}, null, {"x": 4, "y": 5}]', "record 2, column 1"),
        ("[[1, 2], [3, null], [4, 5]]", "row 2, column 2"),
        ("[[null, null], [1, 2], [4, 5]]", "row 1, column 1"),
        ("[[1, 2], [3, 4, 5], [4, 5]]", "row 2, column 1"),
        ('{"x": [1, 2, 3], "y": [4, 5]}', "differ in length"),
        ('{"x": [1, 2],\n "y": [4, 5],}', "line 2, column"),
        ('{"a": 1}', "no tables"),
    ],
)
def test_a_fault_in_json_has_its_place(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_parquet_of_every_type(read):
    frame = pl.DataFrame(
        {
            "day": [date(1970, 1, 2), date(1970, 1, 3)],
            "time": [time(0, 1), time(0, 2)],
            "stamp": [datetime(1970, 1, 1, 1, tzinfo=UTC), None],
            "lap": [timedelta(seconds=1.5)] * 2,
            "price": [Decimal("1.10"), Decimal("2.25")],
            "count": pl.Series([3, 4], dtype=pl.UInt8),
            "at": [{"u": 1.0, "v": 2.0}] * 2,
            "p": [[5.0, 6.0]] * 2,
            "text": pl.Series(["1970-01-05", "1970-01-06"], dtype=pl.Categorical),
        }
    ).with_columns(pl.col("stamp").dt.convert_time_zone("Asia/Tokyo"))
    content = saved(frame.write_parquet)
    names = "day,stamp,lap,price,count,v,p2,text"
    assert read(content, names, missing="drop") == [[86460, 3600, 1.5, 1.1, 3, 2, 6, 345600]]
    with pytest.raises(InputError, match=r"row 2, column 3 \('stamp'\) is null"):
        read(content, names)
    with pytest.raises(InputError, match="cut short"):
        read(content[:-20])


def test_the_index_of_a_frame_in_parquet_is_no_coordinate(read):
    frame = pd.DataFrame(POINTS, columns=["a", "b"], index=[8, 3, 5])
    assert read(saved(frame.to_parquet)) == POINTS


HEIGHTS = np.array([[5.5, 6, 7.5, 9], [4, 4.5, 8, 2.5], [1.5, 3, 2, 6.5]])
X, Y = [10, 20, 35, 40], [0.75, 0.5, 0.25]
LABELLED = pd.DataFrame(HEIGHTS, index=Y, columns=X)


def cells(x, y):
    return [[x[j], y[i], HEIGHTS[i, j]] for i in range(3) for j in range(4)]


@pytest.mark.parametrize(
    "content",
    [
        saved(lambda stream: np.savetxt(stream, HEIGHTS)),
        saved(lambda stream: np.save(stream, HEIGHTS)),
        saved(lambda s: LABELLED.to_excel(s, header=False, index=False, startrow=2, startcol=1)),
        '"","V1","V2","V3","V4"\n' + pd.DataFrame(HEIGHTS, index=[1, 2, 3]).to_csv(header=False),
    ],
    ids=["text", "npy", "xlsx", "R"],
)
def test_a_bare_matrix_of_heights(read, content):
    with pytest.raises(InputError, match="numeric columns"):
        read(content)
    assert read(content, reader="matrix") == cells(range(4), range(3))
    assert read(content, reader="matrix:dx=2,dy=-5") == cells([0, 2, 4, 6], [0, -5, -10])


@pytest.mark.parametrize(
    "content",
    [
        LABELLED.to_csv(),
        LABELLED.to_csv(index_label="y\\x"),
        "Plate 3\n" + LABELLED.to_csv(sep=";", decimal=","),
        LABELLED.to_string(),
        saved(LABELLED.to_excel),
    ],
    ids=range(5),
)
def test_a_matrix_with_its_axes(read, content):
    assert read(content, reader="matrix") == cells(X, Y)


@pytest.mark.parametrize("cell", ["", "about 20"])
def test_a_broken_axis_is_not_taken_for_heights(read, cell):
    with pytest.raises(InputError, match="has no x"):
        read(LABELLED.to_csv().replace(",20,", f",{cell},"), reader="matrix")


def test_a_matrix_may_have_gaps_and_a_number_in_its_corner(read):
    text = LABELLED.to_csv(index_label="0").replace("4.5", "")
    with pytest.raises(InputError, match=r"line 3.*has no height"):
        read(text, reader="matrix:axes=true")
    expected = [point for point in cells(X, Y) if point[2] != 4.5]
    assert read(text, reader="matrix:axes=true", missing="drop") == expected


@pytest.mark.parametrize("place", ["xllcorner 100\nyllcorner 50", "XLLCENTER 101\nYLLCENTER 51"])
def test_an_esri_grid_begins_in_the_north_west(read, place):
    head = f"ncols 4\nnrows 3\n{place}\ncellsize 2\nNODATA_value 9\n"
    text = head + " ".join(map(str, HEIGHTS.ravel()))
    expected = [point for point in cells([101, 103, 105, 107], [55, 53, 51]) if point[2] != 9]
    assert read(text, missing="drop") == expected
    with pytest.raises(InputError, match="promises 3 x 4 cells and has 11"):
        read(text[:-4])
