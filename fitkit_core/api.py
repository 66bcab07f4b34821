"""The fitting functions."""

import inspect
import time
from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar, Unpack, cast

from numpy.typing import ArrayLike

from fitkit_core.errors import InputError
from fitkit_core.events import is_warning
from fitkit_core.inputs.coercion import as_parameters, as_sites, names_of
from fitkit_core.inputs.data import Data, as_mesh, check_parameters, check_points, clean
from fitkit_core.inputs.error_bars import error_bars
from fitkit_core.inputs.keywords import Keywords
from fitkit_core.inputs.options import Options, check_options
from fitkit_core.inputs.size_limit import check_size
from fitkit_core.inputs.timed_options import in_seconds
from fitkit_core.linalg import blas
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.pipeline import stages
from fitkit_core.pipeline.resuming import model_of, resumed
from fitkit_core.result import Fit
from fitkit_core.summary import warn_of

if TYPE_CHECKING:
    from fitkit_core.additive.result import AdditiveFit

_Fitted = TypeVar("_Fitted", Fit, "AdditiveFit")
_Function = TypeVar("_Function", bound=Callable[..., Fit])


def fit_curve(points: ArrayLike, *, t: ArrayLike | None = None, **options: Unpack[Keywords]) -> Fit:
    """Fit a parametric curve to points in any dimension.

    The curve c(t) minimises a norm of the distances between it and the points. Whatever you leave
    out, such as the parameters, the size and the knots, is chosen from the data, and `fit.notes`
    says what was chosen.

    Parameters
    ----------
    points : array_like of shape (n, d)
        One point in each row: an array, nested lists or a data frame.
    t : array_like of shape (n,), optional
        The parameter of each point, as numbers in any units or as dates, in any order. The model is
        called in the same units. By default `param` finds parameters on [0, 1].
    **options
        The keywords under Other Parameters. Those that name a part take a spec string, written
        `name` or `name:key=value,key=value`, or an object. The command `fitkit plugins` lists the
        installed parts and their options.

    Returns
    -------
    Fit
        The model, each point's distance from it, and what is proven about it.

    Other Parameters
    ----------------
    norm : str or Norm, default "l2"
        What to minimise. Use "l2" for ordinary noise, "l1" or "huber" for outliers, "linf" for the
        largest error, and "quantile:q=0.9" for a quantile. A function also takes "poisson" for
        counts, and "binomial" for shares with the trials as `weights`.
    basis : str or Basis, default "bspline"
        The family of functions: "bspline", "nurbs", "bernstein" or "monomial".
    size : int or (int, int), optional
        The number of free control points, or a pair for a surface. By default it is chosen by
        cross-validation.
    degree : int or (int, int), optional
        The polynomial degree, or a pair for a surface. The default is 3, or less if the size allows
        no more.
    knots : {"uniform", "quantile", "optimal"} or array_like, optional
        A rule for placing the knots, the interior knots, or a whole knot vector; a pair of these
        for a surface. "optimal" moves the knots to lower the error. By default they follow the
        data.
    tol : float, optional
        Use the fewest control points found that keep every point within this distance, in data
        units or, with `sigma`, as a multiple of each error bar. 0 interpolates.
    polyline : bool, default False
        Whether the points are the vertices of a polyline, so that `tol` also holds along its edges.
    trim : bool, default False
        Whether the outline and the holes of the points bound a surface in plots and files.
    closed : bool, optional
        Whether the model is periodic. By default it is open, except for a surface through closed
        sections or round a cylinder.
    period : float or duration, optional
        The period of a closed fit, in the units of the parameters, or such as "24h" over dates. By
        default it is inferred from their range.
    smooth : float or "auto", optional
        The weight of a penalty on bending, which does not depend on the units of the data. "auto"
        chooses it by restricted maximum likelihood (REML). By default there is a penalty only if
        the automatic size or a hole in a surface calls for one.
    df : float, optional
        The effective degrees of freedom, in place of `smooth`: the penalty is chosen so that
        `Fit.edf` has this value. A straight line has 2, and a plane 3.
    noise : str, default "auto"
        "auto" takes the errors to be independent, with a level that may vary. "ar1" takes those of
        neighbouring points to be correlated, in the choice of smoothness and in the band. Give the
        correlation as in "ar1:rho=0.7", or it is estimated.
    constraints : str, Constraint or list of them, optional
        Conditions that the model must meet, such as `["ends", "increasing"]`.
    weights : array_like of shape (n,), optional
        A factor for each point's term in the objective. In a sum, a weight of 2 counts the point
        twice. 0 leaves it out.
    triangles : array_like of int of shape (m, 3), optional
        For a surface, the rows of the corners of each triangle, as `read_mesh` gives them. The
        parameters then come from laying the mesh flat, and `trim` follows its border.
    sigma : float or array_like, optional
        The standard errors of the points: one number, or an array of shape (n,) or (n, d). An array
        of shape (n, d, d) gives their covariances.
    distance : {"parametric", "orthogonal"}, optional
        Whether each distance is measured to the model at the point's own parameter, or to the
        nearest place on the model. The default is "parametric" if you give the parameters or sites,
        and otherwise "orthogonal".
    param : str or Parameterization, default "auto"
        How the points get their first parameters, if you give none. For a curve there are
        "uniform", "chord", "centripetal", "robust", and "cloud" for points in no order. For a
        surface there are "mesh", "grid", "sections", "cylinder" and "plane".
    screen : str or Screen, default "auto"
        How gross outliers are found before the fit: "neighbours" or "none". By default only a fit
        in a robust norm is screened.
    selector : str or Selector, default "auto"
        How the size, the knots and the penalty are chosen. By default this follows from `size`,
        `knots` and `tol`.
    solver : str or Solver, default "auto"
        The solver: "lstsq", "native", "irls", "highs", "pyomo:backend=NAME" or "clarabel". By
        default the best suited is tried first, and the next if its answer fails the check.
    start : Fit or Model, optional
        An earlier result to begin from. The fit keeps its basis, knots and penalty unless other
        options replace them, and skips the searches that found them.
    missing : {"error", "drop"}, default "error"
        What to do with rows that hold NaN or infinity.

    Raises
    ------
    InputError
        The data or the options are wrong. The message says how to correct them.
    FitError
        No solver gave a usable result.

    Warns
    -----
    FitWarning
        The status is "inaccurate" or "limit", or the model oscillates or misses a pattern.

    See Also
    --------
    fit_function : Fit values y over sites x.
    fit_surface : Fit a surface to points in space.

    References
    ----------
    B. Juettler, "Computational methods for discrete parametric l1 and l-infinity curve fitting",
    International Journal of Shape Modeling 4, 1998, 21-34.

    S. N. Wood, "Fast stable restricted maximum likelihood and marginal likelihood estimation of
    semiparametric generalized linear models", Journal of the Royal Statistical Society B 73, 2011,
    3-36.

    Examples
    --------
    A closed curve through noisy points on a circle, with everything chosen from the data:

    >>> import numpy as np
    >>> from fitkit_core import fit_curve
    >>> angle = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    >>> noise = np.random.default_rng(0).normal(0, 0.005, (100, 2))
    >>> fit = fit_curve(np.column_stack([np.cos(angle), np.sin(angle)]) + noise, closed=True)
    >>> print(fit.model.arc_length().round(1))
    6.3

    A straight line in l1, which ignores the outlier in row 2:

    >>> points = [[0, 0], [1, 1], [2, 9], [3, 3], [4, 4]]
    >>> fit = fit_curve(points, t=range(5), size=2, norm="l1")
    >>> print(fit.model(2).round(4), np.flatnonzero(fit.outliers), fit.status)
    [2. 2.] [2] optimal
    """
    began = time.perf_counter()
    values = check_points("points", points, has_parameters=t is not None)
    sites, about = checked_sites("t", t, values, 1, options)
    fit = _fit(values, sites, 1, in_seconds(options, about, 1), began, is_function=False)
    return annotated(fit, {"columns": names_of(points), **about})


def _with_shared_options(function: _Function) -> _Function:
    """Copy the section "Other Parameters" of `fit_curve`, so that `help` shows the options."""
    if fit_curve.__doc__ and function.__doc__:  # Python -OO strips them.
        source, target = map(inspect.cleandoc, (fit_curve.__doc__, function.__doc__))
        section = source[source.index("Other Parameters\n") : source.index("Raises\n")]
        function.__doc__ = target.replace("Raises\n", f"{section}Raises\n", 1)
    return function


@_with_shared_options
def fit_function(x: ArrayLike, y: ArrayLike, **options: Unpack[Keywords]) -> Fit:
    """Fit a function of one, two or three variables to measured values.

    The function minimises a norm of the differences between it and the values. Whatever you leave
    out, such as the size and the knots, is chosen from the data.

    Parameters
    ----------
    x : array_like of shape (n,), (n, 2) or (n, 3)
        The sites, in any units and order; two columns for a height field. They may be dates or
        durations, which the model counts in seconds and also accepts when it is called. Three
        columns are one `Term` of `fit_additive`, whose options and result then apply.
    y : array_like of shape (n,) or (n, d)
        The value at each site, which may have several components.
    sigma_x : float or array_like, optional
        The standard errors of the sites. It needs `sigma` too.
    x_scale : {"linear", "log"}, default "linear"
        With "log", the model is a spline in log x. It is still called with x.
    y_scale : {"linear", "log"}, default "linear"
        With "log", the model is a spline in log y, where the norm measures it. It still returns y.
    **options
        The options that `fit_curve` describes, such as `norm`, `size`, `smooth`, `tol` and
        `constraints`.

    Returns
    -------
    Fit
        The model, each point's distance from it, and what is proven about it.

    Raises
    ------
    InputError
        The data or the options are wrong. The message says how to correct them.
    FitError
        No solver gave a usable result.

    Warns
    -----
    FitWarning
        The status is "inaccurate" or "limit", or the model oscillates or misses a pattern.

    See Also
    --------
    fit_quantiles : Fit several quantiles that do not cross.
    prepare : Fit many sets of values over the same sites.

    Examples
    --------
    A noisy sine wave, and where it peaks:

    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> x = np.linspace(0, 3, 200)
    >>> y = np.sin(x) + np.random.default_rng(0).normal(0, 0.01, 200)
    >>> fit_function(x, y).model.extrema().round(1)
    array([1.6])

    The straight line with the smallest largest error:

    >>> fit = fit_function([0, 1, 2], [0, 1, 0], size=2, norm="linf")
    >>> print(round(fit.objective, 4), fit.status)
    0.5 optimal
    """
    began = time.perf_counter()
    values = check_points("y", y, has_parameters=True)
    if _has_three_columns(x, len(values)):
        from fitkit_core.additive.fitting import fitted_over_three

        # It has the attributes of a Fit that make sense in three variables.
        warn_of(volume := cast(Fit, fitted_over_three(x, y, options)), stacklevel=2)
        return volume
    sites, about = checked_sites("x", x, values, None, options)
    if sites is None:
        raise InputError("x is None. Give a site for each value of y.")
    options = in_seconds(options, about, sites.ndim)
    fit = _fit(values, sites, sites.ndim, options, began, is_function=True)
    return annotated(fit, {"columns": names_of(y), **about})


@_with_shared_options
def fit_surface(
    points: ArrayLike, *, uv: ArrayLike | None = None, **options: Unpack[Keywords]
) -> Fit:
    """Fit a tensor-product surface s(u, v) to points in space.

    For heights over a plane, `fit_function` with two columns of sites is simpler and quicker.

    Parameters
    ----------
    points : array_like of shape (n, 3)
        One point in each row: a grid, successive sections, or a scan in no order.
    uv : array_like of shape (n, 2), optional
        The two parameters of each point. By default `param` finds them on the unit square.
    **options
        The options that `fit_curve` describes. `size`, `degree` and `knots` may be pairs, with one
        entry for each axis.

    Returns
    -------
    Fit
        The model, each point's distance from it, and what is proven about it.

    Raises
    ------
    InputError
        The data or the options are wrong. The message says how to correct them.
    FitError
        No solver gave a usable result.

    Warns
    -----
    FitWarning
        The status is "inaccurate" or "limit", the surface misses a pattern, or the points fold over
        their parameters.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_surface
    >>> uv = np.mgrid[0:1:8j, 0:1:8j].reshape(2, -1).T
    >>> saddle = np.column_stack([uv, uv[:, 0] * uv[:, 1]])
    >>> fit_surface(saddle, uv=uv, size=4).model([0.5, 0.4]).round(6)
    array([0.5, 0.4, 0.2])
    """
    began = time.perf_counter()
    values = check_points("points", points, has_parameters=uv is not None)
    sites, about = checked_sites("uv", uv, values, 2, options)
    fit = _fit(values, sites, 2, in_seconds(options, about, 2), began, is_function=False)
    return annotated(fit, {"columns": names_of(points), **about})


def _has_three_columns(x: Any, count: int) -> bool:
    """Whether sites are those of three variables. Raises InputError if they are of more."""
    shape: tuple[int, ...] = getattr(x, "shape", ())
    if isinstance(x, list | tuple) and x and isinstance(x[0], Sized) and not isinstance(x[0], str):
        shape = len(x), len(x[0])
    if len(shape) == 2 and shape[0] == count and 3 < shape[1] != count:
        raise InputError(
            f"x has {shape[1]} columns, and a function takes up to three. For a sum of smooths "
            "over any number, use fit_additive(x, y)."
        )
    return tuple(shape) == (count, 3)


def annotated(fit: _Fitted, metadata: Mapping[str, Any], notes: Sequence[str] = ()) -> _Fitted:
    """Add metadata and notes to a fit. Entries that are None are ignored."""
    known = {key: value for key, value in metadata.items() if value is not None}
    if not known and not notes:
        return fit
    model = replace(fit.model, metadata={**fit.model.metadata, **known})
    doubts = (*map(str, filter(is_warning, notes)), *fit._warnings)
    return replace(fit, model=model, notes=(*map(str, notes), *fit.notes), _warnings=doubts)


def checked_sites(
    name: str, values: ArrayLike | None, points: FloatArray, axes: int | None, keywords: Keywords
) -> tuple[FloatArray | None, dict[str, Any]]:
    """The checked parameters, and the metadata that records their names and time units."""
    if values is None:
        return None, {}
    sites, clock = as_sites(name, values)
    earlier = model_of(keywords.get("start"))
    if clock and earlier and (theirs := earlier.metadata.get("time")):
        # The knots of the starting model count seconds from its own epoch.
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
        fit = stages.run(data, options, is_function, points.ndim == 1, began)
    warn_of(fit, stacklevel=3)
    return fit


def checked_data(
    points: FloatArray, t: FloatArray | None, keywords: Keywords, options: Options
) -> Data:
    """The checked rows, with their weights and error bars."""
    bars = error_bars(keywords.get("sigma"), keywords.get("sigma_x"), points, t)
    data = clean(points, t, keywords.get("weights"), options.drop_missing, bars)
    return data if (mesh := keywords.get("triangles")) is None else as_mesh(data, mesh)


def checked_options(
    keywords: Keywords, points: FloatArray, t: FloatArray | None, axes: int
) -> Options:
    """The checked options, with any that a starting model supplies filled in."""
    keywords, shape = resumed(keywords, points.size // len(points), axes, t is not None)
    options = check_options(keywords, axes)
    check_size(options.sizes, len(points))
    return options if shape is None else replace(options, start=shape)
