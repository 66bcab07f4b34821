"""Sets the scene: the rows that take part, their domain, and the basis's view of the request."""

from dataclasses import dataclass, replace
from math import isclose

import numpy as np

from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.errors import InputError
from fitkit_core.inputs import seam
from fitkit_core.inputs.data import Data
from fitkit_core.inputs.linking import linked
from fitkit_core.inputs.options import Distance, Options
from fitkit_core.inputs.size_limit import check_size
from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.ordering import is_rising, rising_order, take_rows
from fitkit_core.linalg.switch import KERNEL_ROWS
from fitkit_core.noise import Noise
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import (
    Calibrated,
    Configurable,
    Parameterization,
    Piecewise,
    Pointwise,
    Rational,
    Reordering,
    Sample,
    SurfaceParameterization,
    has,
)
from fitkit_core.pipeline.honouring import Verifiable
from fitkit_core.splines.knots import is_fixed, wants_optimal_knots
from fitkit_core.splines.logarithmic import InX, logarithm
from fitkit_core.splines.space import Request

Domain = tuple[float, float]

# Empirical: the share of steps backwards from which sorting pays.
_MIXED = 0.01


@dataclass(frozen=True, eq=False)
class Start:
    """The data, the rows of them that take part, and what the options mean for those.

    `repeats` are the input rows that close a curve by saying its start again. If there is
    an `order`, the sample and its weights have the used rows in that order. So do the
    `allowances` of a task with both `tol` and `sigma`. Under a link, the
    data are those that the norm measures, and `given` are the caller's.
    """

    data: Data
    sample: Sample
    weights: FloatArray
    options: Options
    param: Parameterization | SurfaceParameterization
    distance: Distance
    requests: tuple[Request, ...]
    domains: tuple[Domain, ...]
    is_function: bool
    repeats: seam.Repeats | None
    order: IntArray | None = None
    allowances: FloatArray | None = None
    given: Data | None = None

    @property
    def is_convex(self) -> bool:
        """Whether the caller has fixed the space and the feet, and so asks for one optimum."""
        is_open = any(not is_fixed(each) or wants_optimal_knots(each) for each in self.requests)
        return self.distance is Distance.PARAMETRIC and self.options.tol is None and not is_open


def start(data: Data, options: Options, is_function: bool) -> Start:
    """The start for these data."""
    axes, name = len(options.sizes), "x" if is_function else "t"
    requests = _requests(options, data.points.shape[1])
    # A basis's own options can ask for a size too, and have always been allowed more.
    check_size([each.size for each in requests], len(data.points), lenience=4)
    _check_error_bars(data, options, is_function)
    if options.link != "identity" or isinstance(options.norm, Likelihood):
        given, (data, options) = data, linked(data, options, is_function)
    else:
        given = None
    if data.t is None:
        domains: tuple[Domain, ...] = ((0.0, 1.0),) * axes
    elif options.param is not None:
        raise InputError("param= chooses parameters, and they are given. Leave out one.")
    else:
        domains = _domains(data.select(data.t), name)
    repeats = None
    if options.closed:
        data, request, domain = _close(data, options, requests[0], domains[0])
        requests, domains = (request, *requests[1:]), (domain, *domains[1:])
        # Two counts often agree, and are still two.
        if (axes == 1 or data.t is not None) and not isinstance(options.norm, Likelihood):
            data, repeats = _without_repeats(data, domain)
    by_default = Distance.GAUSS_NEWTON if data.t is None else Distance.PARAMETRIC
    distance = options.distance or by_default
    if is_function and distance is not Distance.PARAMETRIC:
        raise InputError(
            "A function is fitted by its vertical distances. For orthogonal ones, "
            "pass the points (x, y) to fit_curve."
        )
    points, weights = data.select(data.points), data.select(data.weights)
    t = None if data.t is None else data.select(data.t)
    if t is not None and options.closed:
        t = _folded(t, domains[0], options)
    if options.is_logarithmic:
        if t is None or not is_function or axes > 1 or options.closed:
            raise InputError('x_scale="log" is for an open function of one variable. Leave it out.')
        logarithm(np.asarray(data.t)[slice(None) if data.known is None else data.known])
        t, requests, options = logarithm(t), (_in_logarithms(requests[0]),), _speaking_of_x(options)
        domains = _domains(t, "log x")
    if data.bars is not None:
        variances = typical_variances(data)
        weights = weights * np.median(variances) / variances
    param = options.param or registry.create(registry.Kind.PARAM, "auto")
    ordered = not (has(param, Reordering) and param.reorders)
    sample = Sample(points, t, axes, options.closed, ordered, _triangles(data))
    found = Start(
        data,
        sample,
        weights,
        options,
        param,
        distance,
        requests,
        domains,
        is_function,
        repeats,
        given=given,
    )
    if t is None or (order := _order(found, t)) is None:
        return found
    sample = replace(sample, points=take_rows(points, order), t=take_rows(t, order))
    return replace(found, sample=sample, weights=take_rows(weights, order), order=order)


def _triangles(data: Data) -> IntArray | None:
    """The triangles with the used rows numbered from 0, if the parameters are yet to be found."""
    if data.triangles is None or data.t is not None:
        return None
    return data.triangles if data.used is None else (np.cumsum(data.used) - 1)[data.triangles]


def typical_variances(data: Data) -> FloatArray:
    """One variance for each used row, which takes in that of its site at the data's mean slope."""
    assert data.bars is not None
    variances = np.mean(data.select(data.bars.deviations) ** 2, axis=1)
    if data.bars.sites is None or data.t is None:
        return np.asarray(variances)
    rise = data.select(data.points).var(axis=0).mean()
    shares = data.select(data.bars.sites) / data.select(data.t).std(axis=0)
    return np.asarray(variances + rise * np.sum(shares**2, axis=1))


def _check_error_bars(data: Data, options: Options, is_function: bool) -> None:
    if data.bars is None:
        return
    if options.tol is not None and data.bars.sites is not None:
        raise InputError(
            "tol= is a multiple of each sigma=, and takes no account of sigma_x=. Leave out one."
        )
    if data.bars.sites is not None and not is_function:
        raise InputError(
            "sigma_x= is for the sites of a function. For a curve or surface, give sigma= for each "
            "coordinate."
        )


def _in_logarithms(request: Request) -> Request:
    is_placed = isinstance(request.knots, np.ndarray)
    return (
        replace(request, knots=logarithm(np.asarray(request.knots), "A knot"))
        if is_placed
        else request
    )


def _speaking_of_x(options: Options) -> Options:
    """A constraint at a site takes it in x. One on the whole domain shapes the spline in log x."""

    def is_kept(part: object) -> bool:
        return has(part, Pointwise) or has(part, Verifiable) or isinstance(part, InX)

    constraints = [each if is_kept(each) else InX(each) for each in options.constraints]
    return replace(options, constraints=tuple(constraints))


def closed_if_free(start: Start) -> Start:
    """The start of a surface that closes along u, unless the caller's options rule that out."""
    options = start.options
    is_free = has(options.basis, Piecewise) and not isinstance(options.knots[0], np.ndarray)
    if not (options.may_close and is_free):
        return start
    options = replace(options, closed=True)
    return replace(start, options=options, requests=_requests(options, start.data.points.shape[1]))


def _order(start: Start, t: FloatArray) -> IntArray | None:
    """The order in which to take rows at given parameters, if not the caller's.

    Samples, folds and neighbours go by rows, so a function for which anything is chosen has them
    in one order, however they came. A single optimum needs none, but many mixed rows are slow.
    """
    options = start.options
    is_estimated = has(options.norm, Calibrated) or has(options.basis, Rational)
    if start.is_function and (is_estimated or options.smooth or not start.is_convex):
        order = Noise(start.sample.points, start.weights, t).order
        return None if is_rising(order) else order
    if start.distance is not Distance.PARAMETRIC or t.ndim > 1 or len(t) < KERNEL_ROWS:
        return None
    return rising_order(t) if np.count_nonzero(t[1:] < t[:-1]) > _MIXED * len(t) else None


def _domains(t: FloatArray, name: str) -> tuple[Domain, ...]:
    domains = []
    for column in t.reshape(len(t), -1).T:
        low, high = float(column.min()), float(column.max())
        if low == high:
            raise InputError(
                f"All {len(t)} points have {name}={low:.10g}, which is 1 distinct value, and a "
                "fit needs at least 2. Check the columns."
            )
        domains.append((low, high))
    return tuple(domains)


def _close(
    data: Data, options: Options, request: Request, covered: Domain
) -> tuple[Data, Request, Domain]:
    """One period of the first axis, from a whole knot vector, `period` or the data."""
    period = options.period
    if data.t is None and period is not None:
        raise InputError("period= is in the units of t, which is not given. Leave it out.")
    if isinstance(request.knots, np.ndarray) and not isinstance(request.degree, tuple):
        # Data may run on past a period that is given, so the knots need not cover them all.
        needed = covered if period is None else (covered[0], min(covered[1], covered[0] + period))
        if found := seam.knots_domain(request.knots, request.degree, needed):
            domain, degree = found
            if period is not None and not isclose(period, domain[1] - domain[0], rel_tol=1e-6):
                raise InputError(
                    f"period={period:.10g} does not match the knots, which repeat every "
                    f"{domain[1] - domain[0]:.10g}. Leave out period=."
                )
            return data, replace(request, degree=degree), covered if data.t is None else domain
    if data.t is None:
        return data, request, covered
    if period is None:
        period, reason = seam.guess_period(data.select(data.t), data.select(data.points))
        note = f"Took {period:.10g} as the period: {reason}. Give period= if that is wrong."
        data = replace(data, notes=(*data.notes, note))
    ends_meet = period == covered[1] - covered[0]
    return data, request, covered if ends_meet else (covered[0], covered[0] + period)


def _without_repeats(data: Data, domain: Domain) -> tuple[Data, seam.Repeats | None]:
    points = data.select(data.points)
    if data.t is None:
        repeats = seam.repeated_point(points)
    else:
        repeats = seam.repeated_end(data.select(data.t), points, domain[1] - domain[0])
    if repeats is None:
        return data, None
    used = np.ones(len(data.points), dtype=bool) if data.used is None else data.used.copy()
    numbers, weights = np.flatnonzero(used), data.weights.copy()
    repeats = seam.Repeats(numbers[repeats.rows], numbers[repeats.originals])
    used[repeats.rows], weights[repeats.rows] = False, 0.0
    notes = (*data.notes, "The end of the data repeats their start, which is counted once.")
    return replace(data, used=used, weights=weights, notes=notes), repeats


def _folded(t: FloatArray, domain: Domain, options: Options) -> FloatArray:
    if options.correlation and t.ndim == 1 and np.ptp(t) > domain[1] - domain[0]:
        raise InputError(
            'noise="ar1" needs the points in their order, and closed=True folds several periods '
            "together. Use fit_additive with a Term that has the period."
        )
    along = seam.fold(t if t.ndim == 1 else t[:, 0], domain)
    if along.min() == along.max():
        raise InputError(
            f"A period of {domain[1] - domain[0]:.10g} folds all the points onto one parameter, "
            "and a fit needs at least 2. Give a longer period=."
        )
    return along if t.ndim == 1 else np.array([along, t[:, 1]]).T


def _requests(options: Options, dimension: int) -> tuple[Request, ...]:
    axes, degree = len(options.sizes), options.degree
    degrees = degree if axes == 2 and isinstance(degree, tuple) else (degree,) * axes
    if len(degrees) != axes:
        raise InputError(f"degree={degree} is not allowed. A surface takes one number or two.")
    requests: list[Request] = []
    for size, each, knots in zip(options.sizes, degrees, options.knots, strict=True):
        request = Request(options.basis, size, each, knots, options.closed and not requests)
        if has(options.basis, Configurable):
            request = options.basis.configure(request, dimension)
        requests.append(request)
    return tuple(requests)
