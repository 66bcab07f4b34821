"""Measures how thick a band of unordered points is. All thresholds are empirical.

A neighbourhood is grown until it is elongated, and so spans the band (Lee 2000, "Curve
reconstruction from unorganized points"). Its spread across is then the band's.
"""

from dataclasses import dataclass

import numpy as np

from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray
from fitkit_core.linalg.groups import spreads
from fitkit_plugins._shared.samples import some_of

_PROBES, _LOCAL_PROBES = 200, 600
_LEAST_NEIGHBOURS = 6
# A neighbourhood spans the band once its width is less than this share of its length.
_ELONGATED = 0.38
_NEARLY_ELONGATED = 0.5
# The same for three points, which are often thin by chance.
_IN_LINE = 0.1
# The mean offset across over its standard deviation is 0.87 in an even band, and 1 for two walls.
_HOLLOW = 0.88
_FEWEST = 100


@dataclass(frozen=True)
class Thickness:
    """The usual standard deviation across, and how many neighbours it takes to see a band.

    `ratio` is the width of those neighbourhoods over their length.
    """

    width: float
    crowd: int
    ratio: float

    @property
    def is_thin(self) -> bool:
        """Whether the points form a band at all."""
        return self.ratio < _NEARLY_ELONGATED


def usual_thickness(points: FloatArray) -> Thickness:
    """The band as it is in most places.

    If the fewest neighbours show it already, the points are sparser than they are noisy. What
    spread there is may then be curvature, and the band is taken to have no width.
    """
    from scipy.spatial import KDTree

    tree, probes = KDTree(points), some_of(points, _PROBES)

    def measure(count: int) -> tuple[float, float]:
        ratios, widths = _shapes(points[tree.query(probes, count)[1]])
        return float(np.median(ratios)), float(np.median(widths))

    best, count = Thickness(0.0, 0, np.inf), _LEAST_NEIGHBOURS
    if len(points) < 4 * count or measure(3)[0] < _IN_LINE:
        return Thickness(0.0, 0, 0.0)
    while 4 * count <= len(points) and best.ratio > _ELONGATED:
        ratio, width = measure(count)
        if ratio < best.ratio:
            best = Thickness(width if count > _LEAST_NEIGHBOURS else 0.0, count, ratio)
        elif best.is_thin and best.width:
            break  # The neighbourhoods have begun to take in another branch.
        count += count // 3
    return best


def local_widths(points: FloatArray, band: Thickness) -> FloatArray:
    """The standard deviation across at each point: the usual one, or more where it thickens."""
    from scipy.spatial import KDTree

    if len(points) < _FEWEST or points.shape[1] < 2:
        return np.full(len(points), band.width)
    tree, probes = KDTree(points), some_of(points, _LOCAL_PROBES)
    widths, reaches = np.zeros(len(probes)), np.zeros(len(probes))
    pending, count = np.arange(len(probes)), max(band.crowd, 2 * _LEAST_NEIGHBOURS)
    is_first = True
    while len(pending) and 2 * count <= len(points):
        distances, near = tree.query(probes[pending], count)
        ratios, found = _shapes(points[near])
        # A short thick stretch is never as elongated as a long one.
        done = ratios < (_ELONGATED if 8 * count < len(points) else _NEARLY_ELONGATED)
        reaches[pending[done]] = distances[done, -1]
        if not is_first:
            widths[pending[done]] = found[done] * ~_is_hollow(points[near[done]])
        pending, count, is_first = pending[~done], count + count // 3, False
    # At a corner or a crossing one neighbourhood grows too, but those within it do not.
    in_line, among = _shapes(points[tree.query(probes, 3)[1]])[0], KDTree(probes)
    agreed = np.zeros(len(probes))
    for probe in np.flatnonzero(widths):
        within = among.query_ball_point(probes[probe], reaches[probe])
        if np.median(in_line[within]) > _IN_LINE:
            agreed[probe] = np.median(widths[within])
    smoothed = np.median(agreed[among.query(points, 2 * _LEAST_NEIGHBOURS + 1)[1]], axis=1)
    found_widths: FloatArray = np.maximum(smoothed, band.width)
    return found_widths


def _is_hollow(groups: FloatArray) -> BoolArray:
    """Whether each elongated group is two thin walls, and not one thick band."""
    centred = groups - groups.mean(axis=1, keepdims=True)
    across = centred @ np.linalg.svd(centred, full_matrices=False)[2][:, 1, :, None]
    hollow: BoolArray = np.abs(across).mean(axis=(1, 2)) > _HOLLOW * across.std(axis=(1, 2))
    return hollow


def _shapes(groups: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The width of each group over its length, and its width."""
    sizes = spreads(groups)
    return sizes[:, 1] / np.maximum(sizes[:, 0], TINY), sizes[:, 1]
