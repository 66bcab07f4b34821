"""The result of a fit."""

from __future__ import annotations

import html
import pickle
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from fitkit_core.caching import cached_property
from fitkit_core.convex.noise import flag_outliers, is_misfit, is_rough, resolution
from fitkit_core.convex.status import Status
from fitkit_core.errors import InputError
from fitkit_core.inputs.error_bars import ErrorBars, inverse_roots
from fitkit_core.inputs.paths import PathLike
from fitkit_core.labels import size_text
from fitkit_core.linalg import blas
from fitkit_core.linalg.arrays import BoolArray, FloatArray, extent, largest, lengths, read_only
from fitkit_core.model import Model
from fitkit_core.optimize.task import Task
from fitkit_core.parts.protocols import Convertible, has
from fitkit_core.splines.logarithmic import unlogged
from fitkit_core.splines.shape import Shape
from fitkit_core.uncertainty.bands import Band, check_band
from fitkit_core.uncertainty.estimate import estimate, reduced_chi_square
from fitkit_core.uncertainty.evidence import Evidence

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fitkit_core.writing import SaveOptions

# Empirical: an outlier is farther than these shares of the data's extent and magnitude, and than
# so many steps of the lattice that rounded data lie on.
_EXTENT_SHARE, _ROUNDING_SHARE, _LATTICE_STEPS = 1e-7, 1e-13, 2.5


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model, how far each point lies from it, and what is proven about it.

    Per-point arrays have one entry for each input row, in input order. A row dropped as
    missing holds NaN. `residuals` are the points less the model, so with the `dual` vectors y
    of l1 or linf, `lower_bound` is the sum of y . r. It and `objective` leave out the rows that
    are `excluded`.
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

    def __post_init__(self) -> None:
        for name in ("points", "weights", "t", "residuals", "dual"):
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, read_only(values))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the fields alone, and make their arrays read-only again."""
        state = {each.name: getattr(self, each.name) for each in fields(self)}
        if self._task is not None and not _can_pickle(self._task):
            state["_task"] = None
        return partial(Fit, **state), ()

    @property
    def uv(self) -> FloatArray:
        """`t`, by the name it has on a surface."""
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
        """A mask of the points that lie too far out to be noise, or a bend that is cut."""
        mask = _find_outliers(self) if self._outliers is None else np.array(self._outliers, bool)
        mask.flags.writeable = False
        return mask

    @property
    def covariance(self) -> FloatArray:
        """The covariance matrix of `model.coefficients.ravel()`; see `band`."""
        covariance = self._banded.covariance
        assert covariance is not None
        return covariance

    def band(self, x: ArrayLike, level: float = 0.95, kind: str = "confidence") -> Band:
        """The lower and upper edges of a pointwise band, each in the shape of `model(x)`.

        A "confidence" band holds the true curve at a site with the probability `level`, and a
        "prediction" band a new point. Under orthogonal distance it lies across the curve.

        Raises:
            InputError: No band is valid for this fit, as in linf; the message says why.

        Example:
            >>> from fitkit_core import fit_function
            >>> lower, upper = fit_function(range(5), [0, 1, 3, 3, 4], size=2).band(2)
            >>> round(float(lower), 2), round(float(upper), 2)
            (1.47, 2.93)
        """
        check_band(level, kind)
        return self._banded.band(x, level, kind)

    @cached_property
    def _evidence(self) -> Evidence:
        if self._task is None:
            raise InputError(
                "This fit has lost its options, as happens when it is pickled with a part that "
                "cannot be. Ask for the band in the process that made the fit."
            )
        return Evidence(self._task, Shape(unlogged(self.model.space), self.model.values))

    @cached_property
    def _chi_square(self) -> float | None:
        with blas.single_threaded():
            return None if self._task is None else reduced_chi_square(self._evidence)

    @cached_property
    def _banded(self) -> Model:
        with blas.single_threaded():
            return replace(self.model, _uncertainty=estimate(self._evidence))

    def summary(self) -> dict[str, Any]:
        """The figures, as plain JSON values. The errors cover the rows that were fitted."""
        distances = self.distances[fitted_rows(self)]
        return {
            "status": str(self.status),
            "norm": self.norm,
            "objective": self.objective,
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            "points": len(distances),
            "dimension": self.model.dimension,
            "size": _listed(self.size),
            "degree": _listed(self.model.degree),
            "distance": self.distance,
            "outliers": int(self.outliers.sum()),
            "excluded": int(self.excluded.sum()),
            "errors": {
                "mean": float(distances.mean()),
                "rms": float(np.sqrt(np.mean(distances**2))),
                "max": float(distances.max()),
            },
            **({} if self._bars is None else {"reduced_chi_square": self._chi_square}),
            "solver": self.solver,
            "iterations": self.iterations,
            "seconds": self.seconds,
            "notes": list(self.notes),
        }

    def table(self) -> list[tuple[str, str]]:
        """The summary as labelled lines of text."""
        figures = self.summary()
        errors = ", ".join(f"{name} {value:.4g}" for name, value in figures["errors"].items())
        is_polynomial = has(unlogged(self.model.space).basis, Convertible)
        degree = f", degree {self.model.degree}" if is_polynomial else ""
        degree += " in log x" * (self.model.x_scale == "log")
        chi_square = figures.get("reduced_chi_square")
        proof = [] if self.gap is None else [("lower bound", f"{self.lower_bound:.9g}")]
        return [
            ("status", str(self.status) + ("" if self.gap is None else f" (gap {self.gap:.1e})")),
            ("objective", f"{self.objective:.9g} ({self.norm}, {self.distance} distance)"),
            *proof,
            ("points", f"{figures['points']:,} in {figures['dimension']}-D"),
            ("outliers", f"{figures['outliers']:,}"),
            ("model", f"{size_text(self.model)} control points{degree}"),
            ("errors", errors),
            *([] if chi_square is None else [("chi-square", f"{chi_square:.4g} (reduced)")]),
            ("solver", f"{self.solver}, {self.iterations} iterations, {self.seconds:.3g} s"),
            *(("note", note) for note in self.notes),
        ]

    def save(self, path: PathLike, **options: Unpack[SaveOptions]) -> None:
        """Write the fit in the format that the extension names; see `writing.save`."""
        from fitkit_core.writing import save

        save(self, path, **options)

    def plot(self, *, band: float | None = None, band_kind: str = "confidence") -> Figure:
        """A figure of the data, the model and the distances, with a band of this level if given."""
        from fitkit_core.plotting import plot

        return plot(self, band=band, band_kind=band_kind)

    def __repr__(self) -> str:
        return "\n".join(f"{label:<12}{text}" for label, text in self.table())

    def _repr_html_(self) -> str:
        row = '<tr><th>{}</th><td style="text-align:left">{}</td></tr>'
        rows = "".join(row.format(label, html.escape(text)) for label, text in self.table())
        # The classes stop a notebook from typesetting a name with dollar signs.
        return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'


def with_band(subject: Fit | Model, level: float, kind: str) -> Model:
    """The model, with what it needs to give this band. Raises InputError if it cannot."""
    check_band(level, kind)
    model = subject._banded if isinstance(subject, Fit) else subject
    model.band(np.array(model.domain).T[0], level, kind)
    return model


def error_bars_of(fit: Fit) -> ErrorBars | None:
    """The error bars of the input rows, if any were given."""
    return fit._bars


def _can_pickle(task: Task) -> bool:
    """A caller's own part, such as a class made in a function, must not stop a fit's pickling."""
    try:
        pickle.dumps((task.options, task.norm))
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def status_warning(status: str, notes: Iterable[str]) -> str:
    """What to say of a fit whose status is not good."""
    return " ".join([f"The fit's status is {status}.", *notes])


def fitted_rows(fit: Fit) -> BoolArray:
    """A mask of the rows that took part: those that are neither dropped nor of weight 0."""
    fitted: BoolArray = np.isfinite(fit.distances) & (fit.weights > 0)
    return fitted


def _find_outliers(fit: Fit) -> BoolArray:
    used, space = fitted_rows(fit), fit.model.space
    along = len(space.axes) if fit.distance == "orthogonal" else 0
    freedom = max(fit.model.dimension - along, 1)
    distances = fit.distances[used] * _precisions(fit, used)
    # A control point can bring all the copies of a repeated point to zero.
    places = fit.t[used].reshape(len(distances), -1)[:, 0] + 1j * distances
    copies = len(distances) / len(np.unique(places))
    floor = _outlier_floor(fit.points[used], fit.residuals[used])
    mask = np.zeros_like(used)
    # Only a penalty allows more coefficients than points, and it leaves them less freedom.
    fitted, kept = round(copies * space.size), int(np.sum(used & ~fit.excluded))
    fitted = fitted if fitted <= kept else kept // 2
    mask[used] = flag_outliers(distances, freedom, fitted, floor)
    excluded = mask & fit.excluded
    if fit.t.ndim == 1 and mask.any():
        rows = np.flatnonzero(used)[np.argsort(fit.t[used], kind="stable")]
        residuals, flagged = fit.residuals[rows].reshape(len(rows), -1), mask[rows]
        mask[rows] &= ~is_misfit(residuals, flagged)
        mask[rows] &= ~is_rough(fit.distances[rows], flagged, freedom)
    return mask | excluded


def _precisions(fit: Fit, rows: BoolArray) -> FloatArray | float:
    """How much smaller than usual each row's error bar is, in the direction of its residual."""
    if fit._bars is None:
        return 1.0
    covariances, count = fit._bars.covariances[rows], int(rows.sum())
    if fit._bars.sites is not None:
        for orders, errors in zip(
            np.eye(fit.t.ndim, dtype=int), fit._bars.sites[rows].T, strict=True
        ):
            swing = fit.model(fit.t[rows], tuple(orders)).reshape(count, -1) * errors[:, None]
            covariances = covariances + swing[:, :, None] * swing[:, None, :]
    directions = (
        fit.residuals[rows].reshape(count, -1) + np.where(fit.distances[rows], 0, 1)[:, None]
    )
    framed = np.einsum("nab,nb->na", inverse_roots(covariances), directions)
    precisions = lengths(framed) / lengths(directions)
    return np.asarray(precisions / np.median(precisions))


def _outlier_floor(points: FloatArray, residuals: FloatArray) -> float:
    """The distance below which no point is an outlier, however exact the rest."""
    fitted = points - residuals
    floor = _EXTENT_SHARE * extent(fitted) + _ROUNDING_SHARE * largest(fitted)
    step = resolution(points.reshape(len(points), -1), fewest_steps=3)
    return max(float(floor), _LATTICE_STEPS * step)


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value
