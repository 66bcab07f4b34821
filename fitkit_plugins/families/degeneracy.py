"""Refuses points that cannot determine an element."""

import numpy as np

from fitkit_core.linalg.arrays import rounding_error
from fitkit_core.plugin import FloatArray, InputError

_FLATS = ("at one place", "on one line", "in one plane")
_REMEDIES = ("", ", or fit a line", ", or fit a plane or a circle")
# Points are flat if they spread by less than this share of their length.
_THIN = 1e-9


def principal_axes(
    points: FloatArray, name: str, dimensions: tuple[int, ...], fewest: int, rank: int
) -> tuple[FloatArray, FloatArray]:
    """The centroid and the axes, widest first, of `fewest` or more points that span `rank`."""
    count, dimension = points.shape
    if dimension not in dimensions:
        raise InputError(
            f"A {name} needs points of {' or '.join(map(str, dimensions))} coordinates, and these "
            f"have {dimension}. Choose other columns, or another element."
        )
    if (distinct := len(set(map(bytes, np.ascontiguousarray(points + 0.0))))) < fewest:
        raise InputError(
            f"A {name} needs at least {fewest} distinct points, and has {distinct}. Measure more."
        )
    centre = points.mean(axis=0)
    _, sizes, axes = np.linalg.svd(points - centre, full_matrices=count < dimension)
    if (
        spanned := int(np.sum(sizes > _THIN * sizes[0] + rounding_error(points) * count**0.5))
    ) < rank:
        raise InputError(
            f"The {count:,} points lie {_FLATS[spanned]}, so they determine no {name}. Measure "
            f"more of it{_REMEDIES[spanned]}."
        )
    return centre, axes
