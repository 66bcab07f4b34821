"""The result of `fit_element`, which prints as an inspection report."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import degrees, floor, log10
from typing import TYPE_CHECKING, Any

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.labels import printable
from fitkit_core.linalg.arrays import FloatArray, largest
from fitkit_core.nonlinear.element_model import ElementModel
from fitkit_core.nonlinear.result import FamilyFit
from fitkit_core.result import Fit
from fitkit_core.summary import Figures, Row
from fitkit_core.writing.output import OtherOutput

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class ElementFit(FamilyFit):
    """A fitted element. `profile` is a revolution's curve of radius and height.

    `method` says how it was fitted, in the words of an inspection report.
    """

    model: ElementModel
    deviations: FloatArray = field(kw_only=True)
    side: str | None = field(kw_only=True)
    profile: Fit | None = field(kw_only=True)
    method: str = field(kw_only=True)

    @property
    def form_error(self) -> float:
        """The range of the deviations; about a line in space, the diameter that holds them."""
        return self._zone(self.deviations[self.fitted])

    @property
    def form(self) -> str:
        """The name of the form error."""
        return str(getattr(self.model.family, "form", "form error"))

    @property
    def unit(self) -> str:
        """The length unit of the data, if it is known."""
        return printable(self.model.metadata.get("length_unit") or "")

    def plot(self, *, ax: Any = None, band: None = None, band_kind: None = None) -> Figure:
        """Plot the deviations, signed and magnified. A revolution's profile is drawn instead."""
        from fitkit_core.plotting.elements import plot_element

        if band is not None:
            raise InputError("An element has standard errors, but no band. Leave it out.")
        return plot_element(self, ax)

    def _figures(self) -> Figures:
        deviations = self.deviations[self.fitted]
        return {
            "element": self.model.name,
            "method": self.method,
            "form": self.form,
            "form_error": self.form_error,
            "deviations": {"min": float(deviations.min()), "max": float(deviations.max())},
            **super()._figures(),
        }

    def _rows(self, figures: Figures) -> list[Row]:
        rows, unit = np.flatnonzero(self.fitted), f" {self.unit}".rstrip()
        deviations, usual = self.deviations[rows], self.deviations[self.fitted & ~self.outliers]
        # Three digits of the form error, and as many decimals of every other length.
        finest = max(self._zone(usual), 1e-9 * largest(self.points[rows]), 1e-300)
        decimals = max(2 - floor(log10(finest)), 0) + 1
        zone = f"{self.form_error:.{decimals}f}{unit}"
        if self.outliers.any():
            zone += f" ({self._zone(usual):.{decimals}f} without the outliers)"
        extremes = (
            (label, f"{deviations[at]:+z.{decimals}f}{unit} at point {rows[at] + 1:,}")
            for label, at in (("highest", deviations.argmax()), ("lowest", deviations.argmin()))
        )
        return [
            ("element", f"{printable(self.model.name)}, {self.method}"),
            *self._parameter_rows(decimals, unit),
            (self.form, zone),
            *extremes,
            ("rms", f"{figures['errors']['rms']:.{decimals}f}{unit}"),
            *self._count_rows(figures),
        ]

    def tabulated(self, output: OtherOutput) -> tuple[list[str], FloatArray]:
        """See `OtherOutput`."""
        if output.at is not None or output.samples is not None or output.band is not None:
            raise InputError("An element's table has its input rows. Leave out samples and band.")
        count = self.model.dimension
        usual = list("xyz"[:count]) if count <= 3 else [f"x{n + 1}" for n in range(count)]
        names = [*map(printable, self.model.metadata.get("columns") or usual)]
        rows = np.column_stack([self.points, self.deviations, self.outliers])
        return [*names, "deviation", "outlier"], rows

    def _zone(self, deviations: FloatArray) -> float:
        return float(np.ptp(deviations)) if self.residuals.ndim == 1 else 2 * largest(deviations)

    def _parameter_rows(self, decimals: int, unit: str) -> Iterator[Row]:
        errors, is_known = self.standard_errors, hasattr(self.model.family, "form")
        for name, value in self.parameters.items():
            if np.size(value) > 3:
                continue
            error, spec, suffix = errors[name], f"z.{decimals}f", unit
            if not is_known:
                spec, suffix = ".9g", ""
            elif name == "direction":
                spec, suffix = "z.7f", ""
            elif name == "angle":
                value, error, spec, suffix = degrees(value), degrees(error), ".5f", " degrees"
            text = ", ".join(format(each, spec) for each in np.ravel(value))
            doubt = f" +- {error:.2g}" if np.ndim(error) == 0 and 0 < error < np.inf else ""
            yield printable(name), text + doubt + suffix
            if is_known and name == "radius":
                yield "diameter", f"{2 * value:{spec}}{unit}"
        if self.profile is not None:
            yield "profile", f"{self.profile.size} control points"
