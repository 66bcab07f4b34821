"""The moves that the searches over free knots are made of."""

from dataclasses import replace

import numpy as np

from fitkit_core.errors import FitError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray, rounding_error
from fitkit_core.optimize.curve_guard import CurveGuard
from fitkit_core.optimize.task import Task
from fitkit_core.pipeline.tolerance.corridor import Corridor
from fitkit_core.splines import knots
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Space
from fitkit_plugins.selectors.free_knots.pseudo_observations import with_pseudo_observations
from fitkit_plugins.selectors.free_knots.state import State, Targets, settle
from fitkit_plugins.selectors.free_knots.step import KnotDescent

# Empirical: the steps that a search may take, fewer if they are dear. They are counted rather
# than timed, so that a result does not depend on the machine.
_MOST_STEPS = 400
_FEWEST_STEPS = 30
_WORK = 900_000
_BESIDE_SEAM = 1e-9
# A power that is quick to minimise, and one that is close to the maximum.
LOW_POWER, HIGH_POWER = 6.0, 24.0
# Moves in a row that gain nothing, after which a search ends.
PATIENCE = 4

# Stages of a descent: the power, the most steps, and the fall that is too small to go on for.
Schedule = list[tuple[float, int, float]]


class KnotSearch:
    """A task on [0, 1], centred and in order, and the ways to change its knots."""

    def __init__(
        self,
        task: Task,
        space: Space,
        t: FloatArray,
        corridor: Corridor | None = None,
        tol: float = 0.0,
    ) -> None:
        self._original, self._given = space, t
        (axis,) = space.axes
        self._order = np.argsort(t, kind="stable")
        unit = axis.unit(t)[self._order]
        points = np.asfortranarray(task.points[self._order] - task.points.mean(axis=0))
        is_orthogonal = task.distance is not Distance.PARAMETRIC
        if corridor is None:
            scales = np.sqrt(task.weights / task.weights.mean())[self._order]
            targets = Targets(points, scales, np.ones(len(t), bool), is_orthogonal)
        else:
            vertices = corridor.vertices - task.points.mean(axis=0)
            corridor = replace(corridor, vertices=vertices, places=axis.unit(corridor.places))
            targets, unit = with_pseudo_observations(points, unit, corridor, tol)
        self.targets, self._t = targets, unit
        self._floor = 10 * rounding_error(task.points)
        unit_axis = replace(axis, domain=(0.0, 1.0), knots=axis.unit(axis.knots))
        self._space = Space(space.basis, (unit_axis,))
        # The parameters at which a descent has made a spike, and the next must move little.
        self.held: FloatArray = np.zeros(0)
        self.steps_left = int(np.clip(_WORK // len(unit), _FEWEST_STEPS, _MOST_STEPS))

    def first(self, corners: FloatArray | None = None) -> State:
        """The least-squares fit at the first knots, with these corners if the data bear them."""
        plain = self._space
        spaces = [plain]
        if corners is not None:
            (axis,) = plain.axes
            repeated = np.repeat(corners[(corners > 0) & (corners < 1)], axis.degree)
            if axis.closed and corners.min(initial=1) == 0:
                # The seam is a single knot, which the others of its corner can only come close to.
                repeated = np.append(repeated, np.full(axis.degree - 1, _BESIDE_SEAM))
            others = np.setdiff1d(axis.knots, corners)
            spaces.insert(0, knots.with_knots(plain, np.append(others, repeated)))
        parametric = replace(self.targets, is_orthogonal=False)
        for space in spaces:
            if state := settle(parametric, space, self._t, self.targets.points):
                return state
        raise FitError("The data do not determine the first knots. Use fewer control points.")

    def result(self, state: State) -> tuple[Space, FloatArray]:
        """The space and the parameters, in the caller's units and order."""
        (axis,) = self._original.axes
        space = knots.with_knots(self._original, axis.domain[0] + axis.length * state.axis.knots)
        if not self.targets.is_orthogonal:
            return space, self._given
        t = np.empty(len(self._order))
        t[self._order] = self._in_own_units(state, self.targets.is_data)
        return space, t

    def shape(self, state: State, centre: FloatArray) -> Shape:
        """The curve in the caller's units."""
        return Shape(self.result(state)[0], state.shape.coefficients + centre)

    def descend(self, state: State, schedule: Schedule, goal: float = 0.0) -> State:
        """Run the stages until the goal or the budget ends them."""
        guard = CurveGuard(state.shape, state.t) if state.targets.is_orthogonal else None
        descent = KnotDescent(state, guard)
        descent.hold(self.held)
        for power, most, tolerance in schedule:
            affordable = min(most, self.steps_left - descent.steps)
            state = descent.run(power, affordable, tolerance, max(goal, self._floor))
        self.steps_left -= max(descent.steps, 1)
        return state

    def resettled(self, state: State) -> State:
        """The least-squares fit to the data at these knots and parameters, with its feet."""
        return settle(self.targets, state.shape.space, state.t, self.targets.points) or state

    def refit(self, state: State, space: Space) -> State | None:
        """The fit at other knots that is nearest to the present one, or to the data if finer."""
        targets = state.targets
        kept = 1.0 if space.size < state.axis.size else 0.5
        return settle(targets, space, state.t, targets.points - kept * state.residuals)

    def split(self, state: State, scores: FloatArray, distance: int, most: int) -> State | None:
        """Halve the spans with the lowest finite scores, or if they are too bare, neighbours."""
        axis, sites = state.axis, self.targets.sites(state.axis, state.t)
        for fewest in (2, 1):
            middles = knots.splitting_knots(axis, sites, fewest)
            wanted = scores if fewest == 2 else _widened(scores, axis.degree)
            chosen = knots.spread_out(np.where(np.isnan(middles), np.inf, wanted), distance, most)
            while len(chosen):
                space = knots.with_knots(state.shape.space, np.append(axis.knots, middles[chosen]))
                if found := self.refit(state, space):
                    return found
                chosen = chosen[: len(chosen) // 2]
        return None

    def removal_costs(self, state: State) -> FloatArray:
        """See `knots.removal_costs`."""
        targets = state.targets
        return knots.removal_costs(state.shape, state.t, targets.scales**2, targets.is_orthogonal)

    def drop(self, state: State, chosen: IntArray) -> State | None:
        """The fit without one copy of these distinct knots."""
        if not len(chosen):
            return None
        return self.refit(state, knots.without_knots(state.shape.space, chosen))

    def _in_own_units(self, state: State, rows: BoolArray) -> FloatArray:
        """These targets' parameters in the caller's domain."""
        (axis,) = self._original.axes
        return (axis.domain[0] + axis.length * state.axis.wrap(state.t[rows])).clip(*axis.domain)


def _widened(scores: FloatArray, reach: int) -> FloatArray:
    from scipy.ndimage import minimum_filter1d

    widened: FloatArray = minimum_filter1d(scores, 2 * reach + 1)
    return widened
