"""The files that a command writes."""

import os
import signal
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf, prod
from pathlib import Path
from typing import Annotated, Any

import typer

from fitkit_core import progress, writing
from fitkit_core.cli import terminal
from fitkit_core.cli.command import flag
from fitkit_core.cli.flags import whole_numbers
from fitkit_core.errors import FitError, InputError, unknown_name
from fitkit_core.geometry.sampling import MAX_SAMPLES
from fitkit_core.inputs.paths import identity, replacing
from fitkit_core.inputs.units import unit_named
from fitkit_core.reading.source import STANDARD_INPUT
from fitkit_core.uncertainty.bands import check_band
from fitkit_core.writing.saving import write

_PANEL = "Output"
_SEPARATORS = {".csv": ",", ".tsv": "\t"}

UNIT = flag(
    _PANEL,
    "UNIT",
    "The length unit that a CAD or SVG file states, such as mm; by default that of the "
    "input. Nothing is rescaled.",
)
PLOT = flag(_PANEL, "IMAGE", "Save a plot as .png, .jpg, .pdf or .svg.")


@dataclass(frozen=True)
class SaveFlags:
    """How to write the formats that have options."""

    samples: str | None = flag(
        _PANEL,
        "N",
        "Sample the model at this many evenly spaced parameters, such as 200, or 40x30 for a "
        "surface.",
    )
    unit: str | None = UNIT
    export_error: float | None = flag(
        _PANEL,
        "D",
        "The largest error allowed in a file whose format cannot hold the model exactly. It "
        "does not affect the fit.",
    )
    # The former name of --export-error.
    tolerance: Annotated[float | None, typer.Option(hidden=True)] = None
    band: bool = flag(_PANEL, None, "Add a confidence band to plots, tables and saved models.")
    level: float | None = flag(
        _PANEL, "P", "The probability that the band covers. The default is 0.95."
    )
    band_kind: str | None = flag(
        _PANEL,
        "KIND",
        "A band for the true curve (confidence, the default), or for new points (prediction).",
    )

    def options(self) -> dict[str, Any]:
        """The options of `save`. Raises InputError now for one that it would refuse."""
        if self.unit is not None and unit_named(self.unit) is None:
            raise unknown_name("unit", self.unit, writing.MILLIMETRES)
        if self.export_error is not None and self.tolerance is not None:
            raise InputError("--tolerance is the former name of --export-error. Give only one.")
        error = self.tolerance if self.export_error is None else self.export_error
        if error is not None and not 0 < error < inf:
            raise InputError(f"--export-error {error} is not allowed. Give more than 0.")
        samples = whole_numbers("--samples", self.samples)
        counts = (samples,) if isinstance(samples, int) else samples
        if counts and not (min(counts) > 1 and prod(counts) <= MAX_SAMPLES):
            raise InputError(
                f"--samples {self.samples} is not allowed. Give from 2 to {MAX_SAMPLES:,} in all."
            )
        return {"samples": samples, "unit": self.unit, "export_error": error} | self.band_options()

    def band_options(self) -> dict[str, Any]:
        """The options of `save` for a band, which any of its three flags asks for."""
        if not self.band and self.level is None and self.band_kind is None:
            return {}
        level, kind = 0.95 if self.level is None else self.level, self.band_kind or "confidence"
        check_band(level, kind)
        return {"band": level, "band_kind": kind}


@dataclass(frozen=True)
class OutputFlags:
    """Where to save a result."""

    output: list[str] | None = flag(
        _PANEL,
        "OUT",
        "Save the result in the format that the extension names, such as .json, .csv, .step, "
        ".dxf or .html. Repeat for several.",
        "-o",
        "--output",
    )
    plot: str | None = PLOT

    @property
    def paths(self) -> list[str]:
        """Every file to write."""
        return [*(self.output or ()), *([self.plot] if self.plot is not None else [])]

    def check(self, inputs: Iterable[str]) -> None:
        """Raise InputError now for whatever is sure to go wrong after the work is done."""
        check_apart(self.paths, inputs)
        for path in self.output or ():
            writing.check_path(path)
        if self.plot is not None:
            from fitkit_core.plotting import check_plot_path

            check_plot_path(self.plot)

    def save(self, subject: Any, **options: Any) -> None:
        """Write every file. One that fails does not stop the others."""
        errors = []
        for path in self.paths:
            progress.report(f"writing {path}")
            try:
                with _tidying_when_terminated():
                    self._write(subject, path, options)
            except FitError as error:
                errors.append(error)
        if errors:
            raise type(errors[0])(" ".join(dict.fromkeys(map(str, errors))))

    def write_table(self, names: Sequence[str], rows: Any) -> None:
        """Write a table to each output, or print it if there is no file to write."""
        if not self.paths:
            writing.write_csv(sys.stdout, names, rows)
        for path in self.output or ():
            if (separator := _SEPARATORS.get(Path(path).suffix.lower())) is None:
                raise InputError(f"This table cannot be written as {path}. Give .csv or .tsv.")
            with replacing(path) as new, new.open("w", encoding="utf-8", newline="") as stream:
                writing.write_csv(stream, names, rows, separator)

    def _write(self, subject: Any, path: str, options: dict[str, Any]) -> None:
        if path == self.plot:  # Going by its extension, .svg would mean the curve and not a plot.
            from fitkit_core.plotting import save_plot

            save_plot(subject, path, **{k: v for k, v in options.items() if k.startswith("band")})
        else:
            for note in write(subject, path, **options):
                terminal.note(note)


def check_apart(outputs: Sequence[str], inputs: Iterable[str]) -> None:
    """Raise InputError if an output is an input, by any name or link, or is named twice."""
    sources = {_identity(path): path for path in inputs}
    seen = set()
    for path in outputs:
        if path == STANDARD_INPUT:
            raise InputError("An output needs a file name, whose extension picks the format.")
        file = _identity(path)
        if file in sources:
            raise InputError(f"The output {path} would replace an input. Choose another name.")
        if file in seen:
            raise InputError(f"The output {path} is named twice. Give each its own name.")
        seen.add(file)


def _identity(path: str) -> object:
    if path != STANDARD_INPUT:
        return identity(path)
    try:
        status = os.fstat(sys.stdin.fileno())
    except (OSError, ValueError, AttributeError):
        return None
    return status.st_dev, status.st_ino


@contextmanager
def _tidying_when_terminated() -> Iterator[None]:
    """Let SIGTERM unwind the stack, which removes an unfinished file, and then take effect."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    received = []

    def unwind(number: int, _: object) -> None:
        received.append(number)
        raise SystemExit(128 + number)

    signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if received:
            signal.raise_signal(signal.SIGTERM)
