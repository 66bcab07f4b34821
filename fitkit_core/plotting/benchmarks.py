"""Solvers side by side: how their times grow, and their performance profiles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from fitkit_core.bench.records import Record, time_ratios
from fitkit_core.plotting.style import PALETTE, as_text, styled_figure

_MARKERS = "osD^v"
_DASHES = ("-", "--", "-.", ":")

_Styles = dict[str, dict[str, Any]]


def plot_benchmark(records: Sequence[Record]) -> Figure:
    """A panel for each family that comes in several sizes, or else the times; then profiles."""
    solved = [record for record in records if record.solved]
    styles: _Styles = {
        solver: {
            "color": PALETTE[number % len(PALETTE)],
            "marker": _MARKERS[number % len(_MARKERS)],
            "linestyle": _DASHES[number % len(_DASHES)],
        }
        for number, solver in enumerate(dict.fromkeys(record.solver for record in solved))
    }
    families: dict[str, list[Record]] = {}
    for record in solved:
        families.setdefault(record.family, []).append(record)
    scaled = [runs for runs in families.values() if len({run.points for run in runs}) > 1]
    count = max(len(scaled), 1) + 1
    with styled_figure(4.0 * count, 3.8) as figure:
        *panels, last = figure.subplots(1, count)
        for axes, runs in zip(panels, scaled, strict=False):
            _draw_scaling(axes, runs, styles)
        if not scaled:
            _draw_times(panels[0], solved, styles)
        _draw_profiles(last, records, styles)
        if styles:
            figure.legend(loc="outside lower center", ncols=min(len(styles), 6), handlelength=3)
    return figure


def _draw_scaling(axes: Axes, runs: Sequence[Record], styles: _Styles) -> None:
    for solver, style in styles.items():
        if own := [(run.points, run.seconds) for run in runs if run.solver == solver]:
            axes.plot(*np.array(own).T, markersize=4, **style)
    axes.set(xscale="log", yscale="log", xlabel="points", ylabel="seconds")
    counts = sorted({run.points for run in runs})
    axes.set_xticks(counts, [f"{count:,}" for count in counts])
    axes.set_xticks([], minor=True)
    _label_plainly(axes.yaxis)
    axes.set_title(as_text(runs[0].family))


def _draw_times(axes: Axes, runs: Sequence[Record], styles: _Styles) -> None:
    problems = list(dict.fromkeys(run.problem for run in runs))
    for row, (solver, style) in enumerate(styles.items()):
        times = np.array([run.seconds for run in runs if run.solver == solver])
        axes.scatter(times, np.full(len(times), row), c=style["color"], marker=style["marker"])
    axes.set_yticks(range(len(styles)), [as_text(solver, 24) for solver in styles])
    axes.set(xscale="log", xlabel="seconds", ylim=(max(len(styles), 1) - 0.5, -0.5))
    _label_plainly(axes.xaxis)
    axes.set_title(as_text(problems[0]) if len(problems) == 1 else "Time on each problem")


def _label_plainly(axis: Axis) -> None:
    """Decimal labels on a logarithmic axis, with 2 and 5 too if it spans few decades."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1.0,) if high > 100 * low else (1.0, 2.0, 5.0)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def _draw_profiles(axes: Axes, records: Sequence[Record], styles: _Styles) -> None:
    """Dolan and Moré's: the share of the problems solved within a factor of the fastest time."""
    ratios = {solver: np.sort(row) for solver, row in time_ratios(records).items()}
    end = 2 * max(row[np.isfinite(row)].max(initial=1.0) for row in ratios.values())
    for solver, style in styles.items():
        row = ratios[solver]
        factors = np.array([1.0, *row[np.isfinite(row)], end])
        shares = np.searchsorted(row, factors, side="right") / len(row)
        marks: dict[str, Any] = {"markevery": [len(factors) - 2], "markersize": 4}
        axes.step(factors, shares, where="post", label=as_text(solver), **style | marks)
    axes.set_xscale("log", base=2)
    axes.set(xlim=(0.95, end), ylim=(-0.02, 1.04), title="Performance profiles")
    axes.set(xlabel="time, as a multiple of the fastest", ylabel="problems solved")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
