"""The default screen, which puts the same question to every kind of sample."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.linalg.arrays import BoolArray
from fitkit_core.linalg.ordering import take_rows
from fitkit_core.noise import Noise
from fitkit_core.pipeline.screen import WeightedSample
from fitkit_core.plugin import FloatArray, Sample, Screening
from fitkit_plugins._shared.samples import some_of
from fitkit_plugins._shared.tracing.principal_curve import Traced, trace
from fitkit_plugins.screens.detours import detours
from fitkit_plugins.screens.neighbours import off_neighbours, off_shape

# Empirical: the share of the domain across which inliers vouch against an end.
_REACH = 0.08


@dataclass(frozen=True)
class Neighbours:
    """Gross outliers: points far from where their neighbours agree that the shape is."""

    def screen(self, sample: Sample) -> Screening:
        """See `Screen`."""
        if sample.t is None and sample.axes == 2:
            return Screening(_off_shape(sample.points), "lie apart from the others")
        if sample.t is None and not sample.ordered:
            found = trace(sample.points, sample.closed)
            outliers = np.zeros(len(sample.points), bool) if found is None else found.outliers
            reason = "lie off the curve that the others form"
            return Traced(outliers, reason, sample=sample, trace=found)
        if sample.axes == 2:
            return Screening(_in_order(sample), "lie far from those at nearby sites")
        return Screening(_in_order(sample), "leap away from the rows around them and back")


@dataclass(frozen=True)
class Auto(Neighbours):
    """`neighbours` under a robust norm, if a choice of ours could be misled; else nothing."""


@dataclass(frozen=True)
class Nothing:
    """Screens nothing."""

    def screen(self, sample: Sample) -> Screening:
        """See `Screen`."""
        return Screening(np.zeros(len(sample.points), bool))


def _off_shape(points: FloatArray) -> BoolArray:
    """The outliers of a surface. Any coordinate serves as the sites by which copies are found."""
    noise, outliers = Noise(points, np.ones(len(points)), points[:, 0]), np.zeros(len(points), bool)
    rows = np.sort(noise.rows)
    outliers[rows] = off_shape(points[rows])
    return outliers[noise.originals]


def _in_order(sample: Sample) -> BoolArray:
    """The outliers among rows that have an order or sites. Copies share their original's fate."""
    weights, stated = np.ones(len(sample.points)), None
    if isinstance(sample, WeightedSample):
        weights, stated = sample.weights, sample.stated
    noise = Noise(sample.points, weights, sample.t)
    least = np.maximum(np.zeros(len(weights)) if stated is None else stated, noise.least_level)
    found = _beyond(noise, least, sample.closed)
    if found.any() and np.any((raised := noise.raised_levels(found))[found] > least[found]):
        found &= (raised <= least) | _beyond(noise, np.maximum(least, raised), sample.closed)
    return found


def _beyond(noise: Noise, levels: FloatArray, closed: bool) -> BoolArray:
    """The outliers, if the noise has at least these levels."""
    rows, outliers = noise.rows, np.zeros(len(levels), bool)
    points, errors = take_rows(noise.points, rows), levels[rows] * noise.points.shape[1] ** 0.5
    if noise.t is None:
        outliers[rows] = detours(points, errors, closed)
    elif noise.t.ndim == 2:
        outliers[rows] = off_neighbours(points, noise.t[rows], errors)
    else:
        outliers[rows] = _on_plot(points, noise.t[rows], errors, closed)
    return outliers[noise.originals]


def _on_plot(points: FloatArray, t: FloatArray, noise: FloatArray, closed: bool) -> BoolArray:
    """The detours on a square plot against rising t, where a wide step explains one in height."""
    quartiles = np.percentile(some_of(points), [25, 75], axis=0)
    height = np.ptp(quartiles, axis=0).max() or np.ptp(points)
    along = (t - t[0]) / np.ptp(t)
    turn = 2 * np.pi
    across = [np.cos(turn * along) / turn, np.sin(turn * along) / turn] if closed else [along]
    plot = np.array([*(2 * height * each for each in across), *points.T]).T
    found = detours(plot, noise, closed, is_curve=points.shape[1] > 1)
    # Far beyond the other sites, nothing says where a point should be.
    reach, within = max(_REACH, 2 / len(t)), along[~found]
    outliers: BoolArray = found & (along >= within[0] - reach) & (along <= within[-1] + reach)
    return outliers
