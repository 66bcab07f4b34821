"""A fit as one HTML page that needs no other file."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from fitkit_core.labels import epoch, parameter_names, source_name, value_names
from fitkit_core.linalg.arrays import largest
from fitkit_core.plugin import Fit, FloatArray, InputError, Output
from fitkit_core.result import fitted_rows
from fitkit_core.summary import MEANINGS
from fitkit_core.writing.output import OtherOutput
from fitkit_core.writing.pages import head, picture, table, tag

WORST_POINTS = 15
_MOST_COORDINATES, _DIGITS = 8, 5

_STYLE = """
.status { color: #fff; background: #b3400e; padding: .1rem .6rem; border-radius: 1rem;
  margin-right: .3rem }
.good { background: #1a7f4b }
"""


class Report:
    """One self-contained page: the plot, the figures, the notes and the worst points."""

    def write(self, output: Output, path: Path) -> None:
        """See `Writer`."""
        if output.fit is None:
            raise InputError(
                f"Cannot write {output.name}: a report needs the data, which a model does not "
                "keep. Save it from the fit, or plot the model as .png."
            )
        path.write_text("\n".join(_page(output.fit, output)) + "\n", encoding="utf-8")

    write_other = write


def _page(fit: Any, output: Output) -> Iterator[str]:
    source = source_name(fit.model)
    title = f"{fit.norm} fit" + (f" of {source}" if source else "")
    yield head(title, _STYLE)
    yield tag("h1", title)
    kind = "status good" if fit.status.good else "status"
    yield f'<p><span class="{kind}">{fit.status}</span> {MEANINGS[fit.status]}</p>'
    yield _picture(fit, output)
    yield "<h2>Figures</h2>\n<table>"
    for label, text in [*fit.table(), *(_setting(fit) if isinstance(fit, Fit) else ())]:
        if label not in ("note", "warning", "meaning"):
            yield f"<tr>{tag('th', label)}{tag('td', text)}</tr>"
    yield "</table>"
    if fit.notes:
        yield f"<h2>Notes</h2>\n<ul>{''.join(tag('li', note) for note in fit.notes)}</ul>"
    if isinstance(fit, Fit) or hasattr(fit, "tabulated"):
        yield from _worst_points(fit, output)
    if command := output.command:
        yield f"<h2>To repeat this fit</h2>\n{tag('pre', command)}"
    yield "</body>\n</html>"


def _picture(fit: Any, output: Output) -> str:
    from fitkit_core.plotting import plot, render

    if isinstance(output, OtherOutput):
        figure = fit.plot(**output.band_options)
    else:
        figure = plot(fit, heading=False, band=output.band, band_kind=output.band_kind)
    return picture(render(figure, "png"), "png", "The data, the fit and the distances")


def _setting(fit: Fit) -> Iterator[tuple[str, str]]:
    ranges, start = [], epoch(fit.model)
    for name, axis in zip(parameter_names(fit.model), fit.model.space.axes, strict=True):
        ends = _dates(start, axis.domain) if start else [f"{end:.12g}" for end in axis.domain]
        ranges.append(f"{name} from {ends[0]} to {ends[1]}")
    yield "domain", ", ".join(ranges) + (", closed" if fit.model.closed else "")
    if unit := fit.model.metadata.get("length_unit"):
        yield "unit", str(unit)


def _worst_points(fit: Any, output: Output) -> Iterator[str]:
    """Those of a table of the rows, which ends in a distance and an outlier flag."""
    if isinstance(fit, Fit):
        names = [*parameter_names(fit.model), *value_names(fit.model)[:_MOST_COORDINATES]]
        names += ["distance", "outlier"]
        distances = np.where(fitted_rows(fit), fit.distances, np.nan)
        points = fit.points.reshape(len(distances), -1)[:, :_MOST_COORDINATES]
        cells = np.column_stack([fit.t, points, distances, fit.outliers])
    else:
        names, cells = fit.tabulated(replace(output, samples=None, at=None, band=None))
    known = np.flatnonzero(np.isfinite(sizes := np.abs(cells[:, -2].astype(float))))
    rows = known[np.argsort(-sizes[known], kind="stable")[:WORST_POINTS]]
    *given, misses, flags = cells[rows].T
    columns = [
        [str(row + 1) for row in rows],
        *([*each] if isinstance(each[0], str) else _aligned(each.astype(float)) for each in given),
        [f"{each:#.4g}" for each in misses],
        ["yes" if flag else "" for flag in flags],
    ]
    if isinstance(fit, Fit) and (start := epoch(fit.model)):
        columns[1] = _dates(start, given[0])
    yield "<h2>Worst points</h2>\n<p>Rows of data count from 1.</p>"
    yield table(["row", *names], list(zip(*columns, strict=True)))


def _aligned(column: FloatArray) -> list[str]:
    """The numbers to the same decimals: enough to tell them apart, and no more than they have."""
    scale = np.ptp(column) or largest(column) or 1.0
    if not (scale >= 1e-6 and largest(column) <= 1e15):
        return [f"{value:.{_DIGITS + 2}g}" for value in column]
    most = max(_DIGITS - 1 - int(np.floor(np.log10(scale))), 0)
    decimals = next((n for n in range(most) if np.array_equal(column.round(n), column)), most)
    return [f"{value:.{decimals}f}" for value in column]


def _dates(start: datetime, seconds: Iterable[float]) -> list[str]:
    return [str(start + timedelta(seconds=float(each))) for each in seconds]
