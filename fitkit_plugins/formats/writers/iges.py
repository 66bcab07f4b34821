"""IGES 5.3 files: lines of 80 columns, in five sections."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fitkit_core.geometry.nurbs import Nurbs
from fitkit_core.labels import printable
from fitkit_core.linalg.arrays import largest, rounding_error
from fitkit_core.plugin import FloatArray, InputError, Output
from fitkit_plugins.formats.writers import cad
from fitkit_plugins.formats.writers.trimming import Edge, trimmed_faces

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
_COMPOSITE, _CURVE, _SURFACE, _ON_SURFACE, _TRIMMED = 102, 126, 128, 142, 144
# The status of an entity that stands alone, that is part of another, and that is so in parameters.
_ALONE, _PART, _IN_PARAMETERS = "00000000", "00010000", "00010500"
# The share of its size by which a curve may leave its plane.
_FLAT = 1e-12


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
        entities = _Entities()
        if output.model.trim is None:
            for patch in patches:
                entities.add(_CURVE if len(patch.knots) == 1 else _SURFACE, _parameters(patch))
        else:
            for patch, loops in trimmed_faces(output):
                _trimmed_face(entities, patch, loops)
        sections = {
            "S": textwrap.wrap(cad.ascii_text(cad.description(output)), 72),
            "G": _pack(_globals(output, patches), width=72),
            "D": entities.directory,
            "P": entities.parameters,
        }
        sections["T"] = ["".join(f"{key}{len(lines):>7}" for key, lines in sections.items())]
        with path.open("w", encoding="ascii") as stream:
            for key, lines in sections.items():
                stream.writelines(f"{line:<72}{key}{n:>7}\n" for n, line in enumerate(lines, 1))


class _Entities:
    """The lines of the directory, and of the section of parameters."""

    def __init__(self) -> None:
        self.directory: list[str] = []
        self.parameters: list[str] = []

    def add(self, kind: int, fields: Sequence[object], status: str = _ALONE) -> int:
        """Add an entity, and return the pointer to it."""
        lines, entry = _pack([str(kind), *map(str, fields)], width=64), len(self.directory) + 1
        self.directory.append(_fields(kind, len(self.parameters) + 1, 0, 0, 0, 0, 0, 0, status))
        self.directory.append(_fields(kind, 0, 0, len(lines), 0, "", "", "FIT", entry // 2 + 1))
        self.parameters += [f"{line:<64}{entry:>8}" for line in lines]
        return entry


def _trimmed_face(entities: _Entities, patch: Nurbs, loops: list[list[Edge]]) -> None:
    """Entity 144. Each loop is a chain of curves in the patch's parameters, and one in space."""

    def chain(curves: list[Nurbs], status: str) -> int:
        solid = (replace(curve, points=cad.in_space(curve.points)) for curve in curves)
        links = [entities.add(_CURVE, _parameters(curve), status) for curve in solid]
        return entities.add(_COMPOSITE, [len(links), *links], status)

    surface, bounds = entities.add(_SURFACE, _parameters(patch), _PART), []
    for loop in loops:
        lines = chain([edge.line for edge in loop], _IN_PARAMETERS)
        curves = chain([edge.curve for edge in loop], _PART)
        # The loop was made in the parameters, and that form of it is preferred.
        bounds.append(entities.add(_ON_SURFACE, [0, surface, lines, curves, 1], _PART))
    entities.add(_TRIMMED, [surface, 1, len(bounds) - 1, *bounds])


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
    normals = [_normal(patch)] if len(shape) == 1 else []
    planar = [normal.any() for normal in normals]
    periodic = [False] * len(shape)
    integers = [*(n - 1 for n in shape), *patch.degrees, *planar, *closed, polynomial, *periodic]
    reals: list[ArrayLike] = [
        *patch.knots,
        (np.ones(shape) if patch.weights is None else patch.weights).ravel(order="F"),
        patch.points.reshape(-1, 3, order="F").ravel(),
        *(knots[[0, -1]] for knots in patch.knots),
        *normals,
    ]
    return [*(str(int(value)) for value in integers), *map(cad.real, np.concatenate(reals))]


def _normal(curve: Nurbs) -> FloatArray:
    """The unit normal of a plane that holds the curve, or zeros if none does."""
    if cad.is_level(curve):
        return np.array([0.0, 0, 1])
    offsets = curve.points - curve.points[0]
    normal: FloatArray = np.linalg.svd(np.vstack([offsets, np.zeros(3)]), full_matrices=False)[2][2]
    is_flat = largest(offsets @ normal) <= _FLAT * largest(offsets) + rounding_error(curve.points)
    return normal * np.sign(normal[np.abs(normal).argmax()]) + 0.0 if is_flat else np.zeros(3)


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
