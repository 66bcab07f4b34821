"""The result of an additive fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import NDArray

from fitkit_core.additive.correlation import for_each_frequency
from fitkit_core.additive.model import AdditiveModel, Orders, spread_of
from fitkit_core.additive.solving import Solved
from fitkit_core.caching import cached_property
from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.noise import noise_level, outlier_distance
from fitkit_core.convex.status import Status
from fitkit_core.inputs.data import Data
from fitkit_core.inputs.keywords import BandKind
from fitkit_core.inputs.paths import PathLike
from fitkit_core.linalg import blas
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray, inner, read_only
from fitkit_core.noise import Noise
from fitkit_core.summary import Result, Row, error_figures, error_row
from fitkit_core.uncertainty.bands import Band, Scatter, check_band
from fitkit_core.uncertainty.covariance import Resamples
from fitkit_core.uncertainty.estimate import estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fitkit_core.writing.output import OtherOutput, SaveOptions

# Empirical: an outlier is farther than this share of the range of the fit.
_RANGE_SHARE = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class AdditiveFit(Result):
    """The result of `fit_additive`: the model, each term's degrees of freedom, and the proof.

    It prints as a table. Its arrays have an entry for every input row, and NaN for one that was
    dropped as missing.

    Attributes
    ----------
    model : AdditiveModel
        The model. Call it with a table to predict.
    points, weights, residuals : ndarray of shape (n,)
        The values y, their weights, and y less the model.
    edf : float
        The effective degrees of freedom of the whole model, with 1 for the intercept.
    term_edf : dict
        Those of each term, of which a straight line has 1. Constraints are not counted.
    objective, lower_bound, gap, status
        The value of the norm and what is proven of it, as in a `Fit`.
    norm, solver, iterations, seconds, notes
        As in a `Fit`.

    Examples
    --------
    >>> from fitkit_core import fit_additive
    >>> data = {"x": [0, 1, 2, 0, 1, 2], "group": list("aaabbb"), "y": [0, 2, 4, 1, 3, 5]}
    >>> fit = fit_additive(data, "y")
    >>> print(fit.status, round(fit.term_edf["group"], 4))
    optimal 1.0
    """

    model: AdditiveModel
    points: FloatArray
    weights: FloatArray
    residuals: FloatArray
    edf: float
    term_edf: Mapping[str, float]
    objective: float
    lower_bound: float | None
    gap: float | None
    status: Status
    norm: str
    solver: str
    iterations: int
    seconds: float
    notes: tuple[str, ...]
    _warnings: tuple[str, ...] = field(kw_only=True)
    _data: Data = field(kw_only=True)
    _table: Mapping[str, FloatArray] = field(kw_only=True)
    _solved: Solved = field(kw_only=True)

    @cached_property
    def distances(self) -> FloatArray:
        """The size of each residual."""
        return read_only(np.abs(self.residuals))

    @cached_property
    def outliers(self) -> BoolArray:
        """A mask of the rows that lie too far from the model to be noise: about 1 in 10,000."""
        linearized, mask = self._solved.linearized, np.zeros(len(self.points), bool)
        posed = linearized.posed
        eta = posed.design.apply(linearized.coefficients)[:, 0]
        if isinstance(posed.norm, Likelihood):
            sizes = np.sqrt(posed.weights * posed.norm.deviance(posed.points[:, 0], eta).clip(0))
            level = self._scale or 1.0
        else:
            sizes = np.abs(linearized.residuals[:, 0]) * np.sqrt(posed.weights)
            is_plain = posed.frames is None and not np.ptp(posed.weights)
            least = Noise(posed.points, posed.weights).floor if is_plain else 0.0
            level = max(noise_level(sizes, 1, round(self.edf)), least, _RANGE_SHARE * np.ptp(eta))
        mask[self._rows] = sizes > outlier_distance(level, 1)
        mask.flags.writeable = False
        return mask

    def band(
        self,
        data: Any,
        level: float = 0.95,
        kind: BandKind = "confidence",
        *,
        term: str | None = None,
        derivative: Orders = 0,
        simultaneous: bool = False,
    ) -> Band:
        """Compute a confidence or prediction band for the whole model, or for one term.

        The methods are those of `Fit.band`. The level of the noise may vary with the mean.

        Parameters
        ----------
        data : data frame, mapping or array_like
            The rows at which to evaluate the band. For a term, also just the sites or the levels.
        level : float, default 0.95
            The probability that the band covers at each row.
        kind : {"confidence", "prediction"}, default "confidence"
            Whether the band is to cover the true mean, or a new point.
        term : str, optional
            The name of a term. Its band lies round `model.terms[term]`, on the scale of any link.
        derivative : int, str or sequence of int, optional
            The derivative that a confidence band is for: its order for a term of one column, the
            name of a column, or an order for each column.
        simultaneous : bool, default False
            Whether a confidence band is to cover all these rows at once, or all of a term's domain.

        Returns
        -------
        Band
            The named tuple `(lower, upper)`.

        Raises
        ------
        InputError
            No band is valid for this fit, as in linf. The message says why.

        Examples
        --------
        >>> from fitkit_core import Term, fit_additive
        >>> data = {"x": [0, 1, 2, 3, 4], "y": [0, 1, 3, 3, 4]}
        >>> fit = fit_additive(data, "y", [Term("x", size=2)])
        >>> print(*(edge.round(2) for edge in fit.band(2, term="x", derivative=1)))
        0.48 1.52
        """
        check_band(level, kind)
        with blas.single_threaded():
            return self._banded.band(
                data, level, kind, term=term, derivative=derivative, simultaneous=simultaneous
            )

    def partial_residuals(self, term: str) -> FloatArray:
        """Add a term's values to the residuals, which shows what the data say of that term.

        Parameters
        ----------
        term : str
            The name of the term.

        Returns
        -------
        ndarray of shape (n,)
            The sums, on the scale of any link. Under a multiplier the residuals are divided by it.
            A row that says nothing of the term has NaN.

        Examples
        --------
        >>> from fitkit_core import fit_additive
        >>> data = {"x": [0, 1, 2, 0, 1, 2], "group": list("aaabbb"), "y": [0, 2, 4, 1, 3, 5]}
        >>> fit_additive(data, "y").partial_residuals("group").round(4)
        array([-0.5, -0.5, -0.5,  0.5,  0.5,  0.5])
        """
        part, spline = self.model._part(term)
        linearized = self._solved.linearized
        table = {name: self._data.select(column) for name, column in self._table.items()}
        problem, rows = linearized.problem, part.rows(table)
        errors = problem.design.subtract(problem.points, linearized.coefficients)[rows, 0]
        if part.is_multiplied:
            errors /= np.where(table[str(part.by)] == 0, np.nan, table[str(part.by)])
        sums = np.full(len(self.points), np.nan)
        sums[self._rows[rows]] = errors + spline(part.sites(table)).ravel()
        return sums

    def summary(self) -> dict[str, Any]:
        """Collect the figures of the fit as plain JSON values.

        Returns
        -------
        dict
            As for a `Fit`, with the "intercept", and under "terms" each term's "edf" and "size".

        Examples
        --------
        >>> from fitkit_core import fit_additive
        >>> data = {"x": [0, 1, 2, 0, 1, 2], "group": list("aaabbb"), "y": [0, 2, 4, 1, 3, 5]}
        >>> fit_additive(data, "y").summary()["terms"]["group"]["size"]
        2
        """
        distances = self.distances[self._rows]
        return {
            "status": str(self.status),
            "ok": self.ok,
            "norm": self.norm,
            "link": self.model.link,
            "objective": self.objective,
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            "points": len(distances),
            "intercept": self.model.intercept,
            "terms": {
                part.name: {"edf": self.term_edf[part.name], "size": spline.space.size}
                for part, spline in self.model._parts
            },
            "edf": self.edf,
            "scale": self._scale,
            "outliers": int(self.outliers.sum()),
            "errors": error_figures(distances),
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
        >>> from fitkit_core import fit_additive
        >>> data = {"x": [0, 1, 2, 0, 1, 2], "group": list("aaabbb"), "y": [0, 2, 4, 1, 3, 5]}
        >>> fit_additive(data, "y").table()[2]
        ('term', 'group: edf 1.00, 2 levels')
        """
        figures, model, terms = self.summary(), self.model, []
        for part, spline in model._parts:
            unit = "levels" if model._variable(part.columns[0]).levels else "control points"
            size = " x ".join(map(str, spline.space.sizes))
            terms.append(f"{part.name}: edf {self.term_edf[part.name]:.2f}, {size} {unit}")
        link = f", {model.link} link" * (model.link != "identity")
        meaning = "residual standard deviation" + " of log y" * bool(link)
        if isinstance(self._solved.outcome.norm, Likelihood):
            meaning = "root of the dispersion"
        return [
            ("model", f"additive, intercept {model.intercept:.6g}{link}"),
            *(("term", text) for text in terms),
            ("edf", f"{self.edf:.4g} degrees of freedom"),
            *([] if self._scale is None else [("scale", f"{self._scale:.4g} ({meaning})")]),
            error_row(figures["errors"]),
            ("points", f"{figures['points']:,}"),
            ("outliers", f"{figures['outliers']:,}"),
            *self._proof_rows(self.norm, self.lower_bound, self.gap),
            ("solver", f"{self.solver}, {self.iterations} iterations, {self.seconds:.3g} s"),
            *self._note_rows(),
        ]

    def save(self, path: PathLike, **options: Unpack[SaveOptions]) -> None:
        """Write the fit to a file, in the format that its extension names.

        Parameters
        ----------
        path : str or path
            The file. Use .json for a model that `load` can read, .csv for each row's fit and
            residual, .png for the plot, and .html for a report.
        **options
            `band` and `band_kind`, as for `Fit.save`.

        Examples
        --------
        >>> from fitkit_core import fit_additive, load
        >>> data = {"x": [0, 1, 2, 0, 1, 2], "group": list("aaabbb"), "y": [0, 2, 4, 1, 3, 5]}
        >>> fit_additive(data, "y").save("sum.json")
        >>> load("sum.json")
        AdditiveModel(1 + x + group)
        """
        from fitkit_core.writing import save

        save(self, path, **options)

    def plot(
        self, *, ax: Any = None, band: float | None = 0.95, band_kind: BandKind = "confidence"
    ) -> Figure:
        """Plot each term, with its band and its partial residuals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or a sequence of them, optional
            Where to draw the first terms, one in each.
        band : float or None, default 0.95
            The level of the bands. A fit that has none, as in linf, is drawn without.
        band_kind : {"confidence"}
            A term has no other kind.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which a notebook shows by itself.

        Examples
        --------
        >>> from fitkit_core import fit_additive
        >>> data = {"x": [0, 1, 2, 0, 1, 2], "group": list("aaabbb"), "y": [0, 2, 4, 1, 3, 5]}
        >>> [axes.get_xlabel() for axes in fit_additive(data, "y").plot().axes]
        ['x', 'group']
        """
        from fitkit_core.plotting.terms import plot_terms

        if band is not None:
            check_band(band, band_kind)
        return plot_terms(self, ax, band)

    def tabulated(self, output: OtherOutput) -> tuple[list[str], NDArray[Any]]:
        """Tabulate the fit for a writer.

        Parameters
        ----------
        output : OtherOutput
            The request. With `at`, the table is that of the model alone.

        Returns
        -------
        names, rows
            Each input row's columns, y, the fit, any band, the residual and the outlier flag.
        """
        model: AdditiveModel = output.model
        if output.at is not None:
            return model.tabulated(output)
        y, sites = model._y, np.array([self._table[name] for name in model.columns]).T
        found = {y: self.points, f"{y}_fit": self.points - self.residuals}
        found |= model._edges(y, sites, output, model._orders(0))
        return model._tabulated(
            sites, found | {"residual": self.residuals, "outlier": self.outliers}
        )

    @cached_property
    def _rows(self) -> IntArray:
        """The input rows that took part."""
        used = self._data.used
        return np.arange(len(self.points)) if used is None else np.flatnonzero(used)

    @cached_property
    def _scale(self) -> float | None:
        linearized = self._solved.linearized
        if (data := linearized.working) is not None:
            return float(np.sqrt(data.dispersion or 0.0))
        posed, kept = linearized.posed, ~self.outliers[self._rows]
        errors = posed.design.subtract(posed.points, linearized.coefficients)[kept, 0]
        weights, dof = posed.weights[kept] / posed.weights.mean(), kept.sum() - self.edf
        return float(np.sqrt(inner(weights, errors**2) / dof)) if dof >= 0.5 else None

    @cached_property
    def _banded(self) -> AdditiveModel:
        """The model with the uncertainty of its splines' values."""
        solved = self._solved
        with blas.single_threaded():
            known, change = estimate(solved.linearized), solved.change
            if solved.choice.rho and not isinstance(known.spread, Resamples):
                change = change @ for_each_frequency(solved.choice)
            if isinstance(known.spread, Resamples):
                known = replace(known, spread=Resamples(change @ known.spread.changes))
            else:
                known = replace(
                    known, spread=spread_of(change @ known.spread.covariance() @ change.T)
                )
        if solved.choice.rho and (noise := known.scatter):  # A new row has no place in their order.
            mean = noise.covariances.mean(axis=0, keepdims=True)
            known = replace(known, scatter=Scatter(noise.sites[:1], mean, noise.shape))
        return replace(self.model, _uncertainty=known)
