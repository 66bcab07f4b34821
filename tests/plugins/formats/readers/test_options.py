"""na, transpose, group_by and project, across the formats."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fitkit_core import InputError

POINTS = [[1.5, 7.25], [2.25, 3.5], [4.5, 9.75], [5.75, 6.5], [8.5, 2.25]]


def saved(save):
    save(stream := io.BytesIO())
    return stream.getvalue()


def in_format(frame, extension):
    writers = {
        "csv": lambda stream: frame.to_csv(stream, index=False),
        "xlsx": lambda stream: frame.to_excel(stream, index=False),
        "json": lambda stream: frame.to_json(stream, orient="records"),
        "parquet": frame.to_parquet,
    }
    return saved(writers[extension])


FORMATS = ["csv", "xlsx", "json", "parquet"]


@pytest.mark.parametrize("marker", [-9999, -999.25, 9.9e37])
@pytest.mark.parametrize("extension", FORMATS)
def test_a_marker_is_noted_until_it_is_declared(read, marker, extension):
    frame = pd.DataFrame([*POINTS[:2], [3, marker], *POINTS[2:]], columns=["x", "y"])
    content = in_format(frame, extension)
    assert len(read(content, doubt="taken as data")) == 6
    assert f"pass na={marker}" in read.notes
    with pytest.raises(InputError, match=r"marks it as missing.*drop"):
        read(content, na=marker)
    assert read(content, na=str(marker), missing="drop") == POINTS


def test_markers_that_are_words_dates_or_single_precision(read):
    text = "day,v\n1900-01-01,1\n1970-01-02,off\n1970-01-03,3\n1970-01-04,-1.0\n"
    assert read(text, na=["1900-01-01", "off", -1], missing="drop") == [[172800, 3]]
    content = saved(lambda stream: np.save(stream, np.float32([[1, 9.9e37], [2, 3]])))
    assert read(content, na=9.9e37, missing="drop") == [[2, 3]]


def test_a_value_among_its_neighbours_is_no_marker(read):
    read("x,y\n1.5,500\n2.5,999\n3.5,750\n")
    assert not read.notes


@pytest.mark.parametrize(
    "content",
    [
        "x,1.5,2.25,4.5,5.75,8.5\ny,7.25,3.5,9.75,6.5,2.25\n",
        "Run 4\n\ny;7,25;3,5;9,75;6,5;2,25\nx;1,5;2,25;4,5;5,75;8,5\n",
        "1.5 2.25 4.5 5.75 8.5\n7.25 3.5 9.75 6.5 2.25\n",
        "[[1.5, 2.25, 4.5, 5.75, 8.5], [7.25, 3.5, 9.75, 6.5, 2.25]]",
        saved(lambda stream: np.save(stream, np.transpose(POINTS))),
        saved(lambda s: pd.DataFrame(POINTS, columns=["x", "y"]).T.to_excel(s, header=False)),
    ],
    ids=range(6),
)
def test_a_table_in_rows_is_recognised_and_transposed(read, content):
    with pytest.raises(InputError, match="transpose=True"):
        read(content)
    assert read(content, transpose=True) == POINTS


def test_rows_may_be_longer_than_the_limit_on_columns_but_not_ragged(read):
    points = np.random.default_rng(0).integers(100, size=(21_000, 2)) + 0.5
    text = "\n".join(",".join(map(str, row)) for row in points.T)
    assert read(text, transpose=True) == points.tolist()
    with pytest.raises(InputError, match=r"field 4, column 2.*is empty"):
        read("x,1,2,3\ny,4,5\n", transpose=True)


def test_a_format_without_rows_cannot_be_transposed(read):
    with pytest.raises(InputError, match="cannot be transposed"):
        read("LM=2\n1 2\n3 4\n", transpose=True)


@pytest.mark.parametrize("extension", FORMATS)
@pytest.mark.parametrize("keys", [("north", "south"), (10**17 + 1, 10**17 + 2), (20.5, 30.5)])
def test_each_value_of_a_column_is_an_item(read, extension, keys):
    if extension == "xlsx" and isinstance(keys[0], int):
        keys = (101, 102)  # A spreadsheet has 15 digits.
    frame = pd.DataFrame(POINTS, columns=["a", "b"])
    frame.insert(0, "Site", [keys[n] for n in (0, 1, 0, 1, 1)])
    content = in_format(frame, extension)
    with pytest.raises(InputError, match=rf"2 groups \(1 '{keys[0]}', 2 '{keys[1]}'\)"):
        read(content, group_by="site")
    assert read(content, group_by="site", item=str(keys[0])) == [POINTS[0], POINTS[2]]
    assert read(content, group_by=1, item=2) == [POINTS[1], *POINTS[3:]]


def test_a_broken_cell_costs_only_its_group_and_keeps_its_line(read):
    text = "k,x,y\nA,1,?\nB,1,2\nC,2,oops\nA,3,4\nB,3,4\nC,5,6\n"
    assert read(text, group_by="k", item="B") == [[1, 2], [3, 4]]
    with pytest.raises(InputError, match="line 4, column 3") as error:
        read(text, group_by="k", item="C")
    assert "?" not in str(error.value)
    with pytest.raises(InputError, match=r"no column 'key'.*group_by= from: 1 \('k'\)"):
        read(text, group_by="key")


def test_groups_run_through_the_sheets_of_a_workbook(read):
    def save(stream):
        with pd.ExcelWriter(stream) as book:
            for sheet, shift in (("May", 0), ("June", 10)):
                frame = pd.DataFrame({"k": list("ABAB"), "x": [1, 2, 3, 4], "y": shift})
                frame.to_excel(book, sheet_name=sheet, index=False)

    assert read(saved(save), group_by="k", item="June: B") == [[2, 10], [4, 10]]


TRACK = "Lat,Lon (deg),alt (ft),x\n45,7,100,9\n45.001,7,200,9\n45,7.001,300,9\n"


def test_degrees_stay_degrees_with_a_note(read):
    assert read(TRACK, "lon,lat")[1] == [7, 45.001]
    assert "project=True" in read.notes


def test_projected_columns_are_metres_and_answer_to_their_old_names(read):
    # At 45 degrees on WGS 84, a degree is 111.132 km of latitude and 78.847 km of longitude.
    expected = np.array([[0, 0, 30.48], [0, 111.132, 60.96], [78.847, 0, 91.44]])
    assert_allclose(read(TRACK, project=True), expected, atol=1e-3)
    assert_allclose(read(TRACK, "lat,lon", project=True), expected[:, 1::-1], atol=1e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("a,b\n7,45\n8,46\n", "named longitude"), ("lat,lon\n120,45\n121,46\n", "beyond 90")],
)
def test_what_is_no_position_is_not_projected(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text, project=True)
