"""What the plots of every kind of fit share: the marks of the rows, and a panel of residuals."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray
from fitkit_core.plotting.style import DATA, FAINT, OUTLIER, PALETTE
from fitkit_core.plotting.ticks import thin_ticks

Groups = dict[str, IntArray]

# Residuals go on a logarithmic scale if outliers reach this many times the rest.
_LINEAR_RANGE = 6
_BAND_ALPHA = 0.22


def given_axes(ax: Axes | Iterable[Axes] | None, most: int) -> list[Axes]:
    """The caller's axes for a plot of so many panels, or none."""
    if ax is None:
        return []
    given = list(np.ravel(np.array(ax, dtype=object)))
    if not all(isinstance(each, Axes) for each in given) or not 0 < len(given) <= most:
        several = f", or up to {most} of them, one for each panel" * (most > 1)
        raise InputError(f"ax= must be a matplotlib Axes{several}. Make it with plt.subplots().")
    return given


def figure_of(given: list[Axes]) -> Figure:
    """Finish drawing on the caller's axes. Returns their whole figure, and not a subfigure."""
    for axes in given:
        thin_ticks(axes)
    figure: Figure = given[0].figure.figure
    return figure


def row_groups(fitted: BoolArray, outliers: BoolArray, excluded: BoolArray | None = None) -> Groups:
    """The indices of the rows that get each kind of mark. A row gets only one."""
    excluded = np.zeros_like(fitted) if excluded is None else excluded
    masks = {
        "data": fitted & ~outliers & ~excluded,
        "outliers": outliers & ~excluded,
        "excluded": excluded,
    }
    return {name: np.flatnonzero(mask) for name, mask in masks.items()}


def draw_points(axes: Axes, points: FloatArray, groups: Groups) -> None:
    """Each group of the (n, 2) or (n, 3) points, with its count as a label."""
    for name, rows in groups.items():
        if len(rows):
            axes.plot(*points[rows].T, label=f"{name} ({len(rows):,})", **marks(name, len(rows)))


def draw_residuals(
    axes: Axes, x: FloatArray, values: FloatArray, groups: Groups, label: str, signed: bool = True
) -> None:
    """Residuals, or else distances, against x. Far outliers do not flatten the others."""
    for name, rows in groups.items():
        axes.plot(x[rows], values[rows], **marks(name, len(rows), 0.75 if name == "data" else 1))
    shown = values[np.concatenate(list(groups.values()))]
    inliers, highest = (np.abs(each).max(initial=0) for each in (values[groups["data"]], shown))
    ends = np.array([shown.min(initial=0), shown.max(initial=0)])
    if highest > _LINEAR_RANGE * inliers and inliers > 1e-9 * highest:
        knee = 10 ** np.floor(np.log10(inliers))
        decades = np.log10(highest / knee)
        axes.set_yscale("symlog", linthresh=knee, linscale=max(0.8, decades / 4))
        axes.yaxis.set_major_formatter(lambda tick, _: ticker.Formatter.fix_minus(f"{tick:g}"))
        axes.yaxis.set_minor_locator(ticker.NullLocator())
        label, ends = f"{label}\nlog beyond {knee:g}", ends * 10 ** (0.15 * decades)
    else:
        ends = (1.1 * highest or 1.0) * np.array([-1, 1])
    if signed:
        axes.axhline(0, color=FAINT, linewidth=0.7, zorder=1.5)
    axes.set_ylim(min(ends[0], -inliers) if signed else 0, max(ends[1], inliers))
    axes.set_ylabel(label)


def band_name(level: float | None, kind: str) -> str:
    """What a legend calls a band."""
    return f"{100 * (level or 0):g}% {kind} band"


def band_style(axes: Axes, level: float | None, kind: str, colour: str = PALETTE[0]) -> Any:
    """Give a band its entry in the legend. Returns the style to fill it with."""
    axes.plot([], [], linewidth=7, label=band_name(level, kind), color=colour, alpha=_BAND_ALPHA)
    return {"color": colour, "alpha": _BAND_ALPHA, "linewidth": 0}


def draw_colour_bar(axes: Axes, coloured: Any, label: str, **options: Any) -> None:
    """Make the axes a map: no grid, and a bar of the same height for its colours."""
    axes.grid(False)
    bar = axes.inset_axes((1.04, 0, 0.04, 1))
    axes.figure.colorbar(coloured, cax=bar, label=label, **options).outline.set_linewidth(0)


def marks(group: str, count: int, shrink: float = 1.0) -> dict[str, Any]:
    """The style of a group's markers, which get smaller and fainter as they get more."""
    decades = np.log10(max(count, 1))
    size = shrink * float(np.interp(decades, [1.5, 2.5, 3.5, 4.3], [5.5, 4.2, 3.2, 1.8]))
    style: dict[str, Any] = {"linestyle": "", "markersize": size, "rasterized": count > 5000}
    if group == "data":
        alpha = float(np.interp(decades, [1.5, 4.3], [0.8, 0.35]))
        return style | {"marker": "o", "color": DATA, "markeredgewidth": 0, "alpha": alpha}
    # A hollow mark is a row that took no part in the fit.
    style |= {"marker": "x"} if group == "outliers" else {"marker": "o", "fillstyle": "none"}
    if group == "weight 0":
        return style | {"color": DATA, "markeredgewidth": 0.6}
    return style | {"color": OUTLIER, "markeredgewidth": size / 5, "zorder": 2.5}
