"""Lidar point clouds: LAS and its compressed form LAZ, through laspy."""

import io
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np

from fitkit_core.inputs.units import MILLIMETRES
from fitkit_core.plugin import InputError, Source, Table
from fitkit_core.reading import MAX_BYTES, Column
from fitkit_plugins.formats.readers.ranks import ABOVE_TEXT

_FIELDS = ("x", "y", "z", "intensity", "classification", "return_number", "gps_time")
_GROUND = 2
_CHUNK_POINTS = 1_000_000


@dataclass(frozen=True)
class Las:
    """LAS and LAZ lidar files. It needs the extra `las`.

    Parameters
    ----------
    classes : tuple of int, optional
        The classes of the points to read, such as 2 for the ground. By default, all.
    """

    classes: tuple[int, ...] | None = None

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        return ABOVE_TEXT * source.data.startswith(b"LASF")

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        if not (find_spec("laspy") and find_spec("lazrs")):
            raise InputError(
                f"{source.name} is a lidar file, which needs the extra `las`. Run: pip install "
                '"laspy[lazrs]".'
            )
        import laspy

        # A pool of threads would not survive the fork of a batch.
        with laspy.open(io.BytesIO(source.data), laz_backend=laspy.LazBackend.Lazrs) as stream:
            header = stream.header
            _check_count(header, source)
            has_time = "gps_time" in header.point_format.dimension_names
            names = _FIELDS if has_time else _FIELDS[:-1]
            parts, classes, withheld = [np.empty((0, len(names)))], set[int](), 0
            for chunk in stream.chunk_iterator(_CHUNK_POINTS):
                kept = np.asarray(chunk.withheld) == 0
                classes.update(np.unique(chunk.classification).tolist())
                withheld += int(np.sum(~kept))
                if self.classes is not None:
                    kept &= np.isin(chunk.classification, self.classes)
                parts.append(np.column_stack([np.asarray(chunk[name])[kept] for name in names]))
        rows, present = np.vstack(parts), ", ".join(map(str, sorted(classes)))
        if self.classes is not None and not len(rows):
            raise InputError(f"{source.name} has no points of those classes. Choose of {present}.")
        if withheld:
            source.notes.append(f"Left out {withheld:,} points that the file marks as withheld.")
        if self.classes is None and _GROUND in classes and len(classes) > 1:
            source.notes.append(
                f'Read the classes {present}. For the ground alone, pass reader="las:classes=2".'
            )
        columns = tuple(Column(name, values) for name, values in zip(names, rows.T, strict=True))
        return Table(columns, row_word="point", metadata=_unit(header))


def _check_count(header: Any, source: Source) -> None:
    count, size = header.point_count, header.point_format.size
    found = (len(source.data) - header.offset_to_point_data) // size
    if found < count and not header.are_points_compressed:
        raise source.damaged(f"it promises {count:,} points and has {max(found, 0):,}")
    if count * size > MAX_BYTES:
        raise source.too_large()


def _unit(header: Any) -> dict[str, str]:
    """The length unit of the file's projection, if it has one that all its axes share."""
    from pyproj.exceptions import CRSError

    try:
        crs = header.parse_crs()
    except CRSError:
        return {}
    if crs is None or not crs.is_projected:
        return {}
    sizes = 1000 * np.array([axis.unit_conversion_factor for axis in crs.axis_info])
    units = [unit for unit, size in MILLIMETRES.items() if np.allclose(sizes, size, rtol=1e-8)]
    return {"length_unit": units[0]} if units else {}
