"""The figure of a comparison of norms."""

from collections.abc import Iterable
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fitkit_core.comparing import Comparison, NormRow
from fitkit_core.plotting.beside import Panels
from fitkit_core.plotting.marks import figure_of, given_axes
from fitkit_core.plotting.panels import residuals_panel
from fitkit_core.plotting.style import PALETTE, as_text, styled_figure

# Sizes in inches.
_PANEL, _DISTANCES, _MARGINS, _HEADING = 3.4, 0.9, 1.3, 0.3


def plot_comparison(comparison: Comparison, ax: Axes | Iterable[Axes] | None) -> Figure:
    """Each fit above its residuals, at common scales. A failed norm has no panel."""
    fitted = [(row, row.fit) for row in comparison.rows if row.fit is not None]
    if given := given_axes(ax, len(fitted)):
        for axes, (row, fit) in zip(cycle(given), fitted):
            fit.plot(ax=axes, label=row.label, polygon=False)
            axes.legend()
        return figure_of(given)
    panels = Panels([fit for _, fit in fitted])
    across = 2 if len(fitted) == 4 else min(len(fitted), 3)
    down, width = -(-len(fitted) // across), _PANEL if across == 3 else 1.4 * _PANEL
    is_curve = len(fitted[0][1].model.space.axes) == 1
    heights = [width * panels.proportion, *[_DISTANCES] * is_curve]
    farthest = max(float(np.nanmax(fit.distances)) for _, fit in fitted)
    with styled_figure(across * width + 0.6, down * (sum(heights) + _MARGINS) + _HEADING) as figure:
        grid = figure.add_gridspec(down * len(heights), across, height_ratios=heights * down)
        for number, ((row, fit), colour) in enumerate(zip(fitted, cycle(PALETTE), strict=False)):
            line, column = number // across * len(heights), number % across
            axes = panels.draw(figure, grid[line, column], fit, colour)
            axes.set_title(_title(row), fontsize=9.5)
            if is_curve:
                below, scene = figure.add_subplot(grid[line + 1, column]), panels.scenes[fit]
                residuals_panel(below, scene, fit, scene.is_signed)
                top = 1.08 * farthest or 1.0
                below.set(yscale="linear", ylim=(-top * scene.is_signed, top))
                below.set_ylabel(below.get_ylabel().partition("\n")[0])
        panels.heading(figure, "Norms compared" if fitted[0][0].basis is None else "Bases compared")
    return figure


def _title(row: NormRow) -> str:
    errors = (f"{name} {value:.4g}{'*' * (name in row.best)}" for name, value in row.errors.items())
    return f"{as_text(row.label)} fit\nerrors: {', '.join(errors)}"
