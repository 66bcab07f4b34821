"""Parameters that grow by a power of the distance from one point to the next."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from fitkit_core.linalg.arrays import BoolArray
from fitkit_core.linalg.ordering import spread_out
from fitkit_core.plugin import FloatArray, Parameters, Sample
from fitkit_plugins._shared.paths import shares, spans, take, vertices


def by_steps(points: FloatArray, closed: bool, power: float) -> FloatArray:
    """The running sum of the chords to this power, scaled to [0, 1]; even if all are zero."""
    steps = (
        spans(vertices(points, closed)) ** power if power else np.zeros(len(points) + closed - 1)
    )
    return shares(steps)[: len(points)]


def through_inliers(
    points: FloatArray,
    closed: bool,
    outliers: BoolArray | None,
    measure: Callable[[FloatArray, bool], FloatArray],
) -> FloatArray:
    """The measure of the way through the inliers, at every row."""
    return among_outliers(measure(inliers_of(points, outliers), closed), outliers, closed)


def inliers_of(points: FloatArray, outliers: BoolArray | None) -> FloatArray:
    """The other points."""
    return points if outliers is None else take(points, np.flatnonzero(~outliers))


def among_outliers(t: FloatArray, outliers: BoolArray | None, closed: bool) -> FloatArray:
    """The parameters of all rows, given the inliers'. An outlier is placed by its row."""
    if outliers is None or len(t) == len(outliers):
        return t
    whole: FloatArray = spread_out(t, ~outliers, 0.0)
    # Only the inliers next to an outlier have a say.
    rows = np.flatnonzero(~outliers & (np.roll(outliers, 1) | np.roll(outliers, -1)))
    t, count = whole[rows], len(outliers)
    if closed:
        rows, t = np.r_[rows[-1] - count, rows, rows[0] + count], np.r_[t[-1] - 1, t, 1]
    whole[outliers] = np.interp(np.flatnonzero(outliers), rows, t)
    return (whole - whole[0]).clip(0, 1) if closed else whole


class _ByPower:
    _power: ClassVar[float]

    def parameters(self, points: FloatArray, closed: bool) -> Parameters:
        """See `Parameterization`."""
        return Parameters(by_steps(points, closed, self._power))

    def proposals(self, sample: Sample, outliers: BoolArray | None) -> list[Parameters]:
        """See `Informed`."""
        measure = partial(by_steps, power=self._power)
        return [Parameters(through_inliers(sample.points, sample.closed, outliers, measure))]


@dataclass(frozen=True)
class Uniform(_ByPower):
    """Equal steps, for points sampled at a steady rate."""

    _power = 0.0


@dataclass(frozen=True)
class Chord(_ByPower):
    """Steps as long as the chords, for clean points."""

    _power = 1.0


@dataclass(frozen=True)
class Centripetal(_ByPower):
    """Steps as long as the chords' square roots (Lee 1989), for points with sharp turns."""

    _power = 0.5
