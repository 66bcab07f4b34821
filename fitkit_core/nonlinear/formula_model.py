"""A fitted formula: the caller's function with its parameters, and their covariance."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from fitkit_core.convex.links import link_named
from fitkit_core.errors import InputError
from fitkit_core.inputs.coercion import as_parameters
from fitkit_core.inputs.keywords import BandKind
from fitkit_core.linalg.arrays import EPSILON, FloatArray, read_only
from fitkit_core.nonlinear.differences import Differences
from fitkit_core.nonlinear.spread import INVOLVED
from fitkit_core.saveable import Saveable
from fitkit_core.storage import saved_field, saved_link, saved_numbers
from fitkit_core.uncertainty.bands import Band, BandRequest

Function = Callable[..., Any]


def is_table(x: Any) -> bool:
    """Whether a function looks up the columns of x by name, so that it gets x as it is."""
    has_fields = getattr(getattr(x, "dtype", None), "names", None)
    return bool(isinstance(x, Mapping) or hasattr(x, "columns") or has_fields)


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance `root @ root.T` of the parameters, estimated with `dof` degrees of freedom.

    `noise` is the standard deviation of a new point, if those scatter evenly about the fit. If it
    varies, each of its rows has an x and the deviations there. The columns of `idle` are the moves
    of the parameters that the data cannot see, and the `link` gives the range of the values.
    """

    root: FloatArray
    dof: float
    noise: float | FloatArray | None
    idle: FloatArray | None = None
    link: str = "identity"

    def noise_at(self, x: Any, values: FloatArray) -> FloatArray | float:
        """The standard deviation of a new point at each x, to broadcast with the values there."""
        if self.noise is None:
            raise InputError(
                "The scatter of new points is unknown in this norm, or with uneven weights over "
                "several variables. For their range, fit two quantiles."
            )
        if not isinstance(self.noise, np.ndarray):
            return self.noise
        if len(self.noise) == 1:
            return self.noise[0, 1:]
        sites, *columns = self.noise.T
        noise = np.column_stack([np.interp(np.ravel(x), sites, each) for each in columns])
        if noise.size == values.size:
            return noise.reshape(values.shape)
        return noise if values.ndim == 2 else noise[:, 0]


@dataclass(frozen=True, eq=False, repr=False)
class FormulaModel(Saveable):
    """A function with fitted parameters. Call it to evaluate it.

    A file holds no code, so a model that was loaded needs its function again: see `using`.
    """

    kind: ClassVar[str] = "formula"

    name: str
    parameters: Mapping[str, float]
    function: Function | None = None
    by_keyword: bool = False
    metadata: Mapping[str, Any] = field(default_factory=dict)
    scatter: Covariance | str = "This model has no covariance. Fit it in l2, huber or l1."

    def __call__(self, x: Any) -> FloatArray:
        """The values at x, which is laid out as it was for the fit."""
        return self.at(self.argument(x), np.array([*self.parameters.values()]))

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value:.9g}" for name, value in self.parameters.items())
        return f"{self.name}(x, {listed})"

    def using(self, function: Function) -> FormulaModel:
        """The model with the function that it was fitted with."""
        return replace(self, function=function)

    def argument(self, x: Any) -> Any:
        """x as the function gets it."""
        return x if is_table(x) else read_only(as_parameters(x, self.metadata))

    def at(self, x: Any, numbers: FloatArray) -> FloatArray:
        """The values for any parameters."""
        if self.function is None:
            raise InputError(
                f"A saved model holds the parameters of {self.name[:60]}, but no code. Give the "
                "function again: load(path).using(function)."
            )
        if self.by_keyword:
            values = self.function(x, **dict(zip(self.parameters, numbers, strict=True)))
        else:
            values = self.function(x, *numbers)
        if (array := np.asarray(values)).dtype.kind not in "fiub":
            kind = "complex numbers" if array.dtype.kind == "c" else type(values).__name__
            raise InputError(f"The function returned {kind}. Return real numbers.")
        return array.astype(np.float64, copy=False)[()]

    def band(
        self,
        x: Any,
        level: float = 0.95,
        kind: BandKind = "confidence",
        *,
        simultaneous: bool = False,
    ) -> Band:
        """A band by the delta method, which allows for every parameter. See `Fit.band`.

        A simultaneous band is that of Working and Hotelling. The band is infinite where the value
        depends on what the data do not determine.
        """
        from scipy.special import chdtri, fdtri

        BandRequest(level, kind, (0,), simultaneous)
        if isinstance(scatter := self.scatter, str):
            raise InputError(scatter)
        x, numbers = self.argument(x), np.array([*self.parameters.values()])
        values = self.at(x, numbers)
        slopes = self._slopes(x, numbers, values, scatter)
        variances = ((scatter.root.T @ slopes) ** 2).sum(axis=0)
        if (idle := scatter.idle) is not None:
            is_seen = np.abs(idle.T @ slopes) > INVOLVED * (np.abs(idle.T) @ np.abs(slopes))
            variances[is_seen.any(axis=0)] = np.inf
        noise = scatter.noise_at(x, values) if kind == "prediction" else 0.0
        count = scatter.root.shape[1] if simultaneous else 1
        is_estimated = np.isfinite(scatter.dof)
        square = (
            count * fdtri(count, scatter.dof, level) if is_estimated else chdtri(count, 1 - level)
        )
        reach = np.sqrt(square * (variances.reshape(values.shape) + noise**2))
        link = link_named(scatter.link)
        return Band(np.maximum(values - reach, link.low), np.minimum(values + reach, link.high))

    def to_document(self) -> dict[str, Any]:
        """See `OtherModel`."""
        document = {"kind": self.kind, "name": self.name, "parameters": dict(self.parameters)}
        if isinstance(scatter := self.scatter, Covariance):
            dof = scatter.dof if np.isfinite(scatter.dof) else None
            document["scatter"] = vars(scatter) | {"dof": dof}
        return document | {"by_keyword": self.by_keyword, "metadata": dict(self.metadata)}

    def _slopes(
        self, x: Any, numbers: FloatArray, values: FloatArray, scatter: Covariance
    ) -> FloatArray:
        is_known = np.isfinite(np.ravel(values))

        def tried(place: FloatArray) -> FloatArray | None:
            try:
                found = np.ravel(self.at(x, place))[is_known]
            except Exception:  # The other side will do.
                return None
            return found if np.isfinite(found).all() else None

        known, slopes = np.ravel(values)[is_known], np.zeros((len(numbers), len(is_known)))
        near = Differences(tried, numbers, known, EPSILON * float(np.linalg.norm(known)))
        moves = scatter.root if scatter.idle is None else np.hstack([scatter.root, scatter.idle])
        with np.errstate(all="ignore"):
            slopes[:, is_known] = near.slopes(np.flatnonzero(~moves.any(axis=1)), {})[0]
        return slopes


def from_document(document: dict[str, Any]) -> FormulaModel:
    """The model that `to_document` describes, without its function."""
    saved = saved_field(document, "parameters", dict)
    numbers = saved_numbers([*saved.values()], "parameters", 1).tolist()
    model = FormulaModel(
        saved_field(document, "name", str),
        dict(zip(saved, numbers, strict=True)),
        by_keyword=saved_field(document, "by_keyword", bool),
        metadata=saved_field(document, "metadata", dict),
    )
    if (scatter := document.get("scatter")) is None:
        return model
    root, dof, noise = saved_numbers(scatter["root"], "root", 2), scatter["dof"], scatter["noise"]
    noise = saved_numbers(noise, "noise", 2) if isinstance(noise, list) else noise and float(noise)
    idle = None if scatter.get("idle") is None else saved_numbers(scatter["idle"], "idle", 2)
    if any(len(each) != len(numbers) for each in (root, idle) if each is not None):
        raise ValueError("the scatter does not match the parameters")
    if not (dof is None or dof > 0):
        raise ValueError("the scatter has no degrees of freedom")
    return replace(model, scatter=Covariance(root, dof or np.inf, noise, idle, saved_link(scatter)))
