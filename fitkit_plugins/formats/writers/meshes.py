"""Triangle meshes of surfaces."""

from pathlib import Path

import numpy as np

from fitkit_core.geometry.sampling import even_parameters, is_graph, shape_points
from fitkit_core.geometry.trim import DECIMALS, to_unit, triangulated
from fitkit_core.inputs.mesh import distinct_rows
from fitkit_core.linalg.arrays import IntArray, extent
from fitkit_core.plugin import FloatArray, InputError, Output
from fitkit_plugins.formats.facets import FACET
from fitkit_plugins.formats.writers import cad

_FACET_TEXT = (
    "facet normal %.9g %.9g %.9g\nouter loop\n"
    + "vertex %.17g %.17g %.17g\n" * 3
    + "endloop\nendfacet"
)
# Binary STL is used while single precision moves no point by this share of the extent.
_SINGLE_PRECISION_LOSS = 1e-6


class Obj:
    """A surface as a Wavefront triangle mesh, or a curve as a polyline."""

    def write(self, output: Output, path: Path) -> None:
        """See `Writer`."""
        vertices, cells = _mesh(output)
        # A backslash at the end of a line would join the next line to the comment.
        comment = cad.ascii_text(cad.description(output)).replace("\\", "/")
        with path.open("w", encoding="ascii") as stream:
            stream.write(f"# {comment}\n# Unit: {output.length_unit}\n")
            np.savetxt(stream, vertices, "v %.17g %.17g %.17g")
            np.savetxt(stream, 1 + cells, "l %d %d" if cells.shape[1] == 2 else "f %d %d %d")


class Stl:
    """A surface as an STL triangle mesh."""

    def write(self, output: Output, path: Path) -> None:
        """See `Writer`."""
        if len(output.model.space.axes) != 2:
            raise InputError(
                f"Cannot write {output.name}: STL holds surfaces, and this is a curve. "
                "Save it as .dxf, .step or .obj."
            )
        vertices, cells = _mesh(output)
        corners = vertices[cells]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        sizes = np.linalg.norm(normals, axis=1, keepdims=True)
        normals /= np.where(sizes > 0, sizes, 1)
        name = f"fitkit unit={output.length_unit}"
        if _suits_single_precision(vertices):
            facets = np.zeros(len(corners), FACET)
            facets["normal"], facets["corners"] = normals, corners
            header = name.encode().ljust(80) + len(facets).to_bytes(4, "little")
            path.write_bytes(header + facets.tobytes())
        else:
            with path.open("w", encoding="ascii") as stream:
                rows = np.column_stack([normals, corners.reshape(-1, 9)])
                np.savetxt(
                    stream,
                    rows,
                    _FACET_TEXT,
                    header=f"solid {name}",
                    footer=f"endsolid {name}",
                    comments="",
                )


def _mesh(output: Output) -> tuple[FloatArray, IntArray]:
    """(n, 3) vertices, and the rows of a surface's triangles or of a curve's segments.

    Triangles turn anticlockwise about s_u x s_v. A seam shares its vertices.
    """
    cad.require_space(output)
    model, axes = output.model, output.model.space.axes
    if len(axes) == 2:
        t, cells = triangulated(model, output.samples)
    else:
        t = even_parameters(model, output.samples)
        cells = np.arange(len(t) - 1)[:, None] + np.arange(2)
    if model.closed and not is_graph(model):
        places = to_unit(model, t).reshape(len(t), -1).round(DECIMALS)
        places[:, 0] %= 1
        first, numbers = distinct_rows(places)
        t, cells = t[first], numbers[cells]
    return cad.in_space(shape_points(model, t)), cells


def _suits_single_precision(vertices: FloatArray) -> bool:
    with np.errstate(over="ignore"):
        loss = np.abs(vertices.astype(np.float32) - vertices).max()
    return bool(loss <= _SINGLE_PRECISION_LOSS * extent(vertices))
