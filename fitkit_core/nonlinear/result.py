"""What the fits of formulas and of elements share: their options, and their result."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from math import floor, isfinite, log10
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fitkit_core.convex.losses import estimate_notes
from fitkit_core.convex.status import Status
from fitkit_core.errors import unknown_name
from fitkit_core.events import concluded
from fitkit_core.inputs.data import Data
from fitkit_core.inputs.options import check_options
from fitkit_core.linalg import blas
from fitkit_core.linalg.arrays import BoolArray, FloatArray, read_only
from fitkit_core.linalg.ordering import spread_out
from fitkit_core.nonlinear.residuals import Residuals, shaped
from fitkit_core.nonlinear.spread import Spread
from fitkit_core.nonlinear.steps import Descent
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Norm, Solver
from fitkit_core.summary import Figures, ModelFit, Row, count_rows, fitted_rows, warn_of

_Fit = TypeVar("_Fit", bound="FamilyFit")

_SETBACKS = {
    Status.LIMIT: "The parameters were still moving when the steps ran out.",
    Status.INACCURATE: "The steps stalled short of a minimum, as they do at a kink, or at the edge "
    "of the parameters that are allowed.",
}


class Asked(NamedTuple):
    """The options that name parts."""

    norm: Norm
    solver: Solver | str
    drop_missing: bool


def checked(options: Mapping[str, Any], allowed: Iterable[str]) -> Asked:
    """Check them. Any option that is not `allowed` is an error."""
    if unknown := sorted(options.keys() - allowed):
        raise unknown_name("option", unknown[0], allowed)
    parts = check_options({key: options.get(key) for key in ("norm", "solver", "missing")}, 1)
    solver = "auto" if options.get("solver") in (None, "auto") else parts.solver
    return Asked(parts.norm, solver, parts.drop_missing)


def computed(fitted: Callable[[], _Fit]) -> _Fit:
    """The fit, with any warning at the line that called the fitting function."""
    # Overflow and NaN at a trial point are expected, and are dealt with there.
    with blas.single_threaded(), np.errstate(all="ignore"):
        fit = fitted()
    warn_of(fit, stacklevel=3)
    return fit


@dataclass(frozen=True, eq=False, repr=False)
class FamilyFit(ModelFit):
    """A fit of named parameters. Its arrays have an entry for every input row, in input order."""

    model: Any
    points: FloatArray
    weights: FloatArray
    residuals: FloatArray
    outliers: BoolArray
    excluded: BoolArray
    objective: float
    status: Status
    norm: str
    solver: str
    iterations: int
    seconds: float
    notes: tuple[str, ...]
    _warnings: tuple[str, ...] = field(kw_only=True)
    _spread: Spread = field(kw_only=True)

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters by name."""
        return dict(self.model.parameters)

    @property
    def standard_errors(self) -> dict[str, Any]:
        """Those of the parameters: infinite if undetermined, and NaN if there are none."""
        return dict(plain(shaped(self._spread.errors, self.model.parameters), arrays=True))

    @property
    def fitted(self) -> BoolArray:
        """A mask of the rows that were not dropped as missing, and have a weight above 0."""
        return fitted_rows(self)

    def _figures(self) -> Figures:
        found: Figures = {"parameters": self.parameters, "standard_errors": self.standard_errors}
        return {
            **plain(found | {"scale": self._spread.scale}),
            **super()._figures(),
            "excluded": int(self.excluded.sum()),
        }

    def _count_rows(self, figures: Figures) -> list[Row]:
        return count_rows(figures, "points", *["excluded"] * bool(figures["excluded"]), "outliers")


@dataclass(frozen=True, eq=False)
class Minimum:
    """Where a fit has ended, in the `norm` with its final scale."""

    residuals: Residuals
    descent: Descent
    norm: Norm
    spread: Spread
    notes: tuple[str, ...] = ()

    def fields(self, asked: Norm, data: Data, is_far: BoolArray, began: float) -> dict[str, Any]:
        """Those of a `FamilyFit` that say how it was reached, and which used rows are outliers."""
        status = self.descent.status
        setback = [] if status.good else [_SETBACKS[status]]
        return {
            "weights": data.weights,
            "outliers": spread_out(is_far, data.used, False),
            "objective": self.descent.estimate.total,
            "status": status,
            "norm": registry.name_of(asked),
            "solver": self.descent.solver,
            "iterations": self.descent.steps,
            "seconds": time.perf_counter() - began,
            "_spread": self.spread,
            **concluded(data.notes, self.notes, estimate_notes(asked, self.norm), setback),
        }


def plain(value: Any, arrays: bool = False) -> Any:
    """Numbers as floats: for JSON in lists and None unless finite, or else with `arrays`."""
    if isinstance(value, Mapping):
        return {key: plain(each, arrays) for key, each in value.items()}
    if np.ndim(value):
        return read_only(np.array(value, np.float64)) if arrays else [*map(plain, value)]
    return float(value) if arrays or isfinite(value) else None


def with_error(value: float, error: float) -> str:
    """A value and its standard error, with the digits that the error leaves worth showing."""
    if not 0 < error < np.inf:
        return f"{value:.9g}" + " (not determined)" * (error == np.inf)
    digits = floor(log10(max(abs(value), error))) - floor(log10(error)) + 2
    return f"{value:.{min(max(digits, 4), 15)}g} +- {error:.2g}"
