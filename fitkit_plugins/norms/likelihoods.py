"""The deviances of counts and of shares."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.plugin import FloatArray, Likelihood


@dataclass(frozen=True)
class Poisson(Likelihood):
    """The deviance of counts, with a log link. For rates, give the exposures as weights."""

    link = "log"
    is_discrete = True

    def deviance(self, y: FloatArray, eta: FloatArray) -> FloatArray:
        """See `Likelihood`. This form keeps its digits for large counts."""
        excess = eta - _log(y)
        return 2 * np.where(y > 0, y * (np.expm1(excess) - excess), np.exp(eta))

    def slope(self, y: FloatArray, eta: FloatArray) -> FloatArray:
        """See `Likelihood`."""
        return 2 * (np.exp(eta) - y)

    def curvature(self, y: FloatArray, eta: FloatArray) -> FloatArray:
        """See `Likelihood`."""
        return 2 * np.exp(eta)


@dataclass(frozen=True)
class Binomial(Likelihood):
    """The deviance of shares from 0 to 1, with a logit link. Give the trials as weights."""

    link = "logit"
    is_discrete = True

    def deviance(self, y: FloatArray, eta: FloatArray) -> FloatArray:
        """See `Likelihood`."""
        shared = np.log1p(np.exp(-np.abs(eta)))
        hits, misses = _log(y) + np.maximum(-eta, 0), _log(1 - y) + np.maximum(eta, 0)
        return np.asarray(2 * (y * hits + (1 - y) * misses + shared))

    def slope(self, y: FloatArray, eta: FloatArray) -> FloatArray:
        """See `Likelihood`. The rarer outcome's chance keeps its digits in either tail."""
        odds = np.exp(-np.abs(eta))
        rarer = odds / (1 + odds)
        return np.asarray(2 * np.where(eta < 0, rarer - y, (1 - y) - rarer))

    def curvature(self, y: FloatArray, eta: FloatArray) -> FloatArray:
        """See `Likelihood`."""
        odds = np.exp(-np.abs(eta))
        return np.asarray(2 * odds / (1 + odds) ** 2)


def _log(values: FloatArray) -> FloatArray:
    """The logarithm, and 0 at 0, where it is multiplied by 0."""
    return np.log(np.where(values > 0, values, 1.0))
