"""Cheap least-squares stand-ins for a task, on which the searches try out sizes and knots."""

from dataclasses import replace

import numpy as np

from fitkit_core.convex.forms import Total
from fitkit_core.convex.pilot import Plain
from fitkit_core.errors import InputError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray
from fitkit_core.optimize.task import Task
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Configurable, has
from fitkit_core.splines.layout import lay_out
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Space
from fitkit_core.splines.support import is_supported


def sketch_task(task: Task) -> Task:
    """The task in l2, without its constraints and smoothing, on the default solver."""
    solver = registry.create(registry.Kind.SOLVER, "auto")
    options = replace(task.options, constraints=(), smooth=None, solver=solver)
    distance = task.distance if task.distance is Distance.PARAMETRIC else Distance.GAUSS_NEWTON
    return replace(
        task, norm=Plain(Total.SQUARES), options=options, smoothing=0.0, distance=distance
    )


def subset(task: Task, rows: IntArray) -> Task:
    """The task of these rows alone."""
    points = np.asfortranarray(task.points[rows])
    return replace(task, points=points, weights=task.weights[rows], t=task.t[rows], strays=None)


def without(task: Task, flagged: BoolArray) -> Task:
    """The task of the rows that are not flagged."""
    return subset(task, np.flatnonzero(~flagged)) if flagged.any() else task


def space_of_size(task: Task, size: int) -> Space | None:
    """A curve's space at this size, or None if the basis has none or the data cannot bear it."""
    request = replace(task.requests[0], size=size)
    try:
        if has(request.basis, Configurable):
            request = request.basis.configure(request, task.points.shape[1])
        space = Space(request.basis, (lay_out(request, task.domains[0], task.sites[0]),))
    except InputError:
        return None
    return space if is_supported(space, task.sites[0]) else None


def least_squares(task: Task, space: Space, t: FloatArray) -> tuple[Shape, FloatArray]:
    """A sketch's fit and residuals, without the cost of a proof."""
    problem = task.problem(space, t)
    coefficients = problem.least_squares.coefficients
    return Shape(space, coefficients), problem.residuals(coefficients)
