"""Apache Parquet, read with PyArrow."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fitkit_core.events import warning
from fitkit_core.plugin import InputError, Source, Table
from fitkit_core.reading import MAX_BYTES, MAX_COLUMNS, Column, ReadOptions
from fitkit_plugins.formats.readers.pandas_types import index_names, period_starts, range_indices
from fitkit_plugins.formats.readers.ranks import ABOVE_TEXT
from fitkit_plugins.formats.readers.text import grid
from fitkit_plugins.formats.readers.text.cells import as_cell

_FLOAT_BYTES = 8
_EXACT_INTEGERS = 2**53


@dataclass(frozen=True)
class Parquet:
    """The columns of a Parquet file."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        return ABOVE_TEXT * (source.data.startswith(b"PAR1") and b"\0" in source.data[:4096])

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        import pyarrow as pa
        from pyarrow.parquet import ParquetFile

        # Without threads, since a batch may fork afterwards.
        try:  # In nanoseconds, the INT96 times of Spark would wrap round outside 1677-2262.
            file = ParquetFile(
                pa.BufferReader(source.data), pre_buffer=False, coerce_int96_timestamp_unit="us"
            )
        except pa.ArrowNotImplementedError as error:
            raise InputError(
                f"{source.name} has a type that PyArrow cannot read ({error}). Save it as floats."
            ) from None
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        cells = sum(g.column(n).num_values for g in groups for n in range(g.num_columns))
        if cells * _FLOAT_BYTES > MAX_BYTES:
            raise source.too_large()
        table = file.read(use_threads=False)
        indices, columns = index_names(table.schema), []
        for field, chunks in zip(table.schema, table.columns, strict=True):
            found = _field_columns(field, chunks.combine_chunks(), source.options)
            columns += [replace(each, is_index=field.name in indices) for each in found]
        return grid.table_of_fields([*columns, *range_indices(table.schema, len(table))], "row")


def _field_columns(field: Any, array: Any, options: ReadOptions) -> Iterator[Column]:
    """`_columns` for a field that may have an extension type, whether or not PyArrow knows it."""
    tags = field.metadata or {}
    kind = getattr(field.type, "extension_name", tags.get(b"ARROW:extension:name", b"").decode())
    stored = getattr(array, "storage", array)
    if kind == "pandas.period":
        about = tags.get(b"ARROW:extension:metadata") or field.type.__arrow_ext_serialize__()
        starts = period_starts(stored.fill_null(0).to_numpy(), json.loads(about)["freq"])
        starts[stored.is_null().to_numpy(zero_copy_only=False)] = np.array("NaT", starts.dtype)
        yield Column(field.name, starts, "is null")
    elif kind in ("arrow.uuid", "pandas.interval"):
        yield Column(field.name, None, labels=[str(each or "") for each in array.to_pylist()])
    else:
        yield from _columns(
            field.name, stored if kind == "arrow.fixed_shape_tensor" else array, options
        )


def _columns(name: str, array: Any, options: ReadOptions) -> Iterator[Column]:
    """One column, or one for each field of a struct or each entry of lists of one length."""
    import pyarrow as pa
    import pyarrow.compute as pc

    kind, types = array.type, pa.types
    if types.is_dictionary(kind):
        yield from _columns(name, array.dictionary_decode(), options)
    elif types.is_struct(kind):
        for field, values in zip(kind, array.flatten(), strict=True):
            yield from _field_columns(field, values, options)
    elif types.is_list_view(kind) or types.is_large_list_view(kind):
        yield from _columns(name, pa.array(array.to_pylist(), pa.list_(kind.value_type)), options)
    elif types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        lengths = pc.list_value_length(array).drop_null().unique().to_pylist()
        if len(lengths) == 1 and 0 < lengths[0] <= MAX_COLUMNS:
            for n in range(lengths[0]):
                yield from _columns(f"{name}{n + 1}", pc.list_element(array, n), options)
        else:
            yield Column(name, None, labels=[""] * len(array))
    elif types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
        # Large whole numbers may name groups, and would lose digits as floats.
        is_key = options.group_by is not None and types.is_integer(kind)
        labels = [as_cell(each) for each in array.to_pylist()] if is_key else None
        plain = array.cast(pa.string()) if types.is_decimal(kind) else array
        values = plain.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        note = None
        if types.is_integer(kind) and np.any(np.abs(values) > _EXACT_INTEGERS):
            is_merged = len(np.unique(values)) < len(array.unique())
            note = warning("whole numbers that differ are equal as floats. Subtract the first.")
            note = note if is_merged else None
        yield Column(name, values, "is null, NaN or infinite", labels=labels, note=note)
    elif types.is_time(kind):
        since_midnight = array.cast(pa.time64("ns")).view(pa.duration("ns"))
        yield Column(name, since_midnight.to_numpy(zero_copy_only=False), "is null")
    elif types.is_timestamp(kind) or types.is_date(kind) or types.is_duration(kind):
        yield Column(name, np.asarray(array.to_numpy(zero_copy_only=False)), "is null")
    else:
        cells = grid.unmarked([as_cell(v) for v in array.to_pylist()], grid.word_markers(options))
        yield from grid.columns_of([name], [cells], options)[0]
