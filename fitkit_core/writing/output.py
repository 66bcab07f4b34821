"""What a writer is given, and what it must do."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import inf
from numbers import Real
from pathlib import Path
from typing import Protocol, TypedDict

from numpy.typing import ArrayLike

from fitkit_core.errors import InputError, unknown_name
from fitkit_core.geometry.sampling import Samples, is_graph
from fitkit_core.inputs.units import (
    MILLIMETRES,
    common_length,
    split_name,
    stated_length,
    unit_named,
)
from fitkit_core.labels import parameter_names, value_names
from fitkit_core.model import Model
from fitkit_core.result import Fit
from fitkit_core.splines.space import Derivative


class SaveOptions(TypedDict, total=False):
    """The options of `save`. None is the same as leaving one out."""

    unit: str | None
    samples: Samples | None
    at: ArrayLike | None
    derivative: Derivative | None
    tolerance: float | None
    command: str | None
    extrapolate: str | None
    band: float | None
    band_kind: str | None


@dataclass(frozen=True, eq=False)
class Output:
    """A model, the fit that it came from if that is known, and the caller's options.

    `name` is the name that the file will have. A writer adds to `notes` what it had to
    assume, and the user is told. If there is a `band`, which is a level, `model.band` gives it.
    """

    model: Model
    fit: Fit | None
    name: str
    unit: str | None = None
    samples: Samples | None = None
    at: ArrayLike | None = None
    derivative: Derivative = 0
    tolerance: float | None = None
    command: str | None = None
    notes: list[str] = field(default_factory=list)
    extrapolate: str = "continue"
    band: float | None = None
    band_kind: str = "confidence"

    def __post_init__(self) -> None:
        if self.unit is not None:
            if (unit := unit_named(str(self.unit))) is None:
                raise unknown_name("unit", str(self.unit), MILLIMETRES)
            object.__setattr__(self, "unit", unit)
        tolerance: object = self.tolerance
        if tolerance is not None and not (
            isinstance(tolerance, Real) and 0 < float(tolerance) < inf
        ):
            raise InputError(f"tolerance={tolerance} is not allowed. Give a distance above 0.")

    @property
    def known_unit(self) -> str | None:
        """The length unit of every coordinate, if the caller or the data give one."""
        model = self.model
        if self.unit is None and is_graph(model) and "time" in model.metadata:
            return None
        recorded = unit_named(str(model.metadata.get("length_unit")))
        return self.unit or recorded or common_length(self._coordinates)

    @property
    def length_unit(self) -> str:
        """The unit for a file to state: `known_unit`, or else a guess, which goes into `notes`."""
        if unit := self.known_unit:
            return unit
        recorded = self.model.metadata.get("length_unit")
        lengths = {*map(stated_length, self._coordinates), unit_named(str(recorded))}
        found = [each for each in lengths if each]
        unit = found[0] if len(found) == 1 else "mm"
        stated = [split_name(name)[1] for name in self._coordinates]
        if any(stated):
            listed = ", ".join(repr(each[:20]) if each else "none" for each in stated[:3])
            cause = f"The coordinates share no length unit ({listed})"
        elif recorded and not found:
            cause = f"The data's unit, {str(recorded)[:20]!r}, is not one that fitkit writes"
        else:
            cause = "The data give no length unit for the whole shape"
        note = f"{cause}, so {self.name} states {unit}. Set unit= if that is wrong."
        if note not in self.notes:
            self.notes.append(note)
        return unit

    @property
    def _coordinates(self) -> list[str]:
        return [
            *(parameter_names(self.model) if is_graph(self.model) else ()),
            *value_names(self.model),
        ]


class Writer(Protocol):
    """Writes one format. It is registered under the format's extension, without the dot."""

    def write(self, output: Output, path: Path) -> None:
        """Write to `path`, a temporary name that the core renames if nothing is raised.

        Raises InputError if the format cannot hold this model.
        """
