"""Reads points from files: a `Reader` turns a `Source` into a `Table`, and columns are chosen."""

from fitkit_core.reading.readers import Reader, read_mesh, read_points, read_table
from fitkit_core.reading.source import MAX_BYTES, MAX_NESTING, ReadOptions, Source
from fitkit_core.reading.table import MAX_COLUMNS, Column, Table, plain_name, quoted

__all__ = [
    "MAX_BYTES",
    "MAX_COLUMNS",
    "MAX_NESTING",
    "Column",
    "ReadOptions",
    "Reader",
    "Source",
    "Table",
    "plain_name",
    "quoted",
    "read_mesh",
    "read_points",
    "read_table",
]
