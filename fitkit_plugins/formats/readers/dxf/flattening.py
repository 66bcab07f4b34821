"""Each kind of curve in a drawing as the vertices of a polyline that keeps within a `sag` of it.

ezdxf places the entities, but the curves are evaluated here. Its own paths take arcs for cubics,
which are off by up to 3e-4 of the radius, and it flattens a periodic spline beyond its domain.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fitkit_core.linalg.arrays import FloatArray, extent
from fitkit_core.splines.oscillation import from_segments

# A curve is flattened to no less than this share of its size, which bounds the number of vertices.
FINEST = 1e-9
# Empirical: the chords that a span has at least, and the shares of each at which its sag is taken.
# A cubic's largest sag is at most a sixth more than the largest of those.
_FEWEST, _PROBES, _SAFETY = 4, np.array([0.25, 0.5, 0.75]), 0.8


def flattened(entity: Any, sag: float) -> FloatArray:
    """The (n, 3) vertices in world coordinates. A closed curve ends on its first one."""
    return CURVES[entity.dxftype()](entity, sag)


def is_curved(entity: Any) -> bool:
    """Whether flattening changes its shape."""
    return bool(getattr(entity, "has_arc", entity.dxftype() != "LINE"))


def _line(line: Any, _: float) -> FloatArray:
    return np.array([line.dxf.start.xyz, line.dxf.end.xyz])


def _circular(arc: Any, sag: float) -> FloatArray:
    from ezdxf.math import arc_angle_span_deg

    start, sweep, radius = 0.0, 2 * np.pi, abs(arc.dxf.radius)
    if arc.dxftype() == "ARC":
        ends = arc.dxf.start_angle, arc.dxf.end_angle
        start, sweep = np.radians([ends[0], arc_angle_span_deg(*ends)])
    x, y, z = arc.dxf.center.xyz
    places = radius * np.exp(1j * (start + sweep * _shares(sweep, radius * sweep, sag)))
    return _in_world(arc, complex(x, y) + places, z)


def _polyline(polyline: Any, sag: float) -> FloatArray:
    if polyline.dxftype() == "LWPOLYLINE":
        rows, z = np.array(polyline.get_points("xyb"), float), polyline.dxf.elevation
    else:
        # The frame of a smoothed polyline, and the faces of a mesh, are stored as vertices too.
        own = [
            each.dxf
            for each in polyline.vertices
            if not each.dxf.flags & each.SPLINE_FRAME_CONTROL_POINT and not each.is_face_record
        ]
        if not polyline.is_2d_polyline:
            return np.array([each.location.xyz for each in own + own[: polyline.is_closed]])
        rows = np.array([(*each.location.vec2, each.bulge) for each in own])
        z = polyline.dxf.elevation.z or own[0].location.z
    corners = rows[:, 0] + 1j * rows[:, 1]
    corners = np.append(corners, corners[: polyline.is_closed])
    # A bulge is the tangent of a quarter of the arc's angle.
    bulging = np.flatnonzero(rows[: len(corners) - 1, 2])
    parts, places = [np.zeros(0, complex)], [np.zeros(0, np.intp)]
    for row, half in zip(bulging, 2 * np.arctan(rows[bulging, 2]), strict=True):
        chord = corners[row + 1] - corners[row]
        s = _shares(2 * half, abs(chord) / np.sinc(half / np.pi), sag)[1:-1]
        parts.append(
            corners[row] + chord * np.sin(s * half) / np.sin(half) * np.exp(1j * (s - 1) * half)
        )
        places.append(np.full(len(s), row + 1))
    return _in_world(polyline, np.insert(corners, np.concatenate(places), np.concatenate(parts)), z)


def _ellipse(ellipse: Any, sag: float) -> FloatArray:
    tool = ellipse.construction_tool()
    centre, axes = np.array(tool.center.xyz), np.array([tool.major_axis.xyz, tool.minor_axis.xyz])
    breaks = tool.start_param + np.linspace(0, tool.param_span, 5)
    return _adaptive(lambda t: centre + np.c_[np.cos(t), np.sin(t)] @ axes, breaks, sag)


def _spline(spline: Any, sag: float) -> FloatArray:
    from scipy.interpolate import BSpline, make_interp_spline

    if spline.closed and not spline.control_point_count():
        through = np.array(spline.fit_points)
        through = np.vstack([through, through[: int(np.any(through[0] != through[-1]))]])
        breaks = np.append(0, np.linalg.norm(np.diff(through, axis=0), axis=1).cumsum())
        return _adaptive(make_interp_spline(breaks, through, bc_type="periodic"), breaks, sag)
    tool = spline.construction_tool()
    points, knots = np.array([each.xyz for each in tool.control_points]), np.array(tool.knots())
    weights = np.array(tool.weights() or np.ones(len(points)))[:, None]
    homogeneous = BSpline(knots, np.hstack([points * weights, weights]), tool.degree)
    breaks = np.unique(knots[tool.degree : len(points) + 1])
    return _adaptive(partial(_projected, homogeneous), breaks, sag)


def _projected(homogeneous: Callable[[FloatArray], FloatArray], t: FloatArray) -> FloatArray:
    values = homogeneous(t)
    return values[:, :3] / values[:, 3:]


def _shares(angle: float, length: float, sag: float) -> FloatArray:
    """Equal steps from 0 to 1 along an arc. A chord sags by an eighth of its length times angle."""
    count = np.sqrt(abs(angle) * length / (8 * max(sag, FINEST * length / 8, 1e-300)))
    return np.linspace(0, 1, max(int(np.ceil(count)), _FEWEST) + 1)


def _adaptive(
    curve: Callable[[FloatArray], FloatArray], breaks: FloatArray, sag: float
) -> FloatArray:
    """The curve at these breaks, and between them wherever a chord would sag too far."""
    t = np.unique(np.linspace(breaks[:-1], breaks[1:], _FEWEST + 1))
    sag = _SAFETY * max(sag, FINEST * extent(curve(t)))
    low, high, found = t[:-1], t[1:], [t]
    while len(low):
        ends = curve(low), curve(high)
        sags = [from_segments(curve(low + share * (high - low)), *ends) for share in _PROBES]
        middle = (low + high) / 2
        is_rough = (np.max(sags, axis=0) > sag) & (low < middle) & (middle < high)
        found.append(middle := middle[is_rough])
        low, high = np.append(low[is_rough], middle), np.append(middle, high[is_rough])
    return curve(np.sort(np.concatenate(found)))


def _in_world(entity: Any, places: Any, z: float) -> FloatArray:
    """Complex places in the entity's own plane, in world coordinates."""
    own, frame = np.column_stack([places.real, places.imag, np.full(len(places), z)]), entity.ocs()
    return own @ np.array([frame.ux.xyz, frame.uy.xyz, frame.uz.xyz]) if frame.transform else own


CURVES: dict[str, Callable[[Any, float], FloatArray]] = {
    "LINE": _line,
    "ARC": _circular,
    "CIRCLE": _circular,
    "LWPOLYLINE": _polyline,
    "POLYLINE": _polyline,
    "ELLIPSE": _ellipse,
    "SPLINE": _spline,
}
