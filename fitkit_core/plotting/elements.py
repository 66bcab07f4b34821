"""The plot of a fitted element: its deviations, signed and magnified."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from fitkit_core.geometry.placement import frame, meridian
from fitkit_core.linalg.arrays import FloatArray, IntArray, extent, largest, lengths
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.nonlinear.element_fit import ElementFit
from fitkit_core.plotting.headings import draw_heading, draw_legend, titled
from fitkit_core.plotting.marks import (
    draw_colour_bar,
    draw_points,
    draw_residuals,
    figure_of,
    given_axes,
    marks,
    row_groups,
)
from fitkit_core.plotting.style import DATA, FAINT, INK, PALETTE, as_text, styled_figure

# The largest deviation is drawn as up to this share of the points' extent.
_SHOWN = 0.1
_MOST_POINTS, _MOST_WHISKERS, _GRID = 20_000, 300, 300
_ANGLES = ("angle", "longitude", "latitude")


def plot_element(fit: ElementFit, ax: Any) -> Figure:
    """The element among its magnified deviations, and those over its own coordinates."""
    view = _View(fit)
    if given := given_axes(ax, 2):
        view.draw(given)
        return figure_of(given)
    with styled_figure(11, 5.8) as figure:
        grid = figure.add_gridspec(1, 2, wspace=0.08)
        projection = "3d" if view.is_solid else None
        view.draw([figure.add_subplot(grid[0], projection=projection), figure.add_subplot(grid[1])])
        rows = dict(fit.table())
        facts = [f"{key} {rows[key]}" for key in (fit.form, "radius", "angle") if key in rows]
        title = titled(f"{fit.model.name.capitalize()}, {fit.method}", fit.model, ":")
        draw_heading(figure, title, [as_text(e, 70).replace("+-", "±") for e in facts])
        draw_legend(figure)
    return figure


class _View:
    """The rows to show, and the magnification that suits the usual ones."""

    def __init__(self, fit: ElementFit) -> None:
        self.fit, shown = fit, np.zeros(len(fit.points), bool)
        shown[some_rows(len(shown), _MOST_POINTS)] = True
        shown[[np.nanargmin(fit.deviations), np.nanargmax(fit.deviations)]] = True
        self.groups = row_groups(fit.fitted & shown, fit.outliers & shown, fit.excluded & shown)
        self.usual = self.groups["data"]
        self.size = extent(fit.points[self.usual])
        self.reach = max(largest(fit.deviations[self.usual]), 1e-9 * self.size)
        wanted = max(_SHOWN * self.size / self.reach, 1.0)
        decade = 10 ** np.floor(np.log10(wanted))
        self.times = float(max(each * decade for each in (1, 2, 5) if each * decade <= wanted))
        self.unit = f" ({as_text(fit.unit)})" * bool(fit.unit)
        self.is_flat = fit.model.dimension == 2 or fit.model.name == "circle"
        self.is_solid = not self.is_flat and fit.profile is None and fit.model.dimension > 2

    def draw(self, panels: list[Axes]) -> None:
        if self.fit.profile is not None:
            self._section(panels[0])
        elif self.is_flat:
            self._flat(panels[0])
        elif hasattr(panels[0], "zaxis"):
            self._solid(panels[0])
        else:  # Plane axes can hold only the deviations.
            panels = [panels[0], panels[0]]
        if len(panels) > 1:
            self._chart(panels[1])

    def _offsets(self, rows: IntArray) -> FloatArray:
        """The vectors from the element to some points."""
        fit, step = self.fit, 1e-6 * self.size * np.eye(self.fit.model.dimension)
        points, values = fit.points[rows], fit.residuals[rows].reshape(len(rows), -1)
        slopes = np.stack([fit.model.residuals(points + each) - values for each in step], axis=1)
        normals = np.einsum("ndk,nk->nd", slopes, values)
        return np.asarray(normals * (lengths(values) / (lengths(normals) + 1e-300))[:, None])

    def _flat(self, axes: Axes) -> None:
        """The magnified points between the lines of their zone, which are contours."""
        fit, centre, plane = self.fit, np.zeros(self.fit.model.dimension), np.eye(2)
        if fit.model.dimension == 3:
            plane, centre = frame(fit.parameters["direction"])[:2], fit.parameters["centre"]
            centre = centre - centre @ plane.T @ plane
        places, offsets = fit.points @ plane.T, self._offsets(self.usual) @ plane.T
        feet = places[self.usual] - offsets
        places[self.usual] = feet + self.times * offsets
        if len(feet) <= _MOST_WHISKERS:
            axes.plot(*_whiskers(feet, places[self.usual]), color=DATA, linewidth=0.6)
        low, high = feet.min(axis=0), feet.max(axis=0)
        sides = np.linspace(-1, 1, _GRID)[:, None] * (0.5 + 1.6 * _SHOWN) * (high - low).max()
        x, y = np.meshgrid(*(sides + (low + high) / 2).T)
        heights = fit.model.deviations(centre + np.stack([x, y], axis=-1) @ plane)
        zone = self.times * np.percentile(fit.deviations[self.usual], [0, 100])
        for levels, style, label in (
            (np.unique(zone), "dashed", "zone"),
            ([0], "solid", "element"),
        ):
            axes.contour(x, y, heights, levels, colors=PALETTE[0], linewidths=1, linestyles=style)
            axes.plot([], [], color=PALETTE[0], linewidth=1, linestyle=style, label=label)
        draw_points(axes, places, self.groups)
        axes.set(xlim=x[0, [0, -1]], ylim=y[[0, -1], 0], aspect="equal")
        axes.set_title(self._magnified)

    def _solid(self, axes: Any) -> None:
        rows = self.usual[some_rows(len(self.usual), _MOST_POINTS // 4)]
        offsets = self._offsets(rows)[:, :3]
        feet = self.fit.points[rows, :3] - offsets
        places = feet + self.times * offsets
        if len(rows) <= _MOST_WHISKERS:
            axes.plot(*_whiskers(feet, places), color=DATA, linewidth=0.6)
            axes.plot(*feet.T, ".", color=INK, markersize=2, label="on the element")
        axes.scatter(*places.T, depthshade=False, **self._coloured(rows))
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_title(self._magnified)

    def _section(self, axes: Axes) -> None:
        """The vessel as it is drawn: the points on one side of the axis, and the whole outline."""
        fit = self.fit
        assert fit.profile is not None
        places = meridian(fit.points, fit.parameters["centre"], fit.parameters["direction"])
        curve = fit.profile.model.resample(_GRID)
        draw_points(axes, places, self.groups)
        outline = np.vstack([curve, curve[::-1] * [-1, 1], curve[:1]])
        axes.plot(*outline.T, color=PALETTE[0], linewidth=0.7)
        axes.plot(*(curve * [-1, 1]).T, color=PALETTE[0], linewidth=2, label="profile")
        axes.axvline(0, color=FAINT, linewidth=0.7, linestyle="-.")
        axes.set(xlabel=f"radius{self.unit}", ylabel=f"height{self.unit}")
        middle, half = (
            (curve[:, 1].max() + curve[:, 1].min()) / 2,
            0.56 * np.ptp(outline, axis=0).max(),
        )
        axes.set(xlim=(-half, half), ylim=(middle - half, middle + half), aspect="equal")

    def _chart(self, axes: Axes) -> None:
        fit, label = self.fit, f"deviation{self.unit}"
        chart = fit.model.chart(np.nan_to_num(fit.points, nan=fit.points[self.usual[0]]))
        names = [key + (" (degrees)" if key in _ANGLES else self.unit) for key in chart]
        if len(chart) < 2:
            x = next(iter(chart.values()), np.arange(1.0, len(fit.points) + 1))
            draw_residuals(axes, x, fit.deviations, self.groups, label)
            axes.set_xlabel(names[0] if names else "point")
            return
        places = np.column_stack([*chart.values()])
        colours = axes.scatter(*places[self.usual].T, **self._coloured(self.usual))
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim(), xlabel=names[0], ylabel=names[1])
        draw_points(axes, places, {key: rows for key, rows in self.groups.items() if key != "data"})
        draw_colour_bar(axes, colours, label)

    def _coloured(self, rows: IntArray) -> dict[str, Any]:
        return {
            "c": self.fit.deviations[rows],
            "cmap": colormaps["coolwarm"],
            "norm": Normalize(-self.reach, self.reach),
            "s": (1.5 * marks("data", len(rows))["markersize"]) ** 2,
            "linewidths": 0,
            "rasterized": len(rows) > _MOST_WHISKERS,
        }

    @property
    def _magnified(self) -> str:
        return f"deviations \N{MULTIPLICATION SIGN} {self.times:,.0f}"


def _whiskers(feet: FloatArray, places: FloatArray) -> FloatArray:
    """The coordinates of one line, with a break after each piece."""
    return np.stack([feet, places, np.full_like(feet, np.nan)], axis=1).reshape(-1, feet.shape[1]).T
