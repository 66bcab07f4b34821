"""The result of `fit_formula`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fitkit_core.inputs.keywords import BandKind
from fitkit_core.labels import printable
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.nonlinear.formula_model import FormulaModel
from fitkit_core.nonlinear.result import FamilyFit, with_error
from fitkit_core.summary import Row
from fitkit_core.uncertainty.bands import Band
from fitkit_core.writing.output import OtherOutput

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class FormulaFit(FamilyFit):
    """A fitted formula. `x` has a row for each point, or is None if it was given as a table."""

    model: FormulaModel
    x: FloatArray | None = field(kw_only=True)
    _has_sigma: bool = field(kw_only=True)

    @property
    def covariance(self) -> FloatArray:
        """The covariance matrix of the parameters, in their order."""
        covariance = self._spread.root @ self._spread.root.T
        np.fill_diagonal(covariance, self._spread.errors**2)
        return covariance

    def band(
        self,
        x: Any,
        level: float = 0.95,
        kind: BandKind = "confidence",
        *,
        simultaneous: bool = False,
    ) -> Band:
        """A confidence or prediction band that allows for every parameter. See `Fit.band`."""
        return self.model.band(x, level, kind, simultaneous=simultaneous)

    def plot(
        self, *, ax: Any = None, band: float | None = None, band_kind: BandKind = "confidence"
    ) -> Figure:
        """Plot the data with the formula, and the residuals. See `Fit.plot`."""
        from fitkit_core.plotting.formulas import plot_formula

        return plot_formula(self, ax, band, band_kind)

    def table(self) -> list[Row]:
        """Format the summary as the labelled lines that `print(fit)` shows."""
        errors, scale = self.standard_errors, self._spread.scale
        unit = "in standard errors" if self._has_sigma else "residual standard deviation"
        return [
            ("formula", printable(self.model.name)),
            *(
                (printable(name), with_error(value, errors[name]))
                for name, value in self.parameters.items()
            ),
            *([("scale", f"{scale:.4g} ({unit})")] if np.isfinite(scale) else []),
            ("errors", ", ".join(f"{k} {v:.4g}" for k, v in self.summary()["errors"].items())),
            *self._last_rows(self.norm),
        ]

    def names(self, key: str, letter: str, values: FloatArray) -> list[str]:
        """The names of the columns of x or y."""
        count = values.size // len(values)
        usual = [letter] if count == 1 else [f"{letter}{n + 1}" for n in range(count)]
        return [*map(printable, self.model.metadata.get(key) or usual)]

    def tabulated(self, output: OtherOutput) -> tuple[list[str], FloatArray]:
        """See `OtherOutput`. With `at` or `samples`, the rows are those of the formula alone."""
        x: Any = self.x
        values = self.names("columns", "y", self.points)
        sites = [] if x is None else self.names("parameters", "x", x)
        is_sampled = output.at is not None or output.samples is not None
        if is_sampled or output.band is not None:
            if x is None or x.ndim > 1 or self.points.ndim > 1:
                raise output.refusal()
            if output.at is not None:
                x = np.ravel(self.model.argument(output.at))
            elif is_sampled:
                x = np.linspace(np.nanmin(x), np.nanmax(x), np.ravel(output.samples or 0)[0])
        edges = () if output.band is None else self.band(x, output.band, output.band_kind)
        limits = [f"{values[0]}_{side}" for side in ("lower", "upper")[: len(edges)]]
        if is_sampled:
            return [*sites, *values, *limits], np.column_stack([x, self.model(x), *edges])
        last = self.residuals if self.residuals.ndim == 1 else self.distances
        columns = [self.points, self.points - self.residuals, *edges, last, self.outliers]
        names = [
            *sites,
            *values,
            *(f"{name}_fit" for name in values),
            *limits,
            "residual",
            "outlier",
        ]
        return names, np.column_stack(columns if x is None else [x, *columns])
