"""A curve as a line of longitudes and latitudes: GPX and GeoJSON."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from html import escape
from pathlib import Path

import numpy as np

from fitkit_core.inputs.units import stated_length
from fitkit_core.labels import epoch, parameter_names, value_names
from fitkit_core.model import Model
from fitkit_core.plugin import FloatArray, InputError, Output
from fitkit_core.reading import plain_name
from fitkit_core.reading.geodesy import ReferenceSystem, TangentPlane, role_of
from fitkit_core.writing import MILLIMETRES, sample_table
from fitkit_plugins.formats.writers import cad

# A tenth of a millimetre on the ground.
_DEGREE_DIGITS, _METRE_DIGITS = 9, 4


@dataclass(frozen=True)
class _Line:
    """(n, 2) longitudes and latitudes, or (n, 3) with heights in metres, and a time for each."""

    positions: FloatArray
    times: list[str] | None


class Gpx:
    """Samples of a curve as a GPX 1.1 track, in degrees."""

    def write(self, output: Output, path: Path) -> None:
        """See `Writer`."""
        line = _line(output)
        with path.open("w", encoding="utf-8") as stream:
            stream.write(
                '<?xml version="1.0" encoding="UTF-8"?>\n'
                '<gpx xmlns="http://www.topografix.com/GPX/1/1" version="1.1" creator="fitkit">\n'
                f"<trk><name>{escape(cad.title(output))}</name>"
                f"<desc>{escape(cad.description(output))}</desc><trkseg>\n"
            )
            for number, (longitude, latitude, *height) in enumerate(line.positions.tolist()):
                inside = "".join(f"<ele>{each:.{_METRE_DIGITS}f}</ele>" for each in height)
                inside += f"<time>{line.times[number]}</time>" if line.times else ""
                place = f'lat="{latitude:.{_DEGREE_DIGITS}f}" lon="{longitude:.{_DEGREE_DIGITS}f}"'
                stream.write(f"<trkpt {place}>{inside}</trkpt>\n")
            stream.write("</trkseg></trk>\n</gpx>\n")


class GeoJson:
    """Samples of a curve as a GeoJSON line string, in degrees."""

    def write(self, output: Output, path: Path) -> None:
        """See `Writer`."""
        line = _line(output)
        if len(line.positions) < 2:
            raise InputError(f"Cannot write {output.name}: a line needs two points. Give more.")
        properties = {"name": cad.title(output), "description": cad.description(output)}
        parts = _cut(line)
        shapes, times = [part.positions.tolist() for part in parts], [part.times for part in parts]
        kind, pick = ("LineString", 0) if len(parts) == 1 else ("MultiLineString", slice(None))
        feature = {
            "type": "Feature",
            "properties": properties | ({"coordTimes": times[pick]} if line.times else {}),
            "geometry": {"type": kind, "coordinates": shapes[pick]},
        }
        document = {"type": "FeatureCollection", "features": [feature]}
        path.write_text(json.dumps(document) + "\n", encoding="utf-8")


def _cut(line: _Line) -> list[_Line]:
    """The line in parts that end where it crosses 180 degrees (RFC 7946, 3.1.9)."""
    positions, times = line.positions, line.times
    parts, start = [], 0
    for row in np.flatnonzero(np.abs(np.diff(positions[:, 0])) > 180).tolist():
        # Each crossing so far has added two rows.
        row += len(positions) - len(line.positions)
        before, after = positions[row], positions[row + 1].copy()
        edge = np.copysign(180, before[0])
        after[0] += 2 * edge
        share = (edge - before[0]) / (after[0] - before[0])
        ends = np.tile((before + share * (after - before)).round(_DEGREE_DIGITS), (2, 1))
        ends[:, 0] = edge, -edge
        positions = np.insert(positions, row + 1, ends, axis=0)
        if times:
            early, late = map(datetime.fromisoformat, times[row : row + 2])
            times = [
                *times[: row + 1],
                *[_utc(early + share * (late - early))] * 2,
                *times[row + 1 :],
            ]
        parts.append(_Line(positions[start : row + 2], times and times[start : row + 2]))
        start = row + 2
    return [*parts, _Line(positions[start:], times and times[start:])]


def _line(output: Output) -> _Line:
    model = output.model
    if len(model.space.axes) != 1:
        raise InputError(
            f"Cannot write {output.name}: the format holds a line, and this is a surface. "
            "Save it as .csv, .obj or .step."
        )
    samples = sample_table(model, output.samples, output.at)[1]
    if model.closed and output.at is None:
        samples[-1, 1:] = samples[0, 1:]
    columns = dict(zip([*parameter_names(model), *value_names(model)], samples.T, strict=True))
    if (degrees := _degrees(model, columns)) is None:
        raise InputError(
            f"Cannot write {output.name}: the model does not say where on Earth it lies. Fit the "
            "x and y of a GPX, GeoJSON or KML file, or columns named longitude and latitude."
        )
    longitude, latitude = degrees.round(_DEGREE_DIGITS)
    if not (np.isfinite(longitude).all() and np.all(np.abs(latitude) <= 90)):
        raise InputError(
            f"Cannot write {output.name}: the curve leaves the globe. Check that the columns "
            "hold degrees, and that it is sampled within its data."
        )
    is_beyond = (longitude < -180) | (longitude >= 180)
    longitude = np.where(
        is_beyond, ((longitude + 180) % 360 - 180).round(_DEGREE_DIGITS), longitude
    )
    heights = [
        (values * _metres(model, name)).round(_METRE_DIGITS)
        for name, values in columns.items()
        if role_of(plain_name(name)) == "height"
    ]
    return _Line(np.column_stack([longitude, latitude, *heights[:1]]), _times(model, samples[:, 0]))


def _degrees(model: Model, columns: dict[str, FloatArray]) -> FloatArray | None:
    """(2, n) longitudes and latitudes; None if the model's coordinates are not geographic."""
    origin, system = model.metadata.get("origin"), model.metadata.get("crs")
    if "x" in columns and "y" in columns and (origin or system):
        try:
            if not origin:
                known = ReferenceSystem.named(str(system))
                return None if known is None else known.degrees(columns["x"], columns["y"])
            plane = TangentPlane(float(origin["longitude"]), float(origin["latitude"]))
            return plane.degrees(columns["x"], columns["y"])
        except (KeyError, TypeError, ValueError, RuntimeError):  # The metadata are not ours.
            return None
    roles = {role_of(plain_name(name)): values for name, values in columns.items()}
    if "longitude" in roles and "latitude" in roles:
        return np.array([roles["longitude"], roles["latitude"]])
    return None


def _metres(model: Model, name: str) -> float:
    """The size of the unit of a column of heights."""
    unit = stated_length(name) or str(model.metadata.get("length_unit"))
    return MILLIMETRES.get(unit, 1e3) / 1e3


def _times(model: Model, seconds: FloatArray) -> list[str] | None:
    if (start := epoch(model)) is None:
        return None
    moments = (start.replace(tzinfo=UTC) + timedelta(seconds=each) for each in seconds.tolist())
    return list(map(_utc, moments))


def _utc(moment: datetime) -> str:
    return moment.isoformat().replace("+00:00", "Z")
