"""The result of a fit."""

from __future__ import annotations

import pickle
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from fitkit_core.caching import cached_property
from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.links import LINKS
from fitkit_core.convex.status import Status
from fitkit_core.errors import FitError, InputError
from fitkit_core.inputs.coercion import as_floats
from fitkit_core.inputs.error_bars import ErrorBars
from fitkit_core.inputs.keywords import BandKind
from fitkit_core.inputs.paths import PathLike
from fitkit_core.labels import size_text
from fitkit_core.linalg import blas
from fitkit_core.linalg.arrays import BoolArray, FloatArray, lengths, read_only
from fitkit_core.model import Model
from fitkit_core.optimize.task import Task
from fitkit_core.parts.protocols import Convertible, has
from fitkit_core.splines.logarithmic import unlogged
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Derivative
from fitkit_core.summary import Result, Row, error_figures, error_row
from fitkit_core.uncertainty.bands import Band, check_band
from fitkit_core.uncertainty.estimate import estimate, new_values, reduced_chi_square
from fitkit_core.uncertainty.inversion import inverted
from fitkit_core.uncertainty.linearization import Linearization, is_cheap, linearize
from fitkit_core.uncertainty.new_values import NewValues
from fitkit_core.uncertainty.outliers import find_outliers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from fitkit_core.writing import SaveOptions


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """The result of a fit: the model, each point's distance from it, and what is proven.

    A fit is immutable, and prints as a table. Its per-point arrays have an entry for every input
    row, in input order. A row that was dropped as missing holds NaN. A row of weight 0 is measured
    against the model, but is never an outlier.

    Attributes
    ----------
    model : Model
        The curve, function or surface. Call it to evaluate it.
    points : ndarray
        The input points or values.
    weights : ndarray of shape (n,)
        The weight of each point.
    t : ndarray of shape (n,) or (n, 2)
        The parameter or site of each point. With orthogonal distance it is that of the nearest
        place on the model.
    residuals : ndarray
        The points minus the model, in the shape of `points`.
    objective : float
        The value of the norm in data units, recomputed from the model. It leaves out the rows that
        are `excluded`.
    lower_bound : float or None
        For a convex norm, a proven lower bound on the objective of any model with the final
        parameters and knots.
    gap : float or None
        The relative duality gap, `(objective - lower_bound) / objective`.
    dual : ndarray or None
        The dual vectors y that prove the bound. In l1 or linf without constraints or a penalty, the
        bound is the sum of `y * residuals`.
    status : Status
        "optimal", "converged", "inaccurate" or "limit".
    norm, solver : str
        The names of the norm and of the solver that found the result.
    distance : str
        "parametric" or "orthogonal".
    iterations : int
        The number of iterations taken.
    history : tuple of float
        The objective after each iteration.
    seconds : float
        The time that the fit took.
    notes : tuple of str
        What was chosen, estimated or repaired for you.

    Examples
    --------
    >>> from fitkit_core import fit_function
    >>> fit = fit_function([0, 1, 2, 3, 4], [0, 1, 9, 3, 4], size=2, norm="l1")
    >>> print(fit.status, round(fit.objective, 4), round(fit.lower_bound, 4))
    optimal 7.0 7.0
    >>> fit.distances.round(4)
    array([0., 0., 7., 0., 0.])
    """

    model: Model
    points: FloatArray
    weights: FloatArray
    t: FloatArray
    residuals: FloatArray
    objective: float
    lower_bound: float | None
    gap: float | None
    dual: FloatArray | None
    status: Status
    norm: str
    distance: str
    solver: str
    iterations: int
    history: tuple[float, ...]
    seconds: float
    notes: tuple[str, ...]
    _outliers: BoolArray | None = field(default=None, kw_only=True)
    _excluded: BoolArray | None = field(default=None, kw_only=True)
    _task: Task | None = field(default=None, kw_only=True)
    _bars: ErrorBars | None = field(default=None, kw_only=True)
    _warnings: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        for name in ("points", "weights", "t", "residuals", "dual"):
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, read_only(values))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the fields alone, and make their arrays read-only again."""
        state = {each.name: getattr(self, each.name) for each in fields(self)}
        if self._task is not None and not can_pickle((self._task.options, self._task.norm)):
            state |= {"_task": None, "_outliers": self.outliers}
        return partial(Fit, **state), ()

    @cached_property
    def edf(self) -> float:
        """The effective degrees of freedom of each coordinate: the trace of the hat matrix.

        Without a penalty it is the number of free control points, less any equality constraints.
        """
        with blas.single_threaded():
            return self._linearized.effective_dof

    @property
    def uv(self) -> FloatArray:
        """The parameters `t`, under the name that they have on a surface."""
        return self.t

    @property
    def size(self) -> Any:
        """The number of free control points; a pair for a surface."""
        return self.model.size

    @cached_property
    def distances(self) -> FloatArray:
        """The Euclidean length of each residual."""
        return read_only(lengths(self.residuals.reshape(len(self.residuals), -1)))

    @cached_property
    def excluded(self) -> BoolArray:
        """A mask of the rows that were screened out, and took no part in the last solve."""
        mask = np.zeros(len(self.points), bool) if self._excluded is None else self._excluded.copy()
        mask.flags.writeable = False
        return mask

    @cached_property
    def outliers(self) -> BoolArray:
        """A mask of the points that lie too far from the model to be noise.

        The limit is the distance that 1 point in 10,000 would reach at the median noise level. On a
        curve, stretches that the model merely misses, or that are just noisier, are not flagged.
        With `tol`, the outliers are the points for which it does not hold.
        """
        if self._outliers is None:
            mask = find_outliers(self, fitted_rows(self))
        else:
            mask = np.array(self._outliers, bool)
        mask.flags.writeable = False
        return mask

    @property
    def covariance(self) -> FloatArray:
        """The covariance matrix of `model.coefficients.ravel()`, on which `band` rests."""
        covariance = self._banded.covariance
        assert covariance is not None
        return covariance

    def band(
        self,
        x: ArrayLike,
        level: float = 0.95,
        kind: BandKind = "confidence",
        *,
        derivative: Derivative = 0,
        simultaneous: bool = False,
    ) -> Band:
        """Compute a confidence or prediction band.

        The errors are taken to be independent, unless the fit has `noise="ar1"`. Their level may
        vary along a curve. Least squares uses the Bayesian covariance of a penalised spline, and
        other norms a sandwich estimate. If an inequality constraint is active, the band comes from
        a bootstrap. Under a link, the band is that of the spline, mapped to the data's scale.

        Parameters
        ----------
        x : array_like
            Where to evaluate the band, as when the model is called.
        level : float, default 0.95
            The probability that the band covers at each site.
        kind : {"confidence", "prediction"}, default "confidence"
            Whether the band is to cover the true curve, or a new point.
        derivative : int or (int, int), default 0
            The order of the derivative that a confidence band is for.
        simultaneous : bool, default False
            Whether a confidence band is to cover the whole domain at once, and not just each site.

        Returns
        -------
        Band
            The named tuple `(lower, upper)`, each in the shape of `model(x)`. With orthogonal
            distance, the band lies across the curve.

        Raises
        ------
        InputError
            No band is valid for this fit, as in linf. The message says why.

        References
        ----------
        G. Wahba, "Bayesian 'confidence intervals' for the cross-validated smoothing spline",
        Journal of the Royal Statistical Society B 45, 1983, 133-150.

        Examples
        --------
        >>> from fitkit_core import fit_function
        >>> fit = fit_function([0, 1, 2, 3, 4], [0, 1, 3, 3, 4], size=2)
        >>> lower, upper = fit.band(2)
        >>> print(lower.round(2), upper.round(2))
        1.47 2.93
        """
        check_band(level, kind)
        return self._banded.band(x, level, kind, derivative=derivative, simultaneous=simultaneous)

    def inverse(
        self, values: ArrayLike, level: float = 0.95, kind: BandKind = "confidence"
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Find the site at which a function has each value, with its limits, as for calibration.

        Parameters
        ----------
        values : array_like
            Values of a function of one variable.
        level : float, default 0.95
            The probability that the limits hold the true site.
        kind : {"confidence", "prediction"}, default "confidence"
            Whether each value is exact, as for an ED50, or is a new reading with noise of its own.

        Returns
        -------
        sites, lower, upper : ndarray
            Each has the shape of `values`. All are NaN for a value that the function does not reach
            in its domain. A limit is infinite if the band holds the value at the domain's end.

        Raises
        ------
        InputError
            The function has a value at sites that the band tells apart, or it has no band.

        References
        ----------
        E. C. Fieller, "Some problems in interval estimation", Journal of the Royal Statistical
        Society B 16, 1954, 175-185.

        Examples
        --------
        >>> from fitkit_core import fit_function
        >>> fit = fit_function([0, 1, 2, 3, 4], [0, 1, 3, 3, 4], size=2)
        >>> print(*(each.round(2) for each in fit.inverse(2.2)))
        2.0 1.14 2.86
        """
        check_band(level, kind)
        if len(self.model.space.axes) > 1 or self.model.dimension > 1:
            raise InputError(
                "inverse() is for one value as a function of one variable. Use model.nearest(), or "
                "model.solve() for one coordinate."
            )
        wanted = as_floats("values", values)
        found = inverted(self._banded, wanted.ravel(), level, kind)
        sites, lower, upper = found.reshape(3, *wanted.shape)
        return sites, lower, upper

    @cached_property
    def _linearized(self) -> Linearization:
        if self._task is None:
            raise InputError(
                "This fit has lost its options, as happens when it is pickled with a part that "
                "cannot be. Ask for the band in the process that made the fit."
            )
        return linearize(self._task, Shape(unlogged(self.model.space), self.model.values))

    @cached_property
    def _quick_edf(self) -> float | None:
        """`edf` for a summary, which must neither fail nor take long."""
        if (task := self._task) is None:
            return None
        if not task.smoothing and not task.options.constraints:
            return float(min(self.model.space.size, len(task.t)))
        with suppress(FitError, np.linalg.LinAlgError):
            if is_cheap(task, unlogged(self.model.space)) and np.isfinite(self.edf):
                return self.edf
        return None

    def _scale(self, rows: BoolArray) -> float | None:
        """The standard deviation of these rows' residuals, in each direction that they can take."""
        if (new := self._new_values) is not None:
            return float(new.dispersion**0.5)
        if self.model.link == "log" and self._task is not None:
            return self._in_logs._scale(rows)
        model, weights, edf = self.model, self.weights[rows], self._quick_edf
        # Without edf the fit is large and penalised, and its degrees of freedom are left aside.
        if (left := len(weights) - (edf or 0.0)) < 0.5:
            return None
        along = len(model.space.axes) * (self.distance == "orthogonal" and not model.is_function)
        distances = self.distances[rows]
        top = distances.max() or 1.0
        square = np.average((distances / top) ** 2, weights=weights / weights.max())
        return float(top * np.sqrt(square * len(weights) / left / max(model.dimension - along, 1)))

    @cached_property
    def _new_values(self) -> NewValues | None:
        """The likelihood and its dispersion, if the norm is one."""
        if self._task is None or not isinstance(self._task.norm, Likelihood):
            return None
        with blas.single_threaded():
            return new_values(self._linearized)

    @cached_property
    def _in_logs(self) -> Fit:
        """Under `y_scale="log"`, the fit of log y that this one stands for."""
        model, points = self.model.predictor, LINKS["log"](self.points)
        residuals, rows = np.full(points.shape, np.nan), fitted_rows(self)
        residuals[rows] = points[rows] - model(self.t[rows])
        bars = self._bars and self._bars.of_logarithms(self.points.reshape(len(points), -1))
        return replace(self, model=model, points=points, residuals=residuals, _bars=bars)

    @cached_property
    def _chi_square(self) -> float | None:
        with blas.single_threaded():
            return None if self._task is None else reduced_chi_square(self._linearized)

    @cached_property
    def _banded(self) -> Model:
        with blas.single_threaded():
            return replace(self.model, _uncertainty=estimate(self._linearized))

    def summary(self) -> dict[str, Any]:
        """Collect the figures of the fit as plain JSON values.

        Returns
        -------
        dict
            The status, the objective and its bound, the sizes, the errors, the solver and the
            notes. The mean, rms and max under "errors" cover the rows that were not dropped and
            have a weight above 0. "scale" is the residual standard deviation, without the outliers
            and the excluded rows. "edf" is None where it would take long to compute.

        Examples
        --------
        >>> from fitkit_core import fit_function
        >>> fit = fit_function([0, 1, 2, 3, 4], [0, 1, 3, 3, 4], size=2)
        >>> round(fit.summary()["errors"]["max"], 6)
        0.8
        """
        rows = fitted_rows(self)
        distances = self.distances[rows]
        return {
            "status": str(self.status),
            "ok": self.ok,
            "norm": self.norm,
            "objective": self.objective,
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            "points": len(distances),
            "dimension": self.model.dimension,
            "size": _listed(self.size),
            "degree": _listed(self.model.degree),
            "edf": self._quick_edf,
            "scale": self._scale(rows & ~self.outliers & ~self.excluded),
            "distance": self.distance,
            "outliers": int(self.outliers.sum()),
            "excluded": int(self.excluded.sum()),
            "errors": error_figures(distances),
            **({} if self._bars is None else {"reduced_chi_square": self._chi_square}),
            "solver": self.solver,
            "iterations": self.iterations,
            "seconds": self.seconds,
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
        is_polynomial = has(unlogged(self.model.space).basis, Convertible)
        degree = f", degree {self.model.degree}" if is_polynomial else ""
        degree += " in log x" * (self.model.x_scale == "log")
        degree += f", {self.model.link} link" * (self.model.link != "identity")
        edf, scale, chi_square = map(figures.get, ("edf", "scale", "reduced_chi_square"))
        left_out = ", without the outliers" * bool(figures["outliers"] or figures["excluded"])
        is_logged = self.model.link == "log" and self._task is not None
        meaning = f"residual standard deviation{' of log y' * is_logged}{left_out}"
        steps = f"{self.iterations} iteration{'s' * (self.iterations != 1)}"
        spread = f"{scale or 0:.4g} ({'root of the dispersion' if self._new_values else meaning})"
        return [
            ("model", f"{size_text(self.model)} control points{degree}"),
            *([] if edf is None else [("edf", f"{edf:.4g} degrees of freedom")]),
            *([] if scale is None else [("scale", spread)]),
            *([] if chi_square is None else [("chi-square", f"{chi_square:.4g} (reduced)")]),
            error_row(figures["errors"]),
            ("points", f"{figures['points']:,} in {figures['dimension']}-D"),
            ("excluded", f"{figures['excluded']:,}"),
            ("outliers", f"{figures['outliers']:,}"),
            *self._proof_rows(f"{self.norm}, {self.distance} distance", self.lower_bound, self.gap),
            ("solver", f"{self.solver}, {steps}, {self.seconds:.3g} s"),
            *self._note_rows(),
        ]

    def save(self, path: PathLike, **options: Unpack[SaveOptions]) -> None:
        """Write the fit to a file, in the format that its extension names.

        Parameters
        ----------
        path : str or path
            The file. Use .json for a model that `load` can read, .csv for each point's distance,
            .step, .iges, .dxf or .svg for the geometry, and .html for a report.
        **options
            The options of `fitkit_core.writing.save`: `unit`, `samples`, `at`, `derivative`,
            `extrapolate`, `band`, `band_kind`, `export_error` and `command`.

        Examples
        --------
        >>> from pathlib import Path
        >>> from fitkit_core import fit_function
        >>> fit = fit_function([0, 1, 2, 3, 4], [0, 1, 3, 3, 4], size=2)
        >>> fit.save("rows.csv")
        >>> Path("rows.csv").read_text().splitlines()[0]
        'x,y,y_fit,distance,outlier'
        """
        from fitkit_core.writing import save

        save(self, path, **options)

    def plot(
        self,
        *,
        ax: Axes | Iterable[Axes] | None = None,
        label: str | None = None,
        polygon: bool | None = None,
        band: float | None = None,
        band_kind: BandKind = "confidence",
    ) -> Figure:
        """Plot the data and the model, above a function's residuals or a curve's distances.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or a pair of them, optional
            Your own axes for the fit, and for the residuals. By default there is a new figure.
        label : str, optional
            With `ax`, the curve's name in a legend.
        polygon : bool, optional
            Whether to draw the control polygon. By default a curve has it, and a function does not.
        band : float, optional
            The level of a band to draw, such as 0.95.
        band_kind : {"confidence", "prediction"}, default "confidence"
            The kind of that band.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which a notebook shows by itself.

        Examples
        --------
        >>> from fitkit_core import fit_function
        >>> fit = fit_function([0, 1, 2, 3, 4], [0, 1, 3, 3, 4], size=2)
        >>> figure = fit.plot(band=0.95)
        >>> figure.axes[-1].get_ylabel()
        'residual'
        """
        from fitkit_core.plotting import plot

        return plot(self, ax=ax, label=label, polygon=polygon, band=band, band_kind=band_kind)


def with_band(subject: Fit | Model, level: float, kind: BandKind) -> Model:
    """The model with its covariance, checked to give this band. Raises InputError if it cannot."""
    check_band(level, kind)
    model = subject._banded if isinstance(subject, Fit) else subject
    model.band(np.array(model.domain).T[0], level, kind)
    return model


def error_bars_of(fit: Fit) -> ErrorBars | None:
    """The error bars of the input rows, if any were given."""
    return fit._bars


def can_pickle(parts: object) -> bool:
    """A caller's own part, such as a class made in a function, must not stop a fit's pickling."""
    try:
        pickle.dumps(parts)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def fitted_rows(fit: Fit) -> BoolArray:
    """A mask of the rows that were not dropped as missing, and have a weight above 0."""
    fitted: BoolArray = np.isfinite(fit.distances) & (fit.weights > 0)
    return fitted


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value
