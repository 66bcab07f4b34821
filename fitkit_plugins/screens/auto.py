"""The default screen, which puts the same question to every kind of sample."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.linalg.arrays import BoolArray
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
        points, t = sample.points, sample.t
        if t is not None and sample.axes == 2:
            return Screening(off_neighbours(points, t), "lie far from those at nearby sites")
        if t is None and sample.axes == 2:
            return Screening(off_shape(points), "lie apart from the others")
        if t is None and not sample.ordered:
            found = trace(points, sample.closed)
            outliers = np.zeros(len(points), bool) if found is None else found.outliers
            reason = "lie off the curve that the others form"
            return Traced(outliers, reason, sample=sample, trace=found)
        outliers = (
            detours(points, sample.closed) if t is None else _on_plot(points, t, sample.closed)
        )
        return Screening(outliers, "leap away from the rows around them and back")


@dataclass(frozen=True)
class Auto(Neighbours):
    """`neighbours` under a robust norm, if a choice of ours could be misled; else nothing."""


@dataclass(frozen=True)
class Nothing:
    """Screens nothing."""

    def screen(self, sample: Sample) -> Screening:
        """See `Screen`."""
        return Screening(np.zeros(len(sample.points), bool))


def _on_plot(points: FloatArray, t: FloatArray, closed: bool) -> BoolArray:
    """The detours on a square plot against t, where a wide step in t explains one in height."""
    order = slice(None) if (t[1:] >= t[:-1]).all() else np.argsort(t, kind="stable")
    quartiles = np.percentile(some_of(points), [25, 75], axis=0)
    height = np.ptp(quartiles, axis=0).max() or np.ptp(points)
    along = (t[order] - t.min()) / np.ptp(t)
    turn = 2 * np.pi
    across = [np.cos(turn * along) / turn, np.sin(turn * along) / turn] if closed else [along]
    plot = np.array([*(2 * height * each for each in across), *points[order].T]).T
    found = detours(plot, closed, is_curve=points.shape[1] > 1)
    # Far beyond the other sites, nothing says where a point should be.
    reach, within = max(_REACH, 2 / len(t)), along[~found]
    outliers = np.empty(len(t), bool)
    outliers[order] = found & (along >= within[0] - reach) & (along <= within[-1] + reach)
    return outliers
