"""The figure of a sweep over sizes."""

from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fitkit_core.labels import size_text
from fitkit_core.plotting.beside import Panels
from fitkit_core.plotting.marks import figure_of, given_axes
from fitkit_core.plotting.style import FAINT, OUTLIER, PALETTE, styled_figure
from fitkit_core.plotting.ticks import show_decades
from fitkit_core.sweeping import SizeRow, Sweep

# An axis is logarithmic if its values span more than this factor.
_LINEAR_RANGE = 12


def plot_sweep(sweep: Sweep, ax: Axes | None) -> Figure:
    """The error and the inflections, beside the fit at the level, or else the largest."""
    rows = [row for row in sweep.rows if row.fit is not None]
    if given := given_axes(ax, 1):
        _draw_errors(given[0], rows)
        _size_axis(given[0], rows)
        return figure_of(given)
    fit = (sweep.level or rows[-1]).fit
    assert fit is not None
    panels, has_inflections = Panels([fit]), rows[0].inflections is not None
    with styled_figure(10, 4.6) as figure:
        grid = figure.add_gridspec(2, 2, height_ratios=[2, 1])
        errors = figure.add_subplot(grid[0, 0] if has_inflections else grid[:, 0])
        _draw_errors(errors, rows)
        charts = [errors]
        if has_inflections:
            charts.append(figure.add_subplot(grid[1, 0], sharex=errors))
            _draw_inflections(charts[-1], rows)
            errors.tick_params(labelbottom=False)
        _size_axis(charts[-1], rows)
        if sweep.level is not None:
            for axes in charts:
                axes.axvline(sweep.level.size, color=OUTLIER, linewidth=1, linestyle="--")
        verdict = f"levels off at {sweep.level.size}" if sweep.level else "does not level off"
        errors.set_title(f"The error {verdict}")
        intervals = (sweep.level or rows[-1]).intervals or 1
        pieces = f", {intervals} intervals" if intervals > 1 and isinstance(fit.size, int) else ""
        shown = panels.draw(figure, grid[:, 1], fit, PALETTE[0])
        shown.set_title(f"{size_text(fit.model)} control points{pieces}")
        figure.align_ylabels(charts)
        panels.heading(figure, "Error against size")
    return figure


def _draw_errors(axes: Axes, rows: Sequence[SizeRow]) -> None:
    lines = {"all points": np.array([row.mean_error for row in rows])}
    if rows[0].sound_error is not None:
        lines["without outliers"] = np.array([row.sound_error for row in rows])
    for label, values in lines.items():
        axes.plot([row.size for row in rows], values, "o-", markersize=3.5, label=label)
    if len(lines) > 1:
        axes.legend()
    every = np.concatenate(list(lines.values()))
    if 0 < _LINEAR_RANGE * every.min() < every.max():
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.08 * every.max() or 1.0)
    axes.set_ylabel("mean error")


def _draw_inflections(axes: Axes, rows: Sequence[SizeRow]) -> None:
    counts = np.array([row.inflections for row in rows])
    axes.plot([row.size for row in rows], counts, "o-", color=FAINT, markersize=3.5, clip_on=False)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(4, integer=True))
    axes.set(ylabel="inflections", ylim=(0, 1.1 * max(counts.max(), 1)))


def _size_axis(axes: Axes, rows: Sequence[SizeRow]) -> None:
    if rows[-1].size > _LINEAR_RANGE * rows[0].size:
        axes.set_xscale("log")
        show_decades(axes.xaxis, rows[0].size, rows[-1].size)
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.set_xlabel("control points")
