"""A Newton step under inequalities: a quadratic program in the coefficients alone."""

from dataclasses import replace

from fitkit_core.convex.conditioning import condition
from fitkit_core.convex.pilot import Plain
from fitkit_core.plugin import FloatArray, Problem, Solution, Total
from fitkit_plugins.solvers.native.interior import InteriorPoint
from fitkit_plugins.solvers.native.program import Bounds, Program
from fitkit_plugins.solvers.native.quadratic import Quadratic

# How closely the step is found, and in how many iterations at most.
_GAP, _ITERATIONS = 1e-12, 100


def limited_step(model: Quadratic, here: FloatArray, sample: Problem, stride: int) -> Solution:
    """The step from `here` that minimises the model under the constraints, and their multipliers.

    The `sample` has one point in `stride`, weighted as in the model. It only sets the units.
    """
    scaled = condition(replace(sample, norm=Plain(Total.SQUARES), penalty=None), here)
    scaled = replace(scaled, value=stride * scaled.value, base=0 * here)
    ratio = scaled.length / scaled.value
    blocks = tuple(block * (ratio * scaled.length) for block in model.blocks)
    quadratic = Quadratic(model.linear * ratio, model.cliques, blocks)
    program = Program(scaled.problem, Bounds.NONE, quadratic)
    return scaled.restore(InteriorPoint(program, _ITERATIONS).run(_GAP))
