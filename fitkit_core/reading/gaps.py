"""Missing and broken cells: which they are, and what to tell the user about them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.inputs.coercion import as_times
from fitkit_core.linalg.arrays import BoolArray
from fitkit_core.reading.table import Column, Table, listed

# Empirical: if under this share of the rows is complete while some columns are, then the wrong
# columns were chosen, and dropping rows is not suggested.
_LEAST_COMPLETE = 0.05


def with_markers(table: Table, markers: Sequence[str]) -> Table:
    """The table with NaN or NaT wherever a cell's value is one of these markers."""
    columns = table.columns
    for marker in markers:
        columns = tuple(_marked(column, marker) for column in columns)
    return replace(table, columns=columns)


def missing_rows(table: Table, indices: Sequence[int], missing: str) -> BoolArray:
    """The rows with a broken cell in these columns. Raises InputError unless dropping is on."""
    missing = str(missing).strip().lower()
    if missing not in ("error", "drop"):
        raise InputError(f'missing={missing!r} is not allowed. Give "error" or "drop".')
    for index in indices:
        if doubt := table.columns[index].doubt:
            raise InputError(f"In column {table.title(index)}, {doubt}")
    masks = [table.broken(index) for index in indices]
    rows: BoolArray = np.logical_or.reduce([np.zeros(table.length, bool), *masks])
    if rows.any() and (missing == "error" or rows.all()):
        row = int(rows.argmax())
        index = min(index for index, mask in zip(indices, masks, strict=True) if mask[row])
        column = table.columns[index]
        raise InputError(
            f"The cell in {table.row_word} {table.line(row)}, column {table.title(index)} "
            f"{column.fault or 'is NaN or infinite'}. {_advice(table, indices, rows, column)}"
        )
    return rows


def dropped_note(table: Table, rows: BoolArray) -> str:
    """Where the rows are that were dropped."""
    lines = np.flatnonzero(rows) + 1 if table.lines is None else table.lines[rows]
    plural = "s" * (len(lines) > 1)
    return f"Missing or broken cells are in {table.row_word}{plural} {listed(lines.tolist())}."


def notes_on(table: Table, dropped: BoolArray) -> list[str]:
    """The table's notes, and one that counts and locates the dropped rows if there are any."""
    if not dropped.any():
        return list(table.notes)
    count = f"Dropped {dropped.sum():,} of {len(dropped):,} rows."
    return [*table.notes, f"{count} {dropped_note(table, dropped)}"]


def _marked(column: Column, marker: str) -> Column:
    if (values := column.values) is None:
        return column
    if column.is_time:
        time = as_times(marker)
        if time is None or time.dtype.kind != values.dtype.kind:
            return column
        hits = values == time
    else:
        try:
            number = float(marker.replace(",", "."))
        except ValueError:
            return column
        with np.errstate(over="ignore"):  # A binary file may hold it in single precision.
            hits = (values == number) | (values == float(np.float32(number)))
    if not hits.any():
        return column
    is_first = np.isfinite(values[: hits.argmax()]).all()
    fault = f"holds {marker}, which marks it as missing" if is_first else column.fault
    gap = np.array("NaT" if column.is_time else "nan", values.dtype)
    return replace(column, values=np.where(hits, gap, values), fault=fault)


def _advice(table: Table, indices: Sequence[int], rows: BoolArray, column: Column) -> str:
    """How many rows are broken, and only those remedies that would leave something to fit."""
    broken, kept = int(rows.sum()), int((~rows).sum())
    whole = [index + 1 for index in indices if not table.broken(index).any()]
    has_others = len(whole) > 1 and broken > kept
    remedies = ["the file"]
    if has_others:
        remedies.append(f'take the whole columns with columns="{",".join(map(str, whole))}"')
    if kept >= broken:
        remedies.append('pass missing="drop"')
    elif kept > 1 and not (has_others and kept < _LEAST_COMPLETE * len(rows)):
        remedies.append(f'pass missing="drop" to keep only {kept:,} of {len(rows):,} rows')
    count = f"{broken:,} rows are broken in all. " if kept else "Every row is broken. "
    lead = f"{column.remedy} Otherwise correct" if column.remedy else "Correct"
    return f"{count * (broken > 1)}{lead} {', or '.join(remedies)}."
