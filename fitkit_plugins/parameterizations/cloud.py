"""Parameters for points that come in no order."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.plugin import FloatArray, Parameters
from fitkit_core.toolkit.arrays import BoolArray, IntArray, lengths, some_rows
from fitkit_core.toolkit.paths import spans
from fitkit_plugins.parameterizations.screened import outlier_notes
from fitkit_plugins.parameterizations.skeleton import Skeleton, skeleton

_MOST_POINTS = 10_000
# Empirical. A stray is further from the skeleton than both of these allow.
_STRAY_MEDIANS = 7.0
_STRAY_LINKS = 1.0
# Empirical. The ends meet if they are no further apart than this many of the longest links.
_MEETING_LINKS = 1.5
_LEAST_RING = 8
# Empirical. The stretch at an end, in standard deviations of the band, that noise thins out.
_FRAYED = 4.0


@dataclass(frozen=True)
class Cloud:
    """Arc length along the middle of an unordered cloud, whatever the order of the rows."""

    reorders = True

    def parameters(self, points: FloatArray, closed: bool) -> Parameters:
        """See `Parameterization`."""
        distinct, place = _distinct(points)
        if len(distinct) == 1:
            return Parameters(np.linspace(0, 1, len(points), endpoint=not closed))
        sample = distinct[some_rows(len(distinct), _MOST_POINTS)]
        middle = skeleton(sample, closed)
        ring = not closed and _ends_meet(middle)
        if ring:
            middle = skeleton(sample, True)
        arc, distances = middle.project(distinct)
        link = float(np.median(spans(middle.vertices)))
        strays = distances > max(_STRAY_MEDIANS * np.median(distances), _STRAY_LINKS * link)
        notes = outlier_notes(strays[place])
        if closed:
            t = arc / middle.arc[-1] % 1
        elif ring:
            t = _cut(arc / middle.arc[-1], strays)
            notes += ("The cloud looks closed, and was cut at its widest gap. Try closed=True.",)
        else:
            ranked = np.sort(arc[~strays])
            low, high = _start(ranked, middle.width), -_start(-ranked[::-1], middle.width)
            t = (arc - low) / (high - low)
        return Parameters(t.clip(0, 1)[place], notes, strays[place], ordered=False)


def _distinct(points: FloatArray) -> tuple[FloatArray, IntArray]:
    """The distinct points about their mean, and each row's place among them.

    They are ranked by their distance from the mean, which neither the order of the rows nor a
    rotation changes.
    """
    distinct, place = np.unique(points, axis=0, return_inverse=True)
    distinct -= distinct.mean(axis=0)
    order = np.argsort(-lengths(distinct), kind="stable")
    return distinct[order], np.argsort(order)[place.ravel()]


def _ends_meet(middle: Skeleton) -> bool:
    apart = np.linalg.norm(middle.nodes[-1] - middle.nodes[0])
    return len(middle.nodes) >= _LEAST_RING and bool(
        apart <= _MEETING_LINKS * spans(middle.nodes).max()
    )


def _cut(t: FloatArray, strays: BoolArray) -> FloatArray:
    """Parameters of period 1, opened at the widest gap between the sound points."""
    ranked = np.sort(t[~strays] % 1)
    gaps = np.diff(ranked, append=ranked[0] + 1)
    gap = float(gaps.max())
    opened: FloatArray = ((t - ranked[gaps.argmax()] - gap / 2) % 1 - gap / 2) / (1 - gap)
    return opened


def _start(ranked: FloatArray, width: float) -> float:
    """Where the shape begins. Noise throws points beyond it, the further the more there are.

    The points past the frayed stretch tell the density, and that tells how much room the points
    in the stretch would need.
    """
    frayed = int(np.searchsorted(ranked, ranked[0] + _FRAYED * width))
    if 8 * frayed > len(ranked):
        return float(ranked[0])
    return float(max(2 * ranked[frayed] - ranked[2 * frayed], ranked[0]))
