"""STEP files: ISO 10303-21, in the AP214 schema."""

import re
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from fitkit_core.geometry.nurbs import Nurbs
from fitkit_core.linalg.arrays import extent
from fitkit_core.plugin import FloatArray, InputError, Output
from fitkit_core.writing import MILLIMETRES
from fitkit_core.writing.output import OtherOutput
from fitkit_plugins.formats.writers import cad
from fitkit_plugins.formats.writers.elements import CURVES, Solid, StepElement
from fitkit_plugins.formats.writers.trimming import Edge, seam_twins, trimmed_faces

_PREFIXES = {
    "nm": ".NANO.",
    "um": ".MICRO.",
    "mm": ".MILLI.",
    "cm": ".CENTI.",
    "dm": ".DECI.",
    "m": "$",
    "dam": ".DECA.",
    "hm": ".HECTO.",
    "km": ".KILO.",
}
_NAMES = {"in": "INCH", "ft": "FOOT", "yd": "YARD", "mi": "MILE", "uin": "MICROINCH"}
# The tolerance, in millimetres, to which CAD kernels are used to working.
_UNCERTAINTY = 1e-7
# Breaks a long line after a comma, or anywhere if there is none; a line break means nothing.
_LINE = re.compile(r".{1,100}$|.{1,100},|.{1,200}")


class Step:
    """The exact curve or surface as a STEP part."""

    def write(self, output: Output, path: Path) -> None:
        """See `Writer`."""
        entities, name = _Entities(), _string(cad.title(output))
        product = _product(entities, name)
        context = _context(entities, output.length_unit)
        curves, faces = _geometry(entities, output, name)
        if curves:
            item = entities.add(f"GEOMETRIC_CURVE_SET({name},{_list(curves)})")
            kind = "GEOMETRICALLY_BOUNDED_WIREFRAME_SHAPE_REPRESENTATION"
        else:
            shells = _list(entities.add(f"OPEN_SHELL('',({face}))") for face in faces)
            item = entities.add(f"SHELL_BASED_SURFACE_MODEL({name},{shells})")
            kind = "MANIFOLD_SURFACE_SHAPE_REPRESENTATION"
        shape = entities.add(f"{kind}({name},({item}),{context})")
        entities.add(f"SHAPE_DEFINITION_REPRESENTATION({product},{shape})")
        now = datetime.now(UTC).isoformat(timespec="seconds")
        records = [
            "ISO-10303-21",
            "HEADER",
            f"FILE_DESCRIPTION(({_string(cad.description(output))}),'2;1')",
            f"FILE_NAME({name},'{now}',(''),(''),'fitkit','fitkit','')",
            "FILE_SCHEMA(('AUTOMOTIVE_DESIGN { 1 0 10303 214 1 1 1 1 }'))",
            "ENDSEC",
            "DATA",
            *entities.records,
            "ENDSEC",
            "END-ISO-10303-21",
        ]
        lines = (line for record in records for line in _LINE.findall(f"{record};"))
        path.write_text("\n".join(lines) + "\n", encoding="ascii")

    write_other = write


class _Entities:
    """The numbered records of the data section."""

    def __init__(self) -> None:
        self.records: list[str] = []

    def add(self, *parts: str) -> str:
        """Add an entity and return its reference. A complex one has its parts in ASCII order."""
        ordered = sorted(parts, key=lambda part: part.partition("(")[0])
        reference = f"#{len(self.records) + 1}"
        self.records.append(f"{reference}={parts[0] if len(parts) == 1 else _list(ordered, ' ')}")
        return reference

    def points(self, points: FloatArray) -> str:
        """Add a point, and return its reference; or an array of them, and return nested lists."""
        if points.ndim > 1:
            return _list(map(self.points, points))
        return self.add(f"CARTESIAN_POINT('',{_reals(points)})")


def _geometry(entities: _Entities, output: Output, name: str) -> tuple[list[str], list[str]]:
    """The curves, or else the faces."""
    if isinstance(output, OtherOutput):
        solid = Solid.of(output)
        element = StepElement(solid, entities, lambda each: _spline(entities, each, "''", "CURVE"))
        return ([element.curve()], []) if solid.name in CURVES else ([], [element.face()])
    patches = cad.cad_patches(output)
    if len(output.model.space.axes) == 1:
        return [_spline(entities, patch, name, "CURVE") for patch in patches], []
    _require_size(output, patches[0])
    if output.model.trim is None:
        return [], [_face(entities, patch) for patch in patches]
    return [], [_trimmed_face(entities, *each) for each in trimmed_faces(output)]


def _require_size(output: Output, patch: Nurbs) -> None:
    """A reader merges the corners of a face that is no larger than its tolerance."""
    size = extent(patch.points) * MILLIMETRES[output.length_unit]
    if size < 10 * _UNCERTAINTY:
        raise InputError(
            f"Cannot write {output.name}: the surface is {size:.1g} mm across, too small for a "
            "STEP face. Give the unit that its coordinates are in, or save it as .iges."
        )


def _product(entities: _Entities, name: str) -> str:
    """The records without which a reader finds no part in the file."""
    add = entities.add
    use = add("APPLICATION_CONTEXT('core data for automotive mechanical design processes')")
    add(f"APPLICATION_PROTOCOL_DEFINITION('international standard','automotive_design',2000,{use})")
    context = add(f"PRODUCT_CONTEXT('',{use},'mechanical')")
    product = add(f"PRODUCT({name},{name},'',({context}))")
    add(f"PRODUCT_RELATED_PRODUCT_CATEGORY('part',$,({product}))")
    formation = add(f"PRODUCT_DEFINITION_FORMATION('','',{product})")
    stage = add(f"PRODUCT_DEFINITION_CONTEXT('part definition',{use},'design')")
    definition = add(f"PRODUCT_DEFINITION('design','',{formation},{stage})")
    return add(f"PRODUCT_DEFINITION_SHAPE('','',{definition})")


def _context(entities: _Entities, unit: str) -> str:
    """The coordinate space, with its units."""
    add = entities.add
    length = add(
        "LENGTH_UNIT()", "NAMED_UNIT(*)", f"SI_UNIT({_PREFIXES.get(unit, '.MILLI.')},.METRE.)"
    )
    if unit not in _PREFIXES:
        size = add(
            f"LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE({cad.real(MILLIMETRES[unit])}),{length})"
        )
        powers = add("DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.)")
        conversion = f"CONVERSION_BASED_UNIT('{_NAMES.get(unit, unit.upper())}',{size})"
        length = add(conversion, "LENGTH_UNIT()", f"NAMED_UNIT({powers})")
    angle = add("NAMED_UNIT(*)", "PLANE_ANGLE_UNIT()", "SI_UNIT($,.RADIAN.)")
    solid = add("NAMED_UNIT(*)", "SI_UNIT($,.STERADIAN.)", "SOLID_ANGLE_UNIT()")
    measure = f"LENGTH_MEASURE({cad.real(_UNCERTAINTY / MILLIMETRES[unit])})"
    doubt = add(f"UNCERTAINTY_MEASURE_WITH_UNIT({measure},{length},'distance_accuracy_value','')")
    return add(
        "GEOMETRIC_REPRESENTATION_CONTEXT(3)",
        f"GLOBAL_UNCERTAINTY_ASSIGNED_CONTEXT(({doubt}))",
        f"GLOBAL_UNIT_ASSIGNED_CONTEXT(({length},{angle},{solid}))",
        "REPRESENTATION_CONTEXT('','3D')",
    )


def _spline(entities: _Entities, patch: Nurbs, name: str, kind: str) -> str:
    """A B-spline CURVE or SURFACE. Their attributes differ only in coming once for each axis."""
    closed = [".T." if cad.is_closed(patch, axis) else ".F." for axis in range(len(patch.knots))]
    distinct = [np.unique(knots, return_counts=True) for knots in patch.knots]
    points = entities.points(patch.points)
    form = ",".join([*map(str, patch.degrees), points, ".UNSPECIFIED.", *closed, ".U."])
    repeats = ",".join(_list(map(str, counts)) for _, counts in distinct)
    knots = f"{repeats},{','.join(_reals(values) for values, _ in distinct)},.UNSPECIFIED."
    if patch.weights is None:
        return entities.add(f"B_SPLINE_{kind}_WITH_KNOTS({name},{form},{knots})")
    return entities.add(
        f"BOUNDED_{kind}()",
        f"B_SPLINE_{kind}({form})",
        f"B_SPLINE_{kind}_WITH_KNOTS({knots})",
        f"{kind}()",
        "GEOMETRIC_REPRESENTATION_ITEM()",
        f"RATIONAL_B_SPLINE_{kind}({_reals(patch.weights)})",
        f"REPRESENTATION_ITEM({name})",
    )


def _face(entities: _Entities, patch: Nurbs) -> str:
    """The surface as a face, bounded anticlockwise by its four edges.

    Many programs import no bare surface. Where the patch is closed, one edge is used twice.
    """
    add = entities.add
    last_u, last_v = (0 if cad.is_closed(patch, axis) else -1 for axis in range(2))
    corners = {
        (u, v): add(f"VERTEX_POINT('',{entities.points(patch.points[u, v])})")
        for u in sorted({0, last_u})
        for v in sorted({0, last_v})
    }
    edges: dict[tuple[int, int], str] = {}
    uses = []
    for axis, side, sense in ((0, 0, "T"), (1, last_u, "T"), (0, last_v, "F"), (1, 0, "F")):
        if (axis, side) not in edges:
            ends = [(0, side), (last_u, side)] if axis == 0 else [(side, 0), (side, last_v)]
            curve = _spline(entities, _edge(patch, axis, side), "''", "CURVE")
            edges[axis, side] = add(
                f"EDGE_CURVE('',{corners[ends[0]]},{corners[ends[1]]},{curve},.T.)"
            )
        uses.append(add(f"ORIENTED_EDGE('',*,*,{edges[axis, side]},.{sense}.)"))
    loop = add(f"EDGE_LOOP('',{_list(uses)})")
    bound = add(f"FACE_OUTER_BOUND('',{loop},.T.)")
    surface = _spline(entities, patch, "''", "SURFACE")
    return add(f"ADVANCED_FACE('',({bound}),{surface},.T.)")


def _trimmed_face(entities: _Entities, patch: Nurbs, loops: list[list[Edge]]) -> str:
    """The surface as a face within loops, whose edges are given in space and in its parameters.

    Where the patch is closed, the two sides of the seam share their vertices and edges.
    """
    add, edges = entities.add, [edge for loop in loops for edge in loop]
    surface = _spline(entities, patch, "''", "SURFACE")
    plane = add(
        "GEOMETRIC_REPRESENTATION_CONTEXT(2)",
        "PARAMETRIC_REPRESENTATION_CONTEXT()",
        "REPRESENTATION_CONTEXT('','2D')",
    )
    twins = seam_twins(patch, edges)
    starts = {edge: edge for edge in edges}
    after = {a: b for loop in loops for a, b in zip(loop, loop[1:] + loop[:1], strict=True)}
    for edge, back in twins.items():
        starts[back], starts[after[back]] = starts[after[edge]], starts[edge]
    corners = {
        edge: add(f"VERTEX_POINT('',{entities.points(edge.curve.points[0])})")
        for edge in dict.fromkeys(starts.values())
    }

    def pcurve(line: Nurbs) -> str:
        curve = _spline(entities, line, "''", "CURVE")
        definition = add(f"DEFINITIONAL_REPRESENTATION('',({curve}),{plane})")
        return add(f"PCURVE('',{surface},{definition})")

    uses = {}
    for edge in edges:
        if edge in twins.values():
            continue
        kind, lines = "SURFACE_CURVE", [edge.line]
        if twin := twins.get(edge):
            kind, lines = (
                "SEAM_CURVE",
                [edge.line, replace(twin.line, points=twin.line.points[::-1])],
            )
        curve = _spline(entities, edge.curve, "''", "CURVE")
        curve = add(f"{kind}('',{curve},{_list(map(pcurve, lines))},.PCURVE_S1.)")
        start, end = (corners[starts[each]] for each in (edge, after[edge]))
        shared = add(f"EDGE_CURVE('',{start},{end},{curve},.T.)")
        uses[edge] = add(f"ORIENTED_EDGE('',*,*,{shared},.T.)")
        if twin:
            uses[twin] = add(f"ORIENTED_EDGE('',*,*,{shared},.F.)")
    rings = [add(f"EDGE_LOOP('',{_list(uses[edge] for edge in loop)})") for loop in loops]
    bounds = [
        add(f"FACE_{'' if n else 'OUTER_'}BOUND('',{ring},.T.)") for n, ring in enumerate(rings)
    ]
    return add(f"ADVANCED_FACE('',{_list(bounds)},{surface},.T.)")


def _edge(patch: Nurbs, axis: int, side: int) -> Nurbs:
    """The curve that runs along one axis, at the first or last place on the other."""
    row = (slice(None), side) if axis == 0 else (side, slice(None))
    weights = None if patch.weights is None else patch.weights[row]
    return Nurbs((patch.knots[axis],), (patch.degrees[axis],), patch.points[row], weights)


def _list(items: Iterable[str], separator: str = ",") -> str:
    return f"({separator.join(items)})"


def _reals(values: Any) -> str:
    return _list(map(_reals if np.ndim(values) > 1 else cad.real, values))


def _string(text: str) -> str:
    """`text` in quotes. All but the plainest characters are escaped, so none can be syntax."""

    def escape(match: re.Match[str]) -> str:
        wide = max(match[0]) > "\uffff"
        digits = "".join(f"{ord(character):0{8 if wide else 4}X}" for character in match[0])
        return f"\\X{4 if wide else 2}\\{digits}\\X0\\"

    return "'" + re.sub(r"[^A-Za-z0-9 ._+-]+", escape, text) + "'"
