"""Quantile curves over their data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from fitkit_core.errors import InputError
from fitkit_core.plotting.headings import draw_heading, titled
from fitkit_core.plotting.panels import draw_rows, frame
from fitkit_core.plotting.scene import Scene, common_limits
from fitkit_core.plotting.style import styled_figure
from fitkit_core.result import Fit


def plot_quantiles(fits: Sequence[Fit], shares: Sequence[float]) -> Figure:
    """The points, and a curve for each fit."""
    # The points beyond a quantile are what defines it, so they are not marked as outliers.
    scenes = [Scene.of(replace(fit, _outliers=np.zeros(len(fit.t), bool))) for fit in fits]
    if scenes[0].axes > 1:
        raise InputError("Quantiles of a height field have no plot. Save them with -o instead.")
    limits = common_limits(scenes, (0, 1), to_scale=False)
    with styled_figure(10, 5.5) as figure:
        axes = figure.add_subplot()
        draw_rows(axes, scenes[0], (0, 1), limits)
        for share, scene in zip(shares, scenes, strict=True):
            axes.plot(
                *scene.outline.T, color=colormaps["viridis"](0.85 * share), label=f"q = {share:g}"
            )
        frame(axes, scenes[0], (0, 1), limits, same_scale=False)
        draw_heading(figure, titled("Quantiles", fits[0].model))
        figure.legend(loc="outside lower center", ncols=min(len(fits) + 1, 8))
    return figure
