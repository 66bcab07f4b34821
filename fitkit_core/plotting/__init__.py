"""Plots of fits and models. Importing this imports matplotlib, but never pyplot."""

from fitkit_core.plotting.figures import draw_fit, plot
from fitkit_core.plotting.images import check_plot_path, render, save_plot
from fitkit_core.plotting.panels import draw_distances
from fitkit_core.plotting.style import PALETTE, as_text, styled_figure

__all__ = [
    "PALETTE",
    "as_text",
    "check_plot_path",
    "draw_distances",
    "draw_fit",
    "plot",
    "render",
    "save_plot",
    "styled_figure",
]
