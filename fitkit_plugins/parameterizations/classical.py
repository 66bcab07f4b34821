"""Parameters that grow by a power of the distance from one point to the next."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.plugin import FloatArray, Parameters
from fitkit_core.toolkit.arrays import lengths


def by_steps(points: FloatArray, closed: bool, power: float) -> FloatArray:
    """The running sum of the chords to this power, scaled to [0, 1]; even if all are zero."""
    path = np.vstack([points, points[:1]]) if closed else points
    steps = lengths(np.diff(path, axis=0)) ** power
    reached = np.concatenate([[0.0], np.cumsum(steps if steps.any() else np.ones_like(steps))])
    t: FloatArray = reached[: len(points)] / reached[-1]
    return t


@dataclass(frozen=True)
class Uniform:
    """Equal steps, for points sampled at a steady rate."""

    def parameters(self, points: FloatArray, closed: bool) -> Parameters:
        """See `Parameterization`."""
        return Parameters(by_steps(points, closed, 0.0))


@dataclass(frozen=True)
class Chord:
    """Steps as long as the chords, for clean points."""

    def parameters(self, points: FloatArray, closed: bool) -> Parameters:
        """See `Parameterization`."""
        return Parameters(by_steps(points, closed, 1.0))


@dataclass(frozen=True)
class Centripetal:
    """Steps as long as the chords' square roots, for clean points with sharp turns."""

    def parameters(self, points: FloatArray, closed: bool) -> Parameters:
        """See `Parameterization`."""
        return Parameters(by_steps(points, closed, 0.5))
