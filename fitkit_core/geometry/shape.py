"""A model's shape in the form that drawing and CAD formats take."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.geometry.nurbs import Nurbs, clamped, graph
from fitkit_core.geometry.sampling import even_parameters, is_graph, shape_points
from fitkit_core.linalg.arrays import FloatArray, extent, rounding_error
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Convertible, has
from fitkit_core.splines.logarithmic import unlogged
from fitkit_core.splines.panels import is_declared, just_before, panels

if TYPE_CHECKING:
    from fitkit_core.model import Model

# Two pieces meet if their ends are within this share of the shape's extent.
_JOINED = 1e-10
# The most control points along an axis of an approximating curve, and surface.
_MAX_SITES = {1: 2**16, 2: 2**8}
_CHECKS_PER_SPAN = 4


def patches(model: Model, tolerance: float | None = None) -> list[Nurbs]:
    """Convert the shape of a model to clamped, continuous NURBS, as CAD formats need.

    The shape of a function is its graph. The result is exact if the basis has a spline form.

    Parameters
    ----------
    model : Model
        The model.
    tolerance : float, optional
        The largest error allowed, for a model that has no exact spline form.

    Returns
    -------
    list of Nurbs
        One patch, or several if the model jumps.

    Raises
    ------
    InputError
        The model has degree 0, or it has no exact form and there is no `tolerance`.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.toolkit.geometry import patches
    >>> x = np.linspace(-2, 2, 9)
    >>> model = fit_function(x, x**2, size=4).model
    >>> (patch,) = patches(model)
    >>> patch.degrees, patch.points.shape
    ((3,), (4, 2))
    """
    if has_spline_form(model):
        found = [graph(model.to_nurbs()) if is_graph(model) else clamped(model.to_nurbs())]
    elif tolerance is not None:
        faults = _faults(model)
        found = [
            _pieced(model, faults, tolerance) if len(faults) else _interpolate(model, tolerance)
        ]
    else:
        basis = f"The basis {registry.name_of(model.space.basis)}"
        subject = "A function on a log axis" if model.x_scale == "log" else basis
        subject = subject if model.link == "identity" else f"A model with a {model.link} link"
        raise InputError(
            f"{subject} has no exact spline form. "
            "Give export_error= (formerly tolerance=) to write a spline within that distance of it."
        )
    if 0 in found[0].degrees:
        raise InputError(
            "A shape of degree 0 is only points. Save it as .csv, or raise the degree."
        )
    slack = _JOINED * extent(found[0].points) + rounding_error(found[0].points)
    for axis in range(len(model.space.axes)):
        found = [part for patch in found for part in _split(patch, axis, slack)]
    return found


def has_spline_form(model: Model) -> bool:
    """Whether `to_nurbs` can give the model exactly."""
    return has(model.space.basis, Convertible) and model.link == "identity"


def _split(nurbs: Nurbs, axis: int, slack: float) -> list[Nurbs]:
    """Remove each inner knot of multiplicity degree + 1: join the sides there, or part them."""
    knots, degree = nurbs.knots[axis], nurbs.degrees[axis]
    count = nurbs.points.shape[axis]
    after = 1 + np.flatnonzero(knots[1:count] == knots[1 + degree : count + degree])
    points = np.moveaxis(nurbs.points, axis, 0)
    others = tuple(range(1, points.ndim))
    meet = np.abs(points[after] - points[after - 1]).max(axis=others) <= slack
    if nurbs.weights is not None:
        weights = np.moveaxis(nurbs.weights, axis, 0)[..., None]
        meet &= np.abs(weights[after] / weights[after - 1] - 1).max(axis=others) <= _JOINED
    kept = np.setdiff1d(np.arange(count), after[meet])
    parts = []
    for rows in np.split(kept, np.searchsorted(kept, after[~meet])):
        vector = np.concatenate([knots[rows], np.full(degree + 1, knots[rows[-1] + degree + 1])])
        parts.append(
            replace(
                nurbs,
                knots=(*nurbs.knots[:axis], vector, *nurbs.knots[axis + 1 :]),
                points=nurbs.points.take(rows, axis),
                weights=None if nurbs.weights is None else nurbs.weights.take(rows, axis),
            )
        )
    return parts


def _faults(model: Model) -> FloatArray:
    """The places at which an outside basis's curve jumps, has a corner, or has no finite speed."""
    if len(model.space.axes) > 1 or is_declared(model.space):
        return np.zeros(0)
    found = panels(model.space)
    return np.concatenate([*found.jumps, found.singular])


def _pieced(model: Model, faults: FloatArray, tolerance: float) -> Nurbs:
    """Cubic Bezier pieces between the faults, halved until they are within half the tolerance."""
    (axis,), shares = model.space.axes, np.linspace(0, 1, 3 * _CHECKS_PER_SPAN + 1)[:, None]
    powers = np.arange(4)
    bernstein = np.array([1, 3, 3, 1]) * shares**powers * (1 - shares) ** powers[::-1]
    edges = np.union1d(np.linspace(*axis.domain, axis.size + 1), faults)
    while True:
        t = np.minimum(edges[:-1] + shares * np.diff(edges), just_before(edges[1:])).T
        exact = shape_points(model, t)
        points = np.linalg.solve(bernstein[::_CHECKS_PER_SPAN], exact[:, ::_CHECKS_PER_SPAN])
        errors = np.linalg.norm(bernstein @ points - exact, axis=-1).max(axis=1)
        if errors.max() <= tolerance / 2:
            return Nurbs((edges.repeat(4),), (3,), points.reshape(4 * len(t), -1), None)
        finer = np.union1d(edges, t[errors > tolerance / 2, len(shares) // 2])
        if len(finer) == len(edges) or 3 * len(finer) > _MAX_SITES[1]:
            raise _out_of_reach(model, tolerance, errors.max())
        edges = finer


def _out_of_reach(model: Model, tolerance: float, error: float) -> InputError:
    basis = registry.name_of(unlogged(model.space).basis)
    return InputError(
        f"export_error={tolerance:g} cannot be met for the basis {basis}. "
        f"Give {2.2 * error:.2g} or more."
    )


def _interpolate(model: Model, tolerance: float) -> Nurbs:
    """A cubic through ever more samples, until it is within half the tolerance between them."""
    from scipy.interpolate import NdBSpline, make_interp_spline

    axes = model.space.axes
    most = _MAX_SITES[len(axes)]
    spans, error = min(max(8, *(2 * axis.size for axis in axes)), most), np.inf
    while spans <= most:
        sites = even_parameters(model, spans + 1)
        grid, knots = shape_points(model, sites), []
        for number, axis in enumerate(axes):
            line = sites if len(axes) == 1 else np.linspace(*axis.domain, spans + 1)
            spline = make_interp_spline(line, grid, axis=number)
            grid = np.moveaxis(spline.c, 0, number)
            knots.append(spline.t)
        t = even_parameters(model, _CHECKS_PER_SPAN * spans + 1)
        exact = shape_points(model, t)
        cubic = NdBSpline(tuple(knots), grid, 3)(t.reshape(-1, len(axes))).reshape(exact.shape)
        error = np.linalg.norm(cubic - exact, axis=-1).max()
        if error <= tolerance / 2:
            return Nurbs(tuple(knots), (3,) * len(axes), grid, None)
        spans *= 2
    raise _out_of_reach(model, tolerance, error)
