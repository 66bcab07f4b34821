"""A plane curve as an SVG path."""

from collections.abc import Sequence
from html import escape
from math import comb
from pathlib import Path

import numpy as np

from fitkit_core.geometry.blossom import bezier
from fitkit_core.geometry.nurbs import Nurbs, homogeneous
from fitkit_core.geometry.sampling import even_parameters, is_graph, shape_points
from fitkit_core.geometry.segments import Segment
from fitkit_core.geometry.shape import has_spline_form, patches
from fitkit_core.labels import printable
from fitkit_core.linalg.arrays import extent, rounding_error
from fitkit_core.model import Model
from fitkit_core.plugin import FloatArray, InputError, Output, Spline
from fitkit_core.writing import MILLIMETRES
from fitkit_core.writing.output import OtherOutput
from fitkit_plugins.formats.writers import cad

DEFAULT_TOLERANCE = 1e-6
"""As a share of the curve's extent."""

_PIXELS = 800
_GRAPH_HEIGHT = 0.625  # As a share of the width.
_MARGIN = 0.02
# Renderers lose lines in a drawing that is much larger than this, or smaller than its inverse.
_PLAIN_SIZE = 1e3
# A graph keeps its coordinates if its height is within this many doublings of filling the page.
_PLAIN_OCTAVES = 2
# Viewers draw in single precision, so a curve this many extents from 0 is moved there.
_FAR = 100
_MAX_PIECES = 200_000


class Svg:
    """A plane curve or graph as an SVG path: exact for arcs, and polynomials up to degree 3."""

    def write(self, output: Output, path: Path) -> None:
        """See `Writer`."""
        self.write_all([output], path)

    def write_other(self, output: OtherOutput, path: Path) -> None:
        """See `OtherOutput`. A revolution is its profile."""
        if (profile := getattr(output.fit, "profile", None)) is None:
            raise output.refusal()
        self.write(Output(profile.model, profile, output.name, output.known_unit), path)

    def write_all(self, outputs: Sequence[Output], path: Path) -> None:
        """See `DrawingWriter`. Each layer is one path."""
        output, outline = outputs[0], np.vstack([_outline(each) for each in outputs])
        model = output.model
        low, size = outline.min(axis=0), np.ptp(outline, axis=0)
        unit = _true_unit(output)
        # The axes of a graph have their own units, so it is stretched to fill the page.
        stretched = is_graph(model) and not unit and size[1] > 1e3 * rounding_error(outline[:, 1])
        reach = size if stretched else np.full(2, size.max() or 1.0)
        origin = np.where(np.abs(low) > _FAR * reach, low, 0.0)
        factors = _stretch(size) if stretched else np.ones(2)
        tolerance = output.tolerance or DEFAULT_TOLERANCE * reach.min()
        layers, exact = dict[str, list[str]](), True
        for each in outputs:
            steps, is_exact = _steps(each.model, origin, factors, tolerance)
            layers.setdefault(printable(str(each.model.metadata.get("layer", ""))), []).extend(
                steps
            )
            exact &= is_exact
        notes = [cad.description(output)]
        if not unit and output.known_unit:
            notes.append(f"coordinates in {output.known_unit}")
        if np.any(factors != 1):
            notes.append(f"divide the coordinates by {_pair(factors)}")
        notes.append("exact" if exact else f"within {tolerance:g}")
        if origin.any():
            notes.append(f"add {_pair(origin)} to the coordinates")
        corner = (low - origin - _MARGIN * reach) * factors
        page = (size + 2 * _MARGIN * reach) * factors
        lines = _document(output, "; ".join(notes), layers, corner, page)
        path.write_text("\n".join(lines), encoding="utf-8")


def _steps(
    model: Model, origin: FloatArray, factors: FloatArray, tolerance: float
) -> tuple[list[str], bool]:
    """The commands that draw a model, and whether they do so exactly."""
    found = patches(model, tolerance)
    closing = ["Z"] * (len(found) == 1 and model.closed and not is_graph(model))
    if model.metadata.get("segments") and not is_graph(model):
        parts = cad.drawn_segments(model.segments())
        start = f"M {_pair(parts[0].start[:2] - origin)}"
        return [start, *(_segment(each, origin) for each in parts), *closing], True
    steps = [_path(_pieces(patch, origin, tolerance) * factors) for patch in found]
    return steps + closing, has_spline_form(model) and _is_native(found[0])


def _segment(segment: Segment, origin: FloatArray) -> str:
    end, radius = _pair(segment.end[:2] - origin), segment.radius
    angle = segment.angle * (1 if segment.normal is None else segment.normal[2])
    flags = f"{int(abs(angle) > np.pi)} {int(angle > 0)}"
    return f"L {end}" if segment.kind == "line" else f"A {radius!r},{radius!r} 0 {flags} {end}"


def _true_unit(output: Output) -> str | None:
    """The unit in which to draw at true size. A map is not, unless the caller names a unit."""
    is_map = "origin" in output.model.metadata or "crs" in output.model.metadata
    return output.unit if is_map else output.known_unit


def _stretch(size: FloatArray) -> FloatArray:
    """Scale factors for a graph's axes: powers of two, which are exact, and 1 if possible.

    The path itself must be stretched, since in SVG 1.1 a transform distorts the pen too.
    """
    across = 1.0 if 1 / _PLAIN_SIZE < size[0] < _PLAIN_SIZE else 2 ** -np.rint(np.log2(size[0]))
    excess = np.log2(size[1] / (across * size[0] * _GRAPH_HEIGHT))
    return np.array([across, 1.0 if abs(excess) <= _PLAIN_OCTAVES else 2 ** -np.rint(excess)])


def _document(
    output: Output,
    description: str,
    layers: dict[str, list[str]],
    corner: FloatArray,
    page: FloatArray,
) -> list[str]:
    """The lines of the file. The page has this lower left corner and size, in the path's units."""
    if unit := _true_unit(output):
        width, height = (f"{side * MILLIMETRES[unit]!r}mm" for side in page.tolist())
    else:
        width, height = (f"{_PIXELS * side:.6g}" for side in page / page.max())
    box = f"{_pair(np.array([corner[0], -corner[1] - page[1]]))} {_pair(page)}"
    return [
        '<?xml version="1.0" encoding="UTF-8"?>',
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}"',
        f' viewBox="{box}">',
        f"<title>{escape(cad.title(output))}</title>",
        f"<desc>{escape(description)}</desc>",
        *(
            '<path transform="scale(1,-1)" fill="none" stroke="black" stroke-linejoin="round"\n'
            + f' data-layer="{escape(layer)}"' * bool(layer)
            + f' stroke-width="{1.5 * page.max() / _PIXELS:.3g}"\n d="'
            + "\n".join(steps)
            + '"/>'
            for layer, steps in layers.items()
        ),
        "</svg>\n",
    ]


def _outline(output: Output) -> FloatArray:
    """(n, 2) samples of the curve. Raises InputError if it does not lie in the x, y plane."""
    model = output.model
    if len(model.space.axes) == 1:
        t = np.concatenate([even_parameters(model), model.space.axes[0].breaks])
        points = shape_points(model, t)
        slack = cad.resolution(points)
        if points.shape[1] == 2 or extent(points[:, 2:]) <= slack:
            return points[:, :2]
    raise InputError(
        f"Cannot write {output.name}: SVG holds a curve in the x, y plane, and this is not one. "
        "Save it as .step, or for a picture use .png, .pdf or --plot."
    )


def _is_native(patch: Nurbs) -> bool:
    return patch.degrees[0] <= 3 and (patch.weights is None or np.ptp(patch.weights) == 0)


def _pieces(patch: Nurbs, origin: FloatArray, tolerance: float) -> FloatArray:
    """The (k, 2 to 4, 2) control points of Bezier pieces that follow the patch."""
    flat = Nurbs(patch.knots, patch.degrees, patch.points[:, :2] - origin, patch.weights)
    if _is_native(patch):
        return bezier(Spline(flat.knots[0], flat.degrees[0], flat.points))[1]
    weights = np.ones(len(flat.points)) if flat.weights is None else flat.weights
    weighted = homogeneous(Nurbs(flat.knots, flat.degrees, flat.points, weights))
    pieces = bezier(Spline(flat.knots[0], flat.degrees[0], weighted))[1]
    while len(pieces) <= _MAX_PIECES:
        cubics = _hermite(pieces)
        rough = _deviation(pieces, cubics) > tolerance
        if not rough.any():
            return cubics
        first = (np.cumsum(1 + rough) - 2)[rough]
        halves = _halve(pieces[rough])
        pieces = np.repeat(pieces, 1 + rough, axis=0)
        pieces[first], pieces[first + 1] = halves
    raise InputError(
        f"export_error={tolerance:g} needs over {_MAX_PIECES:,} pieces. Give a larger one."
    )


def _hermite(pieces: FloatArray) -> FloatArray:
    """The cubic Hermite interpolant of each homogeneous Bezier piece, in Bezier form."""
    weights, degree = pieces[..., 2:], pieces.shape[1] - 1
    points = pieces[..., :2] / weights
    ends, beside = [0, -1], [1, -2]
    handles = (
        degree / 3 * weights[:, beside] / weights[:, ends] * (points[:, beside] - points[:, ends])
    )
    return np.concatenate([points[:, :1], points[:, ends] + handles, points[:, -1:]], axis=1)


def _deviation(pieces: FloatArray, cubics: FloatArray) -> FloatArray:
    """A bound on |N / W - C| over each piece.

    N / W - C is the rational Bezier curve (N - C W) / W, which its control points enclose.
    """
    degree = pieces.shape[1] - 1
    scaled = pieces * np.array([comb(degree, k) for k in range(degree + 1)])[:, None]
    errors, weights = np.zeros((len(pieces), degree + 4, 2)), np.zeros((len(pieces), degree + 4))
    for k in range(4):
        rows = slice(k, k + degree + 1)
        errors[:, rows] += comb(3, k) * (scaled[..., :2] - cubics[:, [k]] * scaled[..., 2:])
        weights[:, rows] += comb(3, k) * scaled[..., 2]
    bound: FloatArray = (np.linalg.norm(errors, axis=-1) / weights).max(axis=1)
    return bound


def _halve(pieces: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Both halves of each Bezier piece, by de Casteljau's algorithm."""
    left, right = np.empty_like(pieces), np.empty_like(pieces)
    for level in range(left.shape[1]):
        left[:, level], right[:, -1 - level] = pieces[:, 0], pieces[:, -1]
        pieces = (pieces[:, :-1] + pieces[:, 1:]) / 2
    return left, right


def _path(pieces: FloatArray) -> str:
    command = "LQC"[pieces.shape[1] - 2]
    steps = (f"{command} {' '.join(map(_pair, piece[1:]))}" for piece in pieces)
    return "\n".join([f"M {_pair(pieces[0, 0])}", *steps])


def _pair(point: FloatArray) -> str:
    return ",".join(map(repr, point.tolist()))
