"""Least-squares surrogates for a task, on which the searches try out sizes and knots."""

from dataclasses import replace

from fitkit_core.convex.forms import Total
from fitkit_core.convex.pilot import Plain
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.optimize.task import Task
from fitkit_core.parts import registry
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Space


def surrogate(task: Task) -> Task:
    """The task in l2, without constraints or smoothing, and with the default solver."""
    solver = registry.create(registry.Kind.SOLVER, "auto")
    options = replace(task.options, constraints=(), smooth=None, solver=solver)
    distance = task.distance if task.distance is Distance.PARAMETRIC else Distance.GAUSS_NEWTON
    return replace(
        task, norm=Plain(Total.SQUARES), options=options, smoothing=0.0, distance=distance
    )


def least_squares(task: Task, space: Space, t: FloatArray) -> Shape:
    """A surrogate's fit, without the cost of a proof."""
    return Shape(space, task.problem(space, t).least_squares.coefficients)
