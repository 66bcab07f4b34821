"""The unit ball of a polyhedral length, and the dual length that it defines."""

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray, IntArray

_PIVOT_TOLERANCE = 1e-9
# The share of the facets' size within which the origin counts as lying on their hull.
_ON_THE_HULL = 1e-14
_OPEN = (
    "The form's facets do not enclose the origin, so some residual would cost nothing. "
    "Add facets that point the other way."
)


def corners(facets: FloatArray) -> tuple[FloatArray, IntArray]:
    """The vertices of the unit ball, facets @ r <= 1, and d facets that meet at each."""
    if facets.shape[1] == 1:
        if not facets.min() < 0 < facets.max():
            raise InputError(_OPEN)
        ends = np.array([[facets.argmax()], [facets.argmin()]])
        return 1 / facets[ends, 0], ends
    from scipy.spatial import ConvexHull, QhullError

    try:
        polar = ConvexHull(facets)
    except QhullError:
        raise InputError(_OPEN) from None
    if polar.equations[:, -1].max() > -_ON_THE_HULL * np.abs(facets).max():
        raise InputError(_OPEN)
    return polar.equations[:, :-1] / -polar.equations[:, -1:], polar.simplices


def dual_lengths(vectors: FloatArray, facets: FloatArray, own: FloatArray) -> FloatArray:
    """For each y, the least sum of shares s >= 0 that mix its point's facets into y.

    This is the simplex method, for all points at once. Every step keeps a valid mixture, so
    stopping early could only overestimate, which keeps a certificate true.
    """
    cones = facets[corners(facets)[1]]
    inverses = np.linalg.inv(cones)
    start = np.einsum("jd,kde->jke", vectors, inverses).min(axis=2).argmax(axis=1)
    bases, rows = cones[start], np.arange(len(vectors))
    candidates = np.hstack([np.broadcast_to(facets, (len(own), *facets.shape)), own])
    sizes = np.zeros(len(vectors))
    for _ in range(candidates.shape[1]):
        inverse = np.linalg.inv(bases[rows])
        shares = np.maximum(np.einsum("jd,jde->je", vectors[rows], inverse), 0)
        sizes[rows] = shares.sum(axis=1)
        reach = np.einsum("jkd,jd->jk", candidates[rows], inverse.sum(axis=2))
        cut = reach.max(axis=1) > 1 + _PIVOT_TOLERANCE
        if not cut.any():
            break
        rows = rows[cut]
        entering = candidates[rows, reach[cut].argmax(axis=1)]
        rates = np.einsum("jd,jde->je", entering, inverse[cut])
        ratios = np.full_like(rates, np.inf)
        np.divide(shares[cut], rates, out=ratios, where=rates > _PIVOT_TOLERANCE)
        bases[rows, ratios.argmin(axis=1)] = entering
    return sizes
