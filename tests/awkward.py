"""Bases that pass `check_basis` and are nothing like a spline."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from fitkit_core.plugin import Design, GlobalBasis, InputError


def powers(u, exponents, derivative):
    factor = np.prod([exponents - k for k in range(derivative)], axis=0)
    with np.errstate(all="ignore"):
        return np.where(factor == 0, 0, factor * abs(u) ** (exponents - derivative))


class Haar(GlobalBasis):
    """Jumps at the dyadic points."""

    def functions(self, u, count, derivative):
        index = np.arange(1, count)
        scale = 2 ** np.log2(index).astype(int)
        s = np.outer(np.clip(u, 0, 1 - 1e-12), scale) - (index - scale)
        return np.c_[u**0, ((s >= 0) & (s < 1)) * np.where(s < 0.5, 1, -1)] * (derivative == 0)


class Ramps(GlobalBasis):
    """A line, and kinks at places that no halving finds."""

    def functions(self, u, count, derivative):
        beyond = u[:, None] - np.arange(count) * 0.6180339887 % 1
        ramps = powers(beyond, np.ones(count), derivative) * (beyond >= 0)
        return np.c_[powers(u[:, None], np.zeros(1), derivative), ramps][:, :count]


class Stepped(GlobalBasis):
    """Cosines, and one step."""

    def functions(self, u, count, derivative):
        rates = np.pi * np.arange(count - 1)
        waves = rates**derivative * np.cos(np.outer(u, rates) + derivative * np.pi / 2)
        return np.c_[(u > 0.37) * (derivative == 0), waves]


class Muntz(GlobalBasis):
    """Powers of the square root, whose slope is infinite at 0."""

    def functions(self, u, count, derivative):
        return powers(u[:, None], np.arange(count) / 2, derivative)


class Chebyshev(GlobalBasis):
    """Polynomials of any degree."""

    def functions(self, u, count, derivative):
        series = chebyshev.chebder(np.eye(count), derivative, scl=2)
        return chebyshev.chebvander(2 * u - 1, len(series) - 1) @ series


class ThreeDecays:
    """Exactly three functions."""

    def configure(self, request, dimension):
        if request.closed or request.size not in (None, 3):
            raise InputError("ThreeDecays is open, and of size 3.")
        return replace(request, size=3)

    def design(self, axis, t, derivative=0):
        rates = np.array([0.0, 1, 3]) / axis.length
        return Design.dense((-rates) ** derivative * np.exp(-np.outer(t - axis.domain[0], rates)))


class Arches:
    """It has knots, but its pieces are no polynomials: hats, and half a sine in each span."""

    def configure(self, request, dimension):
        if request.closed or request.degree not in (None, 1):
            raise InputError("Arches is open, and of degree 1.")
        return replace(request, degree=1)

    def size(self, interior_knots, degree, closed):
        return 2 * interior_knots + 3

    def design(self, axis, t, derivative=0):
        corners = np.r_[axis.domain[0], axis.knots, axis.domain[1]]
        span = np.searchsorted(axis.knots, t, side="right")
        width = np.diff(corners)[span]
        s = (t - corners[span]) / width
        rising = [s, 1 / width, 0 * t][min(derivative, 2)]
        arch = (np.pi / width) ** derivative * np.sin(np.pi * (s + derivative / 2))
        return Design.banded(np.c_[(derivative == 0) - rising, arch, rising], 2 * span, axis.size)
