"""The reader of delimited text."""

import gc
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice

from fitkit_core.plugin import InputError, Source, Table
from fitkit_core.toolkit.files import MAX_COLUMNS
from fitkit_plugins.formats.readers.text.flawed import read_flawed
from fitkit_plugins.formats.readers.text.grid import table_of
from fitkit_plugins.formats.readers.text.layout import SAMPLE_ROWS
from fitkit_plugins.formats.readers.text.regular import read_regular
from fitkit_plugins.formats.readers.text.splitting import find_separator, split_rows

MAX_LINE = 1_000_000

# These hold rows of numbers that are not points, such as faces, normals and knots.
_NOT_TABLES = (".iges", ".igs", ".obj", ".off", ".step", ".stl", ".stp", ".svg")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Empirical: text has a stray control character at most, and compressed data one in ten.
_BINARY_SHARE = 0.03


@dataclass(frozen=True)
class Delimited:
    """CSV, TSV, xyz, Selig airfoils and any other table in text."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        if source.extension in _NOT_TABLES:
            return 0
        return len(_CONTROL.findall(source.head)) <= _BINARY_SHARE * len(source.head)

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        table = _read(source)
        return _named_xyz(table) if source.extension == ".xyz" else table


def _named_xyz(table: Table) -> Table:
    """An xyz file has no header, and may follow its coordinates with normals or colours."""
    numeric = [n for n, c in enumerate(table.columns) if c.values is not None and not c.is_time]
    if len(numeric) > 3 and table.columns[numeric[0]].counts_rows:
        numeric = numeric[1:]
    if len(numeric) < 3 or table.doubt or any(column.name for column in table.columns):
        return table
    names = dict(zip(numeric, "xyz", strict=False))
    columns = (replace(column, name=names.get(n, "")) for n, column in enumerate(table.columns))
    return replace(table, columns=tuple(columns))


def _read(source: Source) -> Table:
    head = [line.rstrip("\n") for line in islice(source.text(), SAMPLE_ROWS)]
    _check_lengths(head, source.name)
    if len(head) == SAMPLE_ROWS and (table := read_regular(source, head)):
        return table
    lines = source.text().read().split("\n")
    _check_lengths(lines, source.name)
    separator = find_separator(lines, source.options)
    with _without_collection():
        if len(head) == SAMPLE_ROWS and (table := read_flawed(source, lines, separator)):
            return table
        return table_of(source, split_rows(lines, separator), separator, "line")


@contextmanager
def _without_collection() -> Iterator[None]:
    """Rows form no cycles, and searching millions of them for some would double the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _check_lengths(lines: Sequence[str], name: str) -> None:
    longest = max(lines, key=len, default="")
    if len(longest) > MAX_LINE or len(re.findall(r"[^,;|\s]+", longest)) > MAX_COLUMNS:
        raise InputError(
            f"Line {lines.index(longest) + 1} of {name} is past the limit of {MAX_COLUMNS:,} "
            f"columns and {MAX_LINE:,} characters. Give one point a row."
        )
