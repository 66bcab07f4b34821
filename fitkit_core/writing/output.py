"""What a writer is given, and what it must do."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from numbers import Real
from pathlib import Path
from types import MappingProxyType
from typing import Protocol, TypedDict

from numpy.typing import ArrayLike

from fitkit_core.errors import InputError, unknown_name
from fitkit_core.geometry.sampling import Samples
from fitkit_core.model import Model
from fitkit_core.result import Fit
from fitkit_core.splines.space import Derivative

MILLIMETRES = MappingProxyType(
    {"nm": 1e-6, "um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3, "km": 1e6, "in": 25.4, "ft": 304.8}
)
"""The length units that a file can state, and the size of each."""

_SPELLINGS = {"inch": "in", "foot": "ft", "feet": "ft", "micron": "um", "µm": "um", "μm": "um"}


class SaveOptions(TypedDict, total=False):
    """The options of `save`. None is the same as leaving one out."""

    unit: str | None
    samples: Samples | None
    at: ArrayLike | None
    derivative: Derivative | None
    tolerance: float | None
    command: str | None


@dataclass(frozen=True, eq=False)
class Output:
    """A model, the fit that it came from if that is known, and the caller's options.

    `name` is the name that the file will have.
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

    def __post_init__(self) -> None:
        if self.unit is not None:
            if (unit := unit_named(str(self.unit).lower())) is None:
                raise unknown_name("unit", str(self.unit), MILLIMETRES)
            object.__setattr__(self, "unit", unit)
        tolerance: object = self.tolerance
        if tolerance is not None and not (
            isinstance(tolerance, Real) and 0 < float(tolerance) < inf
        ):
            raise InputError(f"tolerance={tolerance} is not allowed. Give a distance above 0.")

    @property
    def length_unit(self) -> str:
        """The unit that the coordinates are in: the caller's, or the data's, or else mm."""
        return self.unit or unit_named(str(self.model.metadata.get("length_unit")).lower()) or "mm"


class Writer(Protocol):
    """Writes one format. It is registered under the format's extension, without the dot."""

    def write(self, output: Output, path: Path) -> None:
        """Write to `path`, a temporary name that the core renames if nothing is raised.

        Raises InputError if the format cannot hold this model.
        """


def unit_named(name: str) -> str | None:
    """The key of MILLIMETRES for any spelling of a length unit; None if it is not one."""
    name = _SPELLINGS.get(name.strip(), name.strip())
    return name if name in MILLIMETRES else None
