"""Guards: light targets between the points, which keep a curve calm while its knots are sought."""

import numpy as np

from fitkit_core.linalg.arrays import FloatArray, extent, lengths
from fitkit_core.linalg.ordering import ranks_in_groups
from fitkit_core.optimize.knot_state import Targets

# Empirical, all of these. A chord gets a guard from this many tolerances in length, or with
# parametric distances from this share of the domain.
_LONG_CHORD, _LONG_RUN = 4.0, 1e-3
# Noise between close sites passes for a violent bend, so it earns at most this share of the extent.
_MOST_SAG = 0.2
# The share of its length by which the curve may leave any chord.
_LEEWAY = 0.01
_MOST_GUARDS = 15


def with_guards(
    points: FloatArray, t: FloatArray, tol: float, closed: bool, is_orthogonal: bool
) -> tuple[Targets, FloatArray]:
    """The points and guards along each long chord, with their rising parameters.

    The curve may leave the chord by the tolerance plus twice the sag of the data's own bend.
    """
    path, places = points, t
    if closed:
        path, places = np.vstack([points[-1:], points, points[:2]]), np.r_[t[-1] - 1, t, t[:2] + 1]
    places, first = np.unique(places, return_index=True)
    path = path[first]
    runs, chords = np.diff(places), np.diff(path, axis=0)
    for_bends = np.minimum(2 * _sags(runs, chords), _MOST_SAG * extent(points))
    allowed = tol + for_bends + _LEEWAY * lengths(chords)

    middles = places[:-1] + runs / 2
    is_long = lengths(chords) > _LONG_CHORD * tol if is_orthogonal else runs > _LONG_RUN
    # A curve can swing to both sides of one guard, so a long run gets several.
    counts = np.clip(np.rint(runs / np.median(runs) * (1 if is_orthogonal else 2)), 1, _MOST_GUARDS)
    counts = counts.astype(np.intp) * (is_long & (middles > t[0]) & (middles < t[0] + 1))
    chosen = np.repeat(np.arange(len(runs)), counts)
    ranks = ranks_in_groups(counts)
    shares = (ranks + 1) / (counts[chosen] + 1)
    together = np.append(t, places[chosen] + shares * runs[chosen])
    order = np.argsort(together, kind="stable")
    targets = Targets(
        points=np.asfortranarray(
            np.vstack([points, path[chosen] + shares[:, None] * chords[chosen]])[order]
        ),
        scales=np.append(np.ones(len(t)), tol / allowed[chosen])[order],
        is_data=order < len(t),
        is_orthogonal=is_orthogonal,
    )
    return targets, together[order]


def _sags(runs: FloatArray, chords: FloatArray) -> FloatArray:
    """How far a parabola leaves each chord, if it bends as the data do at the sharper end."""
    bends = 2 * lengths(np.diff(chords / runs[:, None], axis=0)) / (runs[:-1] + runs[1:])
    bends = np.pad(bends, 1, mode="edge") if len(bends) else np.zeros(2)
    sags: FloatArray = runs**2 / 8 * np.maximum(bends[:-1], bends[1:])
    return sags
