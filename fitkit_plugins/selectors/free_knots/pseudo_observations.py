"""Pseudo-observations along the chords, which stand for the corridor while knots are sought."""

import numpy as np

from fitkit_core.linalg.arrays import FloatArray, lengths
from fitkit_core.linalg.ordering import ranks_in_groups
from fitkit_core.pipeline.tolerance.corridor import Corridor
from fitkit_plugins.selectors.free_knots.state import Targets

# Empirical, all of these. A chord gets one for every so many radii of its length, or with
# parametric distances for every such share of the domain.
_RADII, _RUN = 3.0, 1e-3
# It gets no more than the first number, or the second for each median chord that it is long.
_FEW, _PER_MEDIAN, _MOST = 3, 2, 15


def with_pseudo_observations(
    points: FloatArray, t: FloatArray, corridor: Corridor, tol: float
) -> tuple[Targets, FloatArray]:
    """The points and the pseudo-observations, with their rising parameters on [0, 1].

    The corridor must be in the same frame as the points and their rising `t`.
    """
    places, chords = corridor.places, np.diff(corridor.vertices, axis=0)
    runs = np.diff(places)
    needed = lengths(chords) / (_RADII * tol) if corridor.is_orthogonal else runs / _RUN
    most = np.maximum(_PER_MEDIAN * runs / np.median(runs), _FEW)
    counts = np.minimum(needed, np.rint(most).clip(1, _MOST)).astype(np.intp)
    chosen = np.repeat(np.arange(len(runs)), counts)
    # They crowd towards the ends, where a curve rounds the vertices.
    shares = (1 - np.cos(np.pi * (ranks_in_groups(counts) + 1) / (counts[chosen] + 1))) / 2
    between = corridor.vertices[chosen] + shares[:, None] * chords[chosen]
    together = np.append(t, places[chosen] + shares * runs[chosen])
    order = np.argsort(together, kind="stable")
    targets = Targets(
        points=np.asfortranarray(np.vstack([points, between])[order]),
        scales=np.append(np.ones(len(t)), tol / corridor.radii[chosen])[order],
        is_data=order < len(t),
        is_orthogonal=corridor.is_orthogonal,
    )
    return targets, together[order]
