"""Lays out the figure that suits a fit."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpecBase, SubplotSpec
from matplotlib.lines import Line2D

from fitkit_core.errors import InputError
from fitkit_core.geometry.sampling import is_graph
from fitkit_core.inputs.keywords import BandKind
from fitkit_core.model import Model
from fitkit_core.plotting.headings import draw_heading, draw_legend, titled
from fitkit_core.plotting.marks import figure_of, given_axes
from fitkit_core.plotting.panels import CURVE_LAYER, draw_curve, residuals_panel
from fitkit_core.plotting.scene import Scene
from fitkit_core.plotting.style import DATA, PALETTE, as_text, styled_figure
from fitkit_core.plotting.surfaces import (
    draw_band_map,
    draw_contours,
    draw_map,
    draw_surface,
    has_contours,
)
from fitkit_core.plotting.ticks import thin_ticks
from fitkit_core.result import Fit, with_band

_MOST_COORDINATES = 6
# Sizes in inches.
_WIDTH, _HEADING, _DISTANCES, _MARGINS = 10.0, 0.55, 1.3, 1.1


def plot(
    subject: Fit | Model,
    *,
    ax: Axes | Iterable[Axes] | None = None,
    label: str | None = None,
    polygon: bool | None = None,
    heading: bool = True,
    band: float | None = None,
    band_kind: BandKind = "confidence",
) -> Figure:
    """Plot the data, the model and the outliers, above the residuals or distances.

    Parameters
    ----------
    subject : Fit or Model
        What to plot. A model is drawn without data.
    ax : matplotlib.axes.Axes or sequence of them, optional
        Your own axes for the first panels: the fit, or each of a function's coordinates, and then
        the residuals. A surface is drawn on 3-D axes, and its map on plane ones.
    label : str, optional
        With `ax`, the curve's name in a legend. Its points then get its colour, and no entry.
    polygon : bool, optional
        Whether to draw the control polygon. By default a curve has it, and a function does not.
    heading : bool, default True
        Whether to give a new figure a title with the main figures.
    band : float, optional
        The level of a band to draw, such as 0.95.
    band_kind : {"confidence", "prediction"}, default "confidence"
        The kind of that band.

    Returns
    -------
    matplotlib.figure.Figure
        That of `ax`, or else a new figure, of which pyplot knows nothing.

    Examples
    --------
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.plotting import plot
    >>> fit = fit_function([0, 1, 2, 3, 4], [0, 1, 3, 3, 4], size=2)
    >>> len(plot(fit).axes)
    2
    """
    scene = _scene(subject, polygon)
    if scene.axes > 2:
        raise InputError("A model of three variables has no picture of its own. Plot its fit.")
    if band is not None:
        model = with_band(subject, band, band_kind)
        scene = replace(scene, model=model, band=band, band_kind=band_kind)
    if ax is None:
        return _new_figure(scene, heading)
    return _on_given(ax, replace(scene, is_guest=True), label)


def _scene(subject: Fit | Model, polygon: bool | None) -> Scene:
    scene = Scene.of(subject)
    return replace(scene, has_polygon=not is_graph(scene.model) if polygon is None else polygon)


def _on_given(ax: Axes | Iterable[Axes], scene: Scene, label: str | None) -> Figure:
    is_stacked = scene.axes == 1 and is_graph(scene.model)
    shapes = scene.model.dimension if is_stacked else 1
    given = given_axes(ax, shapes + (scene.fit is not None))
    for number, axes in enumerate(given):
        if scene.fit is not None and scene.axes == 1 and number == shapes:
            residuals_panel(axes, scene, scene.fit, scene.is_signed)
        else:  # Fits that share axes get a colour each.
            earlier = list(axes.get_lines())
            colour = PALETTE[
                sum(line.get_zorder() == CURVE_LAYER for line in earlier) % len(PALETTE)
            ]
            columns = (0, number + 1) if is_stacked else scene.shape_columns
            _draw_shape(axes, scene, columns, colour)
            if label is not None:
                _name(axes.get_lines()[len(earlier) :], label, colour)
    return figure_of(given)


def _name(lines: Iterable[Line2D], label: str, colour: str) -> None:
    for line in lines:
        line.set_label(
            as_text(label) if line.get_zorder() == CURVE_LAYER else f"_{line.get_label()}"
        )
        if line.get_color() == DATA:
            line.set(color=colour, alpha=(line.get_alpha() or 1) / 2)


def _new_figure(scene: Scene, heading: bool) -> Figure:
    coordinates = min(scene.model.dimension, _MOST_COORDINATES)
    beside = scene.axes == 1 and not is_graph(scene.model) and coordinates == 3
    stacked = scene.axes == 1 and (is_graph(scene.model) or coordinates > 3)
    if scene.axes == 2 or beside:
        height = 4.4 if beside else max(3.7, 2.6 * len(_maps(scene)))
    elif stacked or not scene.is_to_scale(scene.shape_columns):
        height = max(4.0, 1.1 * coordinates)
    else:
        across, up = np.ptp(scene.limits(scene.shape_columns, same_scale=True), axis=0)
        height = float(np.clip((_WIDTH - 0.9) * up / across, 1.2, 5.6))
    below = [_DISTANCES] if scene.fit is not None and scene.axes == 1 else []
    total = heading * _HEADING + height + sum(below) + _MARGINS
    with styled_figure(_WIDTH, total) as figure:
        above = [height / coordinates] * coordinates if stacked else [height]
        grid = figure.add_gridspec(len(above + below), 1, height_ratios=above + below)
        if scene.axes == 2:
            _surface(figure, grid[0], scene)
        elif beside:
            halves = grid[0].subgridspec(1, 2, width_ratios=[1, 1.1], wspace=0.06)
            draw_curve(figure.add_subplot(halves[0], projection="3d"), scene, scene.shape_columns)
            _coordinates(figure, halves[1].subgridspec(3, 1), scene, coordinates)
        elif stacked:
            _coordinates(figure, grid, scene, coordinates)
        else:
            draw_curve(figure.add_subplot(grid[0]), scene, scene.shape_columns)
        if scene.fit is not None and below:
            residuals_panel(figure.add_subplot(grid[-1]), scene, scene.fit, scene.is_signed)
        figure.align_ylabels(figure.axes if stacked else figure.axes[1:4])
        if heading:
            _heading(figure, scene)
        draw_legend(figure)
    return figure


def draw_fit(axes: Axes, subject: Fit | Model, colour: str = PALETTE[0]) -> None:
    """Draw the data and the model on your own axes.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Plane axes get the first two coordinates of a curve or graph, or a map of a surface's
        distances. Axes made with `projection="3d"` get the first three coordinates.
    subject : Fit or Model
        What to draw.
    colour : str, optional
        The colour of a curve; by default the first of `PALETTE`.

    Examples
    --------
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.plotting import draw_fit, styled_figure
    >>> fit = fit_function([0, 1, 2, 3, 4], [0, 1, 3, 3, 4], size=2)
    >>> with styled_figure(6, 4) as figure:
    ...     draw_fit(figure.add_subplot(), fit)
    >>> figure.axes[0].get_legend_handles_labels()[1]
    ['data (5)', 'fit']
    """
    scene = replace(_scene(subject, None), is_guest=True)
    _draw_shape(axes, scene, scene.shape_columns, colour)
    thin_ticks(axes)


def _draw_shape(axes: Axes, scene: Scene, columns: tuple[int, ...], colour: str) -> None:
    """The main panel on the caller's axes, whose frame still holds what they held before."""
    solid = hasattr(axes, "zaxis")
    if scene.axes == 1:
        if solid and len(columns) < 3:
            raise InputError('A plane curve needs axes made without projection="3d".')
        before = [axes.get_xlim(), axes.get_ylim()] if axes.has_data() and not solid else []
        draw_curve(axes, scene, columns[: 3 if solid else 2], colour)
        for name, old in zip("xy", before, strict=False):
            ends = [*old, *getattr(axes, f"get_{name}lim")()]
            ends = [end for end in ends if end > 0 or getattr(axes, f"get_{name}scale")() != "log"]
            axes.set(
                **{f"{name}lim": sorted([min(ends), max(ends)], reverse=bool(old[0] > old[1]))}
            )
    elif solid:
        draw_surface(axes, scene)
    elif scene.fit is not None:
        draw_map(axes, scene, scene.fit)
    elif has_contours(scene):
        draw_contours(axes, scene)
    else:
        raise InputError('A surface without its data needs axes made with projection="3d".')


def _maps(scene: Scene) -> list[Callable[[Axes, Scene], None]]:
    """What draws each of the maps beside a surface."""
    maps: list[Callable[[Axes, Scene], None]] = [draw_contours] * has_contours(scene)
    maps += [] if scene.fit is None else [partial(draw_map, fit=scene.fit)]
    return maps + [draw_band_map] * (scene.band is not None)


def _surface(figure: Figure, place: SubplotSpec, scene: Scene) -> None:
    maps = _maps(scene)
    parts = place.subgridspec(len(maps) or 1, 2, width_ratios=[1.2, 1], wspace=0.1)
    draw_surface(figure.add_subplot(parts[:, 0] if maps else place, projection="3d"), scene)
    for row, draw in enumerate(maps):
        draw(figure.add_subplot(parts[row, 1]), scene)


def _coordinates(figure: Figure, grid: GridSpecBase, scene: Scene, count: int) -> None:
    """Each coordinate against the parameter, one above the other."""
    for column in range(1, count + 1):
        axes = figure.add_subplot(grid[column - 1])
        draw_curve(axes, scene, (0, column))
        if column < grid.nrows:
            axes.tick_params(labelbottom=False)
            axes.xaxis.get_offset_text().set_visible(False)
            axes.set_xlabel("")


def _heading(figure: Figure, scene: Scene) -> None:
    model, fit = scene.model, scene.fit
    size = " \N{MULTIPLICATION SIGN} ".join(map(str, model.space.sizes))
    degrees = " and ".join(dict.fromkeys(str(axis.degree) for axis in model.space.axes))
    title = titled("Model" if fit is None else f"{fit.norm} fit", model)
    facts = [
        f"{size} control points of degree {degrees}" if model.centres is None else f"{size} centres"
    ]
    if fit is not None:
        figures = fit.summary()
        if figures["edf"] is not None and figures["edf"] < model.space.size - 0.05:
            facts.append(f"{figures['edf']:.3g} degrees of freedom")
        errors = ", ".join(f"{key} {value:.3g}" for key, value in figures["errors"].items())
        facts += [f"distance {errors}", f"solver status {fit.status}"]
    most = _MOST_COORDINATES if scene.axes == 1 else 1 if model.is_function else 3
    if model.dimension > most:
        facts.append(f"{most} of {model.dimension} coordinates shown")
    draw_heading(figure, title, facts)
