"""What the CAD formats share: a model as NURBS in 3-D, in a form that CAD kernels accept."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fitkit_core.geometry.nurbs import Nurbs
from fitkit_core.geometry.sampling import is_graph, shape_dimension
from fitkit_core.geometry.segments import Segment
from fitkit_core.geometry.shape import has_spline_form, patches
from fitkit_core.labels import printable, source_name
from fitkit_core.linalg.arrays import extent, rounding_error
from fitkit_core.plugin import FloatArray, InputError, Model, Output

# OpenCASCADE takes no higher degree.
MAX_DEGREE = 25
# CAD kernels compare parameters with fixed tolerances, which suit domains within this factor of 1.
_PLAIN_SCALE = 1e5
_RESOLUTION = 1e-10
_NEARLY_WHOLE = 1.9 * np.pi


def cad_patches(output: Output) -> list[Nurbs]:
    """The shape as clamped NURBS with three coordinates."""
    require_space(output)
    found = patches(output.model, output.tolerance)
    if (degree := max(found[0].degrees)) > MAX_DEGREE:
        raise InputError(
            f"Cannot write {output.name}: the shape has degree {degree}, and CAD programs take "
            f"up to {MAX_DEGREE}. Fit with a lower degree."
        )
    is_loop = len(found) == 1 and not is_graph(output.model)
    seams = [n for n, axis in enumerate(output.model.space.axes) if is_loop and axis.closed]
    return [
        Nurbs(
            tuple(map(_plain_knots, patch.knots)),
            patch.degrees,
            _sealed(in_space(patch.points), seams),
            None if patch.weights is None else _plain_weights(patch.weights),
        )
        for patch in found
    ]


def require_space(output: Output) -> None:
    """Refuse a shape that does not fit in three dimensions."""
    if (dimension := shape_dimension(output.model)) > 3:
        raise InputError(
            f"Cannot write {output.name}: the shape has {dimension} coordinates, and the format "
            "holds 3. Save it as .json or .csv, or fit fewer columns."
        )


def in_space(points: FloatArray) -> FloatArray:
    """The points with zeros for the coordinates that they lack."""
    return np.concatenate([points, np.zeros((*points.shape[:-1], 3 - points.shape[-1]))], axis=-1)


def resolution(points: FloatArray) -> float:
    """The distance within which two places of this shape are the same."""
    return _RESOLUTION * extent(points) + rounding_error(points) or _RESOLUTION


def is_closed(patch: Nurbs, axis: int) -> bool:
    """Whether the patch ends where it begins along an axis."""
    gap = patch.points.take(0, axis) - patch.points.take(-1, axis)
    return bool(np.abs(gap).max() <= resolution(patch.points))


def is_level(patch: Nurbs) -> bool:
    """Whether the patch lies in a plane of constant z."""
    return bool(np.ptp(patch.points[..., 2]) <= rounding_error(patch.points[..., 2]))


def drawn_segments(found: list[Segment]) -> list[Segment]:
    """With any nearly whole circle in two halves, for formats that give an arc by its ends."""
    drawn = []
    for each in found:
        if each.centre is None or abs(each.angle) < _NEARLY_WHOLE:
            drawn.append(each)
            continue
        inward = each.centre - (each.start + each.end) / 2
        middle = each.centre + each.radius * inward / np.linalg.norm(inward)
        half = replace(each, length=each.length / 2, angle=each.angle / 2)
        drawn += [replace(half, end=middle), replace(half, start=middle)]
    return drawn


def title(output: Output) -> str:
    """A short name for the shape."""
    return printable(Path(output.name).stem)[:60]


def description(output: Output) -> str:
    """One line on where the shape came from, and how exact it is."""
    source = source_name(output.model)[:100]
    text = f"Fitted by fitkit to {source}" if source else "Fitted by fitkit"
    if output.tolerance and isinstance(output.model, Model) and not has_spline_form(output.model):
        text += f"; a spline within {output.tolerance:g} of the model"
    return text


def ascii_text(text: str) -> str:
    """`text` with a question mark for each character that ASCII lacks."""
    return text.encode("ascii", "replace").decode()


def real(value: float) -> str:
    """A number with all its digits, and the point and capital E that STEP and IGES demand."""
    digits, _, exponent = repr(float(value)).partition("e")
    return digits + ("" if "." in digits else ".") + (f"E{exponent}" if exponent else "")


def _sealed(points: FloatArray, seams: list[int]) -> FloatArray:
    """Make the ends of a closed shape exactly equal, since that is how CAD tests for closure."""
    for axis in seams:
        lines = np.moveaxis(points, axis, 0)
        if np.abs(lines[-1] - lines[0]).max() <= resolution(points):
            lines[-1] = lines[0]
    return points


def _plain_weights(weights: FloatArray) -> FloatArray:
    """The weights as they are, unless one could pass for 0; a common factor changes no point."""
    if weights.min() < 1 / _PLAIN_SCALE:
        weights = np.ldexp(weights, -np.frexp(weights.min())[1])
    return weights


def _plain_knots(knots: FloatArray) -> FloatArray:
    """The knots as they are, unless far from 0 or extreme in scale, as epoch times are.

    Then they are moved to start at 0, and scaled by a power of two, which changes no point.
    """
    length = knots[-1] - knots[0]
    if abs(knots[0]) > _PLAIN_SCALE * min(length, 1):
        knots = knots - knots[0]
    if not _PLAIN_SCALE**-0.5 <= length <= _PLAIN_SCALE:
        knots = np.ldexp(knots, -np.frexp(length)[1])
    return knots
