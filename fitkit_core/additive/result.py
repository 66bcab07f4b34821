"""The result of an additive fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fitkit_core.additive.model import AdditiveModel
from fitkit_core.additive.queries import Queries
from fitkit_core.additive.solving import Solved
from fitkit_core.additive.uncertainty import uncertainty_of
from fitkit_core.caching import cached_property
from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.noise import noise_level, outlier_distance
from fitkit_core.convex.status import Status
from fitkit_core.inputs.data import Data
from fitkit_core.inputs.keywords import BandKind
from fitkit_core.labels import size_text
from fitkit_core.linalg import blas
from fitkit_core.linalg.arrays import BoolArray, FloatArray, read_only
from fitkit_core.linalg.ordering import spread_out
from fitkit_core.noise import Noise
from fitkit_core.summary import (
    Figures,
    ModelFit,
    Row,
    count_rows,
    fitted_rows,
    quality_rows,
    residual_scale,
    scale_meaning,
)
from fitkit_core.uncertainty.bands import check_band
from fitkit_core.uncertainty.outliers import EXTENT_SHARE, far_by_deviance

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class AdditiveFit(ModelFit, Queries):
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
    def outliers(self) -> BoolArray:
        """A mask of the rows that lie too far from the model to be noise: about 1 in 10,000."""
        linearized, posed = self._solved.linearized, self._solved.linearized.posed
        eta = posed.design.apply(linearized.coefficients)[:, 0]
        if isinstance(posed.norm, Likelihood):
            dispersion = (self._scale or 0.0) ** 2
            is_far = far_by_deviance(posed.norm, posed.points[:, 0], eta, posed.weights, dispersion)
        else:
            sizes = np.abs(linearized.residuals[:, 0]) * np.sqrt(posed.weights)
            is_plain = posed.frames is None and not np.ptp(posed.weights)
            least = Noise(posed.points, posed.weights).floor if is_plain else 0.0
            level = max(noise_level(sizes, 1, round(self.edf)), least, EXTENT_SHARE * np.ptp(eta))
            is_far = sizes > outlier_distance(level, 1)
        return read_only(np.asarray(spread_out(is_far, self._data.used, False)))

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
        sums = np.full(len(problem.points), np.nan)
        sums[rows] = errors + spline(part.sites(table)).ravel()
        return np.asarray(spread_out(sums, self._data.used, np.nan))

    def _figures(self) -> Figures:
        return {
            "link": self.model.link,
            "intercept": self.model.intercept,
            "terms": {
                part.name: {"edf": self.term_edf[part.name], "size": spline.space.size}
                for part, spline in self.model._parts
            },
            "edf": self.edf,
            "scale": self._scale,
            **super()._figures(),
        }

    def _rows(self, figures: Figures) -> Iterator[Row]:
        model = self.model
        link = f", {model.link} link" * (model.link != "identity")
        yield "model", f"additive, intercept {model.intercept:.6g}{link}"
        for part, spline in model._parts:
            unit = "levels" if model._variable(part.columns[0]).levels else "control points"
            edf = self.term_edf[part.name]
            yield "term", f"{part.name}: edf {edf:.2f}, {size_text(spline)} {unit}"
        is_likelihood = isinstance(self._solved.outcome.norm, Likelihood)
        yield from quality_rows(figures, scale_meaning(figures, is_likelihood, bool(link)))
        yield from count_rows(figures, "points", "outliers")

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

    @cached_property
    def _scale(self) -> float | None:
        linearized = self._solved.linearized
        if (data := linearized.working) is not None:
            return float(np.sqrt(data.dispersion or 0.0))
        posed, kept = linearized.posed, ~self.outliers[fitted_rows(self)]
        errors = posed.design.subtract(posed.points, linearized.coefficients)[kept, 0]
        return residual_scale(np.abs(errors), posed.weights[kept], self.edf)

    @cached_property
    def _banded(self) -> AdditiveModel:
        with blas.single_threaded():
            return replace(self.model, _uncertainty=uncertainty_of(self._solved))
