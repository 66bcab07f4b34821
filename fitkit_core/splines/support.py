"""Checks that the data determine every control point, and says where they do not."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.gram import gram_bands
from fitkit_core.linalg.ordering import ranks_in_groups
from fitkit_core.linalg.pieces import transposed
from fitkit_core.linalg.switch import prefers_kernels
from fitkit_core.parts.protocols import Convertible, Joined, Piecewise, has
from fitkit_core.splines.joins import joins
from fitkit_core.splines.knots import span_middles
from fitkit_core.splines.space import Space

_FEW_SITES = 5000
# Normal equations of this condition number are singular but for rounding.
_SINGULAR = 1e13


def is_supported(space: Space, sites: FloatArray) -> bool:
    """Tell whether the data determine every control point of a curve.

    For B-splines this is the Schoenberg-Whitney condition: each basis function can be matched with
    a site of its own at which it is not zero.

    Parameters
    ----------
    space : Space
        The space of the curve.
    sites : ndarray
        The distinct parameters of the data, in rising order.

    Returns
    -------
    bool
        Whether a fit without a penalty has a single answer.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Axis, Space
    >>> from fitkit_core.registry import Kind, create
    >>> from fitkit_core.toolkit.selecting import is_supported
    >>> axis = Axis(domain=(0, 2), size=3, degree=1, knots=np.array([1.0]))
    >>> space = Space(create(Kind.BASIS, "bspline"), (axis,))
    >>> is_supported(space, np.array([0, 1, 2.0])), is_supported(space, np.array([0, 0.2, 0.4]))
    (True, False)
    """
    if len(sites) < space.size or len(unsupported_columns(space, sites)):
        return False
    if not (space.axes[0].closed and len(sites) == space.shape[0] and len(sites) % 2 == 0):
        return True
    # That is not enough on a ring: an even number of functions can zigzag through 0 at each site.
    pattern, (band,) = gram_bands((space.design(sites), None))
    return pattern.cholesky(band).condition() < _SINGULAR


def check_support(space: Space, sites: FloatArray, name: str) -> None:
    """Check that the data determine every control point of a curve.

    Parameters
    ----------
    space : Space
        The space of the curve.
    sites : ndarray
        The distinct parameters of the data, in rising order.
    name : str
        What the message calls the parameter, such as "x" or "t".

    Raises
    ------
    InputError
        There are too few sites, or a gap leaves a basis function without data.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Axis, Space
    >>> from fitkit_core.registry import Kind, create
    >>> from fitkit_core.toolkit.selecting import check_support
    >>> axis = Axis(domain=(0, 2), size=3, degree=1, knots=np.array([1.0]))
    >>> space = Space(create(Kind.BASIS, "bspline"), (axis,))
    >>> check_support(space, np.array([0.0, 2.0]), "x")
    Traceback (most recent call last):
    fitkit_core.errors.InputError: size=3 needs at least 3 distinct values of x, ...
    """
    (axis,) = space.axes
    if len(sites) < axis.size:
        raise InputError(
            f"size={axis.size} needs at least {axis.size} distinct values of {name}, and the "
            f"data have {len(sites)}. Use fewer control points or a lower degree, or add "
            'smooth="auto".'
        )
    unmatched = unsupported_columns(space, sites)
    if not len(unmatched):
        return
    breaks = axis.breaks
    # Name the widest gap that meets the support of the first function left without a site.
    middles = space.design(span_middles(axis))
    spans = np.flatnonzero((middles.columns[middles.cell] == unmatched[0]).any(axis=1))
    edges = np.unique(np.concatenate([sites, axis.domain]))
    near = (edges[1:] > breaks[spans[0]]) & (edges[:-1] < breaks[spans[-1] + 1])
    widest = np.argmax(np.diff(edges) * near)
    low, high = edges[widest], edges[widest + 1]
    digits = int(np.clip(np.log10(max(abs(low), abs(high)) / (high - low)) + 4, 4, 17))
    count = f"{len(unmatched)} basis function{'s' if len(unmatched) > 1 else ''}"
    raise InputError(
        f"size={axis.size} leaves no data between {name}={low:.{digits}g} and "
        f"{name}={high:.{digits}g} ({count} undetermined). Use fewer control points, "
        'leave out knots=, or add smooth="auto".'
    )


def unsupported_columns(space: Space, sites: FloatArray) -> IntArray:
    """The basis functions that cannot each be given a site, or a join, of their own.

    For B-splines this matching is the Schoenberg-Whitney condition.
    """
    if not has(space.basis, Piecewise) or _interlace(space, sites):
        return np.zeros(0, np.intp)
    (axis,) = space.axes
    bounds = sites.searchsorted(axis.breaks)
    bounds[0], bounds[-1] = 0, len(sites)
    counts = bounds[1:] - bounds[:-1]
    if counts.min() > axis.degree:
        return np.zeros(0, np.intp)
    from scipy.sparse.csgraph import maximum_bipartite_matching

    # More sites in a span than it has functions add nothing, if they are not its very first.
    ranks = ranks_in_groups(counts)
    sites = sites[ranks <= axis.degree + 1]
    tied = joins(space, 1)
    rows = [space.design(sites).matrix, *([tied.matrix] if tied else [])]
    pattern = sparse.csr_array(sparse.vstack(rows) != 0)
    # In the order of their columns the rows match at once. In others SciPy can take minutes.
    pattern = pattern[np.append(pattern.indices, 0)[pattern.indptr[1:] - 1].argsort(kind="stable")]
    return np.flatnonzero(maximum_bipartite_matching(pattern, perm_type="row") < 0)


def _interlace(space: Space, sites: FloatArray) -> bool:
    """A quick and sufficient test for B-splines: each takes the first free site in its support.

    Closed splines are a subspace of the open ones on the same knots, so the same test serves.
    """
    (axis,) = space.axes
    order = axis.degree + 1
    is_bspline = axis.size == len(axis.knots) + (1 if axis.closed else order)
    if not is_bspline or not has(space.basis, Convertible) or has(space.basis, Joined):
        return False
    knots = (replace(axis, closed=False) if axis.closed else axis).knot_vector
    # The kernel walks past every site, where NumPy bisects.
    if len(sites) < _FEW_SITES and prefers_kernels(len(sites)):
        from fitkit_core.splines import support_kernel

        return support_kernel.interlace(knots, order, transposed(sites))
    starts, stops = sites.searchsorted(knots[:-order], "right"), sites.searchsorted(knots[order:])
    # At an end of the domain only the outermost function is not 0.
    starts[0], stops[-1] = 0, len(sites)
    numbers = np.arange(len(starts))
    return not np.count_nonzero(numbers + np.maximum.accumulate(starts - numbers) >= stops)
