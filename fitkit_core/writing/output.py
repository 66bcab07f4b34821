"""What a writer is given, and what it must do."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import inf
from numbers import Real
from pathlib import Path
from typing import Any, Protocol, TypedDict

from numpy.typing import ArrayLike

from fitkit_core.errors import InputError, unknown_name
from fitkit_core.geometry.sampling import Samples, is_graph
from fitkit_core.inputs.keywords import BandKind, Extrapolate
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
    export_error: float | None
    tolerance: float | None  # The former name of export_error.
    command: str | None
    extrapolate: Extrapolate | None
    band: float | None
    band_kind: BandKind | None


@dataclass(frozen=True, eq=False)
class Output:
    """What a `Writer` is given: the model, its fit, and the options of `save`.

    Parameters
    ----------
    model : Model
        The model to write.
    fit : Fit or None
        The fit that it came from, if that is known.
    name : str
        The name that the file will have.
    unit : str, optional
        The length unit that the caller gave. Writers usually want `length_unit` instead.
    samples : int or (int, int), optional
        The number of samples along each axis.
    at : array_like, optional
        The parameters to sample at instead.
    derivative : int or (int, int), default 0
        The derivative to sample.
    tolerance : float, optional
        The option `export_error`: the largest error allowed if the format cannot be exact.
    command : str, optional
        The shell command that repeats the fit.
    notes : list of str, optional
        A list to which the writer adds what it had to assume. The user is shown these.
    extrapolate : str, default "continue"
        What `at` gets outside the domain.
    band : float, optional
        The level of a band to write. If it is given, `model.band` works.
    band_kind : str, default "confidence"
        The kind of that band.

    Examples
    --------
    >>> from fitkit_core import fit_curve
    >>> from fitkit_core.plugin import Output
    >>> model = fit_curve([[0, 0], [3, 4]], t=[0, 1], size=2).model
    >>> Output(model, None, "line.dxf", unit="inches").length_unit
    'in'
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
    extrapolate: Extrapolate = "continue"
    band: float | None = None
    band_kind: BandKind = "confidence"

    def __post_init__(self) -> None:
        if self.unit is not None:
            if (unit := unit_named(str(self.unit))) is None:
                raise unknown_name("unit", str(self.unit), MILLIMETRES)
            object.__setattr__(self, "unit", unit)
        tolerance: object = self.tolerance
        if tolerance is not None and not (
            isinstance(tolerance, Real) and 0 < float(tolerance) < inf
        ):
            raise InputError(f"export_error={tolerance} is not allowed. Give a distance above 0.")

    @property
    def known_unit(self) -> str | None:
        """The length unit of every coordinate, if the caller or the data give one."""
        model = self.model
        if (
            self.unit is None
            and isinstance(model, Model)
            and is_graph(model)
            and "time" in model.metadata
        ):
            return None
        recorded = unit_named(str(model.metadata.get("length_unit")))
        return self.unit or recorded or common_length(self._coordinates)

    @property
    def length_unit(self) -> str:
        """The unit for the file to state. If it has to be guessed, a note says so."""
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


@dataclass(frozen=True, eq=False)
class OtherOutput(Output):
    """An output whose model is not one spline. It goes to a writer's `write_other`, if it has one.

    The model has a `kind` and `metadata`. The fit has `plot`, and may have `tabulated(output)`,
    which gives names and rows that end in a signed distance and an outlier flag. So may the model.
    """

    model: Any
    fit: Any

    @property
    def band_options(self) -> dict[str, Any]:
        """The keywords of `plot` for the band, if one is asked for."""
        return {} if self.band is None else {"band": self.band, "band_kind": self.band_kind}

    def refusal(self) -> InputError:
        """The error for a format that cannot hold this."""
        lack = " without its data" * (self.fit is None)
        return InputError(
            f"Cannot write {self.name}: the format does not hold this {self.model.kind} model"
            f"{lack}. Save it as .json, or its fit as .csv, .png or .html."
        )

    @property
    def _coordinates(self) -> list[str]:
        return list(map(str, self.model.metadata.get("columns") or "x"))


class Writer(Protocol):
    """The protocol of a part that writes one file format.

    It is registered under the format's extension, without the dot.

    Examples
    --------
    >>> import numpy as np
    >>> from pathlib import Path
    >>> from fitkit_core import fit_curve
    >>> from fitkit_core.plugin import Output
    >>> class Ends:
    ...     def write(self, output, path):
    ...         np.savetxt(path, output.model(output.model.domain))
    >>> model = fit_curve([[0, 0], [3, 4]], t=[0, 1], size=2).model
    >>> Ends().write(Output(model, None, "line.ends"), Path("line.ends"))
    >>> np.loadtxt("line.ends")[1].round(6)
    array([3., 4.])
    """

    def write(self, output: Output, path: Path) -> None:
        """Write one file.

        Parameters
        ----------
        output : Output
            The model, its fit and the caller's options.
        path : Path
            A temporary name to write to. fitkit renames the file if nothing is raised.

        Raises
        ------
        InputError
            The format cannot hold this model.
        """
