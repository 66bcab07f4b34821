"""Solvers side by side: how their times grow, and their performance profiles."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from fitkit_core.bench.records import Mishap, Record, Tiebreak, at_accuracy, time_ratios
from fitkit_core.plotting.style import PALETTE, as_text, styled_figure
from fitkit_core.plotting.ticks import show_decades

_COLUMNS = 3
_MARKERS = "osD^v"
_DASHES = ("-", "--", "-.", ":")
_FAILED, _INACCURATE, _UNTIED = "failed, crashed or timed out", "not confirmed", "no tie-break"
_FLAWS: dict[str, dict[str, Any]] = {
    _FAILED: {"marker": "x"},
    _INACCURATE: {"marker": "o"},
    _UNTIED: {"marker": "*"},
}
_MARK: dict[str, Any] = {"linestyle": "none", "markersize": 9, "markerfacecolor": "none"}
# Where a run without a time is marked, as a share of the time axis.
_EDGE = 0.96

_Styles = dict[str, dict[str, Any]]


def plot_times(records: Sequence[Record], with_profiles: bool = False) -> Figure:
    """Plot time against size for each family of problems, and the times on any others."""
    tried, styles = [r for r in records if r.status != Mishap.SKIPPED], _styles(records)
    families: dict[str, list[Record]] = {}
    for record in tried:
        families.setdefault(record.family, []).append(record)
    scaled = {name: runs for name, runs in families.items() if len({r.points for r in runs}) > 1}
    unscaled = [run for run in tried if run.family not in scaled]
    # Beside the profiles, the problems of one size get a panel only if it has a flaw to show.
    has_times = not scaled or any(map(_flaw if with_profiles else bool, unscaled))
    count = len(scaled) + has_times + with_profiles
    columns = 2 if count == 4 else min(count, _COLUMNS)
    rows = ceil(count / columns)
    with styled_figure(max(4.0 * columns, 7.0), 0.6 + 3.2 * rows) as figure:
        panels = (figure.add_subplot(rows, columns, place + 1) for place in range(count))
        for runs in scaled.values():
            _draw_scaling(next(panels), runs, styles)
        if has_times:
            _draw_times(next(panels), unscaled, styles)
        if with_profiles:
            _draw_profiles(next(panels), records, styles, "Performance profiles")
        _add_legend(figure, styles, [flaw for flaw in _FLAWS if flaw in map(_flaw, tried)])
    return figure


def plot_profiles(records: Sequence[Record], accuracies: Sequence[float]) -> Figure:
    """Plot the performance profiles at each accuracy, of the whole fit and of the solver alone."""
    styles = _styles(records)
    with styled_figure(max(4.0 * len(accuracies), 7.0), 7.0) as figure:
        panels = figure.subplots(2, len(accuracies), squeeze=False)
        for (alone, number), axes in np.ndenumerate(panels):
            title = f"{('Whole fit', 'Solver alone')[alone]}, to {accuracies[number]:.0e}"
            runs = at_accuracy(records, accuracies[number], bool(alone))
            _draw_profiles(axes, runs, styles, title)
        _add_legend(figure, styles, [])
    return figure


def _styles(records: Sequence[Record]) -> _Styles:
    solvers = dict.fromkeys(run.solver for run in records if run.status != Mishap.SKIPPED)
    return {
        solver: {
            "color": PALETTE[number % len(PALETTE)],
            "marker": _MARKERS[number % len(_MARKERS)],
            "linestyle": _DASHES[number % len(_DASHES)],
        }
        for number, solver in enumerate(solvers)
    }


def _add_legend(figure: Figure, styles: _Styles, flaws: Sequence[str]) -> None:
    lines = [Line2D([], [], label=as_text(s), markersize=4, **each) for s, each in styles.items()]
    if handles := [*lines, *map(_key, flaws)]:
        columns = min(len(handles), int(figure.get_figwidth() // 2.2))
        figure.legend(handles=handles, loc="outside lower center", ncols=columns, handlelength=3)


def _flaw(run: Record) -> str | None:
    if run.seconds is None:
        return _FAILED
    if run.tiebreak == Tiebreak.SKIPPED:
        return _UNTIED
    return None if run.is_confirmed else _INACCURATE


def _key(flaw: str) -> Line2D:
    return Line2D([], [], color="black", label=flaw, **_FLAWS[flaw] | _MARK)


def _mark(axes: Axes, run: Record, place: float, style: dict[str, Any], time_axis: int) -> None:
    """Mark a flawed run at its time, or at the far edge if it has none."""
    if (flaw := _flaw(run)) is None:
        return
    edge = axes.get_xaxis_transform() if time_axis else axes.get_yaxis_transform()
    where = (place, run.seconds or _EDGE) if time_axis else (run.seconds or _EDGE, place)
    transform = edge if run.seconds is None else axes.transData
    axes.plot(*where, color=style["color"], transform=transform, gid=flaw, **_FLAWS[flaw] | _MARK)


def _draw_scaling(axes: Axes, runs: Sequence[Record], styles: _Styles) -> None:
    axes.set(xscale="log", yscale="log", xlabel="points", ylabel="seconds")
    for solver, style in styles.items():
        own = [run for run in runs if run.solver == solver]
        if complete := [(run.points, run.seconds) for run in own if run.is_complete]:
            points, times = np.array(complete).T
            sizes = np.unique(points)  # Each has a problem for each seed.
            axes.plot(sizes, [np.median(times[points == n]) for n in sizes], markersize=4, **style)
        for run in own:
            _mark(axes, run, run.points, style, time_axis=1)
    counts = sorted({run.points for run in runs})
    axes.set_xticks(counts, [f"{count:,}" for count in counts])
    axes.set_xticks([], minor=True)
    axes.set(xlim=(counts[0] / 1.2, counts[-1] * 1.2), ylim=_time_limits(runs))
    show_decades(axes.yaxis, *axes.get_ylim())
    axes.set_title(as_text(runs[0].family))


def _draw_times(axes: Axes, runs: Sequence[Record], styles: _Styles) -> None:
    problems = list(dict.fromkeys(run.problem for run in runs))
    axes.set(xscale="log", xlabel="seconds", xlim=_time_limits(runs))
    for row, (solver, style) in enumerate(styles.items()):
        own = [run for run in runs if run.solver == solver]
        times = np.array([run.seconds for run in own if run.is_complete])
        axes.scatter(times, np.full(len(times), row), c=style["color"], marker=style["marker"])
        for run in own:
            _mark(axes, run, row, style, time_axis=0)
    axes.set_yticks(range(len(styles)), [as_text(solver, 24) for solver in styles])
    axes.set(ylim=(max(len(styles), 1) - 0.5, -0.5))
    show_decades(axes.xaxis, *axes.get_xlim())
    axes.set_title(as_text(problems[0]) if len(problems) == 1 else "Time on each problem")


def _time_limits(runs: Sequence[Record]) -> tuple[float, float]:
    """The range of the times, with room beyond it for the runs that have none."""
    times = [run.seconds for run in runs if run.seconds] or [1.0]
    margin = 1.2 * (max(times) / min(times)) ** 0.05
    return min(times) / margin, max(times) * margin ** (3 if _FAILED in map(_flaw, runs) else 1)


def _draw_profiles(axes: Axes, records: Sequence[Record], styles: _Styles, title: str) -> None:
    """Dolan-Moré performance profiles: the share solved within a factor of the fastest time."""
    ratios = {solver: np.sort(row) for solver, row in time_ratios(records).items()}
    end = 2 * max(row[np.isfinite(row)].max(initial=1.0) for row in ratios.values())
    for solver, style in styles.items():
        row = ratios[solver]
        factors = np.array([1.0, *row[np.isfinite(row)], end])
        shares = np.searchsorted(row, factors, side="right") / len(row)
        marks: dict[str, Any] = {"markevery": [len(factors) - 2], "markersize": 4}
        axes.step(factors, shares, where="post", label=as_text(solver), **style | marks)
    axes.set_xscale("log", base=2)
    axes.set(xlim=(0.95, end), ylim=(-0.02, 1.04), title=title)
    axes.set(xlabel="time, as a multiple of the fastest", ylabel="problems solved")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
