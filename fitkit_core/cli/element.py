"""`fitkit element`."""

from copy import copy
from dataclasses import asdict, fields, make_dataclass
from typing import Annotated, Any

import typer

from fitkit_core.cli.element_flags import FOR_ELEMENTS, ShapeFlags
from fitkit_core.cli.fit import fit
from fitkit_core.cli.flags import JSON, File
from fitkit_core.cli.outputs import UNIT, OutputFlags, SaveFlags

# The flags that the help lists first.
MAIN_FLAGS = ("norm", "side", "columns", "output", "plot")

_Flags: Any = make_dataclass(
    "_Flags",
    [(e.name, e.type, copy(e)) for e in fields(ShapeFlags) if e.name in FOR_ELEMENTS],
)
_Element = Annotated[
    str,
    typer.Argument(
        metavar="ELEMENT",
        help="line, plane, circle, sphere, cylinder, cone, revolution, or a plugin's family.",
    ),
]


def element(
    file: File,
    element: _Element,
    flags: _Flags,
    outputs: OutputFlags,
    unit: str | None = UNIT,
    json: bool = JSON,
) -> None:
    """Fit a geometric element, and report its size, position and form error.

    \b
    Examples:
      fitkit element outline.csv circle --norm linf --plot roundness.png
      fitkit element outline.csv circle --side outside -o sleeve.dxf

    With --norm linf the element is the minimum zone. This is short for `fitkit fit --element`.
    """
    shape = ShapeFlags(**asdict(flags), element=element)
    fit(file, shape, outputs, SaveFlags(unit=unit), json, y=None, term=None)
