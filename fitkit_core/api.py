"""The fitting functions."""

import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

from numpy.typing import ArrayLike

from fitkit_core.errors import FitWarning, InputError
from fitkit_core.inputs.coercion import as_parameters, as_sites, names_of
from fitkit_core.inputs.data import Data, check_parameters, check_points, clean
from fitkit_core.inputs.error_bars import error_bars
from fitkit_core.inputs.options import Keywords, Options, check_options
from fitkit_core.inputs.size_limit import check_size
from fitkit_core.inputs.timed_options import in_seconds
from fitkit_core.linalg import blas
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.pipeline import stages
from fitkit_core.pipeline.resuming import model_of, resumed
from fitkit_core.result import Fit, status_warning


def fit_curve(points: ArrayLike, *, t: ArrayLike | None = None, **options: Unpack[Keywords]) -> Fit:
    """Fit a curve c(t) to (n, d) points, minimising a norm of the distances |p - c(t)|.

    Args:
        points: One point a row, in any dimension: an array, nested lists or a data frame.
        t: The points' parameters, as numbers in any units or as dates, in any order. By
            default `param` finds them.
        basis, norm, param, solver: A spec string such as "huber:scale=0.1", or an object.
            The defaults are "bspline", "l2", "auto" and "auto".
        screen: What finds gross outliers before the fit. By default only a robust norm is
            screened; "none" keeps every point.
        selector: What chooses the size, the knots and the penalty; "auto" by default.
        size: The number of free control points. By default it is chosen from the data.
        degree: 3 by default, or lower if the data allow no more.
        knots: "uniform", "quantile", "optimal", the interior knots, or a whole knot vector.
        weights: A factor for each point's term; 0 leaves the point out.
        sigma: Standard errors: a number, (n,) or (n, d); or (n, d, d) covariances.
        distance: "parametric", the default if t is given, or "orthogonal".
        closed: Make the curve periodic. `period` gives its period in the units of t.
        tol: Use the fewest control points that keep every distance within this. 0 interpolates.
        polyline: The points are a polyline's vertices, and `tol` holds along its edges too.
        smooth: The weight of a bending penalty, or "auto".
        constraints: Spec strings or objects, such as ["ends"].
        missing: "error", or "drop" to leave out rows with NaN or infinity.
        start: A Fit or Model whose space, penalty and foot points this fit begins with.

    Raises:
        InputError: The data or the options are wrong; the message says how to mend them.
        FitError: No solver gave a usable result.

    Example:
        >>> points = [[0, 0], [1, 1], [2, 9], [3, 3], [4, 4]]
        >>> fit = fit_curve(points, t=range(5), size=2, norm="l1")
        >>> fit.model(2).round(6).tolist(), fit.outliers.nonzero()[0].tolist()
        ([2.0, 2.0], [2])
    """
    began = time.perf_counter()
    values = check_points("points", points, has_parameters=t is not None)
    sites, about = checked_sites("t", t, values, 1, options)
    fit = _fit(values, sites, 1, in_seconds(options, about, 1), began, is_function=False)
    return annotated(fit, {"columns": names_of(points), **about})


def fit_function(x: ArrayLike, y: ArrayLike, **options: Unpack[Keywords]) -> Fit:
    """Fit a function f(x) to values y, minimising a norm of the distances |y - f(x)|.

    x is (n,), or (n, 2) for a height field, in any units and order. y is (n,), or (n, d) for
    a function with several components. x may be dates or durations, which the model counts in
    seconds and also accepts when it is called. The options are those of `fit_curve`, and
    `sigma_x`, the standard errors of x, and `x_scale="log"` for a spline in log x.

    Example:
        >>> fit = fit_function([0, 1, 2], [0, 1, 0], size=2, norm="linf")
        >>> round(fit.objective, 5), str(fit.status)
        (0.5, 'optimal')
    """
    began = time.perf_counter()
    values = check_points("y", y, has_parameters=True)
    sites, about = checked_sites("x", x, values, None, options)
    if sites is None:
        raise InputError("x is None. Give a site for each value of y.")
    options = in_seconds(options, about, sites.ndim)
    fit = _fit(values, sites, sites.ndim, options, began, is_function=True)
    return annotated(fit, {"columns": names_of(y), **about})


def fit_surface(
    points: ArrayLike, *, uv: ArrayLike | None = None, **options: Unpack[Keywords]
) -> Fit:
    """Fit a tensor-product surface s(u, v) to (n, 3) points.

    `uv` holds the points' (n, 2) parameters; by default `param` finds them. `size`, `degree`
    and `knots` may be pairs. The other options are those of `fit_curve`.
    """
    began = time.perf_counter()
    values = check_points("points", points, has_parameters=uv is not None)
    sites, about = checked_sites("uv", uv, values, 2, options)
    fit = _fit(values, sites, 2, in_seconds(options, about, 2), began, is_function=False)
    return annotated(fit, {"columns": names_of(points), **about})


def annotated(fit: Fit, metadata: Mapping[str, Any], notes: Sequence[str] = ()) -> Fit:
    """The fit with more known about its data. Entries that are None say nothing."""
    known = {key: value for key, value in metadata.items() if value is not None}
    if not known and not notes:
        return fit
    model = replace(fit.model, metadata={**fit.model.metadata, **known})
    return replace(fit, model=model, notes=(*notes, *fit.notes))


def checked_sites(
    name: str, values: ArrayLike | None, points: FloatArray, axes: int | None, keywords: Keywords
) -> tuple[FloatArray | None, dict[str, Any]]:
    """The checked parameters, and what the model should remember of them."""
    if values is None:
        return None, {}
    sites, clock = as_sites(name, values)
    earlier = model_of(keywords.get("start"))
    if clock and earlier and (theirs := earlier.metadata.get("time")):
        # Its knots count from its own epoch.
        sites, clock = as_parameters(values, earlier.metadata), theirs
    if clock and clock["epoch"] and keywords.get("x_scale") == "log":
        raise InputError(
            "Dates have no logarithm. Give the time since an event, or leave out x_scale=."
        )
    about = {"parameters": names_of(values), "time": clock}
    return check_parameters(name, sites, points, axes), about


def _fit(
    points: FloatArray,
    t: FloatArray | None,
    axes: int,
    keywords: Keywords,
    began: float,
    is_function: bool,
) -> Fit:
    options = checked_options(keywords, points, t, axes)
    data = checked_data(points, t, keywords, options)
    with blas.single_threaded():
        fit, doubts = stages.run(data, options, is_function, points.ndim == 1, began)
    warn_of(fit, doubts, stacklevel=3)
    return fit


def checked_data(
    points: FloatArray, t: FloatArray | None, keywords: Keywords, options: Options
) -> Data:
    """The rows, with their weights and error bars."""
    bars = error_bars(keywords.get("sigma"), keywords.get("sigma_x"), points, t)
    return clean(points, t, keywords.get("weights"), options.drop_missing, bars)


def checked_options(
    keywords: Keywords, points: FloatArray, t: FloatArray | None, axes: int
) -> Options:
    """The options of a fit of these points, with what `start` supplies."""
    keywords, shape = resumed(keywords, points.size // len(points), axes, t is not None)
    options = check_options(keywords, axes)
    check_size(options.sizes, len(points))
    return options if shape is None else replace(options, start=shape)


def warn_of(fit: Fit, doubts: Sequence[str], stacklevel: int) -> None:
    """Warn of a status that is not good, or else of any doubts."""
    if text := " ".join(doubts) if fit.status.good else status_warning(fit.status, fit.notes):
        warnings.warn(text, FitWarning, stacklevel=stacklevel + 1)
