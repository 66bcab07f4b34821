"""`fit_element`: a line, plane, circle, sphere, cylinder, cone or any other family, in any norm."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from fitkit_core.convex.forms import Total, form_of
from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.losses import is_robust
from fitkit_core.errors import InputError, unknown_name
from fitkit_core.events import warning
from fitkit_core.inputs.coercion import names_of
from fitkit_core.inputs.data import Data, check_points, clean
from fitkit_core.inputs.error_bars import error_bars
from fitkit_core.inputs.keywords import Missing
from fitkit_core.inputs.options import resolve
from fitkit_core.inputs.units import common_length
from fitkit_core.linalg.arrays import BoolArray
from fitkit_core.linalg.switch import as_one_fit
from fitkit_core.nonlinear import result
from fitkit_core.nonlinear.element_fit import ElementFit
from fitkit_core.nonlinear.element_model import ElementModel, signed
from fitkit_core.nonlinear.minimising import minimised
from fitkit_core.nonlinear.residuals import Residuals, shaped
from fitkit_core.nonlinear.search import Searching, search
from fitkit_core.nonlinear.sides import SIDES, strayed, touching
from fitkit_core.nonlinear.spread import Spread, spread_of
from fitkit_core.nonlinear.steps import Descent
from fitkit_core.parts import registry
from fitkit_core.parts.family import Family, Inspected, Named
from fitkit_core.parts.protocols import Norm, Solver, has
from fitkit_core.result import Fit

Side = Literal["outside", "inside"]

# Empirical: a radius with this share of itself as its standard error could as well be infinite,
# and a direction with this standard error could as well be any.
_VAGUE = 0.25


class ElementKeywords(TypedDict, total=False):
    """The keywords of `fit_element`."""

    norm: str | Norm
    weights: ArrayLike | None
    sigma: ArrayLike | None
    solver: str | Solver
    missing: Missing


class Profiled(Protocol):
    """A family that turns a curve about an axis."""

    def profile(self, residuals: Residuals, norm: Norm, parameters: Named) -> tuple[Fit, Named]:
        """The curve as an ordinary fit about this axis, and the parameters with that curve."""


@dataclass(frozen=True, eq=False)
class Request:
    """The checked arguments of `fit_element`, other than the data."""

    family: Family
    side: str | None
    norm: Norm
    solver: Solver | str
    drop_missing: bool

    @classmethod
    def of(cls, element: str | Family, side: object, options: Mapping[str, Any]) -> Request:
        """Check them. Raises InputError for one that is wrong whatever the points are."""
        family = resolve(registry.Kind.FAMILY, element)
        if side is not None and (not isinstance(side, str) or side not in SIDES):
            raise unknown_name("side", str(side), SIDES)
        norm = options.get("norm") or ("linf" if side else getattr(family, "norm", "l2"))
        parts = result.checked({**options, "norm": norm}, ElementKeywords.__optional_keys__)
        name = registry.name_of(parts.norm)
        if isinstance(parts.norm, Likelihood):
            raise InputError(f"norm={name} is for counts, not distances. Use l2, l1 or linf.")
        if side and _total(parts.norm) is not Total.MAX:
            raise InputError(
                f"side= fits to the outermost points, and norm={name} to all. Leave out one."
            )
        solver = "auto" if options.get("solver") in (None, "auto") else parts.solver
        return cls(family, side, parts.norm, solver, parts.drop_missing)


def fit_element(
    points: ArrayLike,
    element: str | Family,
    side: Side | None = None,
    **options: Unpack[ElementKeywords],
) -> ElementFit:
    """Fit a geometric element to points in no order, with no first guess.

    Distances are orthogonal. In "linf" the result is the minimum zone of ISO 1101. A robust norm,
    such as "l1", starts from the majority of the points, so that outliers cannot mislead it.

    Parameters
    ----------
    points : array_like of shape (n, 2) or (n, 3)
        The points, which may cover only part of the element.
    element : str or Family
        "line", "plane", "circle", "sphere", "cylinder", "cone", "revolution", or another family.
    side : {"outside", "inside"}, optional
        Fit the least circumscribed or the greatest inscribed circle, sphere or cylinder. A line,
        plane or cone is its minimum zone, moved until it touches.
    **options
        The keywords under Other Parameters.

    Returns
    -------
    ElementFit
        `parameters` has `centre`, `direction`, `radius` and `angle` as they apply. `deviations`
        are signed, and `form_error` is their range. `profile` is a revolution's curve of radius
        and height, as a `Fit`. It also has `standard_errors`, `outliers`, `plot` and `save`.

    Other Parameters
    ----------------
    norm : str or Norm, default "l2"
        The measure of the distances. The default for a revolution is "huber".
    weights : array_like of shape (n,), optional
        A factor for each point's term. 0 leaves the point out.
    sigma : float or array_like of shape (n,), optional
        The standard error of each point's distance.
    solver : str or Solver, default "auto"
        The solver of each linearised problem.
    missing : {"error", "drop"}, default "error"
        What to do with rows that hold NaN or infinity.

    Raises
    ------
    InputError
        The arguments are wrong, or the points are too few or degenerate.

    Examples
    --------
    >>> from fitkit_core import fit_element
    >>> fit = fit_element([[5.1, 0], [0, 5], [-5.1, 0], [0, -5]], "circle", norm="linf")
    >>> round(fit.parameters["radius"], 6), round(fit.form_error, 6)
    (5.05, 0.1)
    """
    began, request = time.perf_counter(), Request.of(element, side, options)
    values = check_points("points", points, has_parameters=False)
    bars = error_bars(options.get("sigma"), None, values[:, 0], None)
    data = clean(values, None, options.get("weights"), request.drop_missing, bars)
    names = names_of(points)
    about = {"columns": names, "length_unit": names and common_length(names)}
    with result.computing():
        fitted = as_one_fit(len(values), lambda: _fitted(request, data))
        fit = _finished(request, data, fitted, {k: v for k, v in about.items() if v}, began)
    result.warn_of(fit)
    return fit


@dataclass(frozen=True, eq=False)
class _Fitted:
    descent: Descent
    norm: Norm
    spread: Spread
    kept: BoolArray | None
    profile: Fit | None
    notes: tuple[str, ...]


def _fitted(request: Request, data: Data) -> _Fitted:
    family, residuals, notes = request.family, result.residuals_of(request.family, data), []
    if request.side and (residuals.roots is not None or residuals.whitening is not None):
        residuals = Residuals(family, residuals.points, np.ones(len(residuals.points)))
        notes.append("An element on one side clears every point, so weights and sigma are unused.")
    found = (family.search if has(family, Searching) else search)(
        residuals, is_robust(request.norm)
    )
    if found.kept is not None:
        residuals = residuals.take(np.flatnonzero(found.kept))
        notes.append(f"Excluded {np.sum(~found.kept):,} gross outliers, which would pull the fit.")
    descent, norm = minimised(
        residuals, found.starts, request.norm, request.solver, found.most_steps
    )
    if request.side:
        zone, descent = descent, touching(residuals, descent, request.side, norm, request.solver)
        notes += strayed(zone, descent)
    parameters, profile = descent.estimate.parameters, None
    if has(family, Profiled):
        profile, parameters = family.profile(residuals, norm, parameters)
    elif has(family, Inspected):
        parameters = family.placed(residuals.points, **parameters)
    descent = descent.at(residuals, parameters, norm)
    known = None if residuals.whitening is None else (1.0, np.inf)
    spread = spread_of(residuals, descent, norm, _freedom(descent, data), known)
    notes += [*found.notes, *_doubts(parameters, spread)]
    return _Fitted(descent, norm, spread, found.kept, profile, tuple(notes))


def _finished(
    request: Request, data: Data, fitted: _Fitted, metadata: dict[str, Any], began: float
) -> ElementFit:
    family, estimate = request.family, fitted.descent.estimate
    residuals, parameters = result.residuals_of(family, data), estimate.parameters
    model = ElementModel(
        registry.name_of(family), family, result.plain(parameters, True), data.points.shape[1]
    )
    values = estimate.values
    if len(values) < len(data.points) or data.bars is not None:
        known = data.points if data.known is None else data.points[data.known]
        values = result.spread_out(model.residuals(known), data.known, np.nan)
    whitened = data.select(values) / (1 if data.bars is None else data.select(data.bars.deviations))
    distances = residuals.distances(whitened - (np.median(whitened) if request.side else 0))
    unknowns, freedom = len(fitted.descent.linear.sizes), _freedom(fitted.descent, data)
    is_far = distances > result.noise_limit(residuals, distances, unknowns // freedom, freedom)
    excluded = np.zeros_like(is_far) if fitted.kept is None else ~fitted.kept
    is_far |= excluded
    usual = residuals.points[~is_far] if is_far.any() else residuals.points
    extent = {key: np.array([each.min(), each.max()]) for key, each in model.chart(usual).items()}
    return ElementFit(
        model=replace(model, extent=extent, metadata=metadata),
        points=data.points,
        weights=data.weights,
        residuals=values[:, 0] if values.shape[1] == 1 else values,
        deviations=signed(values),
        outliers=result.spread_out(is_far, data.used, False),
        excluded=result.spread_out(excluded, data.used, False),
        side=request.side,
        profile=fitted.profile,
        _total=_total(request.norm),
        _spread=fitted.spread,
        **result.reported(
            fitted.descent, request.norm, fitted.norm, (*data.notes, *fitted.notes), began
        ),
    )


def _total(norm: Norm) -> object:
    return getattr(form_of(norm, 1), "total", None)


def _freedom(descent: Descent, data: Data) -> int:
    """The directions that a residual can take, of which none is along the shape."""
    return int(max(min(descent.estimate.values.shape[1], data.points.shape[1] - 1), 1))


def _doubts(parameters: Named, spread: Spread) -> Iterator[str]:
    errors = shaped(spread.rough_errors, parameters)
    sizes = {"radius": abs(parameters.get("radius", 0.0)), "direction": 1.0}
    vague = [
        name
        for name, error in errors.items()
        if np.max(error) == np.inf or np.any(error > _VAGUE * sizes.get(name, np.inf))
    ]
    if vague:
        yield warning(
            f"The points do not determine the {' and '.join(vague)}. Measure more of the element, "
            "or fit a simpler one."
        )
