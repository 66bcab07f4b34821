"""Tests a model against what `tol` promises, whichever search found it."""

from dataclasses import replace

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.linalg.arrays import FloatArray, IntArray, lengths, rounding_error
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.pipeline.tolerance.corridor import Corridor
from fitkit_core.pipeline.tolerance.crossings import new_crossings

# Interpolation is exact if it misses by no more than this share of the extent, besides rounding.
_EXACT = 1e-9
# Empirical: the share of the extent by which an interpolant may always leave its chords.
_OVERSHOOT = 0.5


def exactness(task: Task) -> float:
    """The distance that counts as 0."""
    return _EXACT * task.extent + 16 * rounding_error(task.points)


def misses(residuals: FloatArray, task: Task) -> FloatArray:
    """The distances, on the scale on which `tol` is the limit of them all."""
    return lengths(residuals) if task.allowances is None else lengths(residuals) / task.allowances


def worst(trial: Trial, task: Task) -> float:
    """The largest of the `misses`."""
    return float(misses(trial.residuals, task).max())


class Promise:
    """Every point is within `tol`. A curve also keeps its corridor and has no new crossing."""

    def __init__(self, task: Task, tol: float) -> None:
        self.task, self.tol = task, tol or exactness(task)
        self._is_interpolating = not tol and not task.options.polyline

    @cached_property
    def corridor(self) -> Corridor:
        """A curve's. An interpolant cannot help overshooting, so it has a wide one."""
        tol = _OVERSHOOT * self.task.extent if self._is_interpolating else self.tol
        return Corridor.of(self.task, tol)

    def is_kept(self, trial: Trial) -> bool:
        """Whether the model keeps all of the promise, and its constraints."""
        is_near = trial.outcome.verdict.feasible and worst(trial, self.task) <= self.tol
        return is_near and self.fault_between(trial) is None

    def fault_between(self, trial: Trial) -> str | None:
        """What the model does wrong between the points, with a remedy."""
        if trial.t.ndim > 1:
            return None
        at, _, distances = self.breaches(trial)
        if len(at):
            return (
                f"between them the model strays by {distances.max():.6g} near "
                f"{self._site(trial, at[distances.argmax()])}. Leave the size and knots open, or "
                "raise tol."
            )
        if self._is_interpolating:
            return None
        if len(crossed := new_crossings(self.corridor, trial.shape, trial.t, self.tol)):
            site = self._site(trial, crossed[0, 0])
            return f"the curve crosses itself near {site}, and they do not. Lower tol."
        return None

    def breaches(self, trial: Trial) -> tuple[FloatArray, IntArray, FloatArray]:
        """See `Corridor.breaches`. An interpolant may swing twice as far as the natural one."""
        corridor = self.corridor
        found = corridor.breaches(trial.shape, trial.t)
        if not (self._is_interpolating and len(found[0])):
            return found
        wider = replace(corridor, radii=corridor.radii + 2 * _natural_swing(corridor))
        return wider.breaches(trial.shape, trial.t)

    def _site(self, trial: Trial, t: float) -> str:
        (site,) = trial.space.axes[0].wrap(np.array([t]))
        site = np.exp(site) if self.task.options.is_logarithmic else site
        return f"{'x' if self.task.is_function else 't'}={site:.6g}"


def _natural_swing(corridor: Corridor) -> float:
    """About how far the natural cubic spline through the vertices leaves its chords."""
    from scipy.interpolate import CubicSpline

    places, rows = np.unique(corridor.places, return_index=True)
    bends = lengths(CubicSpline(places, corridor.vertices[rows], bc_type="natural")(places, 2))
    return float((np.maximum(bends[:-1], bends[1:]) * np.diff(places) ** 2).max() / 8)
