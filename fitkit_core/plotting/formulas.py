"""The plot of a fitted formula."""

from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fitkit_core.errors import InputError
from fitkit_core.inputs.keywords import BandKind
from fitkit_core.nonlinear.formula_fit import FormulaFit
from fitkit_core.nonlinear.result import with_error
from fitkit_core.plotting.headings import draw_heading, draw_legend
from fitkit_core.plotting.marks import (
    band_style,
    draw_points,
    draw_residuals,
    figure_of,
    given_axes,
    row_groups,
)
from fitkit_core.plotting.style import PALETTE, as_text, styled_figure
from fitkit_core.plotting.ticks import as_days, show_dates

_SAMPLES, _MOST_PARAMETERS = 600, 5


def plot_formula(fit: FormulaFit, ax: Any, band: float | None, band_kind: BandKind) -> Figure:
    """The data with the formula, and the residuals. Over several variables, x is the fit itself."""
    if given := given_axes(ax, 2):
        _draw(given, fit, band, band_kind)
        return figure_of(given)
    with styled_figure(10, 6.5) as figure:
        _draw([*figure.subplots(2, 1, sharex=True, height_ratios=[3, 1])], fit, band, band_kind)
        errors = fit.standard_errors
        facts = [
            f"{as_text(name)} = {with_error(value, errors[name]).replace('+-', '±')}"
            for name, value in fit.parameters.items()
        ]
        title = f"{as_text(fit.norm)} fit of {as_text(fit.model.name)}"
        draw_heading(
            figure, title, facts[:_MOST_PARAMETERS] + ["…"] * (len(facts) > _MOST_PARAMETERS)
        )
        draw_legend(figure)
        figure.align_ylabels()
    return figure


def _draw(panels: list[Axes], fit: FormulaFit, band: float | None, band_kind: BandKind) -> None:
    values, residuals = (each.reshape(len(each), -1) for each in (fit.points, fit.residuals))
    groups, name = row_groups(fit.fitted, fit.outliers), fit.names("columns", "y", values)[0]
    if fit.x is not None and fit.x.ndim == 1:
        label, sites = fit.names("parameters", "x", fit.x)[0], fit.x[:, None]
        grid = np.linspace(fit.x[fit.fitted].min(), fit.x[fit.fitted].max(), _SAMPLES)
        curve = _curve(fit, grid)
        if curve is None:
            grid, curve = np.sort(fit.x), (values - residuals)[np.argsort(fit.x)]
    elif band is not None:
        raise InputError("A band is drawn over one variable. Use fit.band(x) for its values.")
    else:
        label, sites = f"fitted {name}", values - residuals
        grid = curve = np.array([np.nanmin(sites), np.nanmax(sites)])
    epoch = (fit.model.metadata.get("time") or {}).get("epoch")
    places, is_dated = grid, epoch is not None and fit.x is not None and fit.x.ndim == 1
    if is_dated:
        start = as_days(np.datetime64(epoch))
        sites, places = (start + each / dates.SEC_PER_DAY for each in (sites, grid))
        for each in panels:
            show_dates(each.xaxis)
    sites = np.broadcast_to(sites, values.shape)
    for column in range(values.shape[1]):
        draw_points(panels[0], np.column_stack([sites[:, column], values[:, column]]), groups)
    panels[0].plot(places, curve, color=PALETTE[0], linewidth=1.8, label="fit", zorder=3)
    if band is not None:
        lower, upper = (edge.reshape(len(grid), -1) for edge in fit.band(grid, band, band_kind))
        style = band_style(panels[0], band, band_kind)
        for edges in zip(lower.T, upper.T, strict=True):
            panels[0].fill_between(places, *edges, **style)
    # A pole or a vast band must not flatten the data.
    (low, high), shown = panels[0].get_ylim(), values[fit.fitted]
    if room := np.ptp(shown):
        panels[0].set_ylim(max(low, shown.min() - room), min(high, shown.max() + room))
    panels[0].set_ylabel(as_text(name))
    if len(panels) > 1:
        is_scalar = values.shape[1] == 1
        heights = residuals[:, 0] if is_scalar else fit.distances
        text = "residual" if is_scalar else "distance"
        draw_residuals(panels[1], sites[:, 0], heights, groups, text, is_scalar)
    panels[-1].set_xlabel(as_text(label))


def _curve(fit: FormulaFit, grid: Any) -> Any:
    """The values on a grid, or None if the function works only at the sites of the data."""
    try:
        with np.errstate(all="ignore"):
            values = fit.model(grid)
    except Exception:
        return None
    return values if np.shape(values)[:1] == grid.shape else None
