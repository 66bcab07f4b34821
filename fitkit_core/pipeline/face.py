"""Bounds a surface by its points, or says how much of it they leave bare; and looks for folds."""

from dataclasses import replace

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.events import warning
from fitkit_core.geometry.folding import flaps, folded_places
from fitkit_core.geometry.outline import Cover
from fitkit_core.geometry.sampling import is_graph
from fitkit_core.geometry.trim import from_unit, is_kept, to_unit, trim_of
from fitkit_core.inputs.data import Data
from fitkit_core.inputs.mesh import border, calmed
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray, lengths
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.model import Model
from fitkit_core.optimize.nets import is_spread
from fitkit_core.pipeline.start import Start

# Empirical, all of these. The share of a face far from its points that is worth a note, the points
# that suffice to judge it, and the cells along each axis that show at a glance that it is not so.
_BARE, _ENOUGH, _CELLS = 0.1, 1500, 8
_PROBES = 32
# The sides of a height field are taken to be in unlike units if one is this share of the other.
_NARROWEST = 0.01
# An island with less than this share of the area is some stray points.
_SPECK = 0.002


def with_face(
    start: Start, model: Model, t: FloatArray, excluded: BoolArray | None
) -> tuple[Model, tuple[str, ...]]:
    """The surface with any trim, and notes. t and `excluded` have an entry for every input row."""
    data, notes = start.data, tuple[str, ...]()
    rows = np.arange(len(t)) if data.used is None else np.flatnonzero(data.used)
    if excluded is not None and data.t is None:  # At a given site, an outlier still marks the part.
        rows = rows[~excluded[rows]]
    if start.options.trim:
        model = _trimmed(model, data, t, rows, excluded)
        notes = (_trim_note(model, t[rows]),)
    elif (bare := _bare_share(model, t[rows[some_rows(len(rows), _ENOUGH)]])) > _BARE:
        notes = (
            f"About {bare:.0%} of the face is far from any point. trim=True bounds it by their "
            "outline and holes.",
        )
    if model.dimension == 3 and not is_graph(model):
        notes += _fold_notes(model, t[rows[some_rows(len(rows), _ENOUGH)]])
    return model, notes


def _places(model: Model, t: FloatArray) -> FloatArray:
    """Parameters in the unit square, into which those of a closed axis are wrapped."""
    places = to_unit(model, t)
    if model.closed:
        places[:, 0] %= 1
    return places


def _probes() -> FloatArray:
    return (np.mgrid[:_PROBES, :_PROBES].reshape(2, -1).T + 0.5) / _PROBES


def _metric(model: Model) -> tuple[FloatArray, FloatArray]:
    """The sides of a rectangle in about the face's proportions, and the area round each probe."""
    sides, t = np.ptp(model.domain, axis=1), from_unit(model, _probes())
    if is_graph(model):
        is_alike = sides.min() > _NARROWEST * sides.max()
        return sides / sides.max() if is_alike else np.ones(2), np.ones(len(t))
    u, v = (model(t, orders) for orders in ((1, 0), (0, 1)))
    sides = sides * [np.median(lengths(u)), np.median(lengths(v))]
    if not sides.all():
        return np.ones(2), np.ones(len(t))
    u, v = (each / lengths(each).max() for each in (u, v))
    areas = np.sqrt(np.abs((lengths(u) * lengths(v)) ** 2 - np.sum(u * v, axis=1) ** 2))
    return sides / sides.max(), areas if areas.any() else np.ones(len(t))


def _cover(model: Model, t: FloatArray, sides: FloatArray) -> Cover:
    """The cover of the points. Those of a closed surface are repeated beyond both sides."""
    places = _places(model, t)
    if model.closed:
        places = np.vstack([places, places + np.where(places[:, :1] < 0.5, [1, 0], [-1, 0])])
    return Cover.of_points(places * sides)


def _trimmed(
    model: Model, data: Data, t: FloatArray, rows: IntArray, excluded: BoolArray | None
) -> Model:
    import shapely

    if not is_spread(t[rows]):
        raise InputError("The points lie on one line of the surface. Leave out trim=.")
    sides, square = _metric(model)[0], shapely.box(0, 0, 1, 1)
    if data.triangles is None or model.closed or not len(border(data.triangles)):
        cover = _cover(model, t[rows], sides)
    else:
        feet = calmed(t, data.triangles, excluded) if data.t is None else t
        cover = Cover.of_mesh(_places(model, feet) * sides, data.triangles)
    region = cover.region()
    if model.closed:  # Cut first, so that both sides of the seam keep the same corners.
        region = region & shapely.box(0, -1, sides[0], 2)
    region = shapely.transform(region.simplify(cover.margin / 2), lambda xy: xy / sides) & square
    parts = shapely.get_parts(region)
    region = shapely.multipolygons(parts[shapely.area(parts) > _SPECK * shapely.area(parts).max()])
    return model if region.equals(square) else replace(model, trim=trim_of(model, region))


def _trim_note(model: Model, t: FloatArray) -> str:
    if model.trim is None:
        return "The points fill the face, so nothing was trimmed."
    faces, holes = len(model.trim), sum(len(face) - 1 for face in model.trim)
    outside = int(np.sum(~is_kept(model, from_unit(model, _places(model, t)))))
    parts = (
        f"Trimmed the surface to {faces} face{'s' * (faces > 1)}",
        f" with {holes} hole{'s' * (holes > 1)}" * bool(holes),
        f", leaving {outside:,} point{'s' * (outside > 1)} outside" * bool(outside),
    )
    return "".join(parts) + "."


def _bare_share(model: Model, t: FloatArray) -> float:
    """The share of the face's area that is far from the points at these parameters."""
    cells = (_places(model, t) * _CELLS).astype(np.intp).clip(0, _CELLS - 1) @ [_CELLS, 1]
    if np.bincount(cells, minlength=_CELLS**2).all() or len(t) < _CELLS**2 or not is_spread(t):
        return 0.0
    sides, areas = _metric(model)
    return float(np.average(_cover(model, t, sides).is_far(_probes() * sides), weights=areas))


def _fold_notes(model: Model, t: FloatArray) -> tuple[str, ...]:
    """A warning of any fold. A flap is one only beyond the points: amid them it is a sharp edge."""
    folds, is_bare = folded_places(model), False
    if model.trim is None and is_spread(t):
        suspects = np.vstack([folds, flaps(model, t)])
        if len(suspects):
            sides = _metric(model)[0]
            is_amid = _cover(model, t, sides).holds(to_unit(model, suspects) * sides)
            is_bare = not is_amid[: len(folds)].any()
            folds = suspects[~is_amid] if is_bare else folds
    if not len(folds):
        return ()
    place = ", ".join(f"{each:.6g}" for each in model(folds[len(folds) // 2]))
    remedy = (
        "That is beyond its points, so trim=True cuts it off."
        if is_bare
        else "Give a larger smooth=, or try another size= or param=."
    )
    return (warning(f"The surface folds over itself near ({place}). {remedy}"),)
