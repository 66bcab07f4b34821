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
from fitkit_core.linalg.ordering import spread_out
from fitkit_core.linalg.switch import as_one_fit
from fitkit_core.nonlinear import result
from fitkit_core.nonlinear.element_fit import ElementFit
from fitkit_core.nonlinear.element_model import ElementModel, signed
from fitkit_core.nonlinear.minimising import minimised
from fitkit_core.nonlinear.residuals import Residuals, shaped
from fitkit_core.nonlinear.search import Searching, search
from fitkit_core.nonlinear.sides import SIDES, is_sized, strayed, touching
from fitkit_core.nonlinear.spread import Spread, spread_of
from fitkit_core.nonlinear.steps import Descent
from fitkit_core.parts import registry
from fitkit_core.parts.family import Family, Named, Placed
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
    asked: result.Asked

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
        return cls(family, side, parts)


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
    data = clean(values, None, options.get("weights"), request.asked.drop_missing, bars)
    names = names_of(points)
    about = {"columns": names, "length_unit": names and common_length(names)}
    about = {key: each for key, each in about.items() if each}
    return result.computed(lambda: _fitted(request, data, about, began))


def _minimum(request: Request, data: Data) -> tuple[result.Minimum, BoolArray | None, Fit | None]:
    """The minimum, the rows that it has kept, and any profile."""
    family, (norm, solver, _), notes = request.family, request.asked, []
    residuals = Residuals.of(family, data)
    if request.side and (residuals.roots is not None or residuals.whitening is not None):
        residuals = Residuals(family, residuals.points, np.ones(len(residuals.points)))
        notes.append("An element on one side clears every point, so weights and sigma are unused.")
    found = (family.search if has(family, Searching) else search)(residuals, is_robust(norm))
    if found.kept is not None:
        residuals = residuals.take(np.flatnonzero(found.kept))
        notes.append(f"Excluded {np.sum(~found.kept):,} gross outliers, which would pull the fit.")
    descent, norm = minimised(residuals, found.starts, norm, solver, found.most_steps)
    if request.side:
        zone, descent = descent, touching(residuals, descent, request.side, norm, solver)
        notes += strayed(zone, descent)
    parameters, profile = descent.estimate.parameters, None
    if has(family, Profiled):
        profile, parameters = family.profile(residuals, norm, parameters)
    elif has(family, Placed):
        parameters = family.placed(residuals.points, **parameters)
    descent = descent.at(residuals, parameters, norm)
    spread = spread_of(residuals, descent, norm, _freedom(descent, data), settled=found.settled)
    notes += [*found.notes, *_doubts(parameters, spread)]
    return result.Minimum(residuals, descent, norm, spread, tuple(notes)), found.kept, profile


def _fitted(request: Request, data: Data, metadata: dict[str, Any], began: float) -> ElementFit:
    # The rest is outside, so that it rounds as later calls of the model do.
    found, kept, profile = as_one_fit(len(data.points), lambda: _minimum(request, data))
    family, estimate = request.family, found.descent.estimate
    parameters, values = result.plain(estimate.parameters, arrays=True), estimate.values
    model = ElementModel(registry.name_of(family), family, parameters, data.points.shape[1])
    if len(values) < len(data.points) or data.bars is not None:
        known = data.points if data.known is None else data.points[data.known]
        values = spread_out(model.residuals(known), data.known, np.nan)
    whitened = data.select(values) / (1 if data.bars is None else data.select(data.bars.deviations))
    residuals, freedom = Residuals.of(family, data), _freedom(found.descent, data)
    distances = residuals.distances(whitened - (np.median(whitened) if request.side else 0))
    is_far = residuals.outliers(distances, len(found.descent.linear.sizes) // freedom, freedom)
    excluded = np.zeros_like(is_far) if kept is None else ~kept
    is_far |= excluded
    usual = residuals.points[~is_far] if is_far.any() else residuals.points
    extent = {key: np.array([each.min(), each.max()]) for key, each in model.chart(usual).items()}
    return ElementFit(
        model=replace(model, extent=extent, metadata=metadata),
        points=data.points,
        residuals=values[:, 0] if values.shape[1] == 1 else values,
        deviations=signed(values),
        excluded=spread_out(excluded, data.used, False),
        side=request.side,
        profile=profile,
        method=_method(request, found),
        **found.fields(request.asked.norm, data, is_far, began),
    )


def _method(request: Request, found: result.Minimum) -> str:
    side, norm, residuals = request.side, request.asked.norm, found.residuals
    bars = residuals.whitening
    if side and is_sized(found.descent.estimate.parameters):
        return "minimum circumscribed" if side == "outside" else "maximum inscribed"
    if _total(norm) is not Total.MAX:
        return "least squares" if _total(norm) is Total.SQUARES else registry.name_of(norm)
    # Under uneven weights or error bars, the zone is not the narrowest.
    is_uneven = np.ptp(residuals.weights) or (bars is not None and np.ptp(bars))
    return "weighted " * bool(is_uneven) + "minimum zone" + f", tangent {side}" * bool(side)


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
