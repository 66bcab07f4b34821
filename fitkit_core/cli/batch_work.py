"""The work of `fitkit batch`: finds the data sets to fit, fits them, and saves the results."""

import hashlib
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from fitkit_core import __version__, progress
from fitkit_core.batch import fitters
from fitkit_core.batch.attempt import Outcome, as_fit_error, attempt, mute_status_warnings
from fitkit_core.batch.folder import Folder
from fitkit_core.cli import terminal
from fitkit_core.cli.batch_rows import Row
from fitkit_core.cli.dataset import Dataset, dataset_of
from fitkit_core.cli.flags import FitFlags
from fitkit_core.errors import FitError, InputError
from fitkit_core.reading.items import Item, read_items
from fitkit_core.summary import status_warning
from fitkit_core.writing.saving import write

_BAR_WIDTH = 24
# A cluster's worker may run several tasks on threads, and Matplotlib's settings are global.
_writing = threading.Lock()


@dataclass(frozen=True)
class Product:
    """What a worker sends back: the figures, each file by extension, and any error in writing."""

    figures: dict[str, Any]
    files: dict[str, bytes]
    error: FitError | None


class Work:
    """Turns files into tasks, and outcomes into files. `rows` is in the order of the input."""

    def __init__(
        self, folder: Folder, flags: FitFlags, formats: Sequence[str], saving: Mapping[str, Any]
    ) -> None:
        self.rows: list[Row] = []
        self._folder, self._flags, self._formats, self._saving = folder, flags, formats, saving
        self._job = flags.job("")
        self._settings = (__version__, self._job.options, saving)
        self._share, self._done, self._failed = 0.0, 0, 0

    def tasks(self, files: Sequence[str]) -> Iterator[tuple[Row, Callable[[], Product]]]:
        """A task for each data set that is not up to date. Files are read one at a time."""
        for file in files:
            for item in self._items(file):
                row = Row(file, item.number, item.name, 1 / (len(files) * item.count))
                self.rows.append(row)
                if (task := self._task(row, item)) is None:
                    self._finish(row)
                else:
                    yield row, task

    def keep(self, row: Row, outcome: Outcome[Product]) -> None:
        """Write the files of a finished task, or record its error."""
        for category, message in outcome.warnings:
            warnings.warn(f"{row.label}: {message}", category, stacklevel=1)
        if isinstance(product := outcome.result, FitError):
            row.error = product
        else:
            row.figures, row.error = product.figures, product.error
            try:
                self._folder.store(row.name, row.fingerprint, product.files, product.figures)
                row.outputs = [f"{row.name}.{extension}" for extension in product.files]
            except FitError as error:
                row.error = as_fit_error(error)
        self._finish(row)

    def show_progress(self) -> None:
        """Report how far the batch is."""
        bar = ("#" * round(self._share * _BAR_WIDTH)).ljust(_BAR_WIDTH, "-")
        failed = f", {self._failed:,} failed" if self._failed else ""
        progress.report(f"[{bar}] {self._share:.0%}, {self._done:,} done{failed}")

    def _items(self, file: str) -> Iterator[Item]:
        try:
            yield from read_items(file, self._job.reading, self._job.selection.shape == "curve")
        except MemoryError:
            yield Item(InputError("There is not enough memory to read it. Split the file."))

    def _task(self, row: Row, item: Item) -> Callable[[], Product] | None:
        """The row's task; or None, with the row filled in, if it has failed or is up to date."""
        dataset = attempt(partial(self._dataset, item)).result
        if isinstance(dataset, FitError):
            row.error = dataset
            return None
        row.name = self._folder.name_for(row.file, row.item)
        row.fingerprint = _fingerprint(dataset, self._settings)
        if figures := self._folder.recall(row.name, row.fingerprint, self._formats):
            row.figures, row.reused = figures, True
            row.outputs = [f"{row.name}.{extension}" for extension in self._formats]
            return None
        flags = self._flags if row.item is None else replace(self._flags, item=str(row.item))
        saving = {**self._saving, "command": flags.shell_command(row.file)}
        return partial(_produce, dataset, self._job.options, row.name, self._formats, saving)

    def _dataset(self, item: Item) -> Dataset:
        if isinstance(item.table, FitError):
            raise item.table
        missing = self._job.options.get("missing", "error")
        return dataset_of(item.table, self._job.selection, missing)

    def _finish(self, row: Row) -> None:
        if row.error:
            terminal.say(f"Error: {row.label}: {terminal.in_flags(str(row.error))}")
        elif row.exit_status:
            terminal.warn(f"{row.label}: {status_warning(row.status, row.figures['notes'])}")
        self._share += row.share
        self._done += 1
        self._failed += bool(row.exit_status)
        self.show_progress()


def _produce(
    dataset: Dataset,
    options: Mapping[str, Any],
    name: str,
    formats: Sequence[str],
    saving: Mapping[str, Any],
) -> Product:
    """Fit, and make the bytes of each file, so that slow formats are made in parallel too."""
    mute_status_warnings(fitters.__name__)
    fit = dataset.fit(**options)
    files, error, figures = {}, None, fit.summary()
    with _writing, tempfile.TemporaryDirectory(prefix="fitkit-") as scratch:
        for extension in formats:
            path = Path(scratch, f"{name}.{extension}")
            try:
                figures["notes"] = [*figures["notes"], *write(fit, path, **saving)]
                files[extension] = path.read_bytes()
            except Exception as failure:
                error = error or as_fit_error(failure)
    return Product(figures, files, error)


def _fingerprint(dataset: Dataset, settings: object) -> str:
    """A hash of the values, not of their file, so that a changed curve redoes only its own fit."""
    digest = hashlib.sha256(ascii((dataset.shape, dataset.metadata, settings)).encode())
    mesh = [] if dataset.triangles is None else [dataset.triangles]
    for values in (dataset.points, dataset.sites, dataset.weights, *dataset.sigmas.values(), *mesh):
        digest.update(ascii(None if values is None else (values.shape, values.dtype)).encode())
        digest.update(b"" if values is None else values.tobytes())
    return digest.hexdigest()
