"""Text for people: a model's names, from its metadata or else the usual letters, and tables."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fitkit_core.model import Model


def parameter_names(model: Model) -> list[str]:
    """A name for each axis."""
    if len(model.space.axes) == 1:
        usual = ["x"] if model.is_function else ["t"]
    else:
        usual = ["x", "y"] if model.is_function else ["u", "v"]
    return _given(model, "parameters", usual)


def value_names(model: Model) -> list[str]:
    """A name for each coordinate of a value."""
    letters = "xyz"[len(model.space.axes) :] if model.is_function else "xyz"
    if model.dimension <= (1 if model.is_function else 3):
        usual = list(letters[: model.dimension])
    else:
        usual = [f"{letters[0]}{number + 1}" for number in range(model.dimension)]
    return _given(model, "columns", usual)


def source_name(model: Model) -> str:
    """The name of the file that the data came from; empty if there was none."""
    return printable(model.metadata.get("source") or "")


def size_text(model: Model) -> str:
    """The number of control points, along each axis."""
    return " x ".join(map(str, model.space.sizes))


def epoch(model: Model) -> datetime | None:
    """The date at parameter 0, if the model's one parameter is seconds since a date."""
    try:
        time = model.metadata["time"]
        is_clock = len(model.space.axes) == 1 and time["unit"] == "s"
        return datetime.fromisoformat(time["epoch"]) if is_clock else None
    except (KeyError, TypeError, ValueError):
        return None


def printable(text: object) -> str:
    """`text` on one line, with a space for each character that no format can carry."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def inert(text: str) -> str:
    """`text` as a cell that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    """A line for each row of a table."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def _given(model: Model, key: str, usual: list[str]) -> list[str]:
    names = model.metadata.get(key)
    if not isinstance(names, list | tuple) or len(names) != len(usual):
        return usual
    return [printable(name).strip() or other for name, other in zip(names, usual, strict=True)]
