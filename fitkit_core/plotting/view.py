"""Chooses where to look at a 3-D shape from, and lights a surface for that view."""

import numpy as np

from fitkit_core.linalg.arrays import FloatArray, extent

_ELEVATION = 28
# Views along an axis are left out, since they hide that axis.
_AZIMUTHS = tuple(quarter + turn for quarter in (-90, 0, 180, 90) for turn in (30, 60, 15, 75))
# Empirical: how much more of the shape another view must show to replace the default view.
_WORTH_TURNING = 1.1
_CELLS = 40


def best_view(points: FloatArray) -> tuple[float, float]:
    """The elevation and azimuth, in degrees, at which (n, 3) points hide each other least."""
    centred = points - points.mean(axis=0)
    scaled = centred * (_CELLS / (extent(centred) or 1.0))
    seen = [
        len(np.unique(np.floor(scaled @ _camera(_ELEVATION, azimuth)[:2].T) @ [1, 8 * _CELLS]))
        for azimuth in _AZIMUTHS
    ]
    best = int(np.argmax(seen))
    return _ELEVATION, _AZIMUTHS[best if seen[best] > _WORTH_TURNING * seen[0] else 0]


def brightness(corners: FloatArray, elevation: float, azimuth: float) -> FloatArray:
    """From 0 to 1 for (m, 3, 3) triangles, lit on both sides from the viewer's upper left."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    light = np.array([-0.45, 0.55, 0.7]) @ _camera(elevation, azimuth)
    sizes = np.linalg.norm(normals, axis=-1) * np.linalg.norm(light)
    lit: FloatArray = np.minimum(np.abs(normals @ light) / np.where(sizes > 0, sizes, 1), 1)
    return lit


def _camera(elevation: float, azimuth: float) -> FloatArray:
    """The directions right, up and towards the viewer, as rows."""
    tilt, turn = np.radians([elevation, azimuth])
    right = np.array([-np.sin(turn), np.cos(turn), 0])
    back = np.array([np.cos(tilt) * np.cos(turn), np.cos(tilt) * np.sin(turn), np.sin(tilt)])
    return np.array([right, np.cross(back, right), back])
