"""What a comparison and a sweep share: a series of fits, of which any may fail."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fitkit_core import progress
from fitkit_core.errors import FitError
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.result import Fit, fitted_rows

Fitter = Callable[..., Fit]
"""`fit_curve`, `fit_function`, `fit_surface`, or any function with their options."""


def attempt(stage: str, fitter: Fitter, *data: Any, **options: Any) -> Fit | FitError:
    """The fit, or the reason why there is none."""
    progress.report(stage)
    try:
        return fitter(*data, **options)
    except FitError as error:
        return error
    except Warning:  # The caller has asked for warnings to stop the work.
        raise
    except Exception as error:  # A fault in one plugin.
        failure = FitError(f"Unexpected {type(error).__name__}: {error}")
        failure.__cause__ = error
        return failure


def successes(results: Iterable[Fit | FitError]) -> list[Fit]:
    """The fits among the results. If there is none, the first error is raised."""
    results = list(results)
    fits = [result for result in results if isinstance(result, Fit)]
    if not fits:
        raise next(result for result in results if isinstance(result, FitError))
    return fits


def as_measured(fit: Fit) -> Fit:
    """The fit, or with `y_scale="log"` that of log y, in which its norm measures the errors."""
    return fit._in_logs if fit._task is not None and fit._task.options.y_scale == "log" else fit


def weighed_distances(fit: Fit) -> tuple[FloatArray, FloatArray]:
    """Each row's distance and weight, both 0 for a row that took no part."""
    used, fit = fitted_rows(fit), as_measured(fit)
    return np.where(used, fit.distances, 0.0), np.where(used, fit.weights, 0.0)


def shared_notes(fits: Sequence[Fit]) -> list[str]:
    """The notes that every fit has, which are those about the data."""
    notes = [note for note in fits[0].notes if all(note in fit.notes for fit in fits)]
    return notes if as_measured(fits[0]) is fits[0] else [*notes, "The errors are those of log y."]


def knots_by_rule(knots: Any) -> bool:
    """Whether the option `knots` leaves their number open, along every axis."""
    if isinstance(knots, list | tuple):
        return bool(knots) and all(map(knots_by_rule, knots))
    return knots is None or isinstance(knots, str)


def unsmoothed(options: Mapping[str, Any]) -> Mapping[str, Any]:
    """Options under which a curve's size is chosen to do without a penalty, as the rows must."""
    return options if options.get("selector") else {**options, "selector": "auto:smoothed=false"}
