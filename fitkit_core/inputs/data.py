"""Checks the caller's points, and sets aside the rows that take no part in the fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.inputs.coercion import as_floats
from fitkit_core.inputs.error_bars import ErrorBars
from fitkit_core.inputs.mesh import check_triangles, tidied
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray, column_major_copy, largest

MAX_DIMENSION = 1000
# Squares, and sums of squares, must neither overflow nor vanish.
_MAGNITUDES = (1e-100, 1e100)
# Empirical: with more coordinates than this for each point, an array is surely transposed.
_WIDEST = 4


@dataclass(frozen=True, eq=False)
class Data:
    """Every input row: (n, d) points, (n,) or (n, 2) parameters if given, and (n,) weights.

    `known` marks the rows without NaN or infinity, and `used` those of them with weight.
    Each is None where it would mark every row.
    """

    points: FloatArray
    t: FloatArray | None
    weights: FloatArray
    known: BoolArray | None
    used: BoolArray | None
    notes: tuple[str, ...]
    bars: ErrorBars | None = None
    triangles: IntArray | None = None

    def select(self, values: FloatArray) -> FloatArray:
        """The used rows of a per-row array."""
        return values if self.used is None else np.asfortranarray(values[self.used])


def check_points(name: str, values: Any, has_parameters: bool) -> FloatArray:
    """The points as (n, d), or as (n,) if they are single values at given parameters."""
    points = as_floats(name, values)
    if points.size == 0:
        raise InputError(f"{name} is empty. Give at least two points.")
    if points.ndim > 2:
        raise InputError(
            f"{name} has shape {points.shape}. Give an (n, d) array with one point a row: "
            f"for a grid, pass {name}.reshape(-1, {points.shape[-1]})."
        )
    if points.ndim != 2 and not (points.ndim == 1 and has_parameters):
        raise InputError(
            f"{name} has shape {points.shape}. Give an (n, d) array with one point a row, "
            "or use fit_function(x, y) for single values."
        )
    if points.ndim == 2 and not has_parameters:
        count, dimension = points.shape
        if count > 1 and (count <= 3 < dimension or dimension > _WIDEST * count):
            raise InputError(
                f"{name} has shape {points.shape}: {count} points of {dimension} coordinates. "
                f"Give one point a row, as (n, d): pass {name}.T. "
                "If the shape is meant, give the points' parameters too."
            )
    return points


def check_parameters(name: str, values: Any, points: FloatArray, axes: int | None) -> FloatArray:
    """The parameters as (n,) or (n, 2); `axes` demands one of the two."""
    t = as_floats(name, values)
    t = t[:, 0] if t.ndim == 2 and t.shape[1] == 1 else t
    shapes = {1: (len(points),), 2: (len(points), 2)}
    allowed = [shapes[axes]] if axes else list(shapes.values())
    if t.shape not in allowed:
        swapped = t.shape[::-1] in allowed or (points.ndim == 2 and t.shape[:1] == points.shape[1:])
        raise InputError(
            f"{name} has shape {t.shape}, but {len(points)} points need "
            f"{' or '.join(map(str, allowed))}. Give one row for each point"
            + (", as (n, d): transpose with .T." if swapped else ".")
        )
    return t


def clean(
    points: FloatArray,
    t: FloatArray | None,
    weights: Any,
    drop_missing: bool,
    bars: ErrorBars | None = None,
) -> Data:
    """Copy the input, and find the rows that are missing or have no weight."""
    points = points.reshape(len(points), -1)
    if points.shape[1] > MAX_DIMENSION:
        raise InputError(
            f"The points have {points.shape[1]} coordinates, and the limit is {MAX_DIMENSION}. "
            "Give one point a row, as (n, d)."
        )
    columns = {"points": column_major_copy(points)}
    if t is not None:
        columns["parameters"] = column_major_copy(t)
    if weights is not None:
        columns["weights"] = _checked_weights(weights, len(points))
    if bars is not None:
        columns["sigmas"] = np.hstack(
            [bars.deviations, *([] if bars.sites is None else [bars.sites])]
        )
    known = _known_rows(columns, drop_missing)
    notes, used = [], known
    if known is not None:
        notes.append(f"Dropped {np.sum(~known)} of {len(known)} rows with NaN or infinity.")
    if weights is not None and not columns["weights"].all():
        used = (columns["weights"] > 0) & (True if known is None else known)
    count = len(points) if used is None else int(used.sum())
    if count < 2:
        raise InputError(
            f"Only {count} of {len(points)} rows can be used, and a fit needs at least two "
            "that are finite and have a weight above 0. Give more points."
        )
    every_weight = columns["weights"] if weights is not None else np.ones(len(points))
    return Data(
        columns["points"], columns.get("parameters"), every_weight, known, used, tuple(notes), bars
    )


def as_mesh(data: Data, triangles: Any) -> Data:
    """The data with their triangles. A point that is in none is no part of the shape."""
    kept = tidied(check_triangles(triangles, len(data.points)), data.points, data.used)
    used = np.bincount(kept.ravel(), minlength=len(data.points)) > 0
    idle = ~used if data.used is None else data.used & ~used
    if not idle.any():
        return replace(data, triangles=kept)
    note = (
        f"Gave weight 0 to {idle.sum():,} of {len(idle):,} vertices, which are in no triangle, "
        "repeat another, or lie in loose scraps of the mesh."
    )
    weights = np.where(idle, 0.0, data.weights)
    return replace(data, weights=weights, used=used, notes=(*data.notes, note), triangles=kept)


def missing_rows_error(subject: str, finite: BoolArray) -> InputError:
    """The error for rows that are not finite. `subject` is such as "The points hold"."""
    rows = np.flatnonzero(~finite)
    listed = ", ".join(map(str, rows[:5])) + (", ..." if len(rows) > 5 else "")
    return InputError(
        f"{subject} NaN or infinity in {len(rows)} of {len(finite)} rows: {listed} "
        '(counting from 0). Correct them, or pass missing="drop".'
    )


def _checked_weights(values: Any, count: int) -> FloatArray:
    weights = np.array(as_floats("weights", values))
    if weights.shape != (count,):
        raise InputError(f"weights has shape {weights.shape}. Give one for each of {count} points.")
    negative = np.flatnonzero(weights < 0)
    if len(negative):
        raise InputError(
            f"weights[{negative[0]}] is {weights[negative[0]]:g}, and a weight cannot be "
            "negative. Give 0 or more; 0 leaves the point out."
        )
    return weights


def _known_rows(columns: dict[str, FloatArray], drop_missing: bool) -> BoolArray | None:
    known: BoolArray | None = None
    for name, values in columns.items():
        magnitude = largest(values)
        if not np.isfinite(magnitude):
            finite = np.asarray(np.isfinite(values.reshape(len(values), -1)).all(axis=1))
            if not drop_missing:
                raise missing_rows_error(f"The {name} hold", finite)
            known = finite if known is None else known & finite
            magnitude = largest(values[finite])
        check_magnitude(name, magnitude)
    return known


def check_magnitude(name: str, magnitude: float) -> None:
    """Raise InputError unless values that reach this size can be squared and summed."""
    if magnitude and not _MAGNITUDES[0] <= magnitude <= _MAGNITUDES[1]:
        raise InputError(
            f"The {name} reach {magnitude:.1e}, outside the range {_MAGNITUDES[0]:g} to "
            f"{_MAGNITUDES[1]:g} that fitkit computes in. Change their units."
        )
