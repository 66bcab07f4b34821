"""The searches over free knots: the fewest for a tolerance, and the best of a given number."""

from dataclasses import replace

import numpy as np

from fitkit_core import progress
from fitkit_core.arrays import FloatArray, IntArray, lengths, rounding_error
from fitkit_core.errors import FitError
from fitkit_core.options import Distance
from fitkit_core.refine import knots
from fitkit_core.refine.calm import Calm
from fitkit_core.refine.corners import find_corners
from fitkit_core.refine.free_knots import KnotDescent, State, Targets, settle
from fitkit_core.refine.task import Task, distinct
from fitkit_core.space import Space

# Empirical: the steps that a search may take, fewer if they are dear. They are counted rather
# than timed, so that a result does not depend on the machine.
_MOST_STEPS = 400
_FEWEST_STEPS = 30
_WORK = 900_000
# A power that is quick to minimise, and one that is close to the maximum.
_POWERS = (6.0, 24.0)
_PATIENCE = 4


class KnotSearch:
    """A task on [0, 1], centred and in order, and the ways to change its knots."""

    def __init__(self, task: Task, space: Space, t: FloatArray, tol: float | None) -> None:
        self._original, self._given = space, t
        (axis,) = space.axes
        self._order = np.argsort(t, kind="stable")
        unit, points = (
            axis.unit(t)[self._order],
            task.points[self._order] - task.points.mean(axis=0),
        )
        is_orthogonal = task.distance is not Distance.PARAMETRIC
        if tol is None:
            scales = np.sqrt(task.weights / task.weights.mean())[self._order]
            targets = Targets(
                np.asfortranarray(points), scales, np.ones(len(t), bool), is_orthogonal
            )
        else:
            targets, unit = _with_guards(points, unit, tol, axis.closed, is_orthogonal)
        self.targets, self._t = targets, unit
        self._floor = 10 * rounding_error(task.points)
        self._space = Space(
            space.basis, (replace(axis, domain=(0.0, 1.0), knots=axis.unit(axis.knots)),)
        )
        self.steps_left = int(np.clip(_WORK // len(unit), _FEWEST_STEPS, _MOST_STEPS))

    def first(self, corners: FloatArray | None = None) -> State:
        """The least-squares fit at the first knots, with these corners if the data bear them."""
        plain = self._space
        spaces = [plain]
        if corners is not None:
            (axis,) = plain.axes
            repeated = np.repeat(corners[corners > 0], axis.degree)
            spaces.insert(
                0, knots.with_knots(plain, np.append(np.setdiff1d(axis.knots, corners), repeated))
            )
        parametric = replace(self.targets, is_orthogonal=False)
        for space in spaces:
            if state := settle(parametric, space, self._t, self.targets.points):
                return state
        raise FitError("The data do not determine the first knots. Use fewer control points.")

    def result(self, state: State) -> tuple[Space, FloatArray]:
        """The space and the parameters, in the caller's units and order."""
        (axis,) = self._original.axes
        start = axis.domain[0]
        space = knots.with_knots(self._original, start + axis.length * state.axis.knots)
        if not self.targets.is_orthogonal:
            return space, self._given
        t = np.empty(len(self._order))
        t[self._order] = state.axis.wrap(state.t[self.targets.is_data])
        return space, (start + axis.length * t).clip(*axis.domain)

    def descend(
        self, state: State, schedule: list[tuple[float, int, float]], goal: float = 0.0
    ) -> State:
        """Run (power, most steps, tolerance) stages until the goal or the budget ends them."""
        calm = Calm(state.shape, state.t) if state.targets.is_orthogonal else None
        descent = KnotDescent(state, calm)
        for power, most, tolerance in schedule:
            state = descent.run(
                power, min(most, self.steps_left - descent.steps), tolerance, max(goal, self._floor)
            )
        self.steps_left -= max(descent.steps, 1)
        return state

    def refit(self, state: State, space: Space) -> State | None:
        """The fit at other knots that is nearest to the present one, or to the data if finer."""
        targets = state.targets
        kept = 1.0 if space.size < state.axis.size else 0.5
        return settle(targets, space, state.t, targets.points - kept * state.residuals)

    def split(self, state: State, scores: FloatArray, distance: int, most: int) -> State | None:
        """Halve the spans with the lowest finite scores, or if they are too bare, neighbours."""
        axis, sites = state.axis, distinct(state.axis.wrap(state.t[self.targets.is_data]))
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
        return (
            self.refit(state, knots.without_knots(state.shape.space, chosen))
            if len(chosen)
            else None
        )


def _widened(scores: FloatArray, reach: int) -> FloatArray:
    from scipy.ndimage import minimum_filter1d

    widened: FloatArray = minimum_filter1d(scores, 2 * reach + 1)
    return widened


def _with_guards(
    points: FloatArray, t: FloatArray, tol: float, closed: bool, is_orthogonal: bool
) -> tuple[Targets, FloatArray]:
    """The points, and a target in the middle of each long chord that keeps the curve calm there.

    The curve may leave the chord by the tolerance plus twice the sag of the data's own bend.
    """
    path, places = points, t
    if closed:
        path, places = np.vstack([points[-1:], points, points[:2]]), np.r_[t[-1] - 1, t, t[:2] + 1]
    places, first = np.unique(places, return_index=True)
    path = path[first]
    runs, chords = np.diff(places), np.diff(path, axis=0)
    bends = 2 * lengths(np.diff(chords / runs[:, None], axis=0)) / (runs[:-1] + runs[1:])
    bends = np.pad(bends, 1, mode="edge") if len(bends) else np.zeros(2)
    allowed = tol + runs**2 / 4 * np.maximum(bends[:-1], bends[1:]) + 0.01 * lengths(chords)
    middles = places[:-1] + runs / 2
    is_long = lengths(chords) > 4 * tol if is_orthogonal else runs > 1e-3
    chosen = np.flatnonzero(is_long & (middles > t[0]) & (middles < t[0] + 1))
    order = np.argsort(np.append(t, middles[chosen]), kind="stable")
    targets = Targets(
        np.asfortranarray(np.vstack([points, path[chosen] + chords[chosen] / 2])[order]),
        np.append(np.ones(len(t)), tol / allowed[chosen])[order],
        order < len(t),
        is_orthogonal,
    )
    return targets, np.append(t, middles[chosen])[order]


def fewest_knots(task: Task, space: Space, t: FloatArray, tol: float) -> tuple[Space, FloatArray]:
    """The leanest space found that keeps every distance within `tol`, or else the closest.

    Spans are halved until the tolerance is met. Then the knots that matter least are dropped, a
    batch at a time, the rest are moved to make up for them, and some go back where that fails.
    """
    search = KnotSearch(task, space, t, tol)
    data = search.targets.is_data
    corners = find_corners(
        search.targets.points[data], search.first().t[data], tol, space.axes[0].closed
    )
    state = search.first(corners if space.axes[0].degree > 1 else None)
    # At first the curve is too far off for feet to mean anything.
    state = _grow(search, state, 8 * tol if search.targets.is_orthogonal else tol, [])
    state = settle(search.targets, state.shape.space, state.t, search.targets.points) or state
    best = state = _grow(search, state, tol, [(2.0, 1, 0.0), (_POWERS[0], 2, 0.0)])
    share, setbacks, random = 0.25, 0, np.random.default_rng(0)
    schedule = [(2.0, 1, 0.0), (_POWERS[0], 7, 1e-2), (_POWERS[1], 8, 4e-3)]
    while best.errors.max() <= tol and search.steps_left > 0 and setbacks < _PATIENCE:
        progress.report(f"{best.axis.size} control points meet the tolerance")
        if not len(state.axis.knots):
            break
        costs = search.removal_costs(state)
        repeats = np.unique(state.axis.knots, return_counts=True)[1]
        room = np.convolve((state.span_errors() / tol) ** 2, np.ones(4))[2:-2]
        scores = np.where(repeats > 1, np.inf, (costs / tol**2) ** 0.25 * (0.5 + room / 4))
        scores *= np.exp(0.3 * setbacks * random.normal(size=len(scores)))
        fewer = search.drop(state, knots.spread_out(scores, 2, max(round(share * len(scores)), 1)))
        if fewer is None:
            break
        fewer = search.descend(fewer, schedule, tol)
        failed = fewer.errors.max() > tol
        state = _grow(search, fewer, tol, schedule[1:], best.axis.size + 1)
        is_met = state.errors.max() <= tol
        setbacks = 0 if is_met and state.axis.size < best.axis.size else setbacks + 1
        best = state = state if is_met and state.axis.size <= best.axis.size else best
        share *= 0.6 if failed else 1.0
    return search.result(best)


def _grow(
    search: KnotSearch,
    state: State,
    tol: float,
    schedule: list[tuple[float, int, float]],
    most: float = np.inf,
) -> State:
    """Split the spans that break the tolerance until none does, or none can be split."""
    best = state
    while state.errors.max() > tol and state.axis.size < most:
        worst = state.span_errors()
        # A span that is far out needs a knot whatever its neighbours get.
        distance = 0 if np.median(worst) > 4 * tol else 1 if most == np.inf else 3
        finer = search.split(state, np.where(worst > tol, -worst, np.inf), distance, len(worst))
        if finer is None:
            break
        finer = (
            settle(finer.targets, finer.shape.space, finer.t, finer.targets.points) or finer
            if most == np.inf
            else finer
        )
        state = search.descend(finer, schedule, tol) if schedule else finer
        best = min(best, state, key=lambda each: float(each.errors.max()))
    return best


def best_knots(
    task: Task, space: Space, t: FloatArray, is_minimax: bool
) -> tuple[Space, FloatArray]:
    """The best places found for this many knots.

    A descent ends in the nearest of many local minima, so the knot that matters least is then
    moved to where the error is largest, for as long as that helps.
    """
    search = KnotSearch(task, space, t, None)
    power = _POWERS[1] if is_minimax else 2.0
    schedule = [(2.0, 25, 1e-4)] + [(p, 15, 1e-3) for p in _POWERS if is_minimax]
    first = search.first()
    first = settle(search.targets, first.shape.space, first.t, search.targets.points) or first
    best = search.descend(first, schedule)
    unit = float(best.errors.max()) or 1.0

    def merit(state: State) -> float:
        return float(np.sum(np.minimum(state.errors / unit, 10) ** power))

    setbacks = 0
    while search.steps_left > 40 and setbacks < _PATIENCE and len(best.axis.knots) > 1:
        progress.report("moving the knots")
        misfit = np.bincount(best.spans, (best.errors / unit) ** power, len(best.axis.breaks) - 1)
        scores = -misfit.astype(np.float64)
        scores[np.argsort(scores)[:setbacks]] = np.inf
        batch = max(len(best.axis.knots) // (8 << setbacks), 1)
        finer = search.split(best, scores, 1, batch)
        found = None
        if finer is not None:
            finer = search.descend(finer, [(2.0, 8, 1e-3)])
            surplus = finer.axis.size - best.axis.size
            found = search.drop(finer, knots.spread_out(search.removal_costs(finer), 1, surplus))
        found = found and search.descend(found, schedule)
        is_better = (
            found is not None
            and found.axis.size == best.axis.size
            and merit(found) < 0.999 * merit(best)
        )
        best, setbacks = (found, 0) if found and is_better else (best, setbacks + 1)
    search.steps_left += 40
    return search.result(search.descend(best, [(power, 40, 1e-10)]))
