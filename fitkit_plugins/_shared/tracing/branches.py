"""Says whether the polyline through a cloud shows that it is not one curve.

One way through a branched cloud must leave a branch out, go along it twice, or leap from its tip.
All thresholds are empirical.
"""

import numpy as np

from fitkit_core.linalg.arrays import BoolArray, FloatArray, lengths
from fitkit_plugins._shared.paths import spans, units
from fitkit_plugins._shared.tracing.skeleton import Skeleton

FILLED = "fill an area or a volume"
_FEWEST, _FEWEST_NODES = 60, 12
# This share of the dense points, and so many, are more than a cluster of outliers.
_LEFT_OUT, _CLUSTER = 0.05, 20
# A leap is this many times as long as the links near it. Leaps count from this share of the way.
_LEAP, _LEAP_SHARE = 5.0, 0.04
# It only bridges a gap if it turns by less than this cosine at its ends, and is under this share.
_ONWARD, _LONGEST_GAP = 0.35, 0.3
_ARM = 3
# The way runs twice if this share of its nodes, and so many, lie on another part of it.
_TWICE, _FEWEST_TWICE = 0.06, 7


def flaw_of(line: Skeleton, points: FloatArray, explained: BoolArray) -> str | None:
    """What the dense points do that one curve cannot, to follow "The points "."""
    if len(points) < _FEWEST:
        return None
    if not line.is_thin:
        return FILLED
    if np.count_nonzero(~explained) > max(_LEFT_OUT * len(points), _CLUSTER):
        return "have a branch or a piece that the curve leaves out"
    if len(line.nodes) < _FEWEST_NODES:
        return None
    if _runs_twice(line):
        return "branch, so that the curve runs twice along some of them"
    return "have branches or pieces that the curve leaps between" if _leaps(line) else None


def _leaps(line: Skeleton) -> bool:
    vertices, links = line.vertices, spans(line.vertices)
    count, leapt = len(links), 0.0
    for link in np.flatnonzero(links > min(2 * np.median(links), _LEAP_SHARE * links.sum())):
        around = link + np.arange(-2 * _ARM, 2 * _ARM + 1)
        around = around % count if line.closed else around[(around >= 0) & (around < count)]
        if links[link] < _LEAP * np.median(links[around]):
            continue
        places = link + np.array([-_ARM, 0, 1, 1 + _ARM])
        places = places % count if line.closed else places.clip(0, count)
        headings = units(np.diff(vertices[places], axis=0))
        is_inner = lengths(headings[::2]) > 0
        turns = (headings[::2] @ headings[1])[is_inner]
        if turns.min(initial=1) < _ONWARD or links[link] > _LONGEST_GAP * links.sum():
            leapt += links[link]
    return bool(leapt > _LEAP_SHARE * links.sum())


def _runs_twice(line: Skeleton) -> bool:
    link = float(np.median(spans(line.vertices)))
    pairs, across = line.alongside(2 * link, _LEAP * link)
    twice = np.unique(pairs[across < max(2 * line.width, link / 4)])
    return len(twice) > max(_TWICE * len(line.nodes), _FEWEST_TWICE)
