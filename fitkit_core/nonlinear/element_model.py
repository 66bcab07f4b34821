"""A fitted element: a family with its parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fitkit_core.errors import InputError
from fitkit_core.inputs.coercion import as_floats
from fitkit_core.linalg.arrays import FloatArray, lengths
from fitkit_core.nonlinear.residuals import Residuals
from fitkit_core.nonlinear.result import plain
from fitkit_core.parts.family import Family, Inspected, Named
from fitkit_core.parts.protocols import has
from fitkit_core.parts.registry import Kind
from fitkit_core.saveable import Saveable
from fitkit_core.storage import describe_part, restore_part, saved_field, saved_numbers


@dataclass(frozen=True, eq=False, repr=False)
class ElementModel(Saveable):
    """An element among points of this `dimension`.

    `extent` has the range that the points cover in each coordinate along it, which bounds it in a
    CAD file. A loaded model has no `family` if that was not registered: see `using`.
    """

    kind: ClassVar[str] = "element"

    name: str
    family: Family | None
    parameters: Named
    dimension: int
    extent: Mapping[str, FloatArray] = field(default_factory=dict)
    metadata: Mapping[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        shown = {key: each for key, each in plain(self.parameters).items() if np.size(each) <= 3}
        return f"{self.name}({', '.join(f'{key}={each}' for key, each in shown.items())})"

    def using(self, family: Family) -> ElementModel:
        """The model with the family that it was fitted with."""
        return replace(self, family=family)

    def deviations(self, points: ArrayLike) -> FloatArray:
        """The signed distances of (n, d) points: positive outside, or along a plane's direction."""
        given = as_floats("points", points)
        if given.shape[-1:] != (self.dimension,):
            raise InputError(
                f"points has shape {given.shape}. Give {self.dimension} coordinates in each row."
            )
        with np.errstate(invalid="ignore"):
            found = signed(self.residuals(given.reshape(-1, self.dimension)))
        return found.reshape(given.shape[:-1])[()]

    def residuals(self, points: FloatArray) -> FloatArray:
        """The family's (n, k) residuals."""
        if self.family is None:
            raise InputError(
                f"The family {self.name[:60]} was not registered. Give it again: "
                "load(path).using(family)."
            )
        return Residuals(self.family, points, np.ones(len(points))).at(self.parameters)

    def chart(self, points: FloatArray) -> dict[str, FloatArray]:
        """Named coordinates of the points along the element, if its family has them."""
        return self.family.chart(points, **self.parameters) if has(self.family, Inspected) else {}

    def to_document(self) -> dict[str, Any]:
        """See `OtherModel`."""
        unknown: dict[str, Any] = {"name": self.name, "package": None, "options": {}}
        return {
            "kind": self.kind,
            "family": describe_part(Kind.FAMILY, self.family) if self.family else unknown,
            "parameters": dict(self.parameters),
            "dimension": self.dimension,
            "extent": dict(self.extent),
            "metadata": dict(self.metadata),
        }


def signed(residuals: FloatArray) -> FloatArray:
    """The lengths of (n, k) residuals. Vectors are signed by their side along the widest axis."""
    if residuals.shape[1] == 1:
        return residuals[:, 0]
    known = np.nan_to_num(residuals)
    sides = known @ np.linalg.eigh(known.T @ known)[1][:, -1]
    return np.asarray(np.copysign(lengths(residuals), sides))


def from_document(document: dict[str, Any]) -> ElementModel:
    """The model that `to_document` describes."""
    parameters, extent = (
        {key: saved_numbers(each, key, np.ndim(each)) for key, each in fields.items()}
        for fields in (saved_field(document, name, dict) for name in ("parameters", "extent"))
    )
    saved = document["family"]
    model = ElementModel(
        saved_field(saved, "name", str),
        None if saved["package"] is None else restore_part(Kind.FAMILY, saved),
        plain(parameters, arrays=True),
        saved_field(document, "dimension", int),
        extent,
        saved_field(document, "metadata", dict),
    )
    if has(model.family, Inspected):  # This fails for parameters that are not the family's.
        if model.dimension not in (2, 3):
            raise ValueError("the dimension is out of range")
        model.residuals(probe := np.eye(model.dimension))
        if any(np.shape(extent[name]) != (2,) for name in model.chart(probe)):
            raise ValueError("the extent does not hold ranges")
    return model
