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
            return Screening(off_shape(sample.points), "lie apart from the others")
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


def _in_order(sample: Sample) -> BoolArray:
    """The outliers among rows that have an order or sites. Copies share their original's fate."""
    count, dimension = sample.points.shape
    is_weighted = isinstance(sample, WeightedSample)
    noise = Noise(sample.points, sample.weights if is_weighted else np.ones(count), sample.t)
    stated = sample.stated if is_weighted else None
    rows = noise.rows
    points, levels = take_rows(sample.points, rows), np.full(len(rows), noise.least_level)
    errors = dimension**0.5 * (levels if stated is None else np.maximum(levels, stated[rows]))
    outliers = np.zeros(count, bool)
    if sample.t is None:
        outliers[rows] = detours(points, errors, sample.closed)
    elif sample.axes == 2:
        outliers[rows] = off_neighbours(points, sample.t[rows], errors)
    else:
        outliers[rows] = _on_plot(points, sample.t[rows], errors, sample.closed)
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
