"""Triangle meshes of surfaces."""

from pathlib import Path

import numpy as np

from fitkit_core.geometry.sampling import even_parameters, is_graph, shape_points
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
        vertices, numbers = _grid(output)
        # A backslash at the end of a line would join the next line to the comment.
        comment = cad.ascii_text(cad.description(output)).replace("\\", "/")
        with path.open("w", encoding="ascii") as stream:
            stream.write(f"# {comment}\n# Unit: {output.length_unit}\n")
            np.savetxt(stream, vertices, "v %.17g %.17g %.17g")
            if numbers.ndim == 1:
                np.savetxt(stream, 1 + np.column_stack([numbers[:-1], numbers[1:]]), "l %d %d")
            else:
                np.savetxt(stream, 1 + _triangles(numbers), "f %d %d %d")


class Stl:
    """A surface as an STL triangle mesh."""

    def write(self, output: Output, path: Path) -> None:
        """See `Writer`."""
        if len(output.model.space.axes) != 2:
            raise InputError(
                f"Cannot write {output.name}: STL holds surfaces, and this is a curve. "
                "Save it as .dxf, .step or .obj."
            )
        vertices, numbers = _grid(output)
        corners = vertices[_triangles(numbers)]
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


def _grid(output: Output) -> tuple[FloatArray, IntArray]:
    """(n, 3) vertices, and the number of the vertex at each sample. A seam shares its vertices."""
    cad.require_space(output)
    model = output.model
    points = cad.in_space(shape_points(model, even_parameters(model, output.samples)))
    seams = [int(axis.closed and not is_graph(model)) for axis in model.space.axes]
    points = points[tuple(slice(-1 if seam else None) for seam in seams)]
    numbers = np.arange(points.size // 3).reshape(points.shape[:-1])
    return points.reshape(-1, 3), np.pad(numbers, [(0, seam) for seam in seams], mode="wrap")


def _triangles(numbers: IntArray) -> IntArray:
    """Two for each cell of the grid, anticlockwise about s_u x s_v."""
    a, b, c, d = numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]
    return np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)


def _suits_single_precision(vertices: FloatArray) -> bool:
    with np.errstate(over="ignore"):
        loss = np.abs(vertices.astype(np.float32) - vertices).max()
    return bool(loss <= _SINGLE_PRECISION_LOSS * extent(vertices))
