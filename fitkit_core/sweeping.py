"""Error and inflections against size (Kostkova and Halir, figure 6)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from math import inf
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from fitkit_core import progress
from fitkit_core.batch.series import (
    Fitter,
    as_measured,
    attempt,
    knots_by_rule,
    shared_notes,
    successes,
    unsmoothed,
    weighed_distances,
)
from fitkit_core.convex.problem import OPTIMAL_GAP
from fitkit_core.errors import FitError, InputError
from fitkit_core.geometry.inflections import count_inflections
from fitkit_core.inputs.keywords import KeywordsWithSites
from fitkit_core.inputs.options import check_options, resolve
from fitkit_core.labels import aligned, size_text
from fitkit_core.linalg.arrays import BoolArray, extent, inner, rounding_error
from fitkit_core.parts.protocols import Errors, Piecewise, has, suits
from fitkit_core.parts.registry import Kind
from fitkit_core.result import Fit, fitted_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["SizeRow", "Sweep", "sweep_sizes"]

MAX_SIZES = 1000
# Empirical: the error has levelled off when it is within this share of the least.
_LEVEL_MARGIN = 0.05
# Empirical: at least this many larger sizes must have been tried to say so.
_LARGER_SIZES = 2
# The coefficient of variation of the magnitude of a normal error.
_VARIATION = (np.pi / 2 - 1) ** 0.5
# Empirical: the default sizes reach this many times the automatic one, in about so many steps.
_REACH, _STEPS, _FEWEST_STEPS = 3, 20, 12
# They stop short of interpolation, whose error of 0 says nothing.
_MOST_PER_POINT = 0.8
# The default sizes end after this many refusals in a row.
_MOST_REFUSALS = 3
_COLUMNS = {
    "size": "size",
    "intervals": "intervals",
    "mean_error": "mean error",
    "sound_error": "without outliers",
    "inflections": "inflections",
}


@dataclass(frozen=True, eq=False)
class SizeRow:
    """One row of a `Sweep`: the fit at one size.

    Attributes
    ----------
    size : int
        The number of free control points, along each axis.
    fit : Fit or None
        The fit, or None if this size was skipped.
    error : FitError or None
        The error for which it was skipped, if any.
    intervals : int or None
        The number of polynomial pieces, for a basis that has them.
    mean_error : float or None
        The weighted mean of the distances.
    sound_error : float or None
        The same over the inliers alone, if the norm is robust and finds outliers.
    inflections : int or None
        The number of inflection points of a plane curve or a graph.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.sweeping import sweep_sizes
    >>> x = np.linspace(-1, 1, 30)
    >>> (row,) = sweep_sizes(fit_function, x, x**3, sizes=[5]).rows
    >>> row.size, row.intervals, row.inflections
    (5, 2, 1)
    """

    size: int
    fit: Fit | None = None
    error: FitError | None = None
    intervals: int | None = None
    mean_error: float | None = None
    sound_error: float | None = None
    inflections: int | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The result of `sweep_sizes`. It prints as a table.

    Attributes
    ----------
    rows : tuple of SizeRow
        One row for each size, in rising order.
    level : SizeRow or None
        The row at which the error levels off, if it does.
    notes : tuple of str
        What the rows have in common, and where the error levels off.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.sweeping import sweep_sizes
    >>> x = np.linspace(-1, 1, 30)
    >>> sweep_sizes(fit_function, x, x**3, sizes=range(2, 8)).notes[-1]
    'The error levels off at 4 control points.'
    """

    rows: tuple[SizeRow, ...]
    level: SizeRow | None
    notes: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """Collect the figures as plain JSON values.

        Returns
        -------
        dict
            The lists "rows" and "notes", and the size "level".
        """
        rows = [
            {name: getattr(row, name) for name in _COLUMNS}
            | {"status": _status(row), "error": None if row.error is None else str(row.error)}
            for row in self.rows
        ]
        return {"rows": rows, "level": self.level and self.level.size, "notes": list(self.notes)}

    def table(self) -> list[list[str]]:
        """Format the figures as text. A column that does not apply is left out.

        Returns
        -------
        list of list of str
            The header, followed by the cells of each row.
        """
        shown = [key for key in _COLUMNS if any(getattr(r, key) is not None for r in self.rows)]
        body = [
            [
                *(_cell(getattr(row, key)) for key in shown),
                _status(row) + ("  <- levels off" if row is self.level else ""),
            ]
            for row in self.rows
        ]
        return [[*(_COLUMNS[key] for key in shown), "status"], *body]

    def remarks(self) -> list[str]:
        """List the sentences that go under the table.

        Returns
        -------
        list of str
            The notes, and why any size was skipped.
        """
        return [*self.notes, *(f"Skipped {r.size}: {r.error}" for r in self.rows if r.error)]

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Plot the error and the inflections against the size, beside the fit where they level off.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Your own axes, for the error alone.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from fitkit_core.plotting.sweep import plot_sweep

        return plot_sweep(self, ax)

    def __repr__(self) -> str:
        return "\n".join([*aligned(self.table()), *self.remarks()])


def sweep_sizes(
    fitter: Fitter,
    *data: Any,
    sizes: Iterable[int] | None = None,
    **options: Unpack[KeywordsWithSites],
) -> Sweep:
    """Fit the same data at a range of sizes, and find where the error levels off.

    The level is judged by generalised cross-validation (GCV). A size that fails is skipped.

    Parameters
    ----------
    fitter : callable
        `fit_curve`, `fit_function` or `fit_surface`.
    *data : array_like
        Its positional arguments.
    sizes : iterable of int, optional
        Up to 1,000 sizes to try. By default they run from the least to three times the automatic
        size. A surface gets each size along both axes.
    **options
        The fitter's other options, except `size`, `tol` and values of `knots`.

    Returns
    -------
    Sweep
        A row for each size, and the one at which the error levels off.

    Raises
    ------
    FitError
        Every fit failed. The first error is raised.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.sweeping import sweep_sizes
    >>> x = np.linspace(-1, 1, 30)
    >>> level = sweep_sizes(fit_function, x, x**3, basis="monomial").level
    >>> level.size, level.inflections
    (4, 1)
    """
    _check_open(options)
    results: dict[int, Fit | FitError] = {}
    if sizes is None:
        progress.report("choosing the sizes")
    refusals = 0
    for size in (
        _default_sizes(fitter(*data, **unsmoothed(options))) if sizes is None else _checked(sizes)
    ):
        results[size] = attempt(f"fitting size {size}", fitter, *data, **options | {"size": size})
        refusals = 0 if isinstance(results[size], Fit) else refusals + 1
        if sizes is None and refusals == _MOST_REFUSALS:
            break
    fits = successes(results.values())
    outliers, noise = _outliers(fits, options), _noise(fits[0])
    rows = [_row(size, result, outliers, noise) for size, result in results.items()]
    level = _level(rows, outliers, noise)
    return Sweep(tuple(rows), level, (*shared_notes(fits), *_notes(rows, level, outliers)))


def _check_open(options: Mapping[str, Any]) -> None:
    for name in ("size", "tol"):
        if options.get(name) is not None:
            raise InputError(f"{name}= settles the size, which a sweep varies. Leave it out.")
    if not knots_by_rule(options.get("knots")):
        raise InputError(
            "The values of knots= settle the size, which a sweep varies. Give a rule, such as "
            'knots="uniform".'
        )


def _checked(sizes: Iterable[int]) -> list[int]:
    listed = list(islice(sizes, MAX_SIZES + 1)) if np.iterable(sizes) else []
    if not 0 < len(listed) <= MAX_SIZES:
        raise InputError(f"A sweep takes a list of 1 to {MAX_SIZES} sizes. Give fewer or more.")
    return sorted({check_options({"size": size}, 1).sizes[0] or 0 for size in listed})


def _default_sizes(automatic: Fit) -> list[int]:
    """Sizes that the basis allows: every one if there are few, or else a geometric series."""
    space = automatic.model.space
    axis, basis = max(space.axes, key=lambda each: each.size), space.basis
    least, step = 2, 1
    if has(basis, Piecewise):
        least = basis.size(0, axis.degree, axis.closed)
        step = basis.size(1, axis.degree, axis.closed) - least
        while least <= axis.degree:
            least += step
    most = int((_MOST_PER_POINT * automatic.summary()["points"]) ** (1 / len(space.sizes)))
    reach = _REACH ** (1 / len(space.sizes)) * max(space.sizes)
    top = max(min(max(reach, least + step * (_FEWEST_STEPS - 1)), most), least)
    steps = np.floor((np.geomspace(least, top, _STEPS) - least) / step + 1e-9)
    if steps[-1] < _STEPS:
        steps = np.arange(steps[-1] + 1)
    return [least + step * int(each) for each in np.unique(steps)]


def _outliers(fits: Sequence[Fit], options: Mapping[str, Any]) -> BoolArray:
    """The outliers of a robust norm's best fit, so that all sizes are judged on the same points."""
    none = np.zeros(len(fits[0].distances), dtype=bool)
    if suits(resolve(Kind.NORM, options.get("norm") or "l2")) is not Errors.OUTLIERS:
        return none
    return min(fits, key=lambda fit: _expected_error(fit, none)).outliers


def _noise(fit: Fit) -> float:
    """The distance below which fits cannot be told apart, as each is proven only to a gap."""
    points = as_measured(fit).points[fitted_rows(fit)]
    return OPTIMAL_GAP * extent(points) + 100 * rounding_error(points)


def _mean(fit: Fit, left_out: BoolArray | bool = False) -> float:
    distances, weights = weighed_distances(fit)
    weights = np.where(left_out, 0.0, weights)
    return inner(distances, weights) / float(weights.sum())


def _count(fit: Fit, left_out: BoolArray) -> int:
    return int(np.count_nonzero(fitted_rows(fit) & ~left_out))


def _expected_error(fit: Fit, left_out: BoolArray) -> float:
    """The mean error on new points, estimated by generalised cross-validation (GCV).

    Without this correction the error never levels off, because larger models follow the noise.
    """
    space = fit.model.space
    weights = 0 if space.weights is None else (space.size - 1) / fit.model.dimension
    share = (space.size + weights) / _count(fit, left_out)
    return _mean(fit, left_out) / (1 - share) if share < 1 else inf


def _row(size: int, result: Fit | FitError, outliers: BoolArray, noise: float) -> SizeRow:
    if isinstance(result, FitError):
        return SizeRow(size, error=result)
    space = result.model.space
    return SizeRow(
        size,
        result,
        intervals=len(space.axes[0].breaks) - 1 if has(space.basis, Piecewise) else None,
        mean_error=_mean(result),
        sound_error=_mean(result, outliers) if outliers.any() else None,
        inflections=count_inflections(result.model, noise),
    )


def _level(rows: Sequence[SizeRow], outliers: BoolArray, noise: float) -> SizeRow | None:
    """The first row whose GCV error is within the margin and one standard error of the least."""
    scores = {row: _expected_error(row.fit, outliers) for row in rows if row.fit}
    count = max(_count(row.fit, outliers) for row in rows if row.fit)
    threshold = (1 + _LEVEL_MARGIN + _VARIATION / count**0.5) * min(scores.values()) + noise
    judged = [row for row, score in scores.items() if score < inf]
    # One size alone can dip because its knots happen to fall well, so the next must agree.
    pairs = islice(pairwise(judged), max(len(judged) - _LARGER_SIZES, 0))
    return next((row for row, after in pairs if max(scores[row], scores[after]) <= threshold), None)


def _notes(rows: Sequence[SizeRow], level: SizeRow | None, outliers: BoolArray) -> list[str]:
    notes = []
    if all(row.inflections is None for row in rows):
        notes.append("Inflections are not counted: only a plane curve or a graph has them.")
    if outliers.any():
        notes.append(f"The level is judged without the {outliers.sum():,} outliers.")
    if level is None or level.fit is None:
        return [*notes, "The error does not level off within these sizes."]
    return [*notes, f"The error levels off at {size_text(level.fit.model)} control points."]


def _status(row: SizeRow) -> str:
    return "skipped" if row.fit is None else str(row.fit.status)


def _cell(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.5g}" if isinstance(value, float) else str(value)
