"""Sets up a task: the first parameters, their domain, and the basis's view of the request."""

from dataclasses import dataclass, replace
from math import isclose

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.inputs import seam
from fitkit_core.inputs.data import Data
from fitkit_core.inputs.options import Distance, Options
from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.ordering import rising_order, take_rows
from fitkit_core.linalg.threads import uses_kernels
from fitkit_core.optimize.task import Task
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import (
    Configurable,
    Parameterization,
    Parameters,
    SurfaceParameterization,
    has,
)
from fitkit_core.splines.space import Request

Domain = tuple[float, float]

# Empirical: the share of steps backwards from which sorting pays.
_MIXED = 0.01


@dataclass(frozen=True, eq=False)
class Start:
    """A task, the data with the rows marked that it uses, and what was decided on the way.

    `repeats` are the input rows that close a curve by saying its start again. If there is
    an `order`, the task has the used rows in that order.
    """

    task: Task
    data: Data
    notes: tuple[str, ...]
    repeats: seam.Repeats | None = None
    order: IntArray | None = None


def start(data: Data, options: Options, is_function: bool) -> Start:
    """The task for these data."""
    axes, name = len(options.sizes), "x" if is_function else "t"
    requests = _requests(options, data.points.shape[1])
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
        data, repeats = _without_repeats(data, domain)
    points = data.select(data.points)
    if data.t is None:
        parameters = _parameterize(points, options, axes)
    else:
        t = data.select(data.t)
        parameters = Parameters(_folded(t, domains[0]) if options.closed else t)
    by_default = Distance.GAUSS_NEWTON if data.t is None else Distance.PARAMETRIC
    distance = options.distance or by_default
    if is_function and distance is not Distance.PARAMETRIC:
        raise InputError(
            "A function is fitted by its vertical distances. For orthogonal ones, "
            "pass the points (x, y) to fit_curve."
        )
    task = Task(
        points=points,
        weights=data.select(data.weights),
        t=parameters.t,
        norm=options.norm,
        distance=distance,
        requests=requests,
        domains=domains,
        options=options,
        is_function=is_function,
        is_t_given=data.t is not None,
        strays=parameters.strays,
        ordered=parameters.ordered,
    )
    order = _faster_order(task)
    if order is not None:
        points, weights, t = (take_rows(each, order) for each in (points, task.weights, task.t))
        task = replace(task, points=points, weights=weights, t=t)
    return Start(task, data, (*data.notes, *parameters.notes), repeats, order)


def _faster_order(task: Task) -> IntArray | None:
    """The rising order of many given parameters, if their own order means nothing and is mixed."""
    t = task.t
    is_free = task.is_t_given and task.distance is Distance.PARAMETRIC and t.ndim == 1
    if not (is_free and uses_kernels(len(t))):
        return None
    return rising_order(t) if np.count_nonzero(t[1:] < t[:-1]) > _MIXED * len(t) else None


def _parameterize(points: FloatArray, options: Options, axes: int) -> Parameters:
    param = options.param or registry.create(registry.Kind.PARAM, "auto")
    if axes == 1 and has(param, Parameterization):
        parameters = param.parameters(points, options.closed)
    elif axes == 2 and has(param, SurfaceParameterization):
        parameters = param.surface_parameters(points)
    else:
        shape = "a curve" if axes == 1 else "a surface"
        raise InputError(f"param={registry.name_of(param)} is not for {shape}. Leave out param=.")
    t = parameters.t
    shape_wanted = (len(points),) if axes == 1 else (len(points), axes)
    if t.shape != shape_wanted or not (t.min() >= 0 and t.max() <= 1):
        raise InputError(
            f"param={registry.name_of(param)} did not give each point a parameter on [0, 1]. "
            "Use another."
        )
    return parameters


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
    if data.t is None and len(options.sizes) > 1:
        raise InputError("A surface closes along u, and only with given parameters. Add uv=.")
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


def _folded(t: FloatArray, domain: Domain) -> FloatArray:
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
