"""Finds where a surface in space folds over itself. All thresholds are empirical.

At a pleat the normal turns about from one sample to the next. A wider fold shows where one part of
the surface lies on another, or passes through it. A corner may also curl over as a flap.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fitkit_core.geometry.deviations import unit_normals
from fitkit_core.geometry.sampling import even_parameters
from fitkit_core.geometry.trim import is_kept, to_unit
from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, rounding_error
from fitkit_core.splines.shape import sample_parameters

if TYPE_CHECKING:
    from fitkit_core.model import Model

_DENSITY, _MOST_SAMPLES, _FLAP_SAMPLES = 3, 300, 40
# The cosine from which normals have turned about, and that below which sheets cross.
_REVERSED, _CROSSING = -0.5, 0.9
# A turn is an edge of the part if the normal turns within so many samples on this share of lines.
_REACH, _ALONG = 3, 0.8
# Sheets lie on each other if their gap is this share of a cell's shorter side.
_TOUCHING = 0.01
_NEIGHBOURS = 12
# A cell with this share of the largest area has no normal.
_POLE = 1e-9
# Fewer samples than these on another sheet may be an error of their tangent planes.
_LEAST_CONTACTS = 8


def folded_places(model: Model) -> FloatArray:
    """The (k, 2) parameters of samples at which the surface folds, within any trim."""
    t = sample_parameters(model.space, _DENSITY)
    t = t.reshape(-1, np.count_nonzero(t[:, 0] == t[0, 0]), 2)
    ranks = (np.linspace(0, n - 1, min(n, _MOST_SAMPLES)).round().astype(int) for n in t.shape[:2])
    t = t[np.ix_(*ranks)]
    grid = model(t)
    # Each cell between the samples has a middle and two steps.
    t, middles = (
        (each[1:, 1:] + each[1:, :-1] + each[:-1, 1:] + each[:-1, :-1]) / 4 for each in (t, grid)
    )
    up, down = grid[1:, 1:] - grid[:-1, :-1], grid[1:, :-1] - grid[:-1, 1:]
    steps, normals = np.stack([up + down, up - down], axis=-2) / 2, np.cross(down, up)
    sizes, kept = np.linalg.norm(normals, axis=-1), is_kept(model, t)
    longest = np.linalg.norm(steps, axis=-1).max()
    kept &= sizes > longest * (_POLE * longest + 1e3 * rounding_error(model.values))
    normals /= sizes[..., None] + TINY
    if (normals[kept] @ normals[kept].sum(axis=0) > 0).all():  # It is a graph over a plane.
        return np.empty((0, 2))
    closed = model.space.axes[0].closed
    found = _pleats(normals, kept, closed) | _pleats(normals.swapaxes(0, 1), kept.T, False).T
    found[kept] |= _contacts(middles[kept], steps[kept], normals[kept], kept, closed)
    return np.asarray(t[found])


def flaps(model: Model, feet: FloatArray) -> FloatArray:
    """The parameters of samples that face the other way from the nearest of some feet."""
    from scipy.spatial import KDTree

    t = even_parameters(model, _FLAP_SAMPLES).reshape(-1, 2)
    nearest = feet[KDTree(to_unit(model, feet)).query(to_unit(model, t))[1]]
    cosines = np.sum(unit_normals(model, t) * unit_normals(model, nearest), axis=1)
    found: FloatArray = t[cosines < _REVERSED]
    return found if len(found) > 1 else found[:0]  # One is only the tip of a corner.


def _pleats(normals: FloatArray, kept: BoolArray, closed: bool) -> BoolArray:
    """The cells after which the normal turns about along the first axis.

    That is no pleat if it turns there on nearly every line, as at the trailing edge of a blade.
    """

    def cosines(back: int, ahead: int) -> FloatArray:
        rows = np.arange(len(kept)) + np.array([[-back], [ahead]])
        one, other = (normals * kept[..., None]).take(rows, 0, mode="wrap" if closed else "clip")
        return np.asarray(np.sum(one * other, axis=-1))

    turns = cosines(_REACH, _REACH)
    is_edge = np.sum(turns < 0, axis=1) >= _ALONG * np.count_nonzero(turns, axis=1).clip(1)
    return np.asarray((cosines(0, 1) < _REVERSED) & ~is_edge[:, None])


def _contacts(
    middles: FloatArray, steps: FloatArray, normals: FloatArray, kept: BoolArray, closed: bool
) -> BoolArray:
    """Which of the kept cells have the middle of a cell from elsewhere in them."""
    from scipy.spatial import KDTree

    near = KDTree(middles).query(middles, min(_NEIGHBOURS, len(middles)))[1]
    cells = np.argwhere(kept)
    apart = np.abs(cells[near.reshape(len(cells), -1)] - cells[:, None])
    if closed:
        apart[..., 0] = np.minimum(apart[..., 0], len(kept) - apart[..., 0])
    own, rank = np.nonzero(apart.max(axis=2) >= _REACH)
    other = near.reshape(len(cells), -1)[own, rank]
    frames = np.concatenate([steps[own], normals[own, None]], axis=1).transpose(0, 2, 1)
    within = np.abs(np.linalg.solve(frames, (middles[other] - middles[own])[..., None])[..., 0])
    rises = np.abs(steps[other] @ normals[own, :, None]).max(axis=(1, 2)) / 2
    is_across = np.abs(np.sum(normals[own] * normals[other], axis=1)) < _CROSSING
    gaps = np.where(is_across, rises, _TOUCHING * np.linalg.norm(steps[own], axis=2).min(axis=1))
    hits = own[(within[:, :2] < 0.5).all(axis=1) & (within[:, 2] < gaps)]
    found = np.bincount(hits, minlength=len(cells)) > 0
    return np.asarray(found & (found.sum() >= _LEAST_CONTACTS))
