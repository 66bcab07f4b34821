"""Generated models of every form that the writers and the geometry must handle."""

from dataclasses import dataclass

import numpy as np

from fitkit_core import Model
from fitkit_core.linalg import Design
from fitkit_core.splines.space import Axis, Space
from fitkit_plugins.bases import BSpline

EPOCH = (1305031098.6659, 1305031128.7555)


def spline_axis(degree=3, closed=False, domain=(-1.0, 2.0), knots=(0.2, 0.35, 0.5, 0.8)):
    """An axis whose interior knots are given as shares of the domain."""
    interior = domain[0] + np.array(knots, dtype=float) * (domain[1] - domain[0])
    return Axis(domain, BSpline().size(len(knots), degree, closed), degree, interior, closed)


def random_model(*axes, dimension=2, rational=False, function=False, offset=0.0, seed=0):
    """Random control points; those of a surface lie near a sheet or a tube."""
    rng = np.random.default_rng(seed)
    axes = axes or (spline_axis(),)
    sizes = [axis.size for axis in axes]
    values = rng.normal(size=(np.prod(sizes), dimension))
    if len(axes) == 2 and not function:
        u, v = np.indices(sizes).reshape(2, -1)
        turn = 2 * np.pi * u / sizes[0]
        sheet = [3 * np.cos(turn), 3 * np.sin(turn), v] if axes[0].closed else [u, v, 0 * u]
        values = np.column_stack(sheet) + 0.1 * values
    weights = rng.uniform(0.5, 2, len(values)) if rational else None
    space = Space(BSpline(), axes, weights)
    return Model(space, values + offset, function, function and dimension == 1)


def circle(radius=2.0):
    """An exact circle, anticlockwise, as a rational quadratic."""
    axis = spline_axis(2, domain=(0.0, 1.0), knots=np.repeat([0.25, 0.5, 0.75], 2))
    corners = [[1, 0], [1, 1], [0, 1], [-1, 1], [-1, 0], [-1, -1], [0, -1], [1, -1], [1, 0]]
    weights = np.where(np.arange(9) % 2, np.sqrt(0.5), 1.0)
    return Model(Space(BSpline(), (axis,), weights), radius * np.array(corners, dtype=float))


@dataclass(frozen=True)
class Waves:
    """A basis with no spline form: 1, cos t and sin t."""

    def design(self, axis, t, derivative=0):
        phase = t + derivative * np.pi / 2
        values = np.column_stack([0 * t + (derivative == 0), np.cos(phase), np.sin(phase)])
        return Design.banded(values, np.zeros(len(t), dtype=np.intp), 3)


def ellipse(a=3.0, b=1.0):
    """An exact ellipse in the `Waves` basis."""
    axis = Axis((0.0, 2 * np.pi), 3, 1, np.empty(0), closed=True)
    return Model(Space(Waves(), (axis,)), np.array([[0, 0], [a, 0], [0, b]]))


def shape_at(model, t):
    """The model's points in 3-D, or those of its graph."""
    columns = [t, model(t)] if model.is_function else [model(t)]
    points = np.column_stack(columns)
    return np.column_stack([points, np.zeros((len(t), 3 - points.shape[1]))])


CURVES = {
    f"{'closed' if closed else 'open'}-{'rational' if rational else 'polynomial'}-{kind}": (
        random_model(
            spline_axis(closed=closed),
            dimension=dimension,
            rational=rational,
            function=kind == "function",
        )
    )
    for closed in (False, True)
    for rational in (False, True)
    for kind, dimension in (("function", 1), ("2d", 2), ("3d", 3))
} | {
    "polyline": random_model(spline_axis(1)),
    "quadratic": random_model(spline_axis(2, closed=True)),
    "degree-9": random_model(spline_axis(9)),
    "closed-with-few-knots": random_model(spline_axis(5, closed=True, knots=(0.3, 0.6))),
    "corner": random_model(spline_axis(knots=(0.2, 0.5, 0.5, 0.5))),
    "corner-at-the-seam": random_model(spline_axis(closed=True, knots=(0, 0, 0.3, 0.5, 0.7))),
    "tiny-domain": random_model(spline_axis(domain=(0.0, 3e-9))),
    "huge-domain": random_model(spline_axis(domain=(-1e12, 3e12))),
    "map-coordinates": random_model(offset=5e5),
    "circle": circle(),
}

_ACROSS = spline_axis(2, domain=(10.0, 14.0), knots=(0.4,))
SURFACES = {
    "sheet": random_model(spline_axis(), _ACROSS, dimension=3),
    "rational-sheet": random_model(spline_axis(), _ACROSS, dimension=3, rational=True),
    "tube": random_model(spline_axis(closed=True), _ACROSS, dimension=3),
    "heights": random_model(spline_axis(), _ACROSS, dimension=1, function=True),
    "rational-heights": random_model(
        spline_axis(), _ACROSS, dimension=1, function=True, rational=True
    ),
}
