"""Least-squares surrogates for a task, on which the searches try out sizes and knots."""

from collections.abc import Iterator
from dataclasses import replace

from fitkit_core.convex.forms import Total
from fitkit_core.convex.pilot import Plain
from fitkit_core.errors import InputError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.optimize.task import Task
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Piecewise, has
from fitkit_core.splines.layout import DEFAULT_DEGREE
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import MAX_DEGREE, Space

MOST_CONTROL_POINTS = 5000
_MOST_GLOBAL_FUNCTIONS = 200
# Empirical: the ratio of each size that is tried to the last.
_GROWTH = 1.25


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


# FORWARDER: replaced by fitkit_plugins._shared.sizes.growing_spaces.
def ladder(task: Task) -> Iterator[Space]:
    """The spaces of a curve that its data determine, at growing sizes."""
    request, count = task.requests[0], len(task.sites[0])
    degree = request.degree if isinstance(request.degree, int) else DEFAULT_DEGREE
    is_piecewise = has(request.basis, Piecewise)
    most = min(count, MOST_CONTROL_POINTS if is_piecewise else _MOST_GLOBAL_FUNCTIONS)
    size, wanted, found = min(degree + 1, count) if is_piecewise else 2, 0, False
    misses = 0
    while size <= most and misses <= 2 * MAX_DEGREE:
        space = task.space(size) if size >= wanted or size == most else None
        misses += size >= wanted and space is None
        if space is not None:
            found, wanted = True, int(size * _GROWTH)
            yield space
        size += 1
    if not found:
        raise InputError(
            f"The data have {count} distinct parameters, too few for degree {degree} in this "
            "basis. Lower the degree or leave it out, or give more points."
        )
