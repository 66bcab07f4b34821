"""The plot of other points, measured against a model."""

import numpy as np
from matplotlib.figure import Figure

from fitkit_core.geometry.deviations import Deviations
from fitkit_core.model import Model
from fitkit_core.plotting.headings import draw_heading
from fitkit_core.plotting.marks import draw_points, draw_residuals
from fitkit_core.plotting.panels import draw_curve
from fitkit_core.plotting.scene import Scene
from fitkit_core.plotting.style import as_text, styled_figure
from fitkit_core.plotting.surfaces import draw_surface, draw_values


def plot_deviations(model: Model, found: Deviations, title: str) -> Figure:
    """The model, and the signed deviations over its parameters of the points that are over it."""
    scene, rows = Scene.of(model), np.flatnonzero(~found.is_beyond)
    groups, label = {"data": rows}, f"deviation{scene.unit}"
    table = scene.table(found.t, found.points[:, -model.dimension :])
    with styled_figure(10, 5.4) as figure:
        draw_heading(figure, as_text(title, 100))
        if scene.axes == 2:
            draw_surface(figure.add_subplot(1, 2, 1, projection="3d"), scene)
            draw_values(
                figure.add_subplot(1, 2, 2), scene, table[:, :2], found.values, groups, label
            )
        else:
            above, below = figure.subplots(2, height_ratios=[3, 1])
            draw_curve(above, scene, scene.shape_columns)
            draw_points(above, table[:, scene.shape_columns], groups)
            draw_residuals(below, table[:, 0], found.values, groups, label)
            scene.label(below.xaxis, 0)
    return figure
