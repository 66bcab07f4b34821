"""The panels of a curve's plot, and the marks that a surface's plot shares with them."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from fitkit_core.geometry.sampling import is_graph
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.plotting.bands import draw_band, draw_error_bars
from fitkit_core.plotting.scene import Scene
from fitkit_core.plotting.style import DATA, INK, OUTLIER, PALETTE, POLYGON
from fitkit_core.plotting.view import best_view
from fitkit_core.result import Fit

_MOST_CONTROL_MARKERS = 150
# A curve with more control points than this gets a finer line and smaller markers.
FEW_CONTROL_POINTS = 40
# Axes that differ in length by this factor or more are taken to be in different units.
UNLIKE_UNITS = 5
# More points than this would hide a surface; the map beside it shows them.
_MOST_ON_SURFACE = 1000
# Distances go on a logarithmic scale if outliers reach this many times the rest.
_LINEAR_RANGE = 6


def draw_curve(axes: Any, scene: Scene, columns: tuple[int, ...], colour: str = PALETTE[0]) -> None:
    """The data, the control polygon and the curve, in two or three of the scene's columns."""
    same_scale = min(columns) >= scene.axes
    limits = scene.limits(columns, same_scale)
    draw_rows(axes, scene, columns, limits)
    if len(columns) == 2:
        draw_band(axes, scene, columns, colour)
        draw_error_bars(axes, scene, columns)
    if (polygon := scene.polygon) is not None:
        if same_scale:  # A graph's control points are not always those of the curve itself.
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
    axes.plot(*scene.outline[:, columns].T, color=colour, linewidth=width, label="fit", zorder=4)
    frame(axes, scene, columns, limits, same_scale)
    if len(columns) == 3 and same_scale:
        axes.view_init(*best_view(scene.outline[:, columns]))


def draw_rows(axes: Any, scene: Scene, columns: tuple[int, ...], limits: FloatArray) -> None:
    """The input rows. One that lies outside the limits is marked at the edge."""
    for name, rows in scene.shown.items():
        if scene.axes == 2 and name != "outliers" and len(rows) > _MOST_ON_SURFACE:
            continue
        points = scene.rows(rows)[:, columns]
        inside = np.all((points >= limits[0]) & (points <= limits[1]), axis=1)
        total = len(scene.groups[name])
        count = f"{total:,}" if total == len(rows) else f"{len(rows):,} of {total:,}"
        if len(rows):
            style = _marks(name, len(rows), shrink=0.75 if len(columns) == 3 else 1.0)
            if scene.axes == 2 and name == "data":
                style["color"] = INK
            axes.plot(*points[inside].T, label=f"{name} ({count})", **style)
        if not inside.all():
            style = _marks(name, 1) | {"marker": "D", "fillstyle": "none", "clip_on": False}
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
    distances_panel(axes, Scene.of(fit), fit)


def distances_panel(axes: Axes, scene: Scene, fit: Fit) -> None:
    """`draw_distances` for a scene that exists already."""
    for name, rows in scene.shown.items():
        style = _marks(name, len(rows), shrink=0.75 if name == "data" else 1.0)
        axes.plot(scene.rows(rows)[:, 0], fit.distances[rows], **style)
    inliers, highest = fit.distances[scene.groups["data"]].max(initial=0), np.nanmax(fit.distances)
    label, top = f"distance{scene.unit}", 1.08 * highest or 1.0
    if highest > _LINEAR_RANGE * inliers and inliers > 1e-9 * highest:
        knee = 10 ** np.floor(np.log10(inliers))
        decades = np.log10(highest / knee)
        axes.set_yscale("symlog", linthresh=knee, linscale=max(0.6, decades / 4))
        ticks = knee * 10.0 ** np.arange(0, decades + 0.3, np.ceil(decades / 4))
        axes.set_yticks([0, *ticks], ["0", *(f"{tick:g}" for tick in ticks)])
        axes.yaxis.set_minor_locator(ticker.NullLocator())
        label, top = f"{label}\nlog above {knee:g}", highest * 10 ** (0.1 * decades)
    axes.set_ylim(0, top)
    axes.set_xlim(*scene.limits((0,), same_scale=False)[:, 0])
    axes.set_ylabel(label)
    scene.label(axes.xaxis, 0)


def _marks(group: str, count: int, shrink: float = 1.0) -> dict[str, Any]:
    """Markers that get smaller and fainter as they get more."""
    decades = np.log10(max(count, 1))
    size = shrink * float(np.interp(decades, [1.5, 2.5, 3.5, 4.3], [5.5, 4.2, 3.2, 1.8]))
    style: dict[str, Any] = {"linestyle": "", "markersize": size, "rasterized": count > 5000}
    if group == "outliers":
        style |= {"marker": "x", "color": OUTLIER, "markeredgewidth": size / 4.5, "zorder": 2.5}
    elif group == "data":
        alpha = float(np.interp(decades, [1.5, 4.3], [0.8, 0.35]))
        style |= {"marker": "o", "color": DATA, "markeredgewidth": 0, "alpha": alpha}
    else:
        style |= {"marker": "o", "color": DATA, "markeredgewidth": 0.6, "fillstyle": "none"}
    return style
