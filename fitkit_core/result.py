"""The result of a fit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fitkit_core.caching import cached_property
from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.links import LINKS
from fitkit_core.convex.status import Status
from fitkit_core.errors import FitError, InputError
from fitkit_core.inputs.coercion import as_floats
from fitkit_core.inputs.error_bars import ErrorBars
from fitkit_core.inputs.keywords import BandKind
from fitkit_core.labels import size_text
from fitkit_core.linalg import blas
from fitkit_core.linalg.arrays import BoolArray, FloatArray, read_only
from fitkit_core.model import Model
from fitkit_core.optimize.nets import unjoined
from fitkit_core.optimize.task import Task
from fitkit_core.parts.protocols import Convertible, has
from fitkit_core.splines.logarithmic import unlogged
from fitkit_core.splines.shape import Shape
from fitkit_core.summary import (
    Figures,
    ModelFit,
    Row,
    can_pickle,
    count_rows,
    quality_rows,
    residual_scale,
    scale_meaning,
)
from fitkit_core.summary import fitted_rows as fitted_rows
from fitkit_core.uncertainty.banded import Banded
from fitkit_core.uncertainty.bands import check_band
from fitkit_core.uncertainty.estimate import estimate, new_values, reduced_chi_square
from fitkit_core.uncertainty.inversion import inverted
from fitkit_core.uncertainty.linearization import Linearization, is_cheap, linearize
from fitkit_core.uncertainty.new_values import NewValues
from fitkit_core.uncertainty.outliers import find_outliers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit(ModelFit, Banded):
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

    def _portable(self) -> dict[str, Any]:
        is_kept = self._task is None or can_pickle((self._task.options, self._task.norm))
        return {} if is_kept else {"_task": None, "_outliers": self.outliers}

    @cached_property
    def edf(self) -> float:
        """The effective degrees of freedom of each coordinate: the trace of the hat matrix.

        Without a penalty it is the number of free control points, less any equality constraints.
        """
        with blas.single_threaded():
            return self._in_splines._linearized.effective_dof

    @property
    def uv(self) -> FloatArray:
        """The parameters `t`, under the name that they have on a surface."""
        return self.t

    @property
    def size(self) -> Any:
        """The number of free control points; a pair for a surface."""
        return self.model.size

    @cached_property
    def excluded(self) -> BoolArray:
        """A mask of the rows that were screened out, and took no part in the last solve."""
        mask = np.zeros(len(self.points), bool) if self._excluded is None else self._excluded
        return read_only(mask)

    @cached_property
    def outliers(self) -> BoolArray:
        """A mask of the points that lie too far from the model to be noise.

        The limit is the distance that 1 point in 10,000 would reach at the median noise level. On a
        curve, stretches that the model merely misses, or that are just noisier, are not flagged.
        With `tol`, the outliers are the points for which it does not hold.
        """
        if self._outliers is None:
            return read_only(find_outliers(self, fitted_rows(self)))
        return self._outliers

    @property
    def covariance(self) -> FloatArray:
        """The covariance matrix of `model.coefficients.ravel()`, on which `band` rests."""
        covariance = self._banded.covariance
        assert covariance is not None
        return covariance

    def inverse(
        self,
        values: ArrayLike,
        level: float = 0.95,
        kind: BandKind = "confidence",
        *,
        dates: bool = False,
    ) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """Find the site at which a function has each value, with its limits, as for calibration.

        Parameters
        ----------
        values : array_like
            Values of a function of one variable.
        level : float, default 0.95
            The probability that the limits hold the true site.
        kind : {"confidence", "prediction"}, default "confidence"
            Whether each value is exact, as for an ED50, or is a new reading with noise of its own.
        dates : bool, default False
            For a model over dates or durations, whether to give those instead of seconds. What is
            not finite is then NaT.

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
        sites, lower, upper = self.model._dated(found, dates).reshape(3, *wanted.shape)
        return sites, lower, upper

    @property
    def _in_splines(self) -> Fit:
        return self._unjoined or self

    @cached_property
    def _unjoined(self) -> Fit | None:
        """A surface of joined pieces as one of B-splines, which has far fewer coefficients."""
        model = self.model
        if len(model.space.axes) != 2 or (space := unjoined(model.space)) is model.space:
            return None
        values = model._nurbs.points[tuple(map(slice, space.shape))].reshape(space.size, -1)
        return replace(self, model=replace(model, space=space, values=values))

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
        # Without edf the fit is large and penalised, and its degrees of freedom are left aside.
        scale = residual_scale(self.distances[rows], self.weights[rows], self._quick_edf or 0.0)
        model = self.model
        along = len(model.space.axes) * (self.distance == "orthogonal" and not model.is_function)
        return scale and scale / max(model.dimension - along, 1) ** 0.5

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

    def _figures(self) -> Figures:
        return {
            **super()._figures(),
            "dimension": self.model.dimension,
            "size": _listed(self.size),
            "degree": _listed(self.model.degree),
            "edf": self._quick_edf,
            "scale": self._scale(fitted_rows(self) & ~self.outliers & ~self.excluded),
            "distance": self.distance,
            "excluded": int(self.excluded.sum()),
            **({} if self._bars is None else {"reduced_chi_square": self._chi_square}),
        }

    def _rows(self, figures: Figures) -> Iterator[Row]:
        model = self.model
        degree = f", degree {model.degree}" * has(unlogged(model.space).basis, Convertible)
        degree += " in log x" * (model.x_scale == "log")
        link = f", {model.link} link" * (model.link != "identity")
        yield "model", f"{size_text(model)} control points{degree}{link}"
        is_logged = model.link == "log" and self._task is not None
        yield from quality_rows(figures, scale_meaning(figures, bool(self._new_values), is_logged))
        space = f" in {model.dimension}-D" * (not model.is_function)
        yield "points", f"{figures['points']:,}{space}"
        yield from count_rows(figures, "excluded", "outliers")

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
    model = subject._banded
    model.band(np.array(model.domain).T[0], level, kind)
    return model


def error_bars_of(fit: Fit) -> ErrorBars | None:
    """The error bars of the input rows, if any were given."""
    return fit._bars


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value
