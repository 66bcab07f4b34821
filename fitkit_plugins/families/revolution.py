"""Surfaces of revolution: an axis, and a spline of radius and height that turns about it."""

import warnings
from dataclasses import dataclass
from math import degrees
from typing import Any

import numpy as np

from fitkit_core.api import annotated, fit_curve
from fitkit_core.convex.losses import is_symmetric
from fitkit_core.errors import FitWarning
from fitkit_core.events import warning
from fitkit_core.geometry.placement import meridian
from fitkit_core.linalg.arrays import TINY, extent, lengths, row_dots
from fitkit_core.nonlinear.residuals import Residuals
from fitkit_core.nonlinear.search import Found
from fitkit_core.optimize.feet import nearest_parameters
from fitkit_core.parts import registry
from fitkit_core.parts.family import Named
from fitkit_core.plugin import BoolArray, Fit, FloatArray, Norm
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Axis, Space
from fitkit_plugins._shared.axes import axial_columns, moved_axis
from fitkit_plugins._shared.revolving import Revolved, graph_of, revolved, trusted
from fitkit_plugins.families.axial import Axial
from fitkit_plugins.families.degeneracy import principal_axes

_FEWEST = 20
# Empirical: an axis that is still moving after so many steps is wandering.
_STEPS = 80
# Empirical: a point that lies this share of the profile's length beyond an end is not on it.
_BEYOND = 0.03
# Empirical: the standard error in degrees, beyond which an axis is not determined.
_DOUBTFUL = 2.5
# Empirical: a profile with more would follow the decoration.
_MOST_CONTROL_POINTS = 40


@dataclass(frozen=True, eq=False)
class _Feet:
    """The nearest places on a profile, which goes on along its tangents beyond its ends.

    `beyond` is how far they are past an end, in units of the parameter.
    """

    t: FloatArray
    beyond: FloatArray
    normals: FloatArray
    distances: FloatArray


@dataclass(frozen=True)
class Revolution(Axial):
    """A surface of revolution, such as a pot, whose profile is a spline of radius and height."""

    form, norm = "form error", "huber"

    def guess(self, points: FloatArray) -> Named:
        """See `Family`."""
        return _with_profile(self._axes(points)[0])

    def search(self, residuals: Residuals, is_robust: bool) -> Found:
        """See `Searching`."""
        axes = self._axes(residuals.points)
        start, kept = _with_profile(axes[0]), None
        if is_robust:
            feet = self._feet(residuals.points, **start)
            distances = residuals.distances(residuals.at(start))
            gain = np.median(distances / (np.abs(feet.distances) + TINY))
            kept = distances <= gain * axes[0].limit
            kept &= np.abs(feet.beyond) <= _BEYOND * np.ptp(start["knots"])
        return Found(
            [start], None if kept is None or kept.all() else kept, (_verdict(axes),), _STEPS
        )

    def residuals(self, points: FloatArray, **parameters: FloatArray) -> FloatArray:
        """See `Family`."""
        return self._feet(points, **parameters).distances

    def jacobian(
        self, points: FloatArray, knots: FloatArray, control_points: FloatArray, **axis: FloatArray
    ) -> FloatArray:
        """See `Manifold`: the axis, and a shift of each control point across the profile."""
        feet, count = self._feet(points, knots, control_points, **axis), len(control_points)
        columns = axial_columns(points, count, (feet.normals[:, 0], feet.normals[:, 1]), **axis)
        basis = _curve(knots, np.eye(count))
        columns[4:] = basis.at(feet.t).T + basis.at(feet.t, 0).T * feet.beyond
        columns[4:] *= -_across(control_points) @ feet.normals.T
        return columns.T

    def moved(
        self, step: FloatArray, knots: FloatArray, control_points: FloatArray, **axis: FloatArray
    ) -> Named:
        """See `Manifold`."""
        moved = control_points + step[4:, None] * _across(control_points)
        return {**moved_axis(step[:4], **axis), "knots": knots, "control_points": moved}

    def profile(self, residuals: Residuals, norm: Norm, parameters: Named) -> tuple[Fit, Named]:
        """See `Profiled`. The knots and the feet are those that the axis was fitted with."""
        axis = {name: parameters[name] for name in ("centre", "direction")}
        places, feet = (
            meridian(residuals.points, **axis),
            self._feet(residuals.points, **parameters),
        )
        t, knots = feet.t + feet.beyond, parameters["knots"]
        options: dict[str, Any] = {"norm": norm, "weights": residuals.weights}
        if residuals.whitening is not None:
            options["sigma"] = 1 / residuals.whitening[:, 0, 0]
        if not is_symmetric(norm):  # It would lean along the coordinates, and not across the curve.
            places, options = places - feet.distances[:, None] * feet.normals, {}
        degree = len(knots) - len(parameters["control_points"]) - 1
        inner = knots[degree + 1 : -degree - 1]
        inner = inner[(inner > t.min()) & (inner < t.max())]
        fit = _quiet_fit(places, t=t, knots=inner, degree=degree, screen="none", **options)
        return annotated(fit, {"columns": ["radius", "height"]}), {**axis, **_nurbs_of(fit)}

    def _axes(self, points: FloatArray) -> list[Revolved]:
        principal_axes(points[:: len(points) // 2000 + 1], "revolution", (3,), _FEWEST, 3)
        return revolved(*trusted(points))

    def _feet(
        self, points: FloatArray, knots: FloatArray, control_points: FloatArray, **axis: FloatArray
    ) -> _Feet:
        places, curve = meridian(points, **axis), _curve(knots, control_points)
        t = nearest_parameters(curve.space, control_points, np.nan_to_num(places))
        offsets, tangents = curve.offsets(t, places), curve.at(t, 0)
        speeds, normals = lengths(tangents) + TINY, _normals(tangents)
        beyond = np.isin(t, knots[[0, -1]]) * row_dots(offsets, tangents) / speeds**2
        return _Feet(t, beyond, normals, row_dots(offsets, normals))


def _curve(knots: FloatArray, control_points: FloatArray) -> Shape:
    size, degree = len(control_points), len(knots) - len(control_points) - 1
    if not (0 < degree < size and np.all(np.diff(knots) >= 0)):  # As in a damaged file.
        raise ValueError("the knots do not match the control points")
    axis = Axis((knots[0], knots[-1]), size, degree, knots[degree + 1 : size])
    return Shape(Space(registry.create(registry.Kind.BASIS, "bspline"), (axis,)), control_points)


def _normals(tangents: FloatArray) -> FloatArray:
    """They point away from the axis where the profile rises."""
    return np.asarray(tangents[:, ::-1] * [1, -1] / (lengths(tangents)[:, None] + TINY))


def _across(control_points: FloatArray) -> FloatArray:
    return _normals(np.gradient(control_points, axis=0))


def _with_profile(found: Revolved) -> Named:
    """The parameters with a first profile, whose size is chosen as for any curve."""
    places, options = meridian(found.inliers, **found.axis), dict[str, Any](smooth=0, norm="huber")
    if found.pieces.any():
        traced = _quiet_fit(places, param="cloud", norm="huber")
        places, along = places[~traced.outliers], traced.t[~traced.outliers]
    else:
        places = places[_without_stragglers(graph_of(places).along)]
        along = graph_of(places).along
    # The profile runs so that its normals point away from the axis.
    along = along if np.cov(along, places[:, 1])[0, 1] >= 0 else -along
    options["t"] = (along - along.min()) / np.ptp(along)
    most, gaps = _MOST_CONTROL_POINTS, np.diff(np.sort(options["t"]))
    if (wide := gaps[gaps * extent(places) > found.limit]).sum() > 1 / 2:
        most = min(len(wide) + 1, most)  # Separate rings say nothing of what lies between them.
    if (fit := _quiet_fit(places, **options)).size > most:
        fit = _quiet_fit(places, size=most, knots="quantile", **options)
    return {**found.axis, **_nurbs_of(fit)}


def _without_stragglers(along: FloatArray) -> BoolArray:
    """Leaves out a few points beyond a gap at either end, which a profile could be bent to meet."""
    ranked, few = np.sort(along), len(along) // 100 + 1
    chance = 3 * np.log(len(along)) / len(along)
    gaps = np.flatnonzero(np.diff(ranked) > np.ptp(ranked) * max(chance, _BEYOND))
    first, last = gaps[gaps < few].max(initial=-1) + 1, gaps[gaps >= len(along) - 1 - few]
    return np.asarray(
        (along >= ranked[first]) & (along <= ranked[last.min(initial=len(along) - 1)])
    )


def _quiet_fit(places: FloatArray, **options: Any) -> Fit:
    """Its doubts stay among its own notes, since they are about a part of the work."""
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return fit_curve(places, **options)


def _nurbs_of(fit: Fit) -> dict[str, FloatArray]:
    nurbs = fit.model.to_nurbs()
    return {"knots": nurbs.knots[0], "control_points": nurbs.points}


def _verdict(axes: list[Revolved]) -> str:
    """How well the axis is determined."""
    best, doubt = axes[0], min(degrees(axes[0].doubt()), 90.0)
    if best.is_spherical:
        reason = "a sphere or a plane fits it as well"
    elif len(axes) > 1:
        apart = degrees(np.arccos(abs(best.axis["direction"] @ axes[1].axis["direction"])))
        reason = f"one that is {apart:.0f} degrees away fits as well"
    elif not doubt <= _DOUBTFUL:
        reason = f"its standard error is {doubt:.1f} degrees"
    else:
        return f"The axis's standard error is {doubt:.2g} degrees, by a jackknife over patches."
    return warning(
        f"The fragment does not determine its axis: {reason}. Join it to its neighbours, or fit "
        "a surface."
    )
