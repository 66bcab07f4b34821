"""Latitudes and longitudes as metres east and north of the first point."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.inputs.units import MILLIMETRES, stated_length
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.reading.geodesy import TangentPlane, role_of
from fitkit_core.reading.table import Column, Table, plain_name

# Lengths shrink by the cosine of the angle from the origin.
_NOTED_SHRINKAGE = 1e-3
_MAX_SHRINKAGE = 0.5


def table_of_positions(positions: FloatArray, others: Sequence[Column] = ()) -> Table:
    """Project places on the Earth to a table in local metres.

    Parameters
    ----------
    positions : ndarray of shape (n, 3)
        The longitudes and latitudes in degrees, and the heights. Any may be NaN.
    others : sequence of Column, optional
        More columns to keep, such as the time.

    Returns
    -------
    Table
        The columns x, y and z, followed by the others. x and y lie in the plane that touches the
        ellipsoid at the first point, and z is the height as it was given.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.toolkit.files import table_of_positions
    >>> table = table_of_positions(np.array([[10, 50, 300], [10, 50.001, 302]]))
    >>> print(table.columns[1].name, table.columns[1].values[1].round())
    y 111.0
    """
    longitude, latitude, height = positions.T
    columns = (
        Column("longitude", longitude, "has no position"),
        Column("latitude", latitude, "has no position"),
        Column("z", height if np.isfinite(height).any() else None, "has no elevation"),
        *others,
    )
    return projected(Table(columns, row_word="point"))


def projected(table: Table) -> Table:
    """The table with its longitudes, latitudes and heights as x, y and z in metres."""
    roles = [role_of(plain_name(column.name)) for column in table.columns]
    pair = [roles.index(role) for role in ("longitude", "latitude") if roles.count(role) == 1]
    degrees = [table.columns[index] for index in pair]
    if len(pair) != 2 or any(each.values is None or each.is_time for each in degrees):
        raise InputError(
            "project=True needs one column named longitude or lon and one named latitude or "
            "lat, in decimal degrees. Name them so in a header, or leave it out."
        )
    longitude, latitude = (np.asarray(column.values) for column in degrees)
    plane = _plane_at_first(longitude, latitude)
    notes = [
        f"Projected to metres east (x) and north (y) of latitude {plane.latitude}, "
        f"longitude {plane.longitude}.",
        *_shrinkage_notes(plane, longitude, latitude),
    ]
    # Other columns give up the names x, y and z.
    columns = [
        replace(each, name=f"{each.name}_") if plain_name(each.name) in ("x", "y", "z") else each
        for each in table.columns
    ]
    for index, name, values in zip(pair, "xy", plane.metres(longitude, latitude), strict=True):
        own = table.columns[index]
        fault = own.fault or "has no position"
        columns[index] = replace(own, name=name, values=values, fault=fault, counts_rows=False)
    if "height" in roles:
        height = table.columns[index := roles.index("height")]
        if height.values is not None and (unit := stated_length(height.name) or "m") != "m":
            height = replace(height, values=height.values * MILLIMETRES[unit] / 1e3)
            notes.append(f"Converted the heights (z) from {unit} to metres.")
        columns[index] = replace(height, name="z")
    origin = {
        "latitude": plane.latitude,
        "longitude": plane.longitude,
        "projection": "WGS 84 tangent plane",
    }
    metadata = {**table.metadata, "length_unit": "m", "origin": origin}
    return replace(table, columns=tuple(columns), metadata=metadata).noting(*notes)


def _plane_at_first(longitude: FloatArray, latitude: FloatArray) -> TangentPlane:
    known = np.flatnonzero(np.isfinite(longitude) & np.isfinite(latitude))
    if not len(known) or np.any(np.abs(latitude[known]) > 90):
        raise InputError("The latitudes are missing or beyond 90 degrees. Check the file.")
    if np.any(np.abs(longitude[known]) > 360):
        raise InputError("The longitudes are beyond 360 degrees. Check the file.")
    return TangentPlane(float(longitude[known[0]]), float(latitude[known[0]]))


def _shrinkage_notes(plane: TangentPlane, longitude: FloatArray, latitude: FloatArray) -> list[str]:
    with np.errstate(invalid="ignore"):
        shrinkage = float(np.nanmax(plane.shrinkage(longitude, latitude)))
    if shrinkage > _MAX_SHRINKAGE:
        raise InputError(
            "The points reach more than 60 degrees round the globe from the first, too far for "
            "one plane. Split the line, or project it yourself and save it as CSV."
        )
    if shrinkage > _NOTED_SHRINKAGE:
        return [f"The projection shortens the farthest lengths by {shrinkage:.1%}."]
    return []
