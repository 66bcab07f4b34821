"""Sets up a task: the first parameters, their domain, and the basis's view of the request."""

from dataclasses import dataclass

from fitkit_core import registry
from fitkit_core.arrays import FloatArray
from fitkit_core.data import Data
from fitkit_core.errors import InputError
from fitkit_core.options import Distance, Options
from fitkit_core.protocols import (
    Configurable,
    Parameterization,
    Parameters,
    SurfaceParameterization,
    has,
)
from fitkit_core.refine.task import Task
from fitkit_core.space import Request


@dataclass(frozen=True, eq=False)
class Start:
    """A task, the data with the rows marked that it uses, and what was decided on the way."""

    task: Task
    data: Data
    notes: tuple[str, ...]


def start(data: Data, options: Options, is_function: bool) -> Start:
    """The task for these data."""
    points, axes = data.select(data.points), len(options.sizes)
    if data.t is None:
        parameters = _parameterize(points, options, axes)
        domains = ((0.0, 1.0),) * axes
    else:
        if options.param is not None:
            raise InputError("param= chooses parameters, and they are given. Leave out one.")
        parameters = Parameters(data.select(data.t))
        domains = _domains(parameters.t, options, "x" if is_function else "t")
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
        requests=_requests(options, points.shape[1]),
        domains=domains,
        options=options,
        is_function=is_function,
        strays=parameters.strays,
        ordered=parameters.ordered,
    )
    return Start(task, data, (*data.notes, *parameters.notes))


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
    if t.shape != (len(points), axes)[:axes] or not (t.min() >= 0 and t.max() <= 1):
        raise InputError(
            f"param={registry.name_of(param)} did not give each point a parameter on [0, 1]. "
            "Use another."
        )
    return parameters


def _domains(t: FloatArray, options: Options, name: str) -> tuple[tuple[float, float], ...]:
    domains = []
    for column in t.reshape(len(t), -1).T:
        low, high = float(column.min()), float(column.max())
        if low == high:
            raise InputError(
                f"All {len(t)} points have {name}={low:.10g}, which is 1 distinct value, and a "
                "fit needs at least 2. Check the columns."
            )
        domains.append((low, low + options.period if options.period else high))
    return tuple(domains)


def _requests(options: Options, dimension: int) -> tuple[Request, ...]:
    axes, degree = len(options.sizes), options.degree
    degrees = degree if axes == 2 and isinstance(degree, tuple) else (degree,) * axes
    if len(degrees) != axes:
        raise InputError(f"degree={degree} is not allowed. A surface takes one number or two.")
    requests = []
    for size, each, knots in zip(options.sizes, degrees, options.knots, strict=True):
        request = Request(options.basis, size, each, knots, options.closed)
        if has(options.basis, Configurable):
            request = options.basis.configure(request, dimension)
        requests.append(request)
    return tuple(requests)
