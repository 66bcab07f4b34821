"""Writes fits and models to files, and offers what a writer needs."""

from fitkit_core.inputs.units import MILLIMETRES
from fitkit_core.storage import to_json
from fitkit_core.writing.output import Output, SaveOptions, Writer
from fitkit_core.writing.saving import check_path, save
from fitkit_core.writing.tables import point_table, sample_table, write_csv

__all__ = [
    "MILLIMETRES",
    "Output",
    "SaveOptions",
    "Writer",
    "check_path",
    "point_table",
    "sample_table",
    "save",
    "to_json",
    "write_csv",
]
