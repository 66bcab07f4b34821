"""IGES 5.3 files: lines of 80 columns, in five sections."""

import textwrap
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fitkit_core.geometry.nurbs import Nurbs
from fitkit_core.labels import printable
from fitkit_core.linalg.arrays import largest
from fitkit_core.plugin import InputError, Output
from fitkit_plugins.formats.writers import cad

_UNITS = {
    "in": (1, "INCH"),
    "mm": (2, "MM"),
    "ft": (4, "FT"),
    "mi": (5, "MI"),
    "m": (6, "M"),
    "km": (7, "KM"),
    "mil": (8, "MIL"),
    "um": (9, "UM"),
    "cm": (10, "CM"),
    "uin": (11, "UIN"),
}
_CURVE, _SURFACE = 126, 128


class Iges:
    """The exact curve or surface as an IGES rational B-spline."""

    def write(self, output: Output, path: Path) -> None:
        """See `Writer`."""
        if output.length_unit not in _UNITS:
            raise InputError(
                f"Cannot write {output.name}: IGES has no unit {output.length_unit}. "
                "Save it as .step or .dxf, which have."
            )
        patches = cad.cad_patches(output)
        directory: list[str] = []
        parameters: list[str] = []
        for patch in patches:
            kind = _CURVE if len(patch.knots) == 1 else _SURFACE
            lines = _pack([str(kind), *_parameters(patch)], width=64)
            entry = len(directory) + 1
            directory.append(_fields(kind, len(parameters) + 1, 0, 0, 0, 0, 0, 0, "00000000"))
            directory.append(_fields(kind, 0, 0, len(lines), 0, "", "", "FIT", entry // 2 + 1))
            parameters += [f"{line:<64}{entry:>8}" for line in lines]
        sections = {
            "S": textwrap.wrap(cad.ascii_text(cad.description(output)), 72),
            "G": _pack(_globals(output, patches), width=72),
            "D": directory,
            "P": parameters,
        }
        sections["T"] = ["".join(f"{key}{len(lines):>7}" for key, lines in sections.items())]
        with path.open("w", encoding="ascii") as stream:
            for key, lines in sections.items():
                stream.writelines(f"{line:<72}{key}{n:>7}\n" for n, line in enumerate(lines, 1))


def _globals(output: Output, patches: list[Nurbs]) -> list[str]:
    points = np.concatenate([patch.points.reshape(-1, 3) for patch in patches])
    name, now = _string(cad.title(output)), _string(f"{datetime.now(UTC):%Y%m%d.%H%M%S}")
    flag, unit = _UNITS[output.length_unit]
    sender = [name, _string(output.name), _string("fitkit"), _string("fitkit")]
    number_sizes = ["32", "38", "6", "308", "15"]
    scale_and_unit, line_weights = ["1.", str(flag), _string(unit)], ["1", "0.01"]
    sizes = [cad.real(cad.resolution(points)), cad.real(largest(points))]
    version_and_standard = ["11", "0"]
    return [
        *(_string(","), _string(";"), *sender, *number_sizes, name, *scale_and_unit),
        *(*line_weights, now, *sizes, "", "", *version_and_standard, now),
    ]


def _parameters(patch: Nurbs) -> list[str]:
    """The fields of entity 126 or 128. A grid is listed with its first index running fastest."""
    shape, polynomial = patch.points.shape[:-1], patch.weights is None
    closed = [cad.is_closed(patch, axis) for axis in range(len(shape))]
    planar = [cad.is_level(patch)] if len(shape) == 1 else []
    periodic = [False] * len(shape)
    integers = [*(n - 1 for n in shape), *patch.degrees, *planar, *closed, polynomial, *periodic]
    reals: list[ArrayLike] = [
        *patch.knots,
        (np.ones(shape) if patch.weights is None else patch.weights).ravel(order="F"),
        patch.points.reshape(-1, 3, order="F").ravel(),
        *(knots[[0, -1]] for knots in patch.knots),
        *([0, 0, level] for level in planar),
    ]
    return [*(str(int(value)) for value in integers), *map(cad.real, np.concatenate(reals))]


def _pack(fields: list[str], width: int) -> list[str]:
    """One record, on lines that never split a field."""
    lines = [""]
    for number, field in enumerate(fields, 1):
        if len(lines[-1]) + len(field) >= width:
            lines.append("")
        lines[-1] += field + ("," if number < len(fields) else ";")
    return lines


def _fields(*values: object) -> str:
    return "".join(f"{value!s:>8}" for value in values)


def _string(text: str) -> str:
    """A Hollerith string, short enough for one line. Its count keeps it from being syntax."""
    text = cad.ascii_text(printable(text))[:64]
    return f"{len(text)}H{text}" if text else ""
