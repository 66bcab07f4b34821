"""A Newton step under inequalities: a quadratic program in the coefficients alone."""

from dataclasses import replace

from fitkit_core.convex.conditioning import condition
from fitkit_core.convex.pilot import Plain
from fitkit_core.plugin import FloatArray, Problem, Solution, Total
from fitkit_plugins.solvers.native.active_set import by_active_set
from fitkit_plugins.solvers.native.interior.iteration import InteriorPoint
from fitkit_plugins.solvers.native.interior.system import BandedProgram, NewtonSystem
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rows import Rows

# How closely the step is found, and in how many iterations at most.
_GAP, _ITERATIONS = 1e-12, 100


def limited_step(
    model: Quadratic, here: FloatArray, rows: Rows, sample: Problem, stride: int
) -> Solution:
    """The step from `here` that minimises the model under the rows, and their multipliers.

    The `sample` has one point in `stride`, weighted as in the model. It only sets the units.
    """
    if found := by_active_set(model, rows.seen_from(here)):
        return found
    scaled = condition(replace(sample, norm=Plain(Total.SQUARES), penalty=None), here)
    scaled = replace(scaled, value=stride * scaled.value, base=0 * here)
    ratio = scaled.length / scaled.value
    quadratic = replace(model.scaled(ratio * scaled.length), linear=model.linear * ratio)
    rows, count = Rows(scaled.problem.constraints), len(sample.points)
    return scaled.restore(_from_inside(quadratic, rows, count, _GAP, _ITERATIONS))


def minimise_squares(problem: Problem, tolerance: float, limit: int) -> Solution:
    """Minimise a conditioned problem's sum of squares, under its constraints."""
    squares, rows = (
        Quadratic.of_penalty(problem).with_squares(problem, 1.0),
        Rows(problem.constraints),
    )
    found = by_active_set(squares, rows)
    return found or _from_inside(squares, rows, len(problem.points), tolerance, limit)


def _from_inside(
    quadratic: Quadratic, rows: Rows, count: int, tolerance: float, limit: int
) -> Solution:
    system = NewtonSystem(BandedProgram(quadratic, rows))
    # The inequalities may have to hold back all the points.
    start = system.start(mu=max(count / len(rows.limits), 1.0))
    return InteriorPoint(system, tolerance, limit, count, start).run()
