import logging

import numpy as np
import pytest

from fitkit_core import InputError, read_points
from fitkit_core.parts import registry
from fitkit_core.parts.hooks import hookimpl
from fitkit_core.reading import MAX_BYTES, Table


@pytest.fixture
def wide(tmp_path):
    path = tmp_path / "wide.csv"
    path.write_text('Time (s),"a,b",x_err,note,v,V\n5,2,3,hi,4,6\n7,8,9,ho,1,0\n')
    return path


@pytest.mark.parametrize(
    ("columns", "first"),
    [
        ("time, 3", [5, 3]),
        (["TIME (S)", "a,b"], [5, 2]),
        ("a,b", [2]),
        (np.array([6, 1]), [6, 5]),
        (range(1, 3), [5, 2]),
        (2, [2]),
        ("V,v", [6, 4]),
    ],
)
def test_columns_go_by_name_or_number(wide, columns, first):
    assert read_points(wide, columns)[0].tolist() == first


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"5 numeric columns.*1 \('Time \(s\)'\).*6 \('V'\)"),
        ({"columns": "x"}, "no column 'x'"),
        ({"columns": "x_er"}, "Did you mean 'x_err'"),
        ({"columns": [0, 1]}, "count from 1"),
        ({"columns": "note"}, "holds no numbers"),
        ({"columns": 1, "item": 2}, "item=2 is not there"),
        ({"columns": 1, "missing": "skip"}, '"error" or "drop"'),
        ({"encodng": "utf-8"}, "Did you mean 'encoding'"),
        ({"encoding": "nonesuch"}, "is unknown"),
        ({"reader": "txt"}, "Did you mean 'text'"),
    ],
)
def test_a_wrong_choice_says_what_is_allowed(wide, options, message):
    with pytest.raises(InputError, match=message):
        read_points(wide, **options)


def test_the_index_of_a_filtered_frame_is_no_coordinate(tmp_path):
    (tmp_path / "a.csv").write_text(",a,b\n7,5,1.5\n3,6,2.5\n9,4,7\n")
    assert read_points(tmp_path / "a.csv").tolist() == [[5, 1.5], [6, 2.5], [4, 7]]


def test_an_open_file_is_refused_in_words(wide):
    with wide.open() as file, pytest.raises(InputError, match="name of a file"):
        read_points(file)


def test_dropped_rows_are_logged(tmp_path, caplog):
    (tmp_path / "a.csv").write_text("1,2\n3,\n5,6\n")
    with caplog.at_level(logging.INFO, logger="fitkit"):
        read_points(tmp_path / "a.csv", missing="drop")
    assert "Dropped 1 of 3 rows" in caplog.text
    assert "line 2" in caplog.text


def test_a_file_that_is_absent_a_folder_or_too_large(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(MAX_BYTES + 1)
    for name, cause in (("absent", "No such file"), ("", "directory"), ("huge.csv", "limit")):
        with pytest.raises(InputError, match=cause):
            read_points(tmp_path / name)


def test_an_outsider_can_add_a_reader(tmp_path, monkeypatch):
    class Bytes:
        def rank(self, source):
            return 10 * (source.extension == ".pairs")

        def read(self, source):
            return Table.of(np.frombuffer(source.data, np.uint8).reshape(-1, 2), ["y", "x"])

    class Plugin:
        @hookimpl
        def fitkit_readers(self):
            return {"pairs": Bytes}

    known = registry.Registry()
    known.add(Plugin(), "outsider")
    monkeypatch.setattr(registry, "_installed", known)
    path = tmp_path / "a.PAIRS"
    path.write_bytes(b"\1\2\3\4")
    assert read_points(path).tolist() == [[2, 1], [4, 3]]
    path.write_bytes(b"\1\2\3")
    with pytest.raises(InputError, match=r"damaged or cut short.*pairs"):
        read_points(path)
