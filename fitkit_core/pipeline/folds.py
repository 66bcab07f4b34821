"""Finds where two sheets of a surface's points share their parameters.

Each test looks at the points with the nearest parameters to a probe's. Sheets that are further
apart than their points show in distances alone. Closer ones, such as the faces of a blade or a thin
pipe, show as heights h that an equation h^2 = h m(u, v) + q(u, v), which has two roots, explains
far better than any h = q(u, v). All thresholds are empirical.
"""

import numpy as np

from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, IntArray
from fitkit_core.linalg.groups import fitted, in_like_units, spreads
from fitkit_core.linalg.ordering import some_rows

# The test runs on samples of these sizes, since along a dense section all neighbours are in line.
_SAMPLES, _FEWEST = (10_000, 300, 80), 24
_PROBES, _NEIGHBOURS, _NEAREST = 300, 32, 6
# The points fold if this share of the probes find two sheets. In a small sample the probes share
# their neighbours, and it takes so many points' worth.
_FOLDED_SHARE, _FOLDED_POINTS = 0.04, 20
# A neighbour is on another sheet at this many times the distance of its own and the probe's, if
# that is also this many times what their parameters explain.
_FAR, _STRETCH = 1.5, 4.0
# A flat patch is this share of its length thick at most.
_FLAT = 0.2
# Two sheets leave this share of one's residual at most, where noise cut in two leaves a half.
_LAYERED = 0.18
# The median residual is this share of its standard deviation, unless outliers make up the latter.
_TYPICAL = 0.5
# The lesser sheet has this share of the points, and this share are next to one of the other.
_LESSER, _MINGLED = 0.2, 0.3
# Sheets closer than this share of the shape's breadth may be the steps of rounded heights.
_THINNEST = 0.015
# Sheets closer than this share of a patch's breadth may be one that bends more than a quadric.
_CURVED = 0.12
_COARSE, _PATCHES = 600, 6
FOLDED = (
    "The points fold over their parameters, so separate sheets are fitted as one. Use "
    'param="cylinder" for points round an axis or param="sections" for rows that come section by '
    "section; failing those, give a mesh or uv=, or fit the surface in patches."
)


def folds(points: FloatArray, uv: FloatArray) -> bool:
    """Whether a surface's points lie in several sheets over their (n, 2) parameters."""
    rows = some_rows(len(points), _SAMPLES[0])
    points, first = np.unique(points[rows], axis=0, return_index=True)
    if len(points) < _FEWEST:
        return False
    points = in_like_units(points)
    uv = to_scale(points, uv[rows][first])
    thinnest = _THINNEST * spreads(points[None])[0, 1]
    sizes = [len(points), *(size for size in _SAMPLES if 2 * size <= len(points))]
    samples = (some_rows(len(points), size) for size in sizes)
    return any(_has_sheets(points[each], uv[each], thinnest) for each in samples)


def _has_sheets(points: FloatArray, uv: FloatArray, thinnest: float) -> bool:
    from scipy.spatial import KDTree

    probes = some_rows(len(points), _PROBES)
    near = KDTree(uv).query(uv[probes], min(_NEIGHBOURS, len(points)))[1]
    offsets, places = points[near] - points[probes, None], uv[near] - uv[probes, None]
    found = _parted(points, near[:, : _NEAREST + 1], places[:, : _NEAREST + 1])
    found |= _layered(offsets, places, thinnest)
    return bool(found.mean() > max(_FOLDED_SHARE, _FOLDED_POINTS / len(points)))


def to_scale(points: FloatArray, uv: FloatArray) -> FloatArray:
    """The parameters in about the points' units, by the slopes of some wide patches."""
    from scipy.spatial import KDTree

    rows = some_rows(len(points), _COARSE)
    tree = KDTree(uv[rows])
    for parts in (_PATCHES, 2, 1):
        patches = rows[tree.query(uv[rows[::_PATCHES]], max(len(rows) // parts, _FEWEST // 2))[1]]
        sizes = spreads(uv[patches])
        # A patch within one section has no slope across it.
        if np.mean(sizes[:, 1] > _FLAT * sizes[:, 0]) > 0.75:
            break
    places, offsets = (each[patches] - each[patches].mean(axis=1)[:, None] for each in (uv, points))
    scaled: FloatArray = uv * np.median(np.linalg.norm(fitted(places, offsets), axis=2), axis=0)
    return scaled


def _parted(points: FloatArray, near: IntArray, places: FloatArray) -> BoolArray:
    """For the rows of each probe and its neighbours, whether two of those are on other sheets.

    Only points in a flat patch count, which outliers and thick noise are not.
    """
    from scipy.spatial import KDTree

    apart, around = KDTree(points).query(points[near.ravel()], 2 * _NEAREST)
    sizes, reaches = spreads(points[around]), apart[:, _NEAREST].reshape(near.shape)
    is_flat = (sizes[:, 2] < _FLAT * sizes[:, 0]).reshape(near.shape)
    distances = np.linalg.norm(points[near] - points[near[:, :1]], axis=2)
    is_far = distances > _FAR * np.maximum(reaches, reaches[:, :1])
    is_far &= distances > _STRETCH * np.linalg.norm(places, axis=2)
    parted: BoolArray = is_flat[:, 0] & ((is_far & is_flat).sum(axis=1) > 1)
    return parted


def _layered(offsets: FloatArray, places: FloatArray, thinnest: float) -> BoolArray:
    """For (n, k, d) offsets at (n, k, 2) places, whether they form two mingled sheets."""
    quadratic = _monomials(offsets, places)
    rough = _residuals(quadratic, offsets)
    normals = np.linalg.eigh(rough.transpose(0, 2, 1) @ rough)[1][..., -1:]
    spread = (rough @ normals).std(axis=1, keepdims=True) + TINY
    between = np.square(places[:, :, None] - places[:, None]).sum(axis=3)
    beside = np.where(np.eye(places.shape[1], dtype=bool), np.inf, between).argmin(axis=2)
    found = np.zeros(len(places), bool)
    # Midway between the sheets is a plane in a pipe, and a curved surface in a blade.
    for middle in (quadratic[..., :3], quadratic):
        heights = _residuals(middle, offsets) @ normals / spread
        left, gaps = _two_roots(heights, quadratic, middle)
        above = gaps > 0
        mingled = np.mean(np.take_along_axis(above, beside, axis=1) != above, axis=1)
        # On each sheet, enough points are further from the other than one sheet's residual.
        lesser = np.minimum(np.mean(gaps > 1, axis=1), np.mean(gaps < -1, axis=1))
        found |= (left < _LAYERED) & (lesser > _LESSER) & (mingled > _MINGLED)
    found &= np.median(np.abs(rough @ normals), axis=(1, 2)) > _TYPICAL * spread[:, 0, 0]
    least = np.maximum(thinnest, _CURVED * spreads(places)[:, 1])
    layered: BoolArray = found & (2 * spread[:, 0, 0] > least)
    return layered


def _monomials(offsets: FloatArray, places: FloatArray) -> FloatArray:
    """1, u, v, uu, uv and vv, in each group's principal axes and of unit spread."""
    axes, sizes, _ = np.linalg.svd(places - places.mean(axis=1)[:, None], full_matrices=False)
    u, v = np.moveaxis(axes, 2, 0) * places.shape[1] ** 0.5
    # A ring seen almost edge on is a thin ellipse, whose sides the parameters barely tell apart.
    across = _residuals(np.stack([np.ones_like(u), u, u * u], axis=2), offsets)
    is_line = np.linalg.norm(across, axis=(1, 2)) > _STRETCH * sizes[:, 1]
    v = v * ~(is_line & (_STRETCH * sizes[:, 1] < sizes[:, 0]))[:, None]
    return np.stack([np.ones_like(u), u, v, u * u, u * v, v * v], axis=2)


def _two_roots(
    heights: FloatArray, quadratic: FloatArray, middle: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Each group's Sampson distance, and each point's height over the other root."""
    design = np.concatenate([quadratic, heights * middle], axis=2)
    terms = fitted(design, heights**2)
    misses, gaps = heights**2 - design @ terms, 2 * heights - middle @ terms[:, 6:]
    varying = np.concatenate([quadratic[..., :3], heights], axis=2)
    by_u = varying @ (terms[:, [1, 3, 4, 7]] * np.array([[1], [2], [1], [1]]))
    by_v = varying @ (terms[:, [2, 4, 5, 8]] * np.array([[1], [1], [2], [1]]))
    squares = misses**2 / (gaps**2 + by_u**2 + by_v**2 + TINY)
    return np.sqrt(squares.mean(axis=(1, 2))), gaps[..., 0]


def _residuals(design: FloatArray, values: FloatArray) -> FloatArray:
    return values - design @ fitted(design, values)
