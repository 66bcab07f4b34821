"""Lays out the two axes of a surface over gridded or scattered sites."""

from dataclasses import replace

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray, rounding_error
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Configurable, Convertible, Joined, Piecewise, Scattered, has
from fitkit_core.splines.knots import is_fixed
from fitkit_core.splines.layout import lay_out, scatter
from fitkit_core.splines.space import MAX_DEGREE, Axis, Space

# Empirical: sites are a grid if they fill this share of the crossings of their lines, and a line
# holds so many of them on average.
_GRID_FILL, _PER_LINE = 0.25, 1.5
# Empirical: the sites that each line holds on average, if the lines are sections.
_PER_SECTION = 8
# Empirical: sites that deviate from a line by less than this share of its length are on it.
_THINNEST = 1e-6
_GUIDES = 1000


def check_spread(task: Task) -> None:
    """Raise InputError unless the sites spread in two directions."""
    if not is_spread(task.t):
        name = "sites" if task.is_function else "parameters uv"
        other = "fit_function with one column" if task.is_function else "fit_curve"
        raise InputError(
            f"The {name} of the {len(task.t)} points lie on one line, and a surface needs at "
            f"least 3 that do not. Check the columns, or use {other}."
        )


def is_spread(t: FloatArray) -> bool:
    """Whether the (n, 2) sites are further from one line than rounding explains."""
    if len(t) < 3:
        return False
    u, v = (column - column[0] for column in t.T)
    if not (u.any() and v.any()):
        return False
    far = np.abs(u).argmax()
    across = v - u / u[far] * v[far]
    blur = rounding_error(t[:, 1:]) + rounding_error(t[:, :1]) * abs(v[far] / u[far])
    return bool(np.abs(across).max() > _THINNEST * np.abs(v).max() + 2 * blur)


# FORWARDER: from here to `unjoined`, replaced by fitkit_plugins._shared.sizes.
def is_gridded(task: Task) -> bool:
    """Tell whether the sites of a surface lie on a grid, which may have holes.

    Parameters
    ----------
    task : Task
        The data of a surface or height field.

    Returns
    -------
    bool
        Whether the sites fill enough of the crossings of their rows and columns.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.testing import make_task
    >>> from fitkit_core.toolkit.selecting import is_gridded
    >>> xy = np.mgrid[0:1:12j, 0:1:12j].reshape(2, -1).T
    >>> task = make_task(fit_function, xy, xy[:, 0] * xy[:, 1])
    >>> is_gridded(task)
    True
    """
    crossings = len(task.sites[0]) * len(task.sites[1])
    return len(task.t) >= max(_GRID_FILL * crossings, _PER_LINE * max(map(len, task.sites)))


def is_lined(task: Task, number: int) -> bool:
    """Tell whether the sites of a surface lie on lines, as those of a grid or of sections do.

    Parameters
    ----------
    task : Task
        The data of a surface or height field.
    number : int
        The axis, 0 or 1.

    Returns
    -------
    bool
        Whether many points share each value of that parameter.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.testing import make_task
    >>> from fitkit_core.toolkit.selecting import is_lined
    >>> xy = np.mgrid[0:1:12j, 0:1:12j].reshape(2, -1).T
    >>> task = make_task(fit_function, xy, xy[:, 0] * xy[:, 1])
    >>> is_lined(task, 0)
    True
    """
    return is_gridded(task) or len(task.t) >= _PER_SECTION * len(task.sites[number])


def axis_of(task: Task, number: int, size: int) -> Axis:
    """The caller's axis, or else the first at this size or above that the basis has."""
    request, domain = task.requests[number], task.domains[number]
    sites = task.sites[number]
    if request.knots is None and not is_lined(task, number):
        sites = _guides(sites, domain, request.closed)
    if is_fixed(request):
        return lay_out(request, domain, sites)

    def at(size: int) -> Axis:
        sized = replace(request, size=size)
        if has(sized.basis, Configurable):
            sized = sized.basis.configure(sized, task.points.shape[1])
        return lay_out(sized, domain, sites)

    for larger in range(size, size + MAX_DEGREE + 1):
        try:
            return at(larger)
        except InputError:
            continue
    return at(size)


def space_of(task: Task, sizes: tuple[int, ...]) -> Space:
    """Lay out the basis of a surface at about the given sizes.

    Parameters
    ----------
    task : Task
        The data of a surface or height field.
    sizes : tuple of int
        The number of control points along each axis. Any size that the caller fixed takes
        precedence.

    Returns
    -------
    Space
        The space.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.testing import make_task
    >>> from fitkit_core.toolkit.selecting import space_of
    >>> xy = np.mgrid[0:1:12j, 0:1:12j].reshape(2, -1).T
    >>> task = make_task(fit_function, xy, xy[:, 0] * xy[:, 1])
    >>> space_of(task, (4, 6)).sizes
    (4, 6)
    """
    axes = tuple(axis_of(task, number, size) for number, size in enumerate(sizes))
    basis: object = task.requests[0].basis
    if has(basis, Scattered):
        sites, count = np.unique(task.t, axis=0), axes[0].size * axes[1].size
        count = count if is_fixed(task.requests[0]) else min(count, len(sites))
        return scatter(task.requests[0].basis, task.domains, sites, count)
    return Space(task.requests[0].basis, axes)


def _guides(sites: FloatArray, domain: tuple[float, float], closed: bool) -> FloatArray:
    """Sites that are half as uneven as these.

    A knot line crosses the whole surface, so it cannot follow a cluster without starving the rest.
    """
    places = np.unique(np.concatenate([domain, sites[:: len(sites) // _GUIDES + 1]]))
    shares = np.linspace(0, 1, len(places)) + (places - domain[0]) / (domain[1] - domain[0])
    guides: FloatArray = np.interp(np.linspace(0, 2, _GUIDES, endpoint=not closed), shares, places)
    return guides


def unjoined(space: Space) -> Space:
    """The B-splines that a basis of joined pieces amounts to; or else the space itself.

    On a surface the joins multiply the unknowns by up to (degree + 1)^2.
    """
    is_tied = has(space.basis, Joined) and has(space.basis, Piecewise)
    if not (is_tied and has(space.basis, Convertible)):
        return space
    splines, axes = registry.create(registry.Kind.BASIS, "bspline"), []
    for axis, count in zip(space.axes, space.shape, strict=True):
        knots = space.basis.to_spline(axis, np.zeros((count, 1))).knots
        knots = knots[(knots > axis.domain[0]) & (knots < axis.domain[1])]
        if splines.size(len(knots), axis.degree, axis.closed) != axis.size:
            return space  # A corner at the seam.
        axes.append(replace(axis, knots=knots))
    return Space(splines, tuple(axes))


def rejoined(trial: Trial, space: Space) -> Trial:
    """A trial in `unjoined(space)`, as the same surface in `space` itself."""
    if trial.space.basis is space.basis:
        return trial
    changes = []
    for own, other in zip(space.axes, trial.space.axes, strict=True):
        # Evaluating on the unit interval keeps the digits that a far origin would cost.
        own, other = (replace(a, domain=(0.0, 1.0), knots=a.unit(a.knots)) for a in (own, other))
        inside = (np.arange(own.degree + 1) + 0.5) / (own.degree + 1)
        t = (own.breaks[:-1, None] + np.diff(own.breaks)[:, None] * inside).ravel()
        pieces, splines = space.basis.design(own, t), trial.space.basis.design(other, t)
        changes.append(np.linalg.solve(pieces.matrix.toarray(), splines.matrix.toarray()))
    net = trial.outcome.coefficients.reshape(*trial.space.shape, -1)
    net = np.einsum("ia,jb,abd->ijd", *changes, net, optimize=True)
    outcome = replace(trial.outcome, coefficients=net.reshape(-1, net.shape[2]))
    return replace(trial, space=space, outcome=outcome)
