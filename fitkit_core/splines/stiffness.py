"""A penalty that is stiff where a first fit bends little (Storlie, Bondell and Reich 2010)."""

import numpy as np

from fitkit_core.linalg.arrays import TINY, FloatArray, row_dots
from fitkit_core.splines.bending import Roughness
from fitkit_core.splines.shape import Shape

# Empirical: the places for each control point, the blur of the bends in degrees of freedom, and
# the least bend as a share of the mean.
_PLACES, _BLUR, _LEAST_BEND = 4, 1.4, 0.05


def adapted_to(shape: Shape, edf: float, sites: FloatArray) -> Roughness:
    """The penalty for a curve that was fitted at these sites with these degrees of freedom."""
    from scipy.ndimage import gaussian_filter1d

    (axis,) = shape.space.axes
    places = np.linspace(*axis.domain, _PLACES * axis.size)
    bends = shape.space.design(places, 2).apply(shape.coefficients) * axis.length**2
    width, ends = _BLUR * len(places) / edf, "wrap" if axis.closed else "reflect"
    squares = gaussian_filter1d(row_dots(bends, bends), width, mode=ends)
    stiffness = 1 / (squares / (squares.mean() + TINY) + _LEAST_BEND)
    return Roughness(sites=sites, stiffness=(places, stiffness))
