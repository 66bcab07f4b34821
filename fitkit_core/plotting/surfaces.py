"""The panels of a surface's plot."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize

from fitkit_core.plotting.panels import UNLIKE_UNITS, draw_rows, frame
from fitkit_core.plotting.scene import Scene
from fitkit_core.plotting.style import FAINT, OUTLIER
from fitkit_core.plotting.view import best_view, brightness
from fitkit_core.result import Fit

_RELIEF = LinearSegmentedColormap.from_list("relief", ["#4b93d6", "#a3d1ec", "#fbfbe9"])
_ELEVATION, _AZIMUTH = 36, -60
# With more points than this the map is an image, with about `_POINTS_PER_CELL` in each cell.
_MOST_MARKERS = 20_000
_POINTS_PER_CELL = 8


def draw_surface(axes: Any, scene: Scene) -> None:
    """The shape and the data on 3-D axes; of more coordinates, the first three."""
    columns = scene.shape_columns[:3]
    columns = columns if len(columns) == 3 else (0, 1, columns[0])
    sides = np.sort(np.ptp(scene.outline[..., columns].reshape(-1, 3), axis=0))
    # A very long, thin shape is probably in mixed units, so it is not drawn to scale.
    same_scale = min(columns) >= scene.axes and bool(sides[2] < 10 * sides[1])
    limits, grid = scene.limits(columns, same_scale), scene.outline[..., columns]
    frame(axes, scene, columns, limits, same_scale)
    box = (grid - limits[0]) / (limits[1] - limits[0]) * axes.get_box_aspect()
    centred = box.reshape(-1, 3) - box.mean(axis=(0, 1))
    normal = np.linalg.svd(centred, full_matrices=False)[2][2] if same_scale else np.eye(3)[2]
    normal = normal if normal[2] >= 0 else -normal
    view = (_ELEVATION, _AZIMUTH) if normal[2] > 0.7 else best_view(centred)
    axes.view_init(*view)
    colours = _RELIEF(Normalize()(box @ normal))[..., :3]
    colours *= 0.5 + 0.5 * brightness(box, *view)[..., None]
    axes.plot_surface(
        *np.moveaxis(grid, -1, 0),
        facecolors=colours,
        shade=False,
        rstride=1,
        cstride=1,
        linewidth=0.3,
        rasterized=True,
        zorder=1,
    )
    draw_rows(axes, scene, columns, limits)


def draw_map(axes: Axes, scene: Scene, fit: Fit) -> None:
    """The distances as colours over the parameters."""
    rows = np.concatenate([scene.groups[name] for name in ("data", "outliers", "excluded")])
    rows = rows[np.argsort(fit.distances[rows])]
    (u, v), distances = scene.rows(rows)[:, :2].T, fit.distances[rows]
    top = fit.distances[scene.groups["data"]].max(initial=0) or distances.max() or 1.0
    colours: dict[str, Any] = {
        "cmap": colormaps["GnBu"].with_extremes(over=OUTLIER),
        "norm": Normalize(0, top),
    }
    limits, label = scene.limits((0, 1), same_scale=False), f"distance{scene.unit}"
    width, height = limits[1] - limits[0]
    proportion = height / width if 1 / UNLIKE_UNITS < height / width < UNLIKE_UNITS else 1.0
    marks: Any
    if len(rows) <= _MOST_MARKERS:
        side = min(230 * np.sqrt(min(proportion, 1 / proportion) / len(rows)) * 1.25, 9)
        few = side == 9
        edges = {"marker": "o", "edgecolors": FAINT} if few else {"marker": "s"}
        style: dict[str, Any] = edges | colours | {"linewidths": 0.4 * few, "clip_on": not few}
        marks = axes.scatter(u, v, c=distances, s=side**2, rasterized=not few, **style)
    else:
        cells = min(int(np.sqrt(len(rows) / _POINTS_PER_CELL)), 250)
        counts, across, up = np.histogram2d(u, v, bins=cells)
        sums = np.histogram2d(u, v, bins=cells, weights=np.minimum(distances, top))[0]
        means = np.ma.masked_where(counts == 0, sums) / np.maximum(counts, 1)
        colours["norm"] = Normalize(0, np.quantile(means.compressed(), 0.995) or 1.0)
        marks = axes.pcolormesh(across, up, means.T, rasterized=True, **colours)
        outliers = scene.rows(np.append(scene.shown["outliers"], scene.shown["excluded"]))[:, :2]
        axes.plot(*outliers.T, ".", color=OUTLIER, markersize=1.5, rasterized=True)
        label = f"mean {label}"
    frame(axes, scene, (0, 1), limits, same_scale=False)
    axes.set_box_aspect(proportion)
    axes.grid(False)
    extend = "max" if distances.max() > top else "neither"
    bar = axes.inset_axes((1.04, 0, 0.04, 1))
    axes.figure.colorbar(marks, cax=bar, label=label, extend=extend).outline.set_linewidth(0)
