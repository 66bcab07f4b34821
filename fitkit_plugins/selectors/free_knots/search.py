"""The moves that the searches over free knots are made of."""

from dataclasses import replace

import numpy as np

from fitkit_core.linalg.arrays import FloatArray, rounding_error
from fitkit_core.optimize.curve_guard import CurveGuard
from fitkit_core.optimize.driver import Driver
from fitkit_core.optimize.task import Task
from fitkit_core.splines.knots import with_knots
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Space
from fitkit_plugins.selectors.free_knots.motion import Motion
from fitkit_plugins.selectors.free_knots.state import State, settle
from fitkit_plugins.selectors.free_knots.step import KnotStep, Normed
from fitkit_plugins.selectors.knot_editor import removal_costs

# Empirical: the steps that a search may take, fewer if they are dear. They are counted rather
# than timed, so that a result does not depend on the machine.
_MOST_STEPS = 400
_FEWEST_STEPS = 30
_WORK = 900_000
# A power that is quick to minimise, and one that is close to the maximum.
LOW_POWER, HIGH_POWER = 6.0, 24.0
# Moves in a row that gain nothing, after which a search ends.
PATIENCE = 4

# Stages of a descent: the power, the most steps, and the fall that is too small to go on for.
Schedule = list[tuple[float, int, float]]


class Frame:
    """A search works on [0, 1] and about the points' centre, where differences lose no digits."""

    def __init__(self, task: Task, space: Space) -> None:
        self._own, self.centre = space, task.points.mean(axis=0)
        (self.axis,) = space.axes
        unit = replace(self.axis, domain=(0.0, 1.0), knots=self.axis.unit(self.axis.knots))
        self.first = Space(space.basis, (unit,))

    def shape(self, state: State) -> Shape:
        """The curve in the caller's units."""
        knots = self.axis.domain[0] + self.axis.length * state.axis.knots
        return Shape(with_knots(self._own, knots), state.shape.coefficients + self.centre)

    def parameters(self, t: FloatArray) -> FloatArray:
        """Parameters in the caller's domain."""
        own = self.axis.domain[0] + self.axis.length * self.first.axes[0].wrap(t)
        return own.clip(*self.axis.domain)


class Descents:
    """Runs the descents of one search, on a budget of steps that suits so many targets."""

    def __init__(self, task: Task, targets: int) -> None:
        self._floor = 10 * rounding_error(task.points)
        self.steps_left = int(np.clip(_WORK // targets, _FEWEST_STEPS, _MOST_STEPS))

    def run(self, state: State, schedule: Schedule, goal: float = 0.0) -> State:
        """Run the stages until the goal or the budget ends them."""
        goal = max(goal, self._floor)
        if state.worst <= goal or self.steps_left <= 0 or not schedule:
            self.steps_left -= bool(schedule)
            return state
        guard = CurveGuard(state.shape, state.t) if state.targets.are_sliding else None
        motion, damping = Motion(state.shape), np.ones(len(state.axis.breaks) - 1)
        for power, most, share in schedule:
            driver = Driver(KnotStep(motion, guard, damping, goal, share), Normed(state, power))
            driver.run(min(most, self.steps_left), patience=2)
            state, damping = driver.state.state, driver.damping
            self.steps_left -= driver.steps
        return state


def refitted(state: State, space: Space | None, kept: float | FloatArray = 1.0) -> State | None:
    """The fit in another space that keeps about these shares of the residuals."""
    aims = state.targets.points - np.reshape(kept, (-1, 1)) * state.residuals
    return settle(state.targets, space, state.t, aims) if space else None


def knot_costs(state: State) -> FloatArray:
    """See `removal_costs`."""
    targets = state.targets
    return removal_costs(state.shape, state.t, targets.scales**2, targets.are_sliding)
