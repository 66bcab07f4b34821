"""NumPy's own files. Pickled objects are refused, never loaded."""

import io
import zipfile
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitkit_core.plugin import InputError, Source, Table
from fitkit_core.reading import MAX_BYTES, MAX_COLUMNS, Column

ZIP_MARK = b"PK\x03\x04"


@dataclass(frozen=True)
class Npy:
    """NumPy .npy and .npz arrays; arrays of one length in an .npz are columns."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        is_npz = source.data.startswith(ZIP_MARK) and b".npy" in source.data[:300]
        return 10 * (is_npz or source.data.startswith(b"\x93NUMPY"))

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        if not source.data.startswith(ZIP_MARK):
            return _table(source.once(_whole), source)
        arrays = source.once(_members)
        are_columns = all(array.ndim == 1 and not array.dtype.names for array in arrays.values())
        if are_columns and len(set(map(len, arrays.values()))) == 1 and source.options.item is None:
            return Table(tuple(as_column(name, array) for name, array in arrays.items()))
        if len(arrays) == 1:  # The item is then free to pick a curve from a stack of them.
            return _table(next(iter(arrays.values())), source)
        chosen = list(arrays.values())[source.pick("arrays", list(arrays))]
        return _table(chosen.reshape(-1, chosen.shape[-1]) if chosen.ndim == 3 else chosen, source)


def _whole(source: Source) -> NDArray[Any]:
    return _load(source.data, source)


def _members(source: Source) -> dict[str, NDArray[Any]]:
    with open_archive(source) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        loaded = {name[:-4]: _load(archive.read(name), source) for name in names}
    return {name: array for name, array in loaded.items() if array.ndim}


def open_archive(source: Source) -> zipfile.ZipFile:
    """The file as a zip archive, unless it would unpack to more than the limit."""
    archive = zipfile.ZipFile(io.BytesIO(source.data))
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise source.too_large()
    return archive


def table_of_records(records: NDArray[Any]) -> Table:
    """A column for each field of a structured array, or for each of a field's entries."""
    columns = []
    for name in records.dtype.names or ():
        values = records[name]
        if values.ndim == 1:
            columns.append(as_column(name, values))
        else:
            entries = values.reshape(len(values), -1).T[: MAX_COLUMNS + 1]
            columns += [as_column(f"{name}{n}", entry) for n, entry in enumerate(entries, 1)]
    return Table(tuple(columns))


def _load(data: bytes, source: Source) -> NDArray[Any]:
    if b"'|O'" in data[: data.find(b"\n", 10)]:
        raise InputError(
            f"{source.name} holds pickled objects, which fitkit never loads. "
            "Save an array of floats."
        )
    try:
        return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except MemoryError:
        raise source.damaged("it promises more numbers than it holds") from None


def _table(array: NDArray[Any], source: Source) -> Table:
    if array.dtype.names:
        return table_of_records(array.ravel())
    if source.options.transpose and array.ndim == 2:
        array, source.is_transposed = array.T, True
    if array.ndim not in (1, 2, 3) or not array.size or array.shape[1:][-1:] > (MAX_COLUMNS,):
        raise InputError(
            f"{source.name} holds an array of shape {array.shape}. Save one point a row, as "
            f"(n, d), with at most {MAX_COLUMNS:,} columns, or pass transpose=True."
        )
    if array.ndim == 3 and source.options.item is not None:
        array = array[source.pick("curves", [""] * len(array))]
    rows = array.reshape(-1, array.shape[-1] if array.ndim > 1 else 1)
    table = Table(tuple(as_column("", values) for values in rows.T))
    if array.ndim < 3:
        return table
    note = f"Read the {array.shape} array as a grid. Set item= to take one of its rows as a curve."
    return replace(table, notes=(note,), is_grid=True)


def as_column(name: str, values: NDArray[Any]) -> Column:
    if values.dtype.kind in "Mm":
        return Column(name, values)
    if values.dtype.kind == "c":
        raise InputError("The array is complex. Save the real and imaginary parts as columns.")
    if values.dtype.kind not in "biuf":
        texts = values.tolist()
        labels = [t.decode("latin-1") if isinstance(t, bytes) else str(t) for t in texts]
        return Column(name, None, labels=labels)
    with np.errstate(invalid="ignore"):  # Packed colours can look like signalling NaNs.
        return Column(name, values.astype(np.float64))
