"""DXF drawings."""

from pathlib import Path

from fitkit_core.plugin import InputError, Output
from fitkit_plugins.formats.dxf_units import UNIT_CODES
from fitkit_plugins.formats.writers import cad

# Readers round the knots to the file's knot tolerance, which by default is 1e-10.
_KNOT_TOLERANCE = 1e-18


class Dxf:
    """The exact curve as a DXF SPLINE."""

    def write(self, output: Output, path: Path) -> None:
        """See `Writer`."""
        from ezdxf import zoom
        from ezdxf.filemanagement import new

        if len(output.model.space.axes) != 1:
            raise InputError(
                f"Cannot write {output.name}: DXF has no open form for a NURBS surface. "
                "Save it as .step or .iges, or as a mesh in .obj or .stl."
            )
        patches = cad.cad_patches(output)
        drawing, unit = new("R2010"), output.length_unit
        drawing.header["$INSUNITS"] = UNIT_CODES[unit]
        drawing.header["$MEASUREMENT"] = int(unit.endswith("m"))  # Metric or imperial.
        drawing.header.custom_vars.append("Description", _as_text(cad.description(output)))
        for patch in patches:
            spline = drawing.modelspace().add_spline(degree=patch.degrees[0])
            spline.control_points = patch.points.tolist()
            spline.knots = patch.knots[0].tolist()
            spline.dxf.knot_tolerance = _KNOT_TOLERANCE
            # A closed curve is left unflagged, since some readers then wrap its control points.
            if patch.weights is not None:
                spline.weights = patch.weights.tolist()
                spline.dxf.flags |= spline.RATIONAL
            if cad.is_level(patch):
                spline.dxf.flags |= spline.PLANAR
                spline.dxf.extrusion = (0, 0, 1)
        low = [min(patch.points[:, k].min() for patch in patches) for k in range(2)]
        high = [max(patch.points[:, k].max() for patch in patches) for k in range(2)]
        zoom.window(drawing.modelspace(), low, high)
        drawing.saveas(path)


def _as_text(text: str) -> str:
    """`text` without the characters that begin DXF's escapes and fields."""
    return text.translate(str.maketrans("\\^%", "___"))
