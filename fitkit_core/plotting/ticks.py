"""The ticks of an axis: dates, decades, and thinning until their labels do not overprint."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import cbook, dates, ticker
from matplotlib.textpath import text_to_path
from mpl_toolkits.mplot3d.proj3d import proj_transform

from fitkit_core.linalg.arrays import FloatArray

# The room that a label needs beyond its own width, and in all for its height, in font sizes.
_GAP, _HEIGHT = 0.5, 1.1
_FEW_DECADES = 100
_dates: Any = dates  # Its functions have no types.


def as_days(times: Any) -> Any:
    """Dates as matplotlib counts them."""
    return _dates.date2num(times)


def show_dates(axis: Any) -> None:
    """Label an axis of matplotlib's days with dates."""
    axis.set_major_locator(locator := _dates.AutoDateLocator())
    axis.set_major_formatter(_dates.ConciseDateFormatter(locator))


def show_decades(axis: Any, low: float, high: float) -> None:
    """Decimal labels on a logarithmic axis, with 2 and 5 too if it spans few decades."""
    axis.set_major_locator(ticker.LogLocator(subs=(1,) if high > _FEW_DECADES * low else (1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


class _Thinned(ticker.Locator):
    """Every k-th tick of another locator. It measures when drawn, so a figure may be resized."""

    def __init__(self, base: ticker.Locator) -> None:
        self._base = base

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        ticks = np.asarray(self._base(), float)
        low, high = sorted(axis.get_view_interval())
        seen = ticks[(ticks >= low) & (ticks <= high)]
        if len(seen) < 2 or _fits(axis, seen):
            return list(ticks)
        steps = np.arange(len(seen)) - np.abs(seen).argmin()  # Zero keeps its tick.
        thinned = (seen[steps % stride == 0] for stride in range(2, len(seen) + 1))
        return list(next(each for each in thinned if _fits(axis, each)))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        return self._base.tick_values(vmin, vmax)

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self._base.nonsingular(v0, v1)

    def view_limits(self, vmin: float, vmax: float) -> tuple[float, float]:
        return self._base.view_limits(vmin, vmax)

    def set_params(self, **options: Any) -> None:
        self._base.set_params(**options)


def thin_ticks(axes: Any) -> None:
    """Keep the automatic tick labels of these axes, and of their insets, clear of each other."""
    for name in ("xaxis", "yaxis", "zaxis"):
        if axis := getattr(axes, name, None):
            locator = axis.get_major_locator()
            is_chosen = isinstance(locator, ticker.FixedLocator) or _has_names(axis)
            if not is_chosen and not isinstance(locator, _Thinned):
                was_default = axis.isDefault_majloc
                axis.set_major_locator(_Thinned(locator))
                axis.isDefault_majloc = was_default
    for inset in axes.child_axes:
        thin_ticks(inset)


def _has_names(axis: Any) -> bool:
    return type(axis.get_major_locator()).__module__ == "matplotlib.category"


def _fits(axis: Any, ticks: FloatArray) -> bool:
    """Whether the labels of neighbouring ticks are clear of each other."""
    label = axis.majorTicks[0].label1
    if (
        len(ticks) < 2
        or label.get_rotation()
        or not np.isfinite(places := _places(axis, ticks)).all()
    ):
        return True
    font, size = label.get_fontproperties(), label.get_size()
    widths = np.array(
        [
            text_to_path.get_text_width_height_descent(text, font, cbook.is_math_text(text))[0]
            for text in axis.get_major_formatter().format_ticks(list(ticks))
        ]
    )
    across, up = np.abs(np.diff(places, axis=0)).T * 72 / axis.figure.dpi
    return bool(
        np.all((across >= (widths[1:] + widths[:-1]) / 2 + _GAP * size) | (up >= _HEIGHT * size))
    )


def _places(axis: Any, ticks: FloatArray) -> FloatArray:
    """Where the ticks are, in pixels. In 3-D they are taken along the middle of the box."""
    axes, is_solid = axis.axes, hasattr(axis.axes, "zaxis")
    names = "xyz" if is_solid else "xy"
    middle = [np.mean(getattr(axes, f"get_{name}lim")()) for name in names]
    points = np.tile(middle, (len(ticks), 1))
    points[:, names.index(axis.axis_name)] = ticks
    if is_solid:
        points = np.column_stack(proj_transform(*points.T, axes.get_proj())[:2])
    return np.asarray(axes.transData.transform(points))
