"""Bands round a model, and error bars on the points."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection

from fitkit_core.plotting.marks import band_style
from fitkit_core.plotting.scene import Scene
from fitkit_core.plotting.style import DATA
from fitkit_core.result import error_bars_of

# More bars than these would merge into one blot.
_MOST_BARS = 2000


def draw_band(axes: Any, scene: Scene, columns: tuple[int, ...], colour: str) -> None:
    """The scene's band in two of its columns, if it has one."""
    if scene.edges is None:
        return
    lower, upper = (edge[:, columns] for edge in scene.edges)
    if min(columns) < scene.axes or scene.is_across:
        outlines = [np.vstack([lower, upper[::-1]])]
    else:  # Each coordinate has its own interval, so the band is what their box sweeps out.
        middle, half = (upper + lower) / 2, (upper - lower) / 2
        dx, dy = np.gradient(middle, axis=0).T
        corner = half * np.sign(np.column_stack([-dy, dx]))
        outlines = [np.vstack([middle - corner, (middle + corner)[::-1]])]
    style = band_style(axes, scene.band, scene.band_kind, colour)
    axes.add_collection(PolyCollection(outlines, zorder=1.5, **style), autolim=False)


def draw_error_bars(axes: Any, scene: Scene, columns: tuple[int, ...]) -> None:
    """One standard error each way in two of the scene's columns, if the fit was given any."""
    if scene.fit is None or (bars := error_bars_of(scene.fit)) is None:
        return
    rows = np.concatenate(list(scene.shown.values()))
    rows = rows[:: len(rows) // _MOST_BARS + 1]
    sites = np.zeros((len(rows), 1)) if bars.sites is None else bars.sites[rows] * scene.site_unit
    places, halves = (
        scene.rows(rows)[:, columns],
        np.hstack([sites, bars.deviations[rows]])[:, columns],
    )
    steps = np.vstack([halves * unit for unit in np.eye(2)])
    ends = np.tile(places, (2, 1))[:, None] + steps[:, None] * np.array([[-1], [1]])
    lines = LineCollection(
        list(ends[steps.any(axis=1)]), color=DATA, linewidth=0.6, alpha=0.6, zorder=1.8
    )
    axes.add_collection(lines, autolim=False)
