"""Checks that what the caller asked for was done, whichever parts were to do it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from fitkit_core.convex.problem import LinearConstraints
from fitkit_core.convex.rows import breach
from fitkit_core.errors import InputError
from fitkit_core.events import Event, warning
from fitkit_core.inputs.options import Distance, Options
from fitkit_core.linalg.arrays import FloatArray, largest, rounding_error
from fitkit_core.optimize.task import Task, objective_of
from fitkit_core.parts.protocols import (
    Constraint,
    Convertible,
    Piecewise,
    Pointwise,
    Scattered,
    has,
)
from fitkit_core.parts.registry import name_of
from fitkit_core.splines.bending import BENDING
from fitkit_core.splines.knots import is_fixed, wants_optimal_knots
from fitkit_core.splines.layout import lay_out
from fitkit_core.splines.panels import is_declared, panels
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Space

# The share of the data's extent, and the multiple of a model's rounding, that count as a breach.
_VISIBLE, _ROUNDINGS = 1e-6, 100
# A basis is examined at this size, if the caller has given none.
_SMALL = 4


class Verifiable(Protocol):
    """A constraint that can be tested apart from its rows, which rest on derivatives."""

    def breach(self, shape: Shape, t: FloatArray, points: FloatArray) -> float:
        """How far the model's values break it, in the units of the data."""


def broken_constraints(task: Task, shape: Shape) -> Iterator[Event]:
    """A warning for each of a task's constraints that the final model does not keep."""
    if parts := task.options.constraints:
        yield from breaches(parts, shape, *objective_of(task).anchors, task.extent)


def breaches(
    parts: Iterable[Constraint], shape: Shape, t: FloatArray, points: FloatArray, extent: float
) -> Iterator[Event]:
    """The same for any constraints, which see these parameters and points, of this extent."""
    slack = _VISIBLE * extent + _ROUNDINGS * rounding_error(shape.coefficients)
    for part in parts:
        if (amount := _breach(part, shape, t, points, slack)) <= slack:
            continue
        if amount > slack * max(largest(shape.space.design(t).values), 1.0):
            title = name_of(part) if type(part).__str__ is object.__str__ else str(part)
            yield warning(
                f'The model breaks "{title}" by {amount:.3g}. The basis '
                f"{name_of(shape.space.basis)} may have jumps that were not found, or an outside "
                "selector or constraint may be at fault. Try the built-in ones."
            )


def _breach(
    part: Constraint, shape: Shape, t: FloatArray, points: FloatArray, slack: float
) -> float:
    space, coefficients = shape.space, shape.coefficients
    if has(part, Verifiable):
        return part.breach(shape, t, points)
    cuts = part.cuts(space, coefficients, slack) if has(part, Pointwise) else None
    rows = LinearConstraints.stack([part.rows(space, t, points), cuts])
    return breach(rows, coefficients) if rows else 0.0


def overridden(task: Task, space: Space) -> Iterator[str]:
    """A note for each of size, degree and knots that the selector did not take."""
    asked, axes, is_scattered = task.requests, space.axes, space.centres is not None
    pairs = list(zip(asked, axes, strict=True))
    differences = {
        "size": not is_scattered and any(r.size not in (None, a.size) for r, a in pairs),
        "degree": any(isinstance(r.degree, int) and r.degree != a.degree for r, a in pairs),
        "knots": any(
            isinstance(r.knots, np.ndarray) and not np.isin(r.knots, a.knot_vector).all()
            for r, a in pairs
            if not r.closed
        ),
    }
    if any(map(wants_optimal_knots, asked)) and not has(space.basis, Piecewise):
        yield f'The basis {name_of(space.basis)} has no knots, so knots="optimal" did nothing.'
    for option in filter(differences.get, differences):
        yield (
            f"The selector {name_of(task.options.selector)} did not keep to {option}=, and chose "
            f"{' x '.join(map(str, space.sizes))} control points. Leave out selector= to fix it."
        )


def is_unbending(space: Space) -> bool:
    """Whether an outside basis is flat between its jumps and kinks, where no penalty sees it."""
    is_rich = not is_declared(space) and space.size > BENDING.nullity(space)
    return is_rich and not BENDING.rows(space).values.any()


def check_penalty(options: Options, space: Space) -> Iterator[str]:
    """Notes on what the caller's penalty cannot see. Raises InputError if that is everything."""
    if not (options.smooth or options.df) or is_declared(space):
        return
    option, basis = "df" if options.df else "smooth", name_of(space.basis)
    if is_unbending(space):
        raise InputError(
            f"{option}= can do nothing with the basis {basis}: it penalises the second derivative, "
            f"which is 0 between any jumps and kinks. Leave out {option}=, and lower size=."
        )
    found = [panels(space, number, 2) for number in range(len(space.axes))]
    # Steps and straight pieces between knots are penalised by their differences.
    is_seen = has(space.basis, Piecewise) and all(each.degree < 2 for each in found)
    if not is_seen and any(len(sites) for each in found for sites in each.jumps[:2]):
        yield f"The basis {basis} has jumps or kinks, which {option}= leaves free."
    if any(len(each.singular) for each in found):
        yield f"The basis {basis} bends without bound, so {option}= sees only a part of that."


def check_slopes(task: Task, has_site_errors: bool) -> None:
    """Raise InputError if parameters are to move along a basis whose slope is infinite."""
    if task.distance is Distance.PARAMETRIC and not has_site_errors:
        return
    for request, domain in zip(task.requests, task.domains, strict=True):
        if has(request.basis, Convertible) or has(request.basis, Scattered):
            continue
        try:
            sized = request if is_fixed(request) else replace(request, size=_SMALL)
            axis = lay_out(sized, domain, np.linspace(*domain, _SMALL * (sized.size or 1)))
            singular = panels(Space(request.basis, (axis,))).singular
        except InputError:  # The selector finds a layout, or says why there is none.
            continue
        if len(singular):
            remedy = "Leave out sigma_x=" if has_site_errors else 'Give distance="parametric"'
            raise InputError(
                f"The basis {name_of(request.basis)} has an infinite slope at {singular[0]:.6g}, "
                f"so points cannot slide along it. {remedy}, or use another basis."
            )
