"""Latitudes and longitudes, and metres east and north in a plane that touches the Earth.

The plane is that of the ellipsoidal orthographic projection (EPSG method 9840) on WGS 84.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fitkit_core.inputs.units import unit_named
from fitkit_core.linalg.arrays import FloatArray

_NAMES = {
    "longitude": {"lon", "long", "lng", "longitude", "decimallongitude", "lon_dd", "gps longitude"},
    "latitude": {"lat", "latitude", "decimallatitude", "lat_dd", "gps latitude"},
    "height": {"z", "ele", "elev", "elevation", "alt", "altitude", "height"},
}


def role_of(name: str) -> str | None:
    """Which of longitude, latitude and height a column is, by its `plain_name`."""
    return next((role for role, names in _NAMES.items() if name in names), None)


@dataclass(frozen=True)
class TangentPlane:
    """The plane that touches the WGS 84 ellipsoid at a place in degrees, as a map in metres."""

    longitude: float
    latitude: float

    def metres(self, longitude: FloatArray, latitude: FloatArray) -> FloatArray:
        """The (2, n) distances of places east and north of the origin."""
        return np.array(self._projection()(longitude, latitude))

    def degrees(self, east: FloatArray, north: FloatArray) -> FloatArray:
        """The (2, n) longitudes and latitudes, which are infinite beyond the horizon."""
        return np.array(self._projection()(east, north, inverse=True))

    def shrinkage(self, longitude: FloatArray, latitude: FloatArray) -> FloatArray:
        """The share that a length loses at each place: 1 - cos of its angle from the origin."""
        ours, theirs = np.radians(self.latitude), np.radians(latitude)
        turn = np.cos(np.radians(longitude - self.longitude))
        return np.asarray(1 - np.sin(ours) * np.sin(theirs) - np.cos(ours) * np.cos(theirs) * turn)

    def _projection(self) -> Any:
        from pyproj import Proj

        return Proj(proj="ortho", ellps="WGS84", lon_0=self.longitude, lat_0=self.latitude)


@dataclass(frozen=True)
class ReferenceSystem:
    """A coordinate reference system, such as "EPSG:32633". A geographic one is in angles."""

    name: str
    is_geographic: bool
    length_unit: str

    @classmethod
    def named(cls, name: str) -> "ReferenceSystem | None":
        """The system of any name that PROJ accepts, or else None."""
        from pyproj import CRS
        from pyproj.exceptions import CRSError

        try:
            system = CRS.from_user_input(name)
        except CRSError:
            return None
        unit = system.axis_info[0].unit_name if system.axis_info else ""
        return cls(name, system.is_geographic, unit_named(unit) or unit)

    def degrees(self, x: FloatArray, y: FloatArray) -> FloatArray:
        """The (2, n) longitudes and latitudes on WGS 84 of eastings and northings."""
        from pyproj import Transformer

        return np.array(
            Transformer.from_crs(self.name, "OGC:CRS84", always_xy=True).transform(x, y)
        )
