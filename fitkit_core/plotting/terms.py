"""The plot of an additive fit: a panel for each term."""

from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fitkit_core.additive.columns import Variable
from fitkit_core.additive.parts import Part
from fitkit_core.additive.result import AdditiveFit
from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.model import Model
from fitkit_core.plotting.headings import draw_heading, draw_legend, titled
from fitkit_core.plotting.marks import (
    band_style,
    draw_colour_bar,
    figure_of,
    given_axes,
    marks,
    row_groups,
)
from fitkit_core.plotting.scene import DURATIONS
from fitkit_core.plotting.style import PALETTE, as_text, styled_figure
from fitkit_core.plotting.ticks import as_days, show_dates
from fitkit_core.uncertainty.bands import Band

_MOST_PANELS, _MOST_POINTS, _MOST_NAMED_LEVELS = 30, 20_000, 30
# The samples along a curve, and along each side of a map.
_SAMPLES, _GRID = 400, 60
# Sizes in inches.
_WIDTH, _PANEL_HEIGHT, _MARGINS = 10.0, 2.7, 1.0


def plot_terms(fit: AdditiveFit, ax: Any, level: float | None) -> Figure:
    """See `AdditiveFit.plot`."""
    parts = [part for part, _ in fit.model._parts]
    if not parts:
        raise InputError("The model has no term to plot. Give it a column that varies.")
    if given := given_axes(ax, len(parts)):
        for axes, part in zip(given, parts, strict=False):
            _draw_term(axes, fit, part, level)
        return figure_of(given)
    count = min(len(parts), _MOST_PANELS)
    columns = min(count, 2 if count == 4 else 3)
    rows = -(-count // columns)
    with styled_figure(_WIDTH, _MARGINS + _PANEL_HEIGHT * (rows + 0.3)) as figure:
        for number, part in enumerate(parts[:count]):
            _draw_term(figure.add_subplot(rows, columns, number + 1), fit, part, level)
        facts = [f"{fit.edf:.3g} degrees of freedom", f"solver status {fit.status}"]
        facts += [f"{count} of {len(parts)} terms shown"] * (count < len(parts))
        draw_heading(figure, titled(f"{fit.norm} fit of {fit.model._y}", fit.model, " in"), facts)
        draw_legend(figure)
    return figure


def _draw_term(axes: Axes, fit: AdditiveFit, part: Part, level: float | None) -> None:
    model = fit.model
    spline, variables = model._part(part.name)[1], [*map(model._variable, part.columns)]
    residuals = fit.partial_residuals(part.name)
    rows = np.flatnonzero(np.isfinite(residuals))
    rows = rows[some_rows(len(rows), _MOST_POINTS)]
    sites = np.array([fit._table[name][rows] for name in part.columns]).T
    sites[:, 0] = spline.space.axes[0].wrap(sites[:, 0])
    axes.set_title(f"{as_text(part.name)}, edf {fit.term_edf[part.name]:.1f}", loc="left")
    effect = as_text(model._y if model.link == "identity" else f"{model.link} {model._y}")
    effect = f"effect on {effect}" + f" per {as_text(str(part.by))}" * part.is_multiplied
    if len(variables) > 1:
        _draw_map(axes, spline, variables, sites, residuals[rows], effect)
        return
    (variable,), x = variables, sites[:, 0]
    if variable.levels:
        grid = np.arange(len(variable.levels), dtype=float)
        x = x + np.random.default_rng(0).uniform(-0.2, 0.2, len(x))
    else:
        spacing: Any = np.geomspace if spline.x_scale == "log" else np.linspace
        grid = spacing(*spline.domain, max(_SAMPLES, 4 * spline.size))
        axes.set_xscale(spline.x_scale)
    band = None
    with suppress(InputError):  # Some norms have none.
        band = level and fit._banded._part(part.name)[1].band(grid, level)
    points = np.column_stack([_placed(variable, x), residuals[rows]])
    for group, own in row_groups(np.ones(len(rows), bool), fit.outliers[rows]).items():
        if len(own):
            label = "partial residuals" if group == "data" else group
            axes.plot(*points[own].T, label=label, **marks(group, len(own), 0.8))
    _draw_effect(axes, variable, grid, spline(grid), band or None, level)
    _name(axes.xaxis, variable)
    axes.set_ylabel(effect)


def _draw_effect(
    axes: Axes,
    variable: Variable,
    grid: FloatArray,
    values: FloatArray,
    band: Band | None,
    level: float | None,
) -> None:
    """A curve, or a short bar for each level."""
    x, edges = _placed(variable, grid), np.array(band or [values] * 2)
    if variable.levels:
        x = (grid[:, None] + [-0.35, 0.35, np.nan]).ravel()
        values, edges = values.repeat(3), edges.repeat(3, axis=1)
    axes.plot(x, values, color=PALETTE[0], linewidth=1.8, label="term", zorder=3)
    if band and level:
        axes.fill_between(x, *edges, zorder=2.8, **band_style(axes, level, "confidence"))


def _draw_map(
    axes: Axes,
    spline: Model,
    variables: list[Variable],
    sites: FloatArray,
    residuals: FloatArray,
    label: str,
) -> None:
    """Colours over two columns, for the term and its partial residuals. A third is held still."""
    lines = [np.linspace(*axis.domain, _GRID) for axis in spline.space.axes[:2]]
    grid = np.stack(np.meshgrid(*lines), axis=-1)
    if len(variables) > 2:
        middle = float(np.median(sites[:, 2]))
        grid = np.dstack([grid, np.full(grid.shape[:2], middle)])
        residuals = (
            residuals
            - spline(sites)
            + spline(np.column_stack([sites[:, :2], sites[:, 2] * 0 + middle]))
        )
        shown = variables[2].shown(np.array([middle]))[0]
        shown = shown if isinstance(shown, str) else f"{shown:.4g}"
        label += f"\nat {as_text(variables[2].name, 20)} = {shown}"
    values = spline(grid)
    reach = float(np.quantile(np.abs(residuals), 0.99)) or 1.0
    colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    x, y = (_placed(variable, line) for variable, line in zip(variables, lines, strict=False))
    mesh = axes.pcolormesh(x, y, values, shading="gouraud", rasterized=True, **colours)
    if np.ptp(values):
        axes.contour(x, y, values, colors="k", linewidths=0.4, alpha=0.5)
    x, y = (_placed(variable, each) for variable, each in zip(variables[:2], sites.T, strict=False))
    area = marks("data", len(x))["markersize"] ** 2
    axes.scatter(x, y, area, residuals, edgecolors="k", linewidths=0.15, rasterized=True, **colours)
    draw_colour_bar(axes, mesh, label)
    _name(axes.xaxis, variables[0])
    _name(axes.yaxis, variables[1])


def _placed(variable: Variable, values: FloatArray) -> Any:
    """Values as matplotlib counts them."""
    days = variable.dates(values)
    return values if days is None else as_days(days)


def _name(axis: Any, variable: Variable) -> None:
    axis.set_label_text(as_text(variable.name) + " (s)" * (variable.time == DURATIONS))
    if variable.dates(np.zeros(0)) is not None:
        show_dates(axis)
    elif levels := variable.levels:
        places = range(0, len(levels), -(-len(levels) // _MOST_NAMED_LEVELS))
        names = [as_text(levels[place], 16) for place in places]
        is_crowded = len(names) * max(map(len, names)) > 32
        axis.set_ticks(places, names, **({"rotation": 45, "ha": "right"} if is_crowded else {}))
        axis.grid(False)
