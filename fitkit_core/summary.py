"""What every kind of result shares: `ok`, and printing as text and HTML from its table.

A table leads with what was fitted and how well. The proof comes next, and the notes come last.
"""

import html
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from fitkit_core.convex.status import Status
from fitkit_core.linalg.arrays import FloatArray

Row = tuple[str, str]

_LABEL_WIDTH = 12

MEANINGS = {
    Status.OPTIMAL: "the best fit of this model, which does not show that the model suits the data",
    Status.CONVERGED: "the search has settled, which does not show that the model suits the data",
    Status.INACCURATE: "this could not be confirmed as the best fit of this model",
    Status.LIMIT: "the iterations or the time ran out, or the tolerance was not met",
}


class Result(ABC):
    """A fit of any kind. As a dataclass, a subclass needs `repr=False`."""

    status: Status
    objective: float
    notes: tuple[str, ...]
    _warnings: tuple[str, ...]  # Those of the notes that the caller was warned of.

    @property
    def ok(self) -> bool:
        """Whether the status is a success, and nothing was warned of."""
        return self.status.good and not self._warnings

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """Collect the figures of the fit as plain JSON values."""

    @abstractmethod
    def table(self) -> list[Row]:
        """Format the summary as the labelled lines that `print(fit)` shows."""

    def _proof_rows(
        self, measure: str, lower_bound: float | None = None, gap: float | None = None
    ) -> list[Row]:
        """The objective, which `measure` names, and what is proven of it."""
        return [
            ("objective", f"{self.objective:.9g} ({measure})"),
            *([] if lower_bound is None else [("lower bound", f"{lower_bound:.9g}")]),
            ("status", str(self.status) + ("" if gap is None else f" (gap {gap:.1e})")),
            ("meaning", MEANINGS[self.status]),
        ]

    def _note_rows(self) -> list[Row]:
        return [("warning" if note in self._warnings else "note", note) for note in self.notes]

    def __repr__(self) -> str:
        rows = self.table()
        width = max(_LABEL_WIDTH, *(len(label) + 1 for label, _ in rows))
        return "\n".join(f"{label:<{width}}{text}" for label, text in rows)

    def _repr_html_(self) -> str:
        row = '<tr><th>{}</th><td style="text-align:left">{}</td></tr>'
        rows = "".join(row.format(*map(html.escape, each)) for each in self.table())
        # The classes stop a notebook from typesetting a name with dollar signs.
        return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'


def error_figures(distances: FloatArray) -> dict[str, float]:
    """What a summary holds under "errors"."""
    return {
        "mean": float(distances.mean()),
        "rms": float(np.sqrt(np.mean(distances**2))),
        "max": float(distances.max()),
    }


def error_row(errors: dict[str, float]) -> Row:
    """The line of a table for those figures."""
    return "errors", ", ".join(f"{name} {value:.4g}" for name, value in errors.items())


def doubts_about(*fits: Result) -> str:
    """The text of the warning that these fits of one solve call for, or an empty string."""
    if not fits[0].status.good:
        return status_warning(fits[0].status, fits[0].notes)
    return " ".join(dict.fromkeys(text for fit in fits for text in fit._warnings))


def status_warning(status: str, notes: Iterable[str]) -> str:
    """The text of the warning for a fit whose status is not good."""
    return " ".join([f"The fit's status is {status}.", *notes])
