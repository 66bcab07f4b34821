"""The questions that `fitkit eval` answers about a model, each as a table."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitkit_core.cli import terminal
from fitkit_core.cli.command import flag
from fitkit_core.errors import InputError
from fitkit_core.inputs import times
from fitkit_core.inputs.coercion import as_times
from fitkit_core.inputs.keywords import Extrapolate
from fitkit_core.labels import epoch, parameter_names, value_names
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.model import Model
from fitkit_core.writing import write_csv

_PANEL = "Questions"


@dataclass(frozen=True)
class Questions:
    """What to ask of a model, instead of sampling it."""

    integral: str | None = flag(
        _PANEL,
        "A,B",
        "Print the integral between two numbers or dates. For a surface, give both ranges: "
        "A,B/C,D.",
    )
    solve: float | None = flag(_PANEL, "VALUE", "Find where the function has this value.")
    extrema: bool = flag(_PANEL, None, "Find the function's local maxima and minima.")
    coordinate: int | None = flag(
        _PANEL, "K", "The coordinate that --solve and --extrema look at, counted from 0."
    )
    dates: bool = flag(_PANEL, None, "Print the sites as dates, not seconds. Files keep seconds.")

    @property
    def count(self) -> int:
        """How many of the questions are asked."""
        return (self.integral is not None) + (self.solve is not None) + self.extrema

    def sites(self, model: Model) -> FloatArray:
        """The sites that --solve or --extrema asks for."""
        if self.solve is not None:
            return np.asarray(model.solve(self.solve, coordinate=self.coordinate))
        return model.extrema(coordinate=self.coordinate)

    def print_samples(self, model: Model, names: list[str], table: FloatArray) -> None:
        """Print a table of samples as CSV, whose first column may be seconds or ISO dates."""
        if not self.dates:
            write_csv(sys.stdout, names, table)
            return
        if (start := epoch(model)) is None:
            raise InputError("The model is not over one axis of dates. Leave out --dates.")
        days = times.from_seconds(table[:, 0], start.isoformat())
        rows = zip(np.datetime_as_string(days, unit="auto"), *table[:, 1:].T.tolist(), strict=True)
        terminal.print_lines(terminal.as_csv(names, rows).splitlines())

    def integral_table(
        self, model: Model, extrapolate: Extrapolate
    ) -> tuple[list[str], FloatArray]:
        """Column names, and the one row of the integral."""
        ranges = [_limits(part) for part in str(self.integral).split("/")]
        if len(ranges) != len(model.space.axes):
            raise InputError(
                f"--integral needs a range for each of {', '.join(parameter_names(model))}. "
                "Give A,B for a curve and A,B/C,D for a surface."
            )
        ends = ranges[0] if len(ranges) == 1 else np.rec.fromarrays(ranges)
        total = model.integral(ends[:1], ends[1:], extrapolate=extrapolate)
        return [f"integral of {name}" for name in value_names(model)], np.reshape(total, (1, -1))


def _limits(text: str) -> Any:
    words = tuple(word.strip() for word in text.split(","))
    try:
        first, last = words
        dates = as_times(words)
        return np.array([float(first), float(last)]) if dates is None else dates
    except ValueError:
        raise InputError(
            f"--integral {text[:50]!r} is not allowed. Give two numbers or ISO dates, such as 0,10."
        ) from None
