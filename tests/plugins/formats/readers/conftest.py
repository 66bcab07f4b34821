import logging
from contextlib import nullcontext

import pytest

from fitkit_core import FitWarning, read_points


@pytest.fixture
def read(tmp_path, caplog):
    """Reads text as a file, and gives the points as lists. `read.notes` is what was logged.

    `doubt` is a pattern for the warning that is expected.
    """

    def reader(content, *columns, name="table.txt", doubt=None, **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        caplog.clear()
        expected = pytest.warns(FitWarning, match=doubt) if doubt else nullcontext()
        with caplog.at_level(logging.INFO, logger="fitkit"), expected:
            points = read_points(path, *columns, **options).tolist()
        reader.notes = " ".join(each.removeprefix(f"{path}: ") for each in caplog.messages)
        return points

    return reader
