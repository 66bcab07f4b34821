"""The options of a fit, checked once and turned into parts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from math import prod
from numbers import Integral, Real
from typing import Any, Literal, get_args

import numpy as np

from fitkit_core.convex import losses
from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.links import link_named
from fitkit_core.errors import InputError, unknown_name
from fitkit_core.inputs.keywords import Keywords, KnotRule, Missing, Scale
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.parts import registry, spec
from fitkit_core.parts.family import Family
from fitkit_core.parts.protocols import (
    Basis,
    Constraint,
    Norm,
    Parameterization,
    Scattered,
    Screen,
    Selector,
    Solver,
    SurfaceParameterization,
    has,
    members,
)
from fitkit_core.parts.registry import Kind
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import MAX_DEGREE, MAX_SIZE

KNOT_RULES, _SCALES, _MISSING = map(get_args, (KnotRule, Scale, Missing))

_OBLIGATIONS: dict[Kind, tuple[Any, ...]] = {
    Kind.BASIS: (Basis,),
    Kind.NORM: (Norm,),
    Kind.PARAM: (Parameterization, SurfaceParameterization),
    Kind.SCREEN: (Screen,),
    Kind.SELECTOR: (Selector,),
    Kind.SOLVER: (Solver,),
    Kind.CONSTRAINT: (Constraint,),
    Kind.FAMILY: (Family,),
}


class Distance(StrEnum):
    """The place that a residual is measured to: at the point's own parameter, or the nearest.

    The nearest is found by damped Gauss-Newton steps, or by fitting and projecting in turns.
    """

    PARAMETRIC = "parametric"
    GAUSS_NEWTON = "gauss-newton"
    ALTERNATE = "alternate"


@dataclass(frozen=True, eq=False)
class Options:
    """The checked options of a fit. None leaves a choice to fitkit.

    `sizes` and `knots` have an entry for each axis. `may_close` says that the caller left out
    `closed`, so that a parameterization may close a surface. `correlation` is that of the errors of
    neighbouring rows, from `noise`; a selector gets a number. `variance` is that of a coordinate at
    weight 1, if `sigma` states it; the caller's `tol` has then been multiplied by a typical
    `error_bar`. With `df`, `smooth` is "auto". `link` is that of the norm
    or of `y_scale`. A model `is_joint` if it is to be solved for together with others.
    """

    basis: Basis
    norm: Norm
    param: Parameterization | SurfaceParameterization | None
    screen: Screen | None
    selector: Selector
    solver: Solver
    sizes: tuple[int | None, ...]
    degree: int | tuple[int, ...] | None
    knots: tuple[str | FloatArray | None, ...]
    distance: Distance | None
    closed: bool
    period: float | None
    tol: float | None
    polyline: bool
    smooth: float | Literal["auto"] | None
    constraints: tuple[Constraint, ...]
    drop_missing: bool
    start: Shape | None = None
    is_logarithmic: bool = False
    may_close: bool = False
    trim: bool = False
    correlation: float | Literal["auto"] = 0.0
    df: float | None = None
    variance: float = 0.0
    error_bar: float = 0.0
    is_joint: bool = False
    y_scale: str = "linear"
    link: str = "identity"


def check_options(keywords: Mapping[str, Any], axes: int) -> Options:
    """Check the options of a fit with one or two parameters."""
    for key in keywords:
        if key not in Keywords.__optional_keys__:
            raise unknown_name("option", key, Keywords.__optional_keys__)
    given = {key: value for key, value in keywords.items() if value is not None}
    closed, polyline = (_flag(name, given.get(name, False)) for name in ("closed", "polyline"))
    if polyline and (axes > 1 or "tol" not in given):
        raise InputError(
            "polyline=True says where the tolerance of a curve holds. Add tol=, or leave it out."
        )
    trim = _flag("trim", given.get("trim", False))
    if axes == 1 and (trim or "triangles" in given):
        name = "trim" if trim else "triangles"
        raise InputError(f"{name}= is for a surface or a height field. Leave it out.")
    if "period" in given and not closed:
        raise InputError("period= describes a closed fit. Add closed=True, or leave it out.")
    for other in ("smooth", "tol"):
        if "df" in given and other in given:
            raise InputError(f"df= and {other}= both say how closely to fit. Leave out one.")
    constraints = given.get("constraints", ())
    constraints = constraints if isinstance(constraints, list | tuple) else [constraints]
    basis, size = resolve(Kind.BASIS, given.get("basis", "bspline")), given.get("size")
    is_scattered = has(basis, Scattered) and axes == 2
    return Options(
        basis=basis,
        norm=(norm := resolve(Kind.NORM, given.get("norm", "l2"))),
        y_scale=(scale := _choice("y_scale", given.get("y_scale", "linear"), _SCALES)),
        link=_link(norm, scale == "log"),
        param=_if_asked(Kind.PARAM, given.get("param", "auto")),
        screen=_if_asked(Kind.SCREEN, given.get("screen", "auto")),
        selector=resolve(Kind.SELECTOR, given.get("selector", "auto")),
        solver=resolve(Kind.SOLVER, given.get("solver", "auto")),
        sizes=_centres(size) if is_scattered else _sizes(size, axes),
        degree=_degree(given.get("degree")),
        knots=_knots(given.get("knots"), axes),
        distance=_distance(given.get("distance")),
        closed=closed,
        may_close="closed" not in given,
        period=_positive("period", given.get("period")),
        tol=_tol(given.get("tol")),
        polyline=polyline,
        trim=trim,
        smooth="auto" if "df" in given else _smooth(given.get("smooth")),
        df=_positive("df", given.get("df")),
        constraints=tuple(resolve(Kind.CONSTRAINT, each) for each in constraints),
        is_logarithmic=_choice("x_scale", given.get("x_scale", "linear"), _SCALES) == "log",
        correlation=_correlation(given.get("noise"), axes),
        drop_missing=_choice("missing", given.get("missing", "error"), _MISSING) == "drop",
    )


def resolve(kind: Kind, value: object) -> Any:
    """Turn the value of an option into a part, as the fitting functions do.

    Parameters
    ----------
    kind : Kind
        The kind of part, other than a reader or a writer.
    value : str or object
        A spec string, or the part itself.

    Returns
    -------
    object
        The part.

    Raises
    ------
    InputError
        The value does not name or implement a part of this kind.

    Examples
    --------
    >>> from fitkit_core.options import resolve
    >>> from fitkit_core.registry import Kind
    >>> resolve(Kind.NORM, "quantile:q=0.9").q
    0.9
    """
    part = registry.create(kind, value) if isinstance(value, str) else value
    if isinstance(part, type):
        raise InputError(f"{kind}={part.__name__} is a class. Pass {part.__name__}() instead.")
    part = losses.completed(part) if kind is Kind.NORM else part
    if not any(map(partial(has, part), _OBLIGATIONS[kind])):
        needed = " and ".join(f"{name}()" for name in members(_OBLIGATIONS[kind][0]))
        raise InputError(
            f"{kind}={_brief(value)} is not a {kind}. Give a name, or an object with {needed}."
        )
    return part


def _link(norm: Norm, is_logged: bool) -> str:
    if not isinstance(norm, Likelihood):
        return "log" if is_logged else "identity"
    if is_logged and norm.link != "log":
        raise InputError(
            f'The norm {registry.name_of(norm)} has a {norm.link} link, and y_scale="log" asks for '
            "another. Leave out one."
        )
    return link_named(norm.link).name


def _if_asked(kind: Kind, value: object) -> Any:
    return None if isinstance(value, str) and value == "auto" else resolve(kind, value)


def _brief(value: object) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 50 else f"{text[:47]}..."


def _choice(option: str, value: object, allowed: Sequence[str]) -> str:
    if not isinstance(value, str) or value.strip().lower() not in allowed:
        raise unknown_name(f"value of {option}:", str(value), allowed)
    return value.strip().lower()


def _whole(option: str, value: object, lowest: int, highest: int) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if lowest <= number <= highest:
            return number
    raise InputError(
        f"{option}={_brief(value)} is not allowed. Give a whole number from {lowest} to {highest}."
    )


def _positive(option: str, value: object) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{option}={_brief(value)} is not allowed. Give a number above 0.")
    return float(value)


def _flag(option: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{option}={_brief(value)} is not allowed. Give True or False.")
    return bool(value)


def _tol(tol: object) -> float | None:
    is_zero = isinstance(tol, Real) and not isinstance(tol, bool) and tol == 0
    return 0.0 if is_zero else _positive("tol", tol)


def _is_sequence(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _sizes(size: Any, axes: int) -> tuple[int | None, ...]:
    if size is None:
        return (None,) * axes
    given = tuple(size) if _is_sequence(size) else (size,) * axes
    if len(given) != axes:
        wanted = "A curve takes one number" if axes == 1 else "A surface takes one number or two"
        raise InputError(f"size={_brief(size)} is not allowed. {wanted}.")
    sizes = tuple(_whole("size", each, 1, MAX_SIZE) for each in given)
    if prod(sizes) > MAX_SIZE:
        raise InputError(f"size={size} is more than {MAX_SIZE} control points. Use fewer.")
    return sizes


def _centres(size: Any) -> tuple[int | None, ...]:
    """The sizes for a scattered basis, whose product is the number of centres."""
    return (None, None) if size is None else (_whole("size", size, 1, MAX_SIZE), 1)


def _degree(degree: Any) -> int | tuple[int, ...] | None:
    if degree is None:
        return None
    if _is_sequence(degree) and len(degree):
        return tuple(_whole("degree", each, 0, MAX_DEGREE) for each in degree)
    return _whole("degree", degree, 0, MAX_DEGREE)


def _knots(knots: Any, axes: int) -> tuple[str | FloatArray | None, ...]:
    if knots is None:
        return (None,) * axes
    if isinstance(knots, str):
        return (_choice("knots", knots, KNOT_RULES),) * axes
    if axes > 1:
        is_pair = _is_sequence(knots) and len(knots) == axes
        if not is_pair or any(type(each) in (int, float) for each in knots):
            raise InputError("A surface takes knots=(along u, along v), or the name of a rule.")
        return tuple(_knots(each, 1)[0] for each in knots)
    try:
        values = np.array(knots, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not np.isfinite(values).all() or np.any(np.diff(values) < 0):
        raise InputError(
            f"knots={_brief(knots)} is not allowed. Give finite numbers in rising order, "
            f"or one of: {', '.join(KNOT_RULES)}."
        )
    return (values,)


def _parametric() -> Distance:
    return Distance.PARAMETRIC


def _orthogonal(method: Literal["gauss-newton", "alternate"] = "gauss-newton") -> Distance:
    return Distance(method)


def _distance(distance: object) -> Distance | None:
    if distance is None:
        return None
    parsed = spec.parse(str(distance))
    factories: dict[str, Any] = {"parametric": _parametric, "orthogonal": _orthogonal}
    chosen: Distance = spec.build(parsed, factories[_choice("distance", parsed.name, [*factories])])
    return chosen


def _independent() -> float:
    return 0.0


def _ar1(rho: float | None = None) -> float | Literal["auto"]:
    if rho is not None and not -1 < rho < 1:
        raise InputError(f"noise=ar1:rho={rho:g} is not allowed. Give a rho between -1 and 1.")
    return "auto" if rho is None else rho


def _correlation(noise: object, axes: int) -> float | Literal["auto"]:
    if noise is None:
        return _independent()
    parsed = spec.parse(str(noise))
    factories: dict[str, Any] = {"auto": _independent, "ar1": _ar1}
    name = _choice("noise", parsed.name, [*factories])
    if name == "ar1" and axes > 1:
        raise InputError("noise=ar1 is for points in a row, and a surface has none. Leave it out.")
    correlation: float | Literal["auto"] = spec.build(parsed, factories[name])
    return correlation


def _smooth(smooth: object) -> float | Literal["auto"] | None:
    if isinstance(smooth, str) and smooth.strip().lower() == "auto":
        return "auto"
    if smooth is None:
        return None
    if isinstance(smooth, bool) or not isinstance(smooth, Real) or not 0 <= float(smooth) < np.inf:
        raise InputError(f'smooth={_brief(smooth)} is not allowed. Give 0 or more, or "auto".')
    return float(smooth)
