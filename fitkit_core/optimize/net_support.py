"""The sizes that a surface's net may have, and how firmly its sites hold it."""

# FORWARDER: replaced by optimize/support.py and fitkit_plugins._shared.sizes.

from math import ceil, prod

import numpy as np

from fitkit_core.optimize.nets import axis_of, is_gridded, unjoined
from fitkit_core.optimize.support import LOOSE, MOST_ROWS, check_determined, is_stable, sampled
from fitkit_core.optimize.task import Task
from fitkit_core.parts.protocols import Piecewise, Rational, has
from fitkit_core.splines.knots import is_fixed
from fitkit_core.splines.layout import DEFAULT_DEGREE
from fitkit_core.splines.smoother import Smoother
from fitkit_core.splines.space import Space

Sizes = tuple[int, ...]

# Beyond these, a size must be asked for. A band's cost grows with the square of the size and
# the cube of the coordinates that it couples, and the weights of a rational basis are dense.
_MOST_CONTROL_POINTS = 3600
_MOST_COUPLED = 1600
_MOST_WEIGHTS = 225
_MOST_ALONG_AXIS = 400
_MOST_GLOBAL_FUNCTIONS = 16
__all__ = ["LOOSE", "MOST_ROWS", "Limits", "check_held", "is_held", "sampled", "smoother_of"]
check_held, is_held = check_determined, is_stable


class Limits:
    """The sizes of a control net that the basis, the data and the cost of a fit allow.

    Parameters
    ----------
    task : Task
        The data of a surface or height field.

    Attributes
    ----------
    least, most : (int, int)
        The range of the size along each axis.
    total : int
        The most control points in all.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.testing import make_task
    >>> from fitkit_core.toolkit.selecting import Limits
    >>> xy = np.mgrid[0:1:12j, 0:1:12j].reshape(2, -1).T
    >>> task = make_task(fit_function, xy, xy[:, 0] * xy[:, 1])
    >>> Limits(task).grown((4, 4), 1.5)
    (6, 6)
    """

    def __init__(self, task: Task) -> None:
        basis = task.requests[0].basis
        self.total = _MOST_CONTROL_POINTS if task.points.shape[1] == 1 else _MOST_COUPLED
        if has(basis, Rational):
            self.total = _MOST_WEIGHTS
        self.least, self.most = zip(*(_size_range(task, number) for number in (0, 1)), strict=True)

    def scaled(self, sizes: Sizes, factors: tuple[float, ...]) -> Sizes:
        """Multiply each size by its own factor, within the range of its axis.

        Parameters
        ----------
        sizes : (int, int)
            The present sizes.
        factors : (float, float)
            The factors. Any but 1 changes a size by at least one, if its range allows.

        Returns
        -------
        tuple of int
            The new sizes.
        """
        return tuple(
            int(np.clip(ceil(size * factor) if factor > 1 else size * factor, least, most))
            for size, factor, least, most in zip(sizes, factors, self.least, self.most, strict=True)
        )

    def grown(self, sizes: Sizes, factor: float) -> Sizes:
        """Multiply both sizes by one factor, or by as much of it as the total allows.

        Parameters
        ----------
        sizes : (int, int)
            The present sizes.
        factor : float
            The factor, above 1.

        Returns
        -------
        tuple of int
            The new sizes.
        """
        for share in np.linspace(1, 0, 8, endpoint=False):
            if prod(larger := self.scaled(sizes, (factor**share,) * 2)) <= self.total:
                return larger
        return sizes


def _size_range(task: Task, number: int) -> tuple[int, int]:
    request, count = task.requests[number], len(task.sites[number])
    if is_fixed(request):
        return (axis_of(task, number, 0).size,) * 2
    if not has(request.basis, Piecewise):
        least = 2 if request.degree is None else axis_of(task, number, 2).size
        return least, max(min(count, _MOST_GLOBAL_FUNCTIONS), least)
    least = axis_of(task, number, min(DEFAULT_DEGREE + 1, count)).size
    if request.degree is not None:
        least = axis_of(task, number, 1).size
    elif len(task.t) < (DEFAULT_DEGREE + 1) ** 2 and not is_gridded(task):
        least = axis_of(task, number, min(DEFAULT_DEGREE, count)).size
    return least, max(min(count, _MOST_ALONG_AXIS), least)


def smoother_of(task: Task, space: Space) -> Smoother:
    """The least-squares fits of a surface's task in this net."""
    return Smoother(unjoined(space), task.t, task.points, task.weights)
