"""What readers and writers share: columns, dates, labels and tables.

`MAX_BYTES` is the limit on the size of a file.
"""

from fitkit_core.inputs.times import parse_iso
from fitkit_core.labels import parameter_names, value_names
from fitkit_core.reading import MAX_BYTES, Column, ReadOptions
from fitkit_core.toolkit import _add_released
from fitkit_core.writing import point_table, sample_table, to_json, write_csv

__all__ = [
    "MAX_BYTES",
    "Column",
    "ReadOptions",
    "parameter_names",
    "parse_iso",
    "point_table",
    "sample_table",
    "to_json",
    "value_names",
    "write_csv",
]
_add_released(globals())
