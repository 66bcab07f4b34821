"""The rows of `fitkit batch`: what is known of each data set, and how that is shown."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from fitkit_core.cli import terminal
from fitkit_core.cli.command import Exit
from fitkit_core.convex.status import Status
from fitkit_core.errors import FitError, InputError

_CSV_COLUMNS = (
    *("file", "item", "item_name", "status", "objective", "lower_bound", "gap", "points", "size"),
    *("outliers", "mean", "rms", "max", "solver", "seconds", "outputs", "error"),
)


@dataclass
class Row:
    """One data set. `share` is its part of the whole batch, and `name` that of its outputs."""

    file: str
    item: int | None = None
    item_name: str = ""
    share: float = 0.0
    name: str = ""
    fingerprint: str = ""
    figures: dict[str, Any] = field(default_factory=dict)
    outputs: list[str] = field(default_factory=list)
    error: FitError | None = None
    reused: bool = False

    @property
    def label(self) -> str:
        """The data set, as messages name it."""
        return self.file if self.item is None else f"{self.file} #{self.item}"

    @property
    def status(self) -> str:
        """The fit's status, or "error"."""
        return "error" if self.error else str(self.figures["status"])

    @property
    def exit_status(self) -> int:
        """The exit status that `fitkit fit` would give for this data set."""
        if isinstance(self.error, InputError):
            return Exit.BAD_INPUT
        return Exit.FAILED if self.error or not Status(self.status).good else 0

    def summary(self) -> dict[str, Any]:
        """The row as JSON values."""
        return {
            "file": self.file,
            "item": self.item,
            "item_name": self.item_name or None,
            **self.figures,
            "status": self.status,
            "outputs": self.outputs,
            "reused": self.reused,
            "error": terminal.in_flags(str(self.error)) if self.error else None,
        }


def as_csv(rows: Sequence[Row]) -> bytes:
    """The summary file."""
    columns = [*_CSV_COLUMNS, *dict.fromkeys(key for row in rows for key in _measures(row))]
    return terminal.as_csv(columns, (_csv_cells(row, columns) for row in rows)).encode()


def print_rows(rows: Sequence[Row]) -> None:
    """Print the summary table."""
    size = "form error" if any("form_error" in row.figures for row in rows) else "size"
    header = ("data set", "status", "points", size, "objective", "rms", "max", "outputs", "name")
    width = len(header) - all(not row.item_name for row in rows)
    terminal.print_table((_cells(row)[:width] for row in rows), header[:width])


def tally(rows: Sequence[Row]) -> str:
    """A sentence that counts the rows by status."""
    counts = ", ".join(f"{n:,} {word}" for word, n in Counter(r.status for r in rows).items())
    reused = sum(row.reused for row in rows)
    earlier = f"; {reused:,} up to date from an earlier run" if reused else ""
    return f"{len(rows):,} data set{'s' * (len(rows) != 1)}: {counts}{earlier}."


def _cells(row: Row) -> list[str]:
    numbers = [""] * 5
    if figures := row.figures:
        errors = [f"{figures['errors'][name]:.4g}" for name in ("rms", "max")]
        size = f"{figures['form_error']:.4g}" if "form_error" in figures else _size(row)
        numbers = [f"{figures['points']:,}", size, f"{figures['objective']:.6g}", *errors]
    return [row.label, row.status, *numbers, " ".join(row.outputs), row.item_name]


def _size(row: Row) -> str:
    size = row.figures.get("size", "")
    return "x".join(map(str, size)) if isinstance(size, list) else str(size)


def _measures(row: Row) -> dict[str, object]:
    """An element's form error, and each number of its parameters."""
    if "form_error" not in row.figures:
        return {}
    measures = {"form_error": row.figures["form_error"]}
    for name, value in row.figures["parameters"].items():
        if not isinstance(value, list):
            measures[name] = value
        elif len(value) <= 3:
            measures |= {f"{name}_{axis}": each for axis, each in zip("xyz", value, strict=False)}
    return measures


def _csv_cells(row: Row, columns: Sequence[str]) -> list[object]:
    values = _measures(row) | row.summary() | row.figures.get("errors", {})
    values |= {"size": _size(row), "outputs": ";".join(row.outputs)}
    return [values.get(column) for column in columns]
