"""The range of a new value under a likelihood.

The signed root of the deviance is nearly normal even for small counts (Pierce and Schafer 1986).
So the range holds the values whose deviance from the fit is below a quantile of that.
"""

from dataclasses import dataclass

import numpy as np

from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.links import link_named
from fitkit_core.linalg.arrays import BoolArray, FloatArray

# An edge is sought this far from the predictor at first, and up to so many doublings farther.
_FIRST_REACH, _DOUBLINGS, _BISECTIONS = 2.0**-20, 400, 50


@dataclass(frozen=True)
class NewValues:
    """Those of a likelihood with this `dispersion`. If `are_counts`, they are whole."""

    norm: Likelihood
    dispersion: float
    are_counts: bool

    def edges(
        self, eta: FloatArray, variances: FloatArray, weights: FloatArray, factor: float
    ) -> FloatArray:
        """The (2, n) edges at so many standard errors, for a predictor with these variances."""
        norm, link = self.norm, link_named(self.norm.link)
        allowed = self.dispersion / weights + variances * norm.curvature(link.mean(eta), eta) / 2
        allowed, eta = np.tile(factor**2 * allowed, 2), np.tile(eta, 2)
        sides = np.repeat([-1.0, 1.0], len(weights))

        def is_within(reach: FloatArray) -> BoolArray:
            return np.asarray(norm.deviance(link.mean(eta + sides * reach), eta) <= allowed)

        near, far = np.zeros(len(eta)), np.full(len(eta), _FIRST_REACH)
        with np.errstate(all="ignore"):
            for _ in range(_DOUBLINGS):
                is_inside = ~np.isin(link.mean(eta + sides * far), (link.low, link.high))
                if not (grows := is_within(far) & (is_inside | (far < 2 * np.abs(eta)))).any():
                    break
                near, far = np.where(grows, far, near), np.where(grows, 2 * far, far)
            for _ in range(_BISECTIONS):
                is_short = is_within(middle := (near + far) / 2)
                near, far = np.where(is_short, middle, near), np.where(is_short, far, middle)
        edges = link.mean(eta + sides * far).reshape(2, -1)
        if self.are_counts:  # Rounding is the correction for continuity.
            edges = np.round(edges * weights) / weights
        return edges.clip(link.low, link.high)
