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
    (axis,) = shape.space.axes
    places = np.linspace(*axis.domain, _PLACES * axis.size)
    bends = shape.at(places, 0, 0) * axis.length**2
    squares = row_dots(bends, bends)
    squares /= np.add.reduce(squares) / len(places) + TINY
    stiffness = 1 / (_blurred(squares, _BLUR / edf, axis.closed) + _LEAST_BEND)
    return Roughness(sites=sites, stiffness=(places, stiffness))


def _blurred(values: FloatArray, share: float, closed: bool) -> FloatArray:
    """By a Gaussian as wide as this share of the values, which are mirrored at open ends."""
    period = values if closed else np.concatenate([values, values[::-1]])
    terms = np.fft.rfft(period)
    terms *= np.exp(
        np.arange(len(terms)) ** 2 * (-2 * (np.pi * share * len(values) / len(period)) ** 2)
    )
    return np.fft.irfft(terms, len(period))[: len(values)]
