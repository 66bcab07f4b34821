"""A model or a fit as a table of numbers, and such a table as text."""

import csv
from collections.abc import Sequence
from typing import Any, TextIO

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fitkit_core.errors import InputError
from fitkit_core.geometry.sampling import Samples, even_parameters
from fitkit_core.inputs.coercion import as_parameters
from fitkit_core.inputs.keywords import BandKind, Extrapolate
from fitkit_core.labels import inert, parameter_names, printable, value_names
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.model import Model
from fitkit_core.result import Fit, with_band
from fitkit_core.splines.space import Derivative
from fitkit_core.summary import ModelFit
from fitkit_core.uncertainty.bands import Band

_Table = tuple[list[str], FloatArray]

_ROWS_AT_ONCE = 20_000


def sample_table(
    model: Model,
    samples: Samples | None = None,
    at: ArrayLike | None = None,
    derivative: Derivative = 0,
    *,
    extrapolate: Extrapolate = "continue",
    band: float | None = None,
    band_kind: BandKind = "confidence",
) -> _Table:
    """Sample a model as a table of parameters and values.

    Parameters
    ----------
    model : Model
        The model.
    samples : int or (int, int), optional
        The number of evenly spaced parameters along each axis, including both ends.
    at : array_like, optional
        The parameters to sample at instead.
    derivative : int or (int, int), default 0
        The derivative to sample.
    extrapolate : str, default "continue"
        What to do outside the domain, as when the model is called.
    band : float, optional
        The level of a band to add, for a model that has a covariance.
    band_kind : {"confidence", "prediction"}, default "confidence"
        The kind of that band.

    Returns
    -------
    names : list of str
        The names of the columns.
    rows : ndarray
        One row for each sample: its parameters, and then the model's values.

    Examples
    --------
    >>> from fitkit_core import fit_curve
    >>> from fitkit_core.toolkit.files import sample_table
    >>> model = fit_curve([[0, 0], [3, 4]], t=[0, 1], size=2).model
    >>> names, rows = sample_table(model, 3)
    >>> names, rows[1].round(6)
    (['t', 'x', 'y'], array([0.5, 1.5, 2. ]))
    """
    axes = len(model.space.axes)
    if at is None:
        t = even_parameters(model, samples)
    elif samples is not None:
        raise InputError("samples and at both say where to sample. Give one of them.")
    else:
        t = as_parameters(at, model.metadata)
        if axes == 1 and t.ndim > 1 and t.shape[1:] != (1,):
            raise InputError(f"at has shape {t.shape}. Give one column of parameters.")
    values = model(t, derivative, extrapolate=extrapolate).reshape(-1, model.dimension)
    names = [derived_name(name, parameter_names(model), derivative) for name in value_names(model)]
    if band is not None:
        if np.any(derivative) or extrapolate in ("linear", "constant"):
            raise InputError(
                "A band is of the model's own values. Leave out derivative=, and an "
                "extrapolation that is linear or constant."
            )
        edges = band_table(model, t, band, band_kind)
        names = [*names, *edges[0]]
        values = np.hstack([values, np.where(np.isnan(values[:, :1]), np.nan, edges[1])])
    return _unique([*parameter_names(model), *names]), np.hstack([t.reshape(-1, axes), values])


def band_table(model: Model, t: FloatArray, level: float, kind: BandKind) -> _Table:
    """Column names, and for each site the lower edge of a band and then the upper."""
    names = [f"{name}_{side}" for side in ("lower", "upper") for name in value_names(model)]
    return names, np.hstack(
        [edge.reshape(-1, model.dimension) for edge in model.band(t, level, kind)]
    )


def point_table(
    fit: Fit, *, band: float | None = None, band_kind: BandKind = "confidence"
) -> _Table:
    """Tabulate each input row of a fit beside its fitted value.

    Parameters
    ----------
    fit : Fit
        The fit.
    band : float, optional
        The level of a band to add.
    band_kind : {"confidence", "prediction"}, default "confidence"
        The kind of that band.

    Returns
    -------
    names : list of str
        The names of the columns.
    rows : ndarray
        For each input row: the parameters, the point, the fitted point, the distance, and 1 if it
        is an outlier.

    Examples
    --------
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.toolkit.files import point_table
    >>> fit = fit_function([0, 1, 2, 3, 4], [0, 1, 3, 3, 4], size=2)
    >>> point_table(fit)[0]
    ['x', 'y', 'y_fit', 'distance', 'outlier']
    """
    names = value_names(fit.model)
    ours = [*(f"{name}_fit" for name in names), "distance", "outlier"]
    columns = [fit.t, fit.points, fit.points - fit.residuals, fit.distances, fit.outliers]
    if band is not None:
        sides, edges = band_table(with_band(fit, band, band_kind), fit.t, band, band_kind)
        ours, columns = [*ours, *sides], [*columns, edges]
    return _header(parameter_names(fit.model), names, ours), np.column_stack(columns)


def other_table(
    sites: Sequence[tuple[str, NDArray[Any]]],
    names: list[str],
    values: Any,
    band: Band | None,
) -> _Table:
    """For a model that is not one spline: named sites, and its values or the rows of its fit."""
    ours = {} if band is None else {f"{names[0]}_{side}": v for side, v in band._asdict().items()}
    if isinstance(fit := values, ModelFit):
        values, last = fit.points, fit.residuals if fit.residuals.ndim == 1 else fit.distances
        fitted = (values - fit.residuals).reshape(len(values), -1).T
        ours = dict(zip(_unique([f"{name}_fit" for name in names]), fitted, strict=True)) | ours
        ours |= {"residual": last, "outlier": 1.0 * fit.outliers}
    columns = [*(cells for _, cells in sites), values, *ours.values()]
    return _header([name for name, _ in sites], names, [*ours]), np.column_stack(columns)


def _header(sites: list[str], values: list[str], ours: list[str]) -> list[str]:
    """Programs look for our columns by name, so in a clash it is the others that give way."""
    names = _unique([*ours, *values, *sites])
    first, second = len(ours), len(ours) + len(values)
    return names[second:] + names[first:second] + names[:first]


def write_csv(
    stream: TextIO, names: Sequence[str], array: FloatArray, separator: str = ","
) -> None:
    """Write a table as CSV, with every digit of each number.

    A name that a spreadsheet would run as a formula gets an apostrophe in front.

    Parameters
    ----------
    stream : text file
        Where to write.
    names : sequence of str
        The header. If it is empty, none is written.
    array : ndarray of shape (rows, columns)
        The numbers. An array of objects may hold text too.
    separator : str, default ","
        What goes between two cells.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.toolkit.files import write_csv
    >>> import sys
    >>> write_csv(sys.stdout, ["x", "y"], np.array([[1.0, 0.25]]))
    x,y
    1,0.25
    """
    if names:
        # A spreadsheet may split at a semicolon that we do not, unless it stands in quotes.
        quoting: Any = csv.QUOTE_ALL if any(";" in name for name in names) else csv.QUOTE_MINIMAL
        writer = csv.writer(stream, delimiter=separator, lineterminator="\n", quoting=quoting)
        writer.writerow(inert(printable(name)) for name in names)
    for start in range(0, len(array), _ROWS_AT_ONCE):
        rows = array[start : start + _ROWS_AT_ONCE].tolist()
        if array.dtype == object:
            cells = ([_cell(each) for each in row] for row in rows)
            csv.writer(stream, delimiter=separator, lineterminator="\n").writerows(cells)
            continue
        text = "".join(separator.join(map(repr, row)) + "\n" for row in rows)
        stream.write(text.replace(f".0{separator}", separator).replace(".0\n", "\n"))


def _cell(value: object) -> str:
    return inert(printable(value)) if isinstance(value, str) else repr(value).removesuffix(".0")


def derived_name(name: str, parameters: list[str], derivative: Derivative) -> str:
    """The name of a derivative, such as dx/dt or d2z/dxdy."""
    orders = np.broadcast_to(derivative, len(parameters)).tolist()
    if not any(orders):
        return name

    def power(order: int) -> str:
        return str(order) if order > 1 else ""

    pairs = zip(parameters, orders, strict=True)
    return f"d{power(sum(orders))}{name}/" + "".join(f"d{t}{power(k)}" for t, k in pairs if k)


def _unique(names: list[str]) -> list[str]:
    """The names, with an underscore added to any that has come before."""
    seen: dict[str, None] = {}
    for name in names:
        while name in seen:
            name += "_"
        seen[name] = None
    return list(seen)
