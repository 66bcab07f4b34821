"""A function whose sites have errors too (Deming 1943; York 1966; Boggs, Byrd and Schnabel 1987).

A point (x, y) is as far from the graph as it is from its foot s, in standard errors of both. With
the graph replaced by its tangent there, that is the distance of y - f'(s) (x - s) from f(s) under
the covariance C + f' sigma_x^2 f'^T. So each Gauss-Newton step is a Problem, in any norm.
"""

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.events import Event, Topic
from fitkit_core.inputs.error_bars import inverse_roots
from fitkit_core.linalg.arrays import FloatArray, largest
from fitkit_core.linalg.frames import apply_frames
from fitkit_core.optimize.driver import Damping, Driver, Move
from fitkit_core.optimize.feet import Metric, flat, slide
from fitkit_core.optimize.foot_model import exact_floor
from fitkit_core.optimize.observations import Observations
from fitkit_core.optimize.task import Stop, Task, Trial, on_data
from fitkit_core.splines.shape import Shape

_MOST_STEPS = 200
# The fit has settled when a step moves no point by more than this many standard errors, or, once
# the early steps are over, gains less than this share.
_STILL, _EARLY_STEPS, _LATE_GAIN = 1e-10, 30, 1e-7
# `converged` promises that a restart gains less than this share.
_RESTART_GAIN = 1e-2
# Empirical: a graph that is so many extents of the points from one of them has run away.
_FARTHEST = 10.0


@dataclass(frozen=True, eq=False)
class _Tangents:
    """A shape, the task of its tangents at the feet, and the norm and the penalty there."""

    shape: Shape
    task: Task
    residuals: FloatArray
    objective: float
    penalty: float

    @property
    def total(self) -> float:
        return self.objective + self.penalty

    @cached_property
    def solved(self) -> Trial:
        """Where the undamped step leads."""
        return self.task.solve(self.shape.space, self.task.t, self.shape.coefficients)


class SiteStep:
    """The true sites as a `Step`. It goes 1 / (1 + damping) of the Gauss-Newton way."""

    unknowns = "errors of the sites"
    damping = Damping(first=0.04, least=1e-3, most=2e3)

    def __init__(self, task: Task, site_errors: FloatArray, first: Shape) -> None:
        assert task.frames is not None
        self._task, self._errors, self._penalty = task, site_errors, task.penalty(first.space)
        colouring, is_exact = np.linalg.inv(task.frames), site_errors == 0
        self._covariances, self._sites = colouring @ colouring, task.t.reshape(site_errors.shape)
        self._metric = Metric(task.frames, self._sites, np.where(is_exact, 1.0, site_errors) ** -2)
        self._limits = (
            np.where(is_exact, self._sites, -np.inf),
            np.where(is_exact, self._sites, np.inf),
        )
        self.first = self._tangents(first, self._sites)
        self._farthest = _FARTHEST * max(task.extent, largest(first.offsets(task.t, task.points)))

    def runs_away(self, shape: Shape) -> bool:
        """Points that a model misses widely come ever nearer to it as its graph turns vertical."""
        return largest(shape.offsets(self._task.t, self._task.points)) > self._farthest

    def negligible(self, here: _Tangents, steps: int) -> float:
        """Implement `Step.negligible`. At first, digits are won that the objective cannot show."""
        return _LATE_GAIN * here.total if steps > _EARLY_STEPS else -np.inf

    def propose(self, here: _Tangents, damping: FloatArray) -> Move[_Tangents]:
        """Implement `Step.propose`."""
        values = here.shape.coefficients
        values = values + (here.solved.shape.coefficients - values) / (1 + damping)
        if self.runs_away(shape := Shape(here.shape.space, values)):
            return Move(None)
        found = self._tangents(shape, here.task.t)
        return Move(found, is_still=largest(found.residuals - here.residuals) <= _STILL)

    def _tangents(self, shape: Shape, feet: FloatArray) -> _Tangents:
        task, sites = self._task, self._sites
        feet = feet.reshape(sites.shape)
        feet, _ = slide(shape, task.points, feet, self._limits, _STILL, metric=self._metric)
        slopes = np.stack([shape.at(feet, axis) for axis in range(len(shape.space.axes))], axis=-1)
        points = np.asfortranarray(task.points - np.einsum("nda,na->nd", slopes, sites - feet))
        spread = slopes * self._errors[:, None, :]
        frames = inverse_roots(self._covariances + spread @ spread.swapaxes(1, 2))
        linear = on_data(task, Observations(points, task.weights, flat(feet), frames))
        residuals = apply_frames(frames, shape.offsets(feet, points))
        penalty = self._penalty.value(shape.coefficients) if self._penalty else 0.0
        return _Tangents(
            shape, linear, residuals, task.norm.value(residuals, task.weights), penalty
        )


def fit_with_site_errors(task: Task, site_errors: FloatArray, first: Trial) -> tuple[Task, Trial]:
    """The task of the last tangents, and the fit. Its objective never rises."""
    step = SiteStep(task, site_errors, first.shape)
    driver = Driver(step, step.first)
    stop, here = driver.run(_MOST_STEPS), driver.state
    if stop is not Stop.BUDGET:
        is_stuck = here.total - here.solved.total > _RESTART_GAIN * here.total + exact_floor(task)
        stop = Stop.STALLED if is_stuck or step.runs_away(here.solved.shape) else Stop.SETTLED
    # The proof of the last step is about tangents, and bounds nothing here.
    verdict = replace(
        here.solved.outcome.verdict,
        residuals=here.residuals,
        objective=here.objective,
        penalty=here.penalty,
        lower_bound=None,
        gap=None,
        dual=None,
    )
    outcome = replace(here.solved.outcome, coefficients=here.shape.coefficients, verdict=verdict)
    unsettled = Event("The feet of the points have not settled.", Topic.FEET)
    notes, history = () if stop is Stop.SETTLED else (unsettled,), tuple(driver.history)
    return here.task, Trial(first.space, task.t, outcome, driver.steps, history, notes, stop)
