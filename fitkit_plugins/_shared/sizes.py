"""The sizes that a curve or a surface may have, and its space at each."""

from collections.abc import Iterator, Sequence
from functools import partial
from math import ceil, prod

import numpy as np

from fitkit_core.convex.forms import Total, form_of
from fitkit_core.errors import InputError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.optimize.task import Task
from fitkit_core.parts.protocols import Configurable, Piecewise, Rational, Scattered, has
from fitkit_core.splines.knots import is_fixed
from fitkit_core.splines.layout import DEFAULT_DEGREE, lay_out, scatter
from fitkit_core.splines.sites import Sites
from fitkit_core.splines.space import MAX_DEGREE, Axis, Request, Space
from fitkit_core.splines.support import is_supported

Sizes = tuple[int, ...]

# Beyond these, a size must be asked for. The first two are by the number of axes.
MOST_ALONG_AXIS = {1: 5000, 2: 400}
_MOST_GLOBAL_FUNCTIONS = {1: 200, 2: 16}
# The cost of a net's band grows with the square of its size and the cube of the coordinates that
# it couples, and the weights of a rational basis are dense.
_MOST_HEIGHTS, _MOST_COUPLED, _MOST_WEIGHTS = 3600, 1600, 225
# The same for a net whose points have proved to need more. Plain least squares can dissect it, and
# is bounded by memory.
_FINEST_HEIGHTS, _FINEST_COUPLED, _FINEST_DISSECTED = 14_400, 3600, 160_000
# Empirical: a penalised net has at least so many control points. It has at most so many for each
# of a few sites, and for each further one.
AMPLE_NET, _PER_FEW, _PER_SITE = 144, 6, 1.5
# Empirical: the ratio of each size that is tried to the last.
GROWTH = 1.25
# Empirical: sites are a grid if they fill this share of the crossings of their lines, and a line
# holds so many of them on average.
_GRID_FILL, _PER_LINE = 0.25, 1.5
# Empirical: the sites that each line holds on average, if the lines are sections.
_PER_SECTION = 8
_GUIDES = 1000


class Limits:
    """The `least` and `most` size along each axis, and the most control points in `total`.

    A `reach` above 1 is for data that have proved to need more. It multiplies a curve's total.
    """

    def __init__(self, task: Task, reach: int = 1) -> None:
        ranges = [_size_range(task, number, reach) for number in range(len(task.requests))]
        self.least, self.most = zip(*ranges, strict=True)
        is_scalar = task.points.shape[1] == 1 and not task.options.is_joint
        if len(ranges) == 1:
            self.total: int = self.most[0]
        elif has(task.requests[0].basis, Rational):
            self.total = _MOST_WEIGHTS
        elif reach == 1:
            self.total = _MOST_HEIGHTS if is_scalar else _MOST_COUPLED
        elif _is_least_squares(task):
            self.total = max(_FINEST_DISSECTED // task.points.shape[1] ** 2, _FINEST_COUPLED)
        else:
            self.total = _FINEST_HEIGHTS if is_scalar else _FINEST_COUPLED

    def scaled(self, sizes: Sizes, factors: Sequence[float]) -> Sizes:
        """Each size times its factor, within its range. Any factor but 1 makes a change."""
        scaled = [
            min(max(int(size * factor), size + 1 if factor > 1 else 0, least), most)
            for size, factor, least, most in zip(sizes, factors, self.least, self.most, strict=True)
        ]
        return tuple(scaled)

    def shared(self, total: float, ratio: float) -> Sizes:
        """A net of about this size and proportion. What one axis cannot take, the other gets."""
        along = (total * ratio) ** 0.5
        for _ in range(2):
            across = min(max(total / along, self.least[1]), self.most[1])
            along = min(max(total / across, self.least[0]), self.most[0])
        return int(along + 1e-6), int(across + 1e-6)

    def grown(self, sizes: Sizes, factor: float) -> Sizes:
        """All the sizes times a factor above 1, or as much of it as the total allows."""
        for eighths in range(8, 0, -1):
            larger = self.scaled(sizes, [factor ** (eighths / 8)] * len(sizes))
            if prod(larger) <= self.total:
                return larger
        return sizes


def _is_least_squares(task: Task) -> bool:
    """Whether the last solve is one of uncoupled squares, with a penalty of few rows."""
    form, options = form_of(task.norm, task.points.shape[1]), task.options
    is_plain = task.distance is Distance.PARAMETRIC and not (
        options.constraints or options.variance
    )
    is_smooth = all(each.degree not in (0, 1) for each in task.requests)
    return is_plain and is_smooth and form is not None and form.total is Total.SQUARES


def most_useful(sites: int) -> int:
    """The size of a net beyond which so many sites gain too little for the time that it takes."""
    return round(min(_PER_FEW * sites, _PER_SITE * sites + _MOST_HEIGHTS))


def growing_spaces(
    task: Task, growth: float = GROWTH, limits: Limits | None = None, least: float = 0
) -> Iterator[Space]:
    """Spaces whose axes grow geometrically from the least size. A curve's are all determined."""
    limits, is_empty = limits or Limits(task), True
    sizes: Sizes = limits.least
    while prod(sizes) < least and (larger := limits.grown(sizes, growth)) != sizes:
        sizes = larger
    reached = 0
    while prod(sizes) > reached:
        try:
            axes = _axes(task, sizes)
        except InputError:
            break  # The basis has no size near this one.
        space, sizes = _on_axes(task, axes), tuple([axis.size for axis in axes])
        if len(axes) > 1 or is_supported(space, task.sites[0]):
            is_empty = False
            yield space
        reached, sizes = prod(sizes), limits.grown(sizes, growth)
    if is_empty:
        degree = task.requests[0].degree or DEFAULT_DEGREE
        raise InputError(
            f"The data have {len(task.sites[0])} distinct parameters, too few for degree {degree} "
            "in this basis. Lower the degree or leave it out, or give more points."
        )


def shrinking_spaces(task: Task, space: Space, limits: Limits) -> Iterator[Space]:
    """The determined spaces of a curve that grow into this one, from the largest down."""
    size = reached = space.size
    while size > limits.least[0]:
        size = min(ceil(size / GROWTH), size - 1)
        space = space_of(task, (size,))
        if space.size < reached and is_supported(space, task.sites[0]):
            reached = space.size
            yield space


def space_of(task: Task, sizes: Sizes) -> Space:
    """The space of about these sizes. Any that the caller fixed takes precedence."""
    return _on_axes(task, _axes(task, sizes))


def _axes(task: Task, sizes: Sizes) -> tuple[Axis, ...]:
    return tuple(map(partial(axis_of, task), range(len(sizes)), sizes))


def axis_of(task: Task, number: int, size: int) -> Axis:
    """The caller's axis, or else the first at this size or above that the basis has."""
    request, domain = task.requests[number], task.domains[number]
    sites = task.sites[number]
    if len(task.requests) > 1 and request.knots is None and not is_lined(task, number):
        sites = _guides(sites, domain, request.closed)
    if is_fixed(request):
        return lay_out(request, domain, sites)

    def at(size: int) -> Axis:
        sized = Request(request.basis, size, request.degree, request.knots, request.closed)
        if has(sized.basis, Configurable):
            sized = sized.basis.configure(sized, task.points.shape[1])
        return lay_out(sized, domain, sites)

    for larger in range(size, size + MAX_DEGREE + 1):
        try:
            return at(larger)
        except InputError:
            continue
    return at(size)


def is_gridded(task: Task) -> bool:
    """Whether the sites lie on a grid, which may have holes."""
    counts = [len(each) for each in task.sites]
    return len(task.t) >= max(_GRID_FILL * prod(counts), _PER_LINE * max(counts))


def is_lined(task: Task, number: int) -> bool:
    """Whether many points share each parameter along this axis, as on a grid or in sections."""
    return is_gridded(task) or len(task.t) >= _PER_SECTION * len(task.sites[number])


def _size_range(task: Task, number: int, reach: int) -> tuple[int, int]:
    request, count, axes = task.requests[number], len(task.sites[number]), len(task.requests)
    if is_fixed(request):
        return (axis_of(task, number, 0).size,) * 2
    if not has(request.basis, Piecewise):
        least = 2 if request.degree is None else axis_of(task, number, 2).size
        return least, max(min(count, _MOST_GLOBAL_FUNCTIONS[axes]), least)
    is_sparse = len(task.t) < (DEFAULT_DEGREE + 1) ** axes and not is_gridded(task)
    order = DEFAULT_DEGREE if is_sparse else DEFAULT_DEGREE + 1
    least = axis_of(task, number, min(order, count) if request.degree is None else 1).size
    return least, max(min(count, reach * MOST_ALONG_AXIS[axes]), least)


def _on_axes(task: Task, axes: tuple[Axis, ...]) -> Space:
    request = task.requests[0]
    basis: object = request.basis
    if len(axes) == 1 or not has(basis, Scattered):
        return Space(request.basis, axes)
    sites, count = Sites(task.t).t, prod(axis.size for axis in axes)
    count = count if is_fixed(request) else min(count, len(sites))
    return scatter(request.basis, task.domains, sites, count)


def _guides(sites: FloatArray, domain: tuple[float, float], closed: bool) -> FloatArray:
    """Sites that are half as uneven as these.

    A knot line crosses the whole surface, so it cannot follow a cluster without starving the rest.
    """
    places = np.concatenate([domain[:1], sites[:: len(sites) // _GUIDES + 1], domain[1:]])
    # Sites that only rounding tells apart, as at the edge of a projection, count once.
    places = places[np.diff(places, prepend=-np.inf) > 1e-9 * (domain[1] - domain[0])]
    shares = np.linspace(0, 1, len(places)) + (places - domain[0]) / (domain[1] - domain[0])
    guides: FloatArray = np.interp(np.linspace(0, 2, _GUIDES, endpoint=not closed), shares, places)
    return guides
