"""Latitudes and longitudes as metres east and north of the first point."""

from collections.abc import Sequence

import numpy as np

from fitkit_core.plugin import FloatArray, InputError, Table
from fitkit_core.toolkit.files import Column

# The WGS 84 ellipsoid.
_RADIUS = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)

# Lengths shrink by the cosine of the angle from the origin.
_NOTED_SHRINKAGE = 1e-3
_MAX_SHRINKAGE = 0.5


def projected(positions: FloatArray, others: Sequence[Column] = ()) -> Table:
    """The table x, y, z of (n, 3) longitudes, latitudes and heights, which may be NaN.

    x and y lie in the plane that touches the ellipsoid at the first point, and z is the
    height as it is given.
    """
    longitude, latitude, height = positions.T
    known = np.flatnonzero(np.isfinite(longitude + latitude))
    if not len(known) or np.any(np.abs(latitude[known]) > 90):
        raise InputError("The latitudes are missing or beyond 90 degrees. Check the file.")
    first = known[0]
    origin = {
        "latitude": float(latitude[first]),
        "longitude": float(longitude[first]),
        "projection": "WGS 84 tangent plane",
    }
    east, north, cosine = _tangent_plane(
        np.radians(longitude - longitude[first]), np.radians(latitude), first
    )
    shrinkage = 1 - float(np.nanmin(cosine))
    if shrinkage > _MAX_SHRINKAGE:
        raise InputError(
            "The points reach more than 60 degrees round the globe from the first, too far for "
            "one plane. Split the line, or project it yourself and save it as CSV."
        )
    notes = [
        f"Projected to metres east (x) and north (y) of latitude {origin['latitude']}, "
        f"longitude {origin['longitude']}."
    ]
    if shrinkage > _NOTED_SHRINKAGE:
        notes.append(f"The projection shortens the farthest lengths by {shrinkage:.1%}.")
    columns = (
        Column("x", east, "has no position"),
        Column("y", north, "has no position"),
        Column("z", height if np.isfinite(height).any() else None, "has no elevation"),
        *others,
    )
    return Table(columns, None, "point", tuple(notes), {"length_unit": "m", "origin": origin})


def _tangent_plane(
    longitude: FloatArray, latitude: FloatArray, first: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """East, north, and the cosine of the angle from a first point that lies on longitude 0."""
    sine, cosine = np.sin(latitude), np.cos(latitude)
    radius = _RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * sine**2)
    outward = radius * cosine * np.cos(longitude)
    polar = radius * (1 - _ECCENTRICITY_SQUARED) * sine
    north = cosine[first] * (polar - polar[first]) - sine[first] * (outward - outward[first])
    tilt = sine[first] * sine + cosine[first] * cosine * np.cos(longitude)
    return radius * cosine * np.sin(longitude), north, tilt
