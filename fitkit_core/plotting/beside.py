"""Small panels of several fits of the same data, all at one scale."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from fitkit_core.plotting.headings import draw_heading, titled
from fitkit_core.plotting.panels import FEW_CONTROL_POINTS, draw_rows, frame
from fitkit_core.plotting.scene import Scene, common_limits
from fitkit_core.plotting.surfaces import draw_surface
from fitkit_core.plotting.view import best_view
from fitkit_core.result import Fit

# The markers of a full-sized plot would crowd a panel.
_SHRINK = 0.8


class Panels:
    """Draws any of these fits in a frame that holds them all."""

    def __init__(self, fits: Sequence[Fit]) -> None:
        self.scenes = {fit: Scene.of(fit) for fit in fits}
        self._first = first = self.scenes[fits[0]]
        self._columns = first.shape_columns[:3]
        self._same_scale = first.is_to_scale(self._columns)
        self._is_solid = first.axes == 2 or len(self._columns) == 3
        self._limits = common_limits(self.scenes.values(), self._columns, self._same_scale)

    @property
    def proportion(self) -> float:
        """The height that suits a panel, over its width."""
        if self._is_solid or not self._same_scale:
            return 0.95 if self._is_solid else 0.8
        across, up = np.ptp(self._limits, axis=0)
        return float(np.clip(up / across, 0.25, 1.4))

    def draw(self, figure: Figure, place: SubplotSpec, fit: Fit, colour: str) -> Any:
        """New axes with the data and the model."""
        scene, columns = self.scenes[fit], self._columns
        axes: Any = figure.add_subplot(place, projection="3d" if self._is_solid else None)
        if scene.axes == 2:
            draw_surface(axes, scene)
            return axes
        draw_rows(axes, scene, columns, self._limits)
        for marks in axes.get_lines():
            marks.set_markersize(_SHRINK * marks.get_markersize())
        width = 1.6 if fit.size <= FEW_CONTROL_POINTS else 1.0
        axes.plot(*scene.outline[:, columns].T, color=colour, linewidth=width, zorder=4)
        frame(axes, scene, columns, self._limits, self._same_scale)
        if self._is_solid and self._same_scale:
            axes.view_init(*best_view(self._first.outline[:, columns]))
        return axes

    def heading(self, figure: Figure, title: str) -> None:
        """Put the title, and the name of the data's file, at the top."""
        draw_heading(figure, titled(title, self._first.model, ":"))
