"""The result of `fit_formula`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.geometry.sampling import checked_counts
from fitkit_core.inputs.keywords import BandKind
from fitkit_core.inputs.times import as_cells
from fitkit_core.labels import printable
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.nonlinear.formula_model import FormulaModel
from fitkit_core.nonlinear.result import FamilyFit, with_error
from fitkit_core.summary import Figures, Row, quality_rows
from fitkit_core.uncertainty.bands import Band
from fitkit_core.writing.output import OtherOutput
from fitkit_core.writing.tables import other_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class FormulaFit(FamilyFit):
    """A fitted formula. `x` has a row for each point, or is None if it was given as a table."""

    model: FormulaModel
    x: FloatArray | None = field(kw_only=True)
    _scale_meaning: str = field(kw_only=True)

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

    def _rows(self, figures: Figures) -> Iterator[Row]:
        yield "formula", printable(self.model.name)
        for name, error in self.standard_errors.items():
            yield printable(name), with_error(self.parameters[name], error)
        yield from quality_rows(figures, self._scale_meaning)
        yield from self._count_rows(figures)

    def names(self, key: str, letter: str, values: FloatArray) -> list[str]:
        """The names of the columns of x or y."""
        count = values.size // len(values)
        usual = [letter] if count == 1 else [f"{letter}{n + 1}" for n in range(count)]
        return [*map(printable, self.model.metadata.get(key) or usual)]

    def tabulated(self, output: OtherOutput) -> tuple[list[str], FloatArray]:
        """See `OtherOutput`. With `at` or `samples`, the rows are those of the formula alone."""
        x: Any = self.x
        is_sampled = output.at is not None or output.samples is not None
        if np.any(output.derivative):
            raise InputError("A formula's table has no derivative. Leave out derivative=.")
        if is_sampled or output.band is not None:
            if x is None or x.ndim > 1 or self.points.ndim > 1:
                raise InputError(
                    "A table has samples or a band only for one value over one variable. Leave "
                    "them out, and use fit.model(x) or fit.band(x)."
                )
            if output.at is not None:
                x = np.ravel(self.model.argument(output.at))
            elif is_sampled:
                x = np.linspace(np.nanmin(x), np.nanmax(x), checked_counts(output.samples, 1, 1)[0])
        band = None
        if output.band is not None:  # A constant function may return one value for all the sites.
            band = Band(*np.broadcast_arrays(x, *self.band(x, output.band, output.band_kind))[1:])
        sites, clock = [], self.model.metadata.get("time")
        if x is not None:
            columns = as_cells(x.reshape(len(x), -1), clock).T
            sites = [*zip(self.names("parameters", "x", x), columns, strict=True)]
        names = self.names("columns", "y", self.points)
        return other_table(
            sites, names, np.resize(self.model(x), len(x)) if is_sampled else self, band
        )
