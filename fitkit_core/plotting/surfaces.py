"""The panels of a surface's plot: its shape, its contours, and a map of the deviations."""

from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from fitkit_core.geometry.deviations import has_sides, side_of
from fitkit_core.geometry.sampling import even_parameters, is_graph, sample_counts
from fitkit_core.geometry.trim import is_kept
from fitkit_core.labels import value_names
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.plotting.marks import Groups, band_name, draw_colour_bar, marks
from fitkit_core.plotting.panels import UNLIKE_UNITS, draw_rows, frame
from fitkit_core.plotting.scene import Scene
from fitkit_core.plotting.style import FAINT, INK, OUTLIER, as_text
from fitkit_core.plotting.view import best_view, brightness
from fitkit_core.result import Fit

_RELIEF = LinearSegmentedColormap.from_list("relief", ["#4b93d6", "#a3d1ec", "#fbfbe9"])
_ELEVATION, _AZIMUTH = 36, -60
# With more points than this the map is an image, with about `_POINTS_PER_CELL` in each cell.
_MOST_MARKERS = 20_000
_POINTS_PER_CELL = 8
# The share of the inliers that a map's colours span. The few largest would leave the rest pale.
_SPANNED = 0.99
_CONTOURS, _CONTOUR_SAMPLES = 16, (120, 500)


def draw_surface(axes: Any, scene: Scene) -> None:
    """The shape and the data on 3-D axes; of more coordinates, the first three."""
    columns = scene.shape_columns[:3]
    columns = columns if len(columns) == 3 else (0, 1, columns[0])
    vertices, triangles = scene.mesh[0][:, columns], scene.mesh[1]
    sides = np.sort(np.ptp(vertices, axis=0))
    # A very long, thin shape is probably in mixed units, so it is not drawn to scale.
    same_scale = min(columns) >= scene.axes and bool(sides[2] < 10 * sides[1])
    limits = scene.limits(columns, same_scale)
    frame(axes, scene, columns, limits, same_scale)
    box = (vertices - limits[0]) / (limits[1] - limits[0]) * axes.get_box_aspect()
    centred = box - box.mean(axis=0)
    normal = np.linalg.svd(centred, full_matrices=False)[2][2] if same_scale else np.eye(3)[2]
    normal = normal if normal[2] >= 0 else -normal
    view = (_ELEVATION, _AZIMUTH) if normal[2] > 0.7 else best_view(centred)
    axes.view_init(*view)
    colours = _RELIEF(Normalize()(box[triangles].mean(axis=1) @ normal))[:, :3]
    colours *= 0.5 + 0.5 * brightness(box[triangles], *view)[:, None]
    style = {"facecolors": colours, "edgecolors": colours, "linewidth": 0.3, "rasterized": True}
    axes.add_collection(Poly3DCollection(vertices[triangles], zorder=1, **style), autolim=False)
    draw_rows(axes, scene, columns, limits)


def has_contours(scene: Scene) -> bool:
    """Whether the model is a height field."""
    return scene.axes == 2 and scene.model.dimension == 1


def draw_contours(axes: Axes, scene: Scene) -> None:
    """A height field's contour map."""
    model = scene.model
    t = even_parameters(model, tuple(np.clip(sample_counts(model, None), *_CONTOUR_SAMPLES)))
    grid = np.moveaxis(scene.table(t, model(t)), -1, 0)
    heights = np.append(grid[2][is_kept(model, t)], scene.mesh[0][:, 2])
    ends = ticker.AutoLocator().nonsingular(heights.min(), heights.max())
    levels = ticker.MaxNLocator(_CONTOURS, steps=[1, 2, 5, 10]).tick_values(*ends)
    filled = axes.contourf(*grid, levels, cmap=_RELIEF)
    lines = axes.contour(*grid, levels, colors=INK, linewidths=0.3, negative_linestyles="solid")
    if outline := _as_map(axes, scene, filled, as_text(value_names(model)[0])):
        filled.set_clip_path(outline)
        lines.set_clip_path(outline)


def draw_map(axes: Axes, scene: Scene, fit: Fit) -> None:
    """The residuals over the parameters, with their signs if the surface has two sides."""
    groups = {name: rows for name, rows in scene.groups.items() if name != "weight 0"}
    rows, values, label = np.concatenate(list(groups.values())), fit.distances.copy(), "distance"
    if scene.is_signed:
        values, label = fit.residuals.ravel(), "residual"
    elif has_sides(scene.model):
        values[rows] *= side_of(scene.model, fit.t[rows], fit.residuals[rows])
        label = "deviation"
    places = np.full((len(values), 2), np.nan)
    places[rows] = scene.rows(rows)[:, :2]
    draw_values(axes, scene, places, values, groups, label + scene.unit)


def draw_values(
    axes: Axes, scene: Scene, places: FloatArray, values: FloatArray, groups: Groups, label: str
) -> None:
    """Values at places on the map, as colours that span those of the group "data"."""
    rows = np.concatenate(list(groups.values()))
    rows = rows[np.argsort(np.abs(values[rows]))]
    sizes = np.abs(values[groups["data"] if len(groups["data"]) else rows])
    top = float(np.quantile(sizes, _SPANNED, method="higher")) or abs(values[rows[-1]]) or 1.0
    (u, v), shown, is_signed = places[rows].T, values[rows], has_sides(scene.model)
    palette = colormaps["RdBu_r"] if is_signed else colormaps["GnBu"].with_extremes(over=OUTLIER)
    coloured: Any
    if len(rows) <= _MOST_MARKERS:
        room = np.sqrt(min(axes.bbox.size) * axes.bbox.width) * 72 / axes.figure.dpi
        side = min(0.9 * room / np.sqrt(len(rows)), 8)
        few = side == 8
        style: dict[str, Any] = {"marker": "o", "edgecolors": FAINT} if few else {"marker": "s"}
        style |= {"linewidths": 0.4 * few, "clip_on": not few, "rasterized": not few}
        coloured = axes.scatter(u, v, c=shown, s=side**2, cmap=palette, **style)
    else:
        cells = min(int(np.sqrt(len(rows) / _POINTS_PER_CELL)), 250)
        counts, across, up = np.histogram2d(u, v, bins=cells)
        sums = np.histogram2d(u, v, bins=cells, weights=shown.clip(-2 * top, 2 * top))[0]
        means = np.ma.masked_where(counts == 0, sums) / np.maximum(counts, 1)
        coloured = axes.pcolormesh(across, up, means.T, rasterized=True, cmap=palette)
        shown, label = means.compressed(), f"mean {label}"
        top = float(np.quantile(np.abs(shown), _SPANNED)) or 1.0
    coloured.set_clim(-top * is_signed, top)
    for name, members in groups.items():
        if name != "data" and len(members := members[:: len(members) // _MOST_MARKERS + 1]):
            style = marks(name, len(members), 0.8) | {"color": INK}
            axes.plot(*places[members].T, **style)
    extend = "neither" if np.abs(shown).max() <= top else "both" if is_signed else "max"
    _as_map(axes, scene, coloured, label, extend=extend)


def draw_band_map(axes: Axes, scene: Scene) -> None:
    """Half the width of a surface's band, as colours over the parameters."""
    assert scene.edges is not None
    lower, upper = scene.edges
    half = np.linalg.norm(upper - lower, axis=-1) / 2
    half[~is_kept(scene.model, even_parameters(scene.model, half.shape))] = np.nan
    u, v = lower[..., 0], lower[..., 1]
    widths = axes.pcolormesh(u, v, half, cmap="Purples", vmin=0, rasterized=True)
    _as_map(axes, scene, widths, f"half width of the {band_name(scene.band, scene.band_kind)}")


def _as_map(axes: Axes, scene: Scene, coloured: Any, label: str, **bar: Any) -> PathPatch | None:
    """Frame a map and give it a colour bar. Returns the outline of any trim, which it draws."""
    limits = scene.limits((0, 1), same_scale=False)
    width, height = limits[1] - limits[0]
    if not is_graph(scene.model):  # The sides that the face would have if it were laid flat.
        grid = scene.outline[..., 2:]
        steps = (np.linalg.norm(np.diff(grid, axis=k), axis=2) for k in range(2))
        width, height = (np.median(each) or 1.0 for each in steps)
    frame(axes, scene, (0, 1), limits, same_scale=False)
    axes.set_box_aspect(height / width if 1 / UNLIKE_UNITS < height / width < UNLIKE_UNITS else 1)
    draw_colour_bar(axes, coloured, label, **bar)
    return _draw_trim(axes, scene)


def _draw_trim(axes: Axes, scene: Scene) -> PathPatch | None:
    """The outline and the holes of a trimmed surface, over its parameters."""
    if scene.model.trim is None:
        return None
    loops = (np.vstack([loop, loop[:1]]) for face in scene.model.trim for loop in face)
    paths = (Path(scene.table(loop, scene.model(loop))[:, :2], closed=True) for loop in loops)
    outline = PathPatch(Path.make_compound_path(*paths), fill=False, color=INK, linewidth=0.7)
    axes.add_artist(outline)
    return outline
