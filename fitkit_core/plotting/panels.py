"""The panels of a curve's plot, and the marks that a surface's plot shares with them."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from fitkit_core.geometry.sampling import is_graph
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.plotting.bands import draw_band, draw_error_bars
from fitkit_core.plotting.marks import draw_residuals, marks
from fitkit_core.plotting.scene import Scene
from fitkit_core.plotting.style import INK, PALETTE, POLYGON
from fitkit_core.plotting.ticks import thin_ticks
from fitkit_core.plotting.view import best_view
from fitkit_core.result import Fit

CURVE_LAYER = 4
_MOST_CONTROL_MARKERS = 150
# A curve with more control points than this gets a finer line and smaller markers.
FEW_CONTROL_POINTS = 40
# Axes that differ in length by this factor or more are taken to be in different units.
UNLIKE_UNITS = 5
# More points than this would hide a surface; the map beside it shows them.
_MOST_ON_SURFACE = 1000


def draw_curve(axes: Any, scene: Scene, columns: tuple[int, ...], colour: str = PALETTE[0]) -> None:
    """The data, the control polygon and the curve, in two or three of the scene's columns."""
    same_scale = scene.is_to_scale(columns)
    limits = scene.limits(columns, same_scale)
    draw_rows(axes, scene, columns, limits)
    if len(columns) == 2:
        draw_band(axes, scene, columns, colour)
        draw_error_bars(axes, scene, columns)
    if (polygon := scene.polygon) is not None:
        # A graph's control points are not always those of the curve itself.
        if min(columns) >= scene.axes:
            own = scene.model.to_nurbs().points
            points = own[:, [column - scene.axes for column in columns]]
        else:
            points = polygon[:, columns]
        few = len(points) <= _MOST_CONTROL_MARKERS
        axes.plot(
            *points.T,
            color=POLYGON,
            linewidth=0.7 if few else 0.4,
            marker="s" if few else "",
            markersize=3.2 if len(points) <= FEW_CONTROL_POINTS else 2.2,
            markerfacecolor="white",
            markeredgewidth=0.7,
            label="control polygon",
            zorder=3,
        )
    width = 1.7 if scene.model.size <= FEW_CONTROL_POINTS else 1.1
    axes.plot(
        *scene.outline[:, columns].T, color=colour, linewidth=width, label="fit", zorder=CURVE_LAYER
    )
    frame(axes, scene, columns, limits, same_scale)
    if len(columns) == 3 and same_scale:
        axes.view_init(*best_view(scene.outline[:, columns]))


def draw_rows(axes: Any, scene: Scene, columns: tuple[int, ...], limits: FloatArray) -> None:
    """The input rows. One that lies outside the limits is marked at the edge."""
    for name, rows in scene.shown.items():
        if (
            scene.axes == 2
            and name not in ("outliers", "excluded")
            and len(rows) > _MOST_ON_SURFACE
        ):
            continue
        points = scene.rows(rows)[:, columns]
        inside = np.all((points >= limits[0]) & (points <= limits[1]), axis=1)
        total = len(scene.groups[name])
        count = f"{total:,}" if total == len(rows) else f"{len(rows):,} of {total:,}"
        if len(rows):
            style = marks(name, len(rows), shrink=0.75 if len(columns) == 3 else 1.0)
            if scene.axes == 2 and name == "data":
                style["color"] = INK
            axes.plot(*points[inside].T, label=f"{name} ({count})", **style)
        if not inside.all():
            style = marks(name, 1) | {"marker": "D", "fillstyle": "none", "clip_on": False}
            edge = np.clip(points[~inside], *limits)
            axes.plot(*edge.T, label="beyond the frame", **style)[0].set_in_layout(False)


def frame(
    axes: Any, scene: Scene, columns: tuple[int, ...], limits: FloatArray, same_scale: bool
) -> None:
    """Set the limits, the labels and the proportions of 2-D or 3-D axes."""
    for name, column, ends in zip("xyz", columns, limits.T, strict=False):
        getattr(axes, f"set_{name}lim")(*ends)
        scene.label(getattr(axes, f"{name}axis"), column)
    sides = limits[1] - limits[0]
    if len(columns) == 2:
        axes.set_aspect("equal" if same_scale else "auto")
        return
    if not same_scale:
        alike = is_graph(scene.model) and 1 / UNLIKE_UNITS < sides[0] / sides[1] < UNLIKE_UNITS
        sides = np.array([*(sides[:2] / sides[:2].max() if alike else (1, 1)), 0.5])
    axes.set_box_aspect(sides, zoom=0.96)
    axes.computed_zorder = False
    for axis, side in zip((axes.xaxis, axes.yaxis, axes.zaxis), sides, strict=True):
        axis.set_pane_color("#fafbfc")
        axis.set_major_locator(
            ticker.MaxNLocator(
                int(np.ceil(1 + 4.5 * side / sides.max())), steps=[1, 2, 5, 10], prune="both"
            )
        )
    axes.tick_params(pad=1)


def draw_distances(axes: Axes, fit: Fit) -> None:
    """Draw each point's distance from a curve against its parameter, on your own axes.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    fit : Fit
        The fit of a curve or function.

    Examples
    --------
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.plotting import draw_distances, styled_figure
    >>> fit = fit_function([0, 1, 2, 3, 4], [0, 1, 3, 3, 4], size=2)
    >>> with styled_figure(6, 2) as figure:
    ...     draw_distances(figure.add_subplot(), fit)
    >>> figure.axes[0].get_ylabel()
    'distance'
    """
    residuals_panel(axes, Scene.of(fit, is_guest=True), fit, signed=False)
    thin_ticks(axes)


def residuals_panel(axes: Axes, scene: Scene, fit: Fit, signed: bool) -> None:
    """The residuals of a scalar function if `signed`, or else the distances."""
    rows = np.concatenate(list(scene.shown.values()))
    ends = np.cumsum([len(each) for each in scene.shown.values()])
    groups = dict(zip(scene.shown, np.split(np.arange(len(rows)), ends[:-1]), strict=True))
    values = (fit.residuals.ravel() if signed else fit.distances)[rows]
    label = ("residual" if signed else "distance") + scene.unit
    draw_residuals(axes, scene.rows(rows)[:, 0], values, groups, label, signed)
    axes.set_xlim(*scene.limits((0,), same_scale=False)[:, 0])
    scene.label(axes.xaxis, 0)
