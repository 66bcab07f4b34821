"""Apache Parquet, read with PyArrow."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fitkit_core.plugin import Source, Table
from fitkit_core.reading import MAX_BYTES, MAX_COLUMNS, Column, ReadOptions
from fitkit_plugins.formats.readers.ranks import ABOVE_TEXT
from fitkit_plugins.formats.readers.text import grid
from fitkit_plugins.formats.readers.text.cells import as_cell

_FLOAT_BYTES = 8
_PANDAS_INDEX = "__index_level_"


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
        file = ParquetFile(pa.BufferReader(source.data), pre_buffer=False)
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        cells = sum(g.column(n).num_values for g in groups for n in range(g.num_columns))
        if cells * _FLOAT_BYTES > MAX_BYTES:
            raise source.too_large()
        table = file.read(use_threads=False)
        columns = [
            column
            for name, chunks in zip(table.column_names, table.columns, strict=True)
            for column in _columns(name, chunks.combine_chunks(), source.options)
        ]
        read = grid.table_of_fields(columns, "row")
        marked = (
            replace(column, counts_rows=True)
            if column.name.startswith(_PANDAS_INDEX) and not column.is_time
            else column
            for column in read.columns
        )
        return replace(read, columns=tuple(marked))


def _columns(name: str, array: Any, options: ReadOptions) -> Iterator[Column]:
    """One column, or one for each field of a struct or each entry of lists of one length."""
    import pyarrow as pa
    import pyarrow.compute as pc

    kind, types = array.type, pa.types
    if types.is_dictionary(kind):
        yield from _columns(name, array.dictionary_decode(), options)
    elif types.is_struct(kind):
        for field, values in zip(kind, array.flatten(), strict=True):
            yield from _columns(field.name, values, options)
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
        yield Column(name, values, "is null, NaN or infinite", labels=labels)
    elif types.is_time(kind):
        since_midnight = array.cast(pa.time64("ns")).view(pa.duration("ns"))
        yield Column(name, since_midnight.to_numpy(zero_copy_only=False), "is null")
    elif types.is_timestamp(kind) or types.is_date(kind) or types.is_duration(kind):
        yield Column(name, np.asarray(array.to_numpy(zero_copy_only=False)), "is null")
    else:
        cells = grid.unmarked([as_cell(v) for v in array.to_pylist()], grid.word_markers(options))
        yield from grid.columns_of([name], [cells], options)[0]
