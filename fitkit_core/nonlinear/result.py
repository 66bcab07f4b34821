"""What the fits of formulas and of elements share: their rows, their options and their result."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import floor, isfinite, log10
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from fitkit_core.convex.losses import estimate_notes
from fitkit_core.convex.noise import noise_level, outlier_distance
from fitkit_core.convex.status import Status
from fitkit_core.errors import FitWarning, unknown_name
from fitkit_core.events import standing
from fitkit_core.inputs.data import Data
from fitkit_core.inputs.error_bars import inverse_roots
from fitkit_core.inputs.options import Options, check_options
from fitkit_core.inputs.paths import PathLike
from fitkit_core.linalg import blas
from fitkit_core.linalg.arrays import BoolArray, FloatArray, lengths, read_only
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.nonlinear.residuals import Residuals, shaped
from fitkit_core.nonlinear.spread import Spread
from fitkit_core.nonlinear.steps import Descent
from fitkit_core.parts import registry
from fitkit_core.parts.family import Family
from fitkit_core.parts.protocols import Norm
from fitkit_core.summary import Result, Row, doubts_about, error_figures
from fitkit_core.writing import SaveOptions, save

if TYPE_CHECKING:
    from fitkit_core.writing.output import OtherOutput

_MOST_ROWS = 20_000
# Empirical, after the correction of Rousseeuw and Leroy (1987).
_FEW = 15.0
# Empirical: an outlier is farther than this share of the extent of the data.
_EXTENT_SHARE = 1e-7

_SETBACKS = {
    Status.LIMIT: "The parameters were still moving when the steps ran out.",
    Status.INACCURATE: "The steps stalled short of a minimum, as they do at a kink, or at the edge "
    "of the parameters that are allowed.",
}


def checked(options: Mapping[str, Any], allowed: Iterable[str]) -> Options:
    """The options that name parts. Any that is not `allowed` is an error."""
    if unknown := sorted(options.keys() - allowed):
        raise unknown_name("option", unknown[0], allowed)
    return check_options({key: options.get(key) for key in ("norm", "solver", "missing")}, 1)


def residuals_of(family: Family, data: Data) -> Residuals:
    """The residuals of the rows that are used."""
    whitening = None if data.bars is None else inverse_roots(data.select(data.bars.covariances))
    return Residuals(family, data.select(data.points), data.select(data.weights), whitening)


@contextmanager
def computing() -> Iterator[None]:
    """Overflow and NaN at a trial point are expected, and are dealt with there."""
    with blas.single_threaded(), np.errstate(all="ignore"):
        yield


def few(spare: int) -> float:
    """The factor by which a median of so few spare residuals may understate the noise."""
    return 1 + _FEW / max(spare, 1)


def noise_limit(residuals: Residuals, distances: FloatArray, unknowns: int, freedom: int) -> float:
    """The distance beyond which a point is an outlier."""
    level = noise_level(distances[some_rows(len(distances), _MOST_ROWS)], freedom, unknowns)
    level *= few(len(distances) - unknowns)
    least = _EXTENT_SHARE * residuals.reach / len(distances) ** 0.5
    limit = max(outlier_distance(level, freedom), least)
    if distances.max() <= limit:
        return limit
    return max(limit, outlier_distance(residuals.floor, freedom))


def spread_out(values: Any, rows: BoolArray | None, filler: float) -> Any:
    """Values of some rows as those of all the rows."""
    if rows is None:
        return values
    whole = np.full((len(rows), *values.shape[1:]), filler, values.dtype)
    whole[rows] = values
    return whole


@dataclass(frozen=True, eq=False, repr=False)
class FamilyFit(Result):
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

    def __post_init__(self) -> None:
        for name in ("points", "weights", "residuals", "outliers", "excluded"):
            object.__setattr__(self, name, read_only(getattr(self, name)))

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters by name."""
        return dict(self.model.parameters)

    @property
    def standard_errors(self) -> dict[str, Any]:
        """Those of the parameters: infinite if undetermined, and NaN if there are none."""
        return dict(plain(shaped(self._spread.errors, self.model.parameters), arrays=True))

    @property
    def distances(self) -> FloatArray:
        """The length of each residual."""
        return lengths(self.residuals.reshape(len(self.residuals), -1))

    @property
    def fitted(self) -> BoolArray:
        """A mask of the rows that were not dropped as missing, and have a weight above 0."""
        return np.asarray(np.isfinite(self.distances) & (self.weights > 0))

    def save(self, path: PathLike, **options: Unpack[SaveOptions]) -> None:
        """Write the fit to a file, in the format that its extension names."""
        save(self, path, **options)

    def tabulated(self, output: OtherOutput) -> tuple[list[str], FloatArray]:
        """See `OtherOutput`."""
        raise NotImplementedError

    def summary(self) -> dict[str, Any]:
        """Collect the figures of the fit as plain JSON values."""
        distances = self.distances[self.fitted]
        return {
            "status": str(self.status),
            "ok": self.ok,
            "norm": self.norm,
            "objective": self.objective,
            **plain({"parameters": self.parameters, "standard_errors": self.standard_errors}),
            **plain({"scale": self._spread.scale}),
            "points": len(distances),
            "outliers": int(self.outliers.sum()),
            "excluded": int(self.excluded.sum()),
            "errors": error_figures(distances),
            "solver": self.solver,
            "iterations": self.iterations,
            "seconds": self.seconds,
            "notes": list(self.notes),
        }

    def _last_rows(self, measure: str) -> list[Row]:
        return [
            ("points", f"{self.fitted.sum():,}"),
            *([("excluded", f"{self.excluded.sum():,}")] if self.excluded.any() else []),
            ("outliers", f"{self.outliers.sum():,}"),
            *self._proof_rows(measure),
            ("solver", f"{self.solver}, {self.iterations} iterations, {self.seconds:.3g} s"),
            *self._note_rows(),
        ]


def reported(
    descent: Descent, asked: Norm, used: Norm, notes: Iterable[str], began: float
) -> dict[str, Any]:
    """The fields of a `FamilyFit` that say how it was reached."""
    setback = [] if descent.status.good else [_SETBACKS[descent.status]]
    events = standing([*notes, *estimate_notes(asked, used), *setback])
    return {
        "objective": descent.estimate.total,
        "status": descent.status,
        "norm": registry.name_of(asked),
        "solver": descent.solver,
        "iterations": descent.steps,
        "seconds": time.perf_counter() - began,
        "notes": tuple(map(str, sorted(events, key=lambda each: each.is_warning))),
        "_warnings": tuple(str(each) for each in events if each.is_warning),
    }


def warn_of(fit: FamilyFit) -> None:
    """Give one FitWarning, at the line that called the fitting function."""
    if text := doubts_about(fit):
        warnings.warn(text, FitWarning, stacklevel=3)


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
