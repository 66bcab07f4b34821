"""Everything that the commands show. Text from files and plugins always stays plain text."""

import csv
import io
import json
import math
import os
import re
import shutil
import sys
import time
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

from fitkit_core import progress
from fitkit_core.errors import InputError
from fitkit_core.events import is_warning
from fitkit_core.inputs.keywords import Keywords
from fitkit_core.labels import aligned, inert
from fitkit_core.reading import ReadOptions

_QUIET_SECONDS = 0.5
_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 10.0

_FLAGS = {
    name: f"--{name.replace('_', '-')}"
    for name in (
        *Keywords.__optional_keys__,
        *(field.name for field in fields(ReadOptions)),
        *("columns", "derivative", "export_error", "samples", "tolerance", "unit"),
        *("repeats", "time_limit", "points", "side"),
    )
} | {"band": "--level", "constraints": "--constraint", "weights": "--weight-column"}
# Quoted text is the user's own, and after ":" or "," a name is an option in a spec string.
_KEYWORD = re.compile(
    rf"""(?<![^\s(])(?:'[^']*'|"[^"]*"|({"|".join(_FLAGS)})=(True|"[^"]*"|(?=[^\s,.)]))?)"""
)
_REORDERING = re.compile("[\u202a-\u202e\u2066-\u2069]")


def in_flags(message: str) -> str:
    """Rewrite the keywords in a message as flags, so that size=3 becomes --size 3."""

    def flag(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        name, value = _FLAGS[match[1]], match[2]
        return name if value in (None, "True") else f"{name} " + value.strip('"')

    return _KEYWORD.sub(flag, message)


def plain(text: str) -> str:
    """One line of text, with any control character written as an escape."""
    return "".join(
        ascii(letter)[1:-1]
        if unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") or _REORDERING.match(letter)
        else letter
        for letter in text
    )


def prepare_streams() -> None:
    """Let names in any script pass through a terminal that cannot show them."""
    if sys.stderr is None:  # print would fall back on standard output.
        sys.stderr = io.StringIO()
    if sys.stdout is None:
        raise InputError(f"Standard output is closed. To discard it, send it to {os.devnull}.")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def discard_output() -> None:
    """Send what is left of standard output nowhere, since it cannot be written."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def print_lines(lines: Iterable[str]) -> None:
    """Print on standard output. If its reader has gone, the command still ends as it would."""
    try:
        print(*lines, sep="\n", flush=True)
    except OSError as error:
        discard_output()
        if not isinstance(error, BrokenPipeError):
            raise OSError(f"Cannot write the output: {error.strerror}.") from None


def say(message: str) -> None:
    """Print a line on standard error."""
    _status.clear()
    print(plain(message), file=sys.stderr, flush=True)


def note(message: str) -> None:
    """Print a note on standard error, as a warning if it is a doubt."""
    say(f"{'Warning' if is_warning(message) else 'Note'}: {in_flags(message)}")


def warn(message: str) -> None:
    """Print a warning on standard error."""
    say(f"Warning: {in_flags(message)}")


def print_json(value: Any) -> None:
    """Print strict JSON, with null for NaN and infinity."""
    print_lines([json.dumps(_finite(value), indent=2)])


def as_csv(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    """A table as CSV, whose text is safe in a terminal and in a spreadsheet."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    for row in rows:
        writer.writerow(inert(plain(cell)) if isinstance(cell, str) else cell for cell in row)
    return text.getvalue()


def print_table(
    rows: Iterable[Sequence[str]], header: Sequence[str] = (), title: str | None = None
) -> None:
    """Print aligned columns: wrapped and styled in a terminal, and a line a row in a pipe."""
    body = [[plain(cell) for cell in row] for row in rows]
    header = [plain(name) for name in header]
    if sys.stdout.isatty():
        _print_styled(body, header, title)
        return
    heading = [plain(title)] if title else []
    print_lines([*heading, *aligned([header, *body] if header else body)])


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show the stages of long work on standard error.

    It draws only when a stage is reported, and never from another thread, because a solver
    may have redirected the process's output in between.
    """
    began = time.monotonic()
    is_terminal = sys.stderr.isatty()
    due = began + (_QUIET_SECONDS if is_terminal else _LOG_SECONDS)

    def show(stage: str) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + (_REDRAW_SECONDS if is_terminal else _LOG_SECONDS)
            (_status.draw if is_terminal else say)(f"{now - began:.0f} s: {stage}")

    try:
        with progress.listening(show):
            yield
    finally:
        _status.clear()


class _StatusLine:
    """A line on standard error that is drawn over."""

    width = 0

    def draw(self, text: str) -> None:
        text = plain(text)[: shutil.get_terminal_size().columns - 1]
        padded, self.width = text.ljust(self.width), len(text)
        print(f"\r{padded}\r", end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self.width:
            self.draw("")


_status = _StatusLine()


def _print_styled(body: list[list[str]], header: list[str], title: str | None) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False, show_header=bool(header), header_style="bold")
    for number, name in enumerate(header or [""] * len(body[0])):
        table.add_column(Text(name), style="" if number else "cyan", overflow="fold")
    for row in body:
        table.add_row(*map(Text, row))
    console = Console()
    if title:
        console.print(Text(plain(title), style="bold underline"))
    console.print(table)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
