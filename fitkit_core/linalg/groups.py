"""Small dense algebra on many groups of points at once, given as (groups, points, d) arrays."""

import numpy as np

from fitkit_core.linalg.arrays import FloatArray

# Empirical: heights that range this many times as far as x and y are in other units.
_DWARFED = 5.0


def in_like_units(points: FloatArray) -> FloatArray:
    """The points in equal interquartile ranges, if their heights dwarf their other coordinates.

    Such heights are probably in another unit, and would decide which points are neighbours.
    """
    ranges = np.ptp(np.percentile(points, [25, 75], axis=0), axis=0)
    is_dwarfed = 0 < _DWARFED * ranges[:2].max() < ranges[-1]
    return points / np.where(ranges, ranges, 1) if is_dwarfed else points


def spreads(groups: FloatArray) -> FloatArray:
    """The standard deviations of (n, k, d) groups along their principal axes, and two zeros."""
    centred = groups - groups.mean(axis=1, keepdims=True)
    across = centred.transpose(0, 2, 1)
    products = across @ centred if groups.shape[2] <= groups.shape[1] else centred @ across
    variances = np.linalg.eigvalsh(products)[:, ::-1] / groups.shape[1]
    sizes: FloatArray = np.sqrt(np.pad(variances, ((0, 0), (0, 2))).clip(min=0))
    return sizes
