"""STEP files: ISO 10303-21, in the AP214 schema."""

import re
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from fitkit_core.geometry.nurbs import Nurbs
from fitkit_core.linalg.arrays import extent
from fitkit_core.plugin import InputError, Output
from fitkit_core.writing import MILLIMETRES
from fitkit_core.writing.output import OtherOutput
from fitkit_plugins.formats.writers import cad
from fitkit_plugins.formats.writers.elements import CURVES, Solid
from fitkit_plugins.formats.writers.step_entities import Entities, listed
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
# CAD kernels take a cone of a smaller angle for a mistake.
_LEAST_ANGLE = 1e-10
# The tolerance, in millimetres, to which CAD kernels are used to working.
_UNCERTAINTY = 1e-7
# Breaks a long line after a comma, or anywhere if there is none; a line break means nothing.
_LINE = re.compile(r".{1,100}$|.{1,100},|.{1,200}")


class Step:
    """The exact curve or surface as a STEP part."""

    def write(self, output: Output, path: Path) -> None:
        """See `Writer`."""
        entities, name = Entities(), _string(cad.title(output))
        product = _product(entities, name)
        context = _context(entities, output.length_unit)
        curves, faces = _geometry(entities, output, name)
        if curves:
            item = entities.add(f"GEOMETRIC_CURVE_SET({name},{listed(curves)})")
            kind = "GEOMETRICALLY_BOUNDED_WIREFRAME_SHAPE_REPRESENTATION"
        else:
            shells = listed(entities.add(f"OPEN_SHELL('',({face}))") for face in faces)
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


def _geometry(entities: Entities, output: Output, name: str) -> tuple[list[str], list[str]]:
    """The curves, or else the faces."""
    if isinstance(output, OtherOutput):
        if (solid := Solid.of(output)).name in CURVES:
            return [_element_curve(entities, solid)], []
        return [], [_element_face(entities, solid)]
    patches = cad.cad_patches(output)
    if len(output.model.space.axes) == 1:
        return [entities.spline(patch, name) for patch in patches], []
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


def _product(entities: Entities, name: str) -> str:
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


def _context(entities: Entities, unit: str) -> str:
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


def _face(entities: Entities, patch: Nurbs) -> str:
    """The surface as a face, bounded anticlockwise by its four edges.

    Many programs import no bare surface. Where the patch is closed, one edge is used twice.
    """
    last_u, last_v = (0 if cad.is_closed(patch, axis) else -1 for axis in range(2))
    corners = {
        (u, v): entities.vertex(patch.points[u, v])
        for u in sorted({0, last_u})
        for v in sorted({0, last_v})
    }
    sides, edges = ((0, 0), (1, last_u), (0, last_v), (1, 0)), {}
    for axis, side in dict.fromkeys(sides):
        ends = [(0, side), (last_u, side)] if axis == 0 else [(side, 0), (side, last_v)]
        curve = entities.spline(_edge(patch, axis, side))
        edges[axis, side] = entities.edge(corners[ends[0]], corners[ends[1]], curve)
    loop = entities.loop(zip((edges[each] for each in sides), "TTFF", strict=True))
    return entities.face(entities.spline(patch), loop)


def _trimmed_face(entities: Entities, patch: Nurbs, loops: list[list[Edge]]) -> str:
    """The surface as a face within loops, whose edges are given in space and in its parameters.

    Where the patch is closed, the two sides of the seam share their vertices and edges.
    """
    add, edges = entities.add, [edge for loop in loops for edge in loop]
    surface = entities.spline(patch)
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
        edge: entities.vertex(edge.curve.points[0]) for edge in dict.fromkeys(starts.values())
    }

    def pcurve(line: Nurbs) -> str:
        definition = add(f"DEFINITIONAL_REPRESENTATION('',({entities.spline(line)}),{plane})")
        return add(f"PCURVE('',{surface},{definition})")

    uses = dict[Edge, tuple[str, str]]()
    for edge in (each for each in edges if each not in twins.values()):
        kind, lines = "SURFACE_CURVE", [edge.line]
        if twin := twins.get(edge):
            kind = "SEAM_CURVE"
            lines.append(replace(twin.line, points=twin.line.points[::-1]))
        curve, pcurves = entities.spline(edge.curve), listed(map(pcurve, lines))
        curve = add(f"{kind}('',{curve},{pcurves},.PCURVE_S1.)")
        shared = entities.edge(corners[starts[edge]], corners[starts[after[edge]]], curve)
        uses |= {edge: (shared, "T")} | ({twin: (shared, "F")} if twin else {})
    return entities.face(surface, *(entities.loop(uses[edge] for edge in loop) for loop in loops))


def _edge(patch: Nurbs, axis: int, side: int) -> Nurbs:
    """The curve that runs along one axis, at the first or last place on the other."""
    row = (slice(None), side) if axis == 0 else (side, slice(None))
    weights = None if patch.weights is None else patch.weights[row]
    return Nurbs((patch.knots[axis],), (patch.degrees[axis],), patch.points[row], weights)


def _element_curve(entities: Entities, solid: Solid) -> str:
    if solid.name == "circle":
        return _circle(entities, solid, solid.parameters["radius"], 0.0)
    ends = solid.corners()
    first, last = (
        f"({entities.points(end)},PARAMETER_VALUE({cad.real(value)}))"
        for end, value in zip(ends, (0, np.ptp(solid.extent["position"])), strict=True)
    )
    return entities.add(f"TRIMMED_CURVE('',{entities.line(ends)},{first},{last},.T.,.PARAMETER.)")


def _element_face(entities: Entities, solid: Solid) -> str:
    if solid.name == "plane":
        corners = solid.corners()
        vertices, lines = [*map(entities.vertex, corners)], (corners[[n - 1, n]] for n in range(4))
        loop = entities.loop(
            (entities.edge(vertices[n - 1], vertices[n], entities.line(ends)), "T")
            for n, ends in enumerate(lines)
        )
        surface = f"PLANE('',{_placement(entities, solid)})"
    elif solid.name == "sphere":
        radius = solid.parameters["radius"]
        surface = f"SPHERICAL_SURFACE('',{_placement(entities, solid)},{cad.real(radius)})"
        pole = entities.vertex(solid.centre - radius * solid.axes[2])
        loop = entities.add(f"VERTEX_LOOP('',{pole})")
    else:
        surface, loop = _turned(entities, solid)
    return entities.face(entities.add(surface), None, loop)


def _turned(entities: Entities, solid: Solid) -> tuple[str, str]:
    """The surface, and the loop of its two rims and its seam."""
    profile = solid.profile()
    points = solid.placed(profile.points)
    if solid.name == "revolution":
        seam = entities.spline(replace(profile, points=points))
        origin, direction = entities.points(solid.centre), entities.direction(solid.axes[2])
        axis = entities.add(f"AXIS1_PLACEMENT('',{origin},{direction})")
        surface = f"SURFACE_OF_REVOLUTION('',{seam},{axis})"
    else:
        seam, angle = entities.line(points), solid.parameters.get("angle", 0.0)
        size = f"{_placement(entities, solid)},{cad.real(solid.parameters['radius'])}"
        surface = f"CYLINDRICAL_SURFACE('',{size})"
        if angle > _LEAST_ANGLE:
            surface = f"CONICAL_SURFACE('',{size},{cad.real(angle)})"
    first, last = map(entities.vertex, points[[0, -1]])
    low, high = (_circle(entities, solid, *end) for end in profile.points[[0, -1]])
    side = entities.edge(first, last, seam)
    edges = entities.edge(first, first, low), side, entities.edge(last, last, high), side
    return surface, entities.loop(zip(edges, "TTFF", strict=True))


def _placement(entities: Entities, solid: Solid, height: float = 0.0) -> str:
    origin = entities.points(solid.centre + height * solid.axes[2])
    directions = ",".join(map(entities.direction, solid.axes[::-2]))
    return entities.add(f"AXIS2_PLACEMENT_3D('',{origin},{directions})")


def _circle(entities: Entities, solid: Solid, radius: float, height: float) -> str:
    return entities.add(f"CIRCLE('',{_placement(entities, solid, height)},{cad.real(radius)})")


def _string(text: str) -> str:
    """`text` in quotes. All but the plainest characters are escaped, so none can be syntax."""

    def escape(match: re.Match[str]) -> str:
        wide = max(match[0]) > "\uffff"
        digits = "".join(f"{ord(character):0{8 if wide else 4}X}" for character in match[0])
        return f"\\X{4 if wide else 2}\\{digits}\\X0\\"

    return "'" + re.sub(r"[^A-Za-z0-9 ._+-]+", escape, text) + "'"
