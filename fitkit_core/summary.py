"""What every kind of result shares: `ok`, its warning, its summary, and the table that it prints.

A table leads with what was fitted and how well. The proof comes next, and the notes come last.
"""

import html
import pickle
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.convex.status import Status
from fitkit_core.errors import FitWarning
from fitkit_core.linalg.arrays import BoolArray, FloatArray, lengths, read_only
from fitkit_core.saveable import Saveable

Row = tuple[str, str]
Figures = dict[str, Any]

_LABEL_WIDTH = 12

MEANINGS = {
    Status.OPTIMAL: "the best fit of this model, which does not show that the model suits the data",
    Status.CONVERGED: "the search has settled, which does not show that the model suits the data",
    Status.INACCURATE: "this could not be confirmed as the best fit of this model",
    Status.LIMIT: "the iterations or the time ran out, or the tolerance was not met",
}


class Result(ABC):
    """A fit of any kind. A subclass is a frozen dataclass with `repr=False`."""

    status: Status
    objective: float
    solver: str
    iterations: int
    notes: tuple[str, ...]
    _warnings: tuple[str, ...]  # Those of the notes that the caller was warned of.

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                vars(self)[name] = read_only(value)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the fields alone, and make their arrays read-only again."""
        own: Any = self
        state = {each.name: getattr(self, each.name) for each in fields(own)}
        return partial(type(self), **state | self._portable()), ()

    def _portable(self) -> dict[str, Any]:
        """What stands in a pickle for any fields that hold a part which cannot be pickled."""
        return {}

    @property
    def ok(self) -> bool:
        """Whether the status is a success, and nothing was warned of."""
        return self.status.good and not self._warnings

    def summary(self) -> dict[str, Any]:
        """Collect the figures of the fit as plain JSON values.

        Returns
        -------
        dict
            The status, the objective and any bound, the sizes, the errors, the solver and the
            notes. The mean, rms and max under "errors" cover the rows that were not dropped and
            have a weight above 0. "scale" is the residual standard deviation, without the outliers
            and the excluded rows. "edf" is None where it would take long to compute. An additive
            fit has its "intercept", and under "terms" each term's "edf" and "size".

        Examples
        --------
        >>> from fitkit_core import fit_function
        >>> fit = fit_function([0, 1, 2, 3, 4], [0, 1, 3, 3, 4], size=2)
        >>> round(fit.summary()["errors"]["max"], 6)
        0.8
        """

        def own(*names: str) -> Figures:
            return {name: getattr(self, name) for name in names if hasattr(self, name)}

        return {
            "status": str(self.status),
            **own("ok", "norm", "objective", "lower_bound", "gap"),
            **self._figures(),
            **own("solver", "iterations", "seconds"),
            "notes": list(self.notes),
        }

    def table(self) -> list[Row]:
        """Format the summary as the labelled lines that `print(fit)` shows.

        Returns
        -------
        list of (str, str)
            The label and the text of each line.

        Examples
        --------
        >>> from fitkit_core import fit_function
        >>> fit = fit_function([0, 1, 2, 3, 4], [0, 1, 3, 3, 4], size=2)
        >>> dict(fit.table())["model"]
        '2 control points, degree 1'
        """
        figures = self.summary()
        return [
            *self._rows(figures),
            *_proof_rows(figures),
            *(("warning" if note in self._warnings else "note", note) for note in self.notes),
        ]

    @abstractmethod
    def _figures(self) -> Figures:
        """The entries of the summary that say what was fitted, and how well."""

    @abstractmethod
    def _rows(self, figures: Figures) -> Iterable[Row]:
        """The lines of the table for those."""

    def __repr__(self) -> str:
        rows = self.table()
        width = max(_LABEL_WIDTH, *(len(label) + 1 for label, _ in rows))
        return "\n".join(f"{label:<{width}}{text}" for label, text in rows)

    def _repr_html_(self) -> str:
        row = '<tr><th>{}</th><td style="text-align:left">{}</td></tr>'
        rows = "".join(row.format(*map(html.escape, each)) for each in self.table())
        # The classes stop a notebook from typesetting a name with dollar signs.
        return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'


class ModelFit(Result, Saveable):
    """A result that has a model, and arrays with an entry for every input row."""

    model: Any
    points: FloatArray
    weights: FloatArray
    residuals: FloatArray

    if TYPE_CHECKING:  # A field, or else found on demand.

        @property
        def outliers(self) -> BoolArray: ...

    @cached_property
    def distances(self) -> FloatArray:
        """The Euclidean length of each residual."""
        return read_only(lengths(self.residuals.reshape(len(self.residuals), -1)))

    def _figures(self) -> Figures:
        distances = self.distances[fitted_rows(self)]
        return {
            "points": len(distances),
            "outliers": int(self.outliers.sum()),
            "errors": {
                "mean": float(distances.mean()),
                "rms": float(np.sqrt(np.mean(distances**2))),
                "max": float(distances.max()),
            },
        }


def fitted_rows(fit: ModelFit) -> BoolArray:
    """A mask of the rows that were not dropped as missing, and have a weight above 0."""
    return np.asarray(np.isfinite(fit.distances) & (fit.weights > 0))


def residual_scale(distances: FloatArray, weights: FloatArray, edf: float) -> float | None:
    """The standard deviation of a residual of average weight; None if the fit leaves it none."""
    if (left := len(weights) - edf) < 0.5:
        return None
    top = distances.max() or 1.0
    square = np.average((distances / top) ** 2, weights=weights / weights.max())
    return float(top * np.sqrt(square * len(weights) / left))


def scale_meaning(figures: Figures, is_likelihood: bool, is_logged: bool) -> str:
    """What the scale of a spline, or of a sum of splines, stands for."""
    left_out = ", without the outliers" * bool(figures["outliers"] or figures.get("excluded"))
    meaning = f"residual standard deviation{' of log y' * is_logged}{left_out}"
    return "root of the dispersion" if is_likelihood else meaning


def quality_rows(figures: Figures, scale: str) -> Iterator[Row]:
    """How well a model fits, as far as the figures say. `scale` is the meaning of theirs."""
    for label, key, meaning in (
        ("edf", "edf", "degrees of freedom"),
        ("scale", "scale", f"({scale})"),
        ("chi-square", "reduced_chi_square", "(reduced)"),
    ):
        if figures.get(key) is not None:
            yield label, f"{figures[key]:.4g} {meaning}"
    yield "errors", ", ".join(f"{name} {value:.4g}" for name, value in figures["errors"].items())


def count_rows(figures: Figures, *keys: str) -> list[Row]:
    """The lines for these counts of rows."""
    return [(key, f"{figures[key]:,}") for key in keys]


def _proof_rows(figures: Figures) -> Iterator[Row]:
    distance, bound, gap, seconds = map(figures.get, ("distance", "lower_bound", "gap", "seconds"))
    measure = figures["norm"] + f", {distance} distance" * bool(distance)
    yield "objective", f"{figures['objective']:.9g} ({measure})"
    if bound is not None:
        yield "lower bound", f"{bound:.9g}"
    yield "status", figures["status"] + ("" if gap is None else f" (gap {gap:.1e})")
    yield "meaning", MEANINGS[figures["status"]]
    steps = f"{figures['iterations']} iteration{'s' * (figures['iterations'] != 1)}"
    yield "solver", f"{figures['solver']}, {steps}" + (f", {seconds:.3g} s" if seconds else "")


def warn_of(*fits: Result, stacklevel: int) -> None:
    """Give one FitWarning for a status that is not good, or else for any failed check."""
    if text := doubts_about(*fits):
        warnings.warn(text, FitWarning, stacklevel=stacklevel + 1)


def doubts_about(*fits: Result) -> str:
    """The text of the warning that these fits of one solve call for, or an empty string."""
    if not fits[0].status.good:
        return status_warning(fits[0].status, fits[0].notes)
    return " ".join(dict.fromkeys(text for fit in fits for text in fit._warnings))


def status_warning(status: str, notes: Iterable[str]) -> str:
    """The text of the warning for a fit whose status is not good."""
    return " ".join([f"The fit's status is {status}.", *notes])


def can_pickle(parts: object) -> bool:
    """A caller's own part, such as a class made in a function, must not stop a fit's pickling."""
    try:
        pickle.dumps(parts)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True
