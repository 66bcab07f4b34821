"""Gives a smoothed height field the tension that levels it off, if its fit can afford that."""

from dataclasses import replace
from functools import partial

from fitkit_core.linalg.arrays import rounding_error, sum_of_squares
from fitkit_core.linalg.stencil import LARGE_NET
from fitkit_core.optimize.smoothing import exchange_rate
from fitkit_core.optimize.support import sampled
from fitkit_core.optimize.task import Task
from fitkit_core.parts.protocols import Piecewise, has
from fitkit_core.splines.bending import BENDING, Roughness
from fitkit_core.splines.levelling import Levelling, outline_of, spans_beyond
from fitkit_core.splines.smoother import Smoother, fit_at
from fitkit_core.splines.space import Space
from fitkit_core.splines.steering import Steered, nodes

# Empirical: the margins that are tried in turn, in knot spans; and the share by which the sum of
# squares may rise.
_MARGINS, _AFFORDABLE = (0.0, 1.0, 2.0, 4.0), 0.05
# Empirical: a corner that is fewer spans than this beyond the margin has no room to run away.
_ROOM = 2.0
_NOTE = "Beyond the outline of the sites, the model levels off."


def levelled(task: Task, space: Space) -> tuple[Task, tuple[str, ...]]:
    """The task with that penalty, and a note; or the task as it is."""
    is_plain = type(task.roughness) in (Roughness, Steered) and task.options.tol is None
    if not (task.smoothing and is_plain and task.is_function and _is_sheet(space)):
        return task, ()
    outline = outline_of(task.t)
    farthest = spans_beyond(space, outline, nodes(space)[0]).max()
    margins = [margin for margin in _MARGINS if margin + _ROOM < farthest]
    if not margins:
        return task, ()
    level = partial(Levelling, outline=outline, plate=task.roughness)
    if space.size >= LARGE_NET and margins[-1] == _MARGINS[-1]:  # Trials are dear, and spans short.
        return replace(task, roughness=level(margin=margins[-1])), (_NOTE,)
    few = sampled(task)
    smoother = Smoother(space, few.t, few.points, few.weights)
    rate = exchange_rate(few, smoother.penalised(BENDING).fit().residuals, few.weights)
    factor = task.smoothing / rate * len(few.t) / len(task.t)

    def squares(roughness: Roughness) -> float:
        return sum_of_squares(fit_at(smoother.penalised(roughness), factor).residuals, few.weights)

    allowed = (1 + _AFFORDABLE) * squares(task.roughness)
    if allowed <= rounding_error(few.points) ** 2 * few.weights.sum():
        return task, ()  # Only a plane is met exactly, and it shows no sign of an end.
    for margin in margins:
        if squares(roughness := level(margin=margin)) <= allowed:
            return replace(task, roughness=roughness), (_NOTE,)
    return task, ()


def _is_sheet(space: Space) -> bool:
    is_open = len(space.axes) == 2 and all(a.degree > 1 and not a.closed for a in space.axes)
    return is_open and has(space.basis, Piecewise)
