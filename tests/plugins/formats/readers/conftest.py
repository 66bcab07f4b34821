import logging

import pytest

from fitkit_core import read_points


@pytest.fixture
def read(tmp_path, caplog):
    """Reads text as a file, and gives the points as lists. `read.notes` is what was logged."""

    def reader(content, *columns, name="table.txt", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        caplog.clear()
        with caplog.at_level(logging.INFO, logger="fitkit"):
            points = read_points(path, *columns, **options).tolist()
        reader.notes = " ".join(each.removeprefix(f"{path}: ") for each in caplog.messages)
        return points

    return reader
