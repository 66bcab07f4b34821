"""Least-squares surrogates for a task, on which the searches try out sizes and knots."""

from collections.abc import Iterator
from dataclasses import replace

from fitkit_core.convex.forms import Total
from fitkit_core.convex.pilot import Plain
from fitkit_core.errors import InputError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import TINY, FloatArray, row_dots
from fitkit_core.linalg.switch import prefers_kernels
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
    """Make the least-squares surrogate of a task, in which a search is cheap.

    Parameters
    ----------
    task : Task
        The task, in any norm.

    Returns
    -------
    Task
        The task in l2, without constraints or smoothing, and with the default solver.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.testing import make_task
    >>> from fitkit_core.toolkit.selecting import surrogate
    >>> x = np.linspace(0, 1, 50)
    >>> task = make_task(fit_function, x, np.sin(6 * x), norm="l1")
    >>> print(surrogate(task).norm.total)
    squares
    """
    solver = registry.create(registry.Kind.SOLVER, "auto")
    options = replace(task.options, constraints=(), smooth=None, solver=solver)
    distance = task.distance if task.distance is Distance.PARAMETRIC else Distance.GAUSS_NEWTON
    return replace(
        task, norm=Plain(Total.SQUARES), options=options, smoothing=0.0, distance=distance
    )


def least_squares(task: Task, space: Space, t: FloatArray) -> Shape:
    """A surrogate's fit, without the cost of a proof."""
    return Shape(space, task.problem(space, t).least_squares.coefficients)


def across(shape: Shape, t: FloatArray, residuals: FloatArray, kept: float = 0.0) -> FloatArray:
    """Remove from residuals their components along a curve or surface.

    Parameters
    ----------
    shape : Shape
        The curve or surface.
    t : ndarray of shape (n,) or (n, 2)
        The parameter of each residual.
    residuals : ndarray of shape (n, d)
        The residuals.
    kept : float, default 0.0
        The share of those components that stays.

    Returns
    -------
    ndarray of shape (n, d)
        Their components normal to the shape at t.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Axis, Shape, Space
    >>> from fitkit_core.registry import Kind, create
    >>> from fitkit_core.toolkit.selecting import across
    >>> axis = Axis(domain=(0, 2), size=3, degree=1, knots=np.array([1.0]))
    >>> space = Space(create(Kind.BASIS, "bspline"), (axis,))
    >>> line = Shape(space, np.array([[0.0, 0], [1, 0], [2, 0]]))
    >>> across(line, np.array([0.5]), np.array([[3.0, 4]]))
    array([[0., 4.]])
    """
    if len(shape.space.axes) == 1 and prefers_kernels(len(t), 0.05):
        from fitkit_core.optimize import across_kernel

        return across_kernel.across(shape.space.design(t, 1), shape.coefficients, residuals, kept)
    tangents: list[FloatArray] = []
    for axis in range(len(shape.space.axes)):
        tangents.append(_normal_to(tangents, shape.at(t, axis)))
    normal = _normal_to(tangents, residuals)
    return kept * residuals + (1 - kept) * normal if kept else normal


def _normal_to(directions: list[FloatArray], vectors: FloatArray) -> FloatArray:
    for each in directions:
        vectors = (
            vectors - each * (row_dots(vectors, each) / (row_dots(each, each) + TINY))[:, None]
        )
    return vectors


def ladder(task: Task) -> Iterator[Space]:
    """Generate the candidate spaces of a curve, with sizes that grow geometrically.

    Parameters
    ----------
    task : Task
        The data of a curve or function.

    Yields
    ------
    Space
        Each space that the data determine, from the smallest up.

    Raises
    ------
    InputError
        The data determine none at the degree that was asked for.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.testing import make_task
    >>> from fitkit_core.toolkit.selecting import ladder
    >>> x = np.linspace(0, 1, 50)
    >>> task = make_task(fit_function, x, np.sin(6 * x))
    >>> next(ladder(task)).size
    4
    """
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
