"""Text for display: the names of a model's axes and coordinates, and aligned tables."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fitkit_core.model import Model


def parameter_names(model: Model) -> list[str]:
    """Name the parameters of a model.

    Parameters
    ----------
    model : Model
        The model.

    Returns
    -------
    list of str
        The name of each axis from the input, or else x and y for a function, t, or u and v.

    Examples
    --------
    >>> from fitkit_core import fit_curve
    >>> from fitkit_core.toolkit.files import parameter_names
    >>> model = fit_curve([[0, 0], [3, 4]], t=[0, 1], size=2).model
    >>> parameter_names(model)
    ['t']
    """
    axes = len(model.space.axes)
    usual = "xyz" if model.is_function else "t" if axes == 1 else "uvw"
    return _given(model, "parameters", list(usual[:axes]))


def value_names(model: Model) -> list[str]:
    """Name the coordinates of a model's values.

    Parameters
    ----------
    model : Model
        The model.

    Returns
    -------
    list of str
        The name of each coordinate from the input, or else the usual letters.

    Examples
    --------
    >>> from fitkit_core import fit_curve
    >>> from fitkit_core.toolkit.files import value_names
    >>> model = fit_curve([[0, 0], [3, 4]], t=[0, 1], size=2).model
    >>> value_names(model)
    ['x', 'y']
    """
    letters = "xyzw"[len(model.space.axes) :] if model.is_function else "xyz"
    if model.dimension <= (1 if model.is_function else 3):
        usual = list(letters[: model.dimension])
    else:
        usual = [f"{letters[0]}{number + 1}" for number in range(model.dimension)]
    return _given(model, "columns", usual)


def source_name(model: Model) -> str:
    """The file that a model's data came from, with any sheet or group; or an empty string."""
    names = (model.metadata.get(key) for key in ("source", "item"))
    return ", ".join(map(printable, filter(None, names)))


def size_text(model: Model) -> str:
    """The number of control points, along each axis."""
    return " x ".join(map(str, model.space.sizes))


def epoch(model: Model) -> datetime | None:
    """The date at parameter 0, if the model's one parameter is a date."""
    try:
        time = model.metadata["time"]
        is_clock = len(model.space.axes) == 1 and time["unit"] == "s"
        return datetime.fromisoformat(time["epoch"]) if is_clock else None
    except (KeyError, TypeError, ValueError):
        return None


def printable(text: object) -> str:
    """Text on one line, with a space for each character that a format might not carry."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def inert(text: str) -> str:
    """`text` as a cell that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    """The rows of a table as lines of text, with the columns aligned."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def _given(model: Model, key: str, usual: list[str]) -> list[str]:
    names = model.metadata.get(key)
    if not isinstance(names, list | tuple) or len(names) != len(usual):
        return usual
    return [printable(name).strip() or other for name, other in zip(names, usual, strict=True)]
