"""Turns a request for a size, degree and knots into an axis that the data can support."""

from collections.abc import Sequence

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Basis, Piecewise, Scattered, has
from fitkit_core.splines.space import Axis, Request, Space

DEFAULT_DEGREE = 3
_NO_KNOTS = np.zeros(0)


def lay_out(request: Request, domain: tuple[float, float], sites: FloatArray) -> Axis:
    """Choose the degree and place the knots along one axis.

    Parameters
    ----------
    request : Request
        What the caller asked for, which must include a size or the values of the knots.
    domain : (float, float)
        The first and last parameter.
    sites : ndarray
        The distinct parameters of the data, in rising order.

    Returns
    -------
    Axis
        The axis.

    Raises
    ------
    InputError
        The basis has no such size, or the knots do not suit it.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Request
    >>> from fitkit_core.registry import Kind, create
    >>> from fitkit_core.toolkit.selecting import lay_out
    >>> request = Request(create(Kind.BASIS, "bspline"), size=6, knots="uniform")
    >>> lay_out(request, (0, 3), np.linspace(0, 3, 20)).knots
    array([1., 2.])
    """
    basis, size = request.basis, request.size
    if isinstance(request.knots, np.ndarray) and has(basis, Piecewise):
        return _with_given_knots(request, basis, domain, request.knots)
    if isinstance(request.knots, np.ndarray):
        raise InputError(f"The basis {registry.name_of(basis)} has no knots. Leave out knots=.")
    if size is None:
        raise ValueError("The request must give a size or knots.")
    if not has(basis, Piecewise):
        return Axis(domain, size, degree_of(request, size), _NO_KNOTS, request.closed)
    degree = degree_of(request, size)
    count = knot_count(basis, size, degree, request.closed)
    if not count:
        knots = _NO_KNOTS
    elif request.knots == "uniform":
        knots = np.linspace(*domain, count + 2)[1:-1]
    elif request.knots == "quantile" or request.closed:
        knots = quantile_knots(np.append(sites, domain[1]) if request.closed else sites, count)
    else:
        knots = averaged_knots(sites, count, degree)
    return Axis(domain, size, degree, knots, request.closed)


def scatter(
    basis: Basis, domains: Sequence[tuple[float, float]], sites: FloatArray, count: int
) -> Space:
    """The space of a `Scattered` basis with so many centres, over distinct (n, 2) sites."""
    scattered: object = basis
    assert has(scattered, Scattered)
    if count > len(sites):
        raise InputError(
            f"size={count} needs at least {count} distinct sites, and the data have {len(sites)}. "
            "Use fewer centres."
        )
    centres = np.array(scattered.centres(sites, count), dtype=np.float64)
    if centres.shape != (count, 2) or not np.isfinite(centres).all():
        raise InputError(
            f"The basis {registry.name_of(basis)} gave centres of shape {centres.shape} for "
            f"size={count}. It must give finite numbers of shape ({count}, 2)."
        )
    sides = np.ptp(domains, axis=1)
    sizes = np.ceil(np.sqrt(count * sides / sides[::-1]).clip(1, count)).astype(int).tolist()
    axes = (
        Axis(d, size, DEFAULT_DEGREE, _NO_KNOTS) for d, size in zip(domains, sizes, strict=True)
    )
    return Space(basis, tuple(axes), centres=centres)


def degree_of(request: Request, size: int) -> int:
    """The degree asked for, or else the default, lowered if this size allows no more."""
    if isinstance(request.degree, tuple):
        raise InputError(
            f"The basis {registry.name_of(request.basis)} has one degree for all coordinates, "
            f"not {request.degree}. Give one number, or use basis=monomial."
        )
    return min(DEFAULT_DEGREE, size - 1) if request.degree is None else request.degree


def knot_count(basis: Piecewise, size: int, degree: int, closed: bool) -> int:
    """The number of interior knots that gives this size."""
    fewest = basis.size(0, degree, closed)
    step = basis.size(1, degree, closed) - fewest
    count, excess = divmod(size - fewest, step)
    if count < 0 or size <= degree:
        raise InputError(
            f"size={size} is too few for degree {degree}, which needs "
            f"{max(fewest, degree + 1)} control points. Raise size, or lower degree."
        )
    if excess:
        raise InputError(
            f"The basis {registry.name_of(basis)} has no size {size} at degree {degree}. "
            f"Use size={size - excess} or size={size - excess + step}."
        )
    return count


def quantile_knots(sites: FloatArray, count: int) -> FloatArray:
    """Knots with equally many sites between them."""
    return _at_ranks(sites, np.linspace(0, 1, count + 2)[1:-1])


def averaged_knots(sites: FloatArray, count: int, degree: int) -> FloatArray:
    """Quantile knots, drawn inwards as the size nears the number of sites.

    At one control point a site these are the not-a-knot ones, which interpolate stably where
    plain quantiles are close to singular.
    """
    size = count + degree + 1
    margin = max(degree - 1, 0) / 2 * min(size / len(sites), 1.0) ** 2
    return _at_ranks(sites, (np.arange(1, count + 1) + margin) / (count + 1 + 2 * margin))


def _at_ranks(sites: FloatArray, shares: FloatArray) -> FloatArray:
    ranks = shares * (len(sites) - 1)
    below = ranks.astype(np.intp)
    lower, upper = sites[below], sites.take(below + 1, mode="clip")
    knots: FloatArray = lower + (ranks - below) * (upper - lower)
    return knots


def _with_given_knots(
    request: Request, basis: Piecewise, domain: tuple[float, float], knots: FloatArray
) -> Axis:
    if np.any(knots <= domain[0]) and np.any(knots >= domain[1]):
        degree, domain = _read_whole_vector(request, knots, domain)
        knots = knots[(knots > domain[0]) & (knots < domain[1])]
    elif np.any(knots <= domain[0]) or np.any(knots >= domain[1]):
        raise InputError(
            f"The knots run from {knots[0]:.10g} to {knots[-1]:.10g} and the data from "
            f"{domain[0]:.10g} to {domain[1]:.10g}. Give interior knots strictly inside the "
            "data, or a whole knot vector that covers them."
        )
    else:
        degree = degree_of(request, DEFAULT_DEGREE + 1)
    values, repeats = np.unique(knots, return_counts=True)
    if len(knots) and repeats.max() > degree + 1:
        raise InputError(
            f"The knot {values[repeats.argmax()]:.10g} is given {repeats.max()} times, and "
            f"degree {degree} allows {degree + 1}. Remove some."
        )
    size = basis.size(len(knots), degree, request.closed)
    if request.size not in (None, size):
        raise InputError(
            f"size={request.size} does not match the knots, which give {size} control points "
            f"at degree {degree}. Leave out size=."
        )
    return Axis(domain, size, degree, knots, request.closed)


def _read_whole_vector(
    request: Request, knots: FloatArray, covered: tuple[float, float]
) -> tuple[int, tuple[float, float]]:
    """The degree and domain of a knot vector that reaches both ends of the data."""
    repeats = int(np.sum(knots == knots[0]))
    if request.degree is None and not request.closed and repeats > 1:
        degree = repeats - 1
    else:
        degree = degree_of(request, DEFAULT_DEGREE + 1)
    # Breakpoints that merely include the two ends are taken as they are.
    padding = degree if request.closed or repeats > 1 else 0
    if request.closed and knots[min(degree, len(knots) - 1)] > covered[0]:
        padding = 0
    if len(knots) < 2 * padding + 2 or not (
        knots[padding] <= covered[0] and knots[-1 - padding] >= covered[1]
    ):
        raise InputError(
            f"The knots are not a whole vector of degree {degree} over the data, which run from "
            f"{covered[0]:.10g} to {covered[1]:.10g}. Give the interior knots alone, or degree=."
        )
    return degree, (float(knots[padding]), float(knots[-1 - padding]))
