"""Says where a curve among clutter is one of several readings. All thresholds are empirical."""

from collections.abc import Sequence

import numpy as np

from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_plugins._shared.paths import units
from fitkit_plugins._shared.tracing.mixture import Mixture, radius
from fitkit_plugins._shared.tracing.skeleton import Skeleton

# Two stretches so many sigmas apart share their points.
_TOUCHING = 4.0
# Stretches are different ones if they are so many times further apart along the curve.
_ELSEWHERE = 4.0
# A quarter of normal points are in the core of the band. Under this share, it is two strands.
_HOLLOW = 0.19
# A rival is within this much of the best gain, and somewhere so many sigmas from the best curve.
_RIVAL, _APART = 6.0, 4.0
# A stretch that the points do not support may turn to this cosine.
_ONWARD = 0.5
# The chance that an end is far off, from which that is said.
_END_DOUBT = 0.2


def is_hollow(found: Mixture) -> bool:
    """Whether the curve runs between its points, as it does between two walls."""
    line, model = found.line, found.intensity
    # The noise has more directions than the clutter's model if the points have over three.
    ways = max(int(np.linalg.matrix_rank(line.nodes - line.nodes[0])) - 1, model.across)
    sigmas = np.interp(found.arc, line.arc, model.sigmas) * (model.across / ways) ** 0.5
    core = found.distances < radius(ways, 0.75) * sigmas
    return bool(found.chances @ core < _HOLLOW * found.chances.sum())


def touching(line: Skeleton) -> IntArray:
    """The nodes at which the curve runs within the noise of another part of itself."""
    reach = _TOUCHING * line.width
    return np.unique(line.alongside(reach, _ELSEWHERE * reach)[0])


def doubt_of(best: Mixture, tried: Sequence[Mixture]) -> tuple[str, FloatArray] | None:
    """What is in doubt, to go before "near", and the place."""
    line = best.line
    if len(nodes := touching(line)):
        return "two parts of the curve are too close to tell apart", line.nodes[nodes[0]]
    if is_hollow(best):
        return "the curve runs between two strands", line.nodes[best.gains.argmax()]
    if (node := _blind_turn(best)) is not None:
        return "the curve turns where few points support it", line.nodes[node]
    for rival in tried:
        if rival is not best and rival.gain > best.gain - _RIVAL:
            inner = rival.line.nodes[np.flatnonzero(rival.supported)]
            arc, apart = line.project(inner)
            apart *= (arc > best.ends[0]) & (arc < best.ends[1])
            if apart.max(initial=0) > _APART * line.width:
                return "another course explains the points as well", inner[apart.argmax()]
    if max(best.end_doubts) > _END_DOUBT:
        end = np.array(best.ends)[[np.argmax(best.end_doubts)]]
        return "clutter hides just where the curve ends", line.at(end)[0]
    return None


def _blind_turn(found: Mixture) -> int | None:
    """A node amid an unsupported stretch, if the curve does more there than bridge a gap."""
    from scipy.ndimage import find_objects, label

    line = found.line
    headings, middles = units(np.diff(line.vertices, axis=0)), line.arc[:-1]
    within = (middles > found.ends[0]) & (middles < found.ends[1])
    for (links,) in find_objects(label(~found.supported & within)[0]):
        if (headings[links] @ headings[links][[0, -1]].T).min() < _ONWARD:
            return int(links.start + links.stop) // 2
    return None
