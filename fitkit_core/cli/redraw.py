"""`fitkit redraw`."""

from collections import Counter
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

import numpy as np
import typer

from fitkit_core import api, progress
from fitkit_core.batch.attempt import attempt
from fitkit_core.cli import terminal
from fitkit_core.cli.command import REQUIRED, Exit, flag
from fitkit_core.cli.dataset import ColumnChoice, dataset_of
from fitkit_core.cli.flags import File, ReadFlags
from fitkit_core.cli.outputs import check_apart
from fitkit_core.errors import FitError, InputError, unknown_name
from fitkit_core.reading import Table
from fitkit_core.reading.items import Item, read_items
from fitkit_core.result import Fit
from fitkit_core.summary import doubts_about
from fitkit_core.writing.saving import drawing_writer, write_drawing

MAIN_FLAGS = ("tol", "output", "into")

_FORMS: dict[str, dict[str, Any]] = {
    "arcs": {"selector": "arcs"},
    "lines": {"degree": 1},
    "splines": {},
}


def redraw(
    file: File,
    reading: ReadFlags,
    tol: float = flag(
        "Fit", "D", "How far the new outlines may be from the old ones.", default=REQUIRED
    ),
    output: list[str] = flag(
        "Output", "OUT", "The new drawing, as .dxf or .svg.", "-o", "--output", default=REQUIRED
    ),
    into: str = flag(
        "Fit",
        "FORM",
        "arcs (lines and arcs, the default), lines or splines.",
        "--as",
        default="arcs",
    ),
) -> None:
    """Fit every outline of a drawing, and write them all as one new drawing.

    \b
    Examples:
      fitkit redraw outline.csv --tol 0.05 -o part.dxf
      fitkit redraw part.dxf --tol 0.1 --as splines -o part.svg

    The tolerance holds both ways, all along each outline. Layers and units are kept. The exit
    status is 0 if every outline meets the tolerance, 1 if one does not, and 2 for bad input.
    """
    if into not in _FORMS:
        raise unknown_name("value of --as:", into, _FORMS)
    if not 0 < tol < inf:
        raise InputError(f"--tol {tol:g} is not allowed. Give a distance above 0.")
    check_apart(output, [file])
    for path in output:
        drawing_writer(path)
    fits, rows, has_failed = list[Fit](), list[list[str]](), False
    with terminal.showing_progress():
        items = _outlines(list(read_items(file, replace(reading.options(), tol=tol))))
        for item in items:
            progress.report(f"outline {len(rows) + 1} of {len(items)}")
            fit = attempt(partial(_fitted, item, tol, into, reading.missing)).result
            if isinstance(fit, FitError) and len(items) == 1:
                raise fit
            label = f"{item.number or 1} {item.name}".strip()
            if (
                doubt := f"{fit} It is left out."
                if isinstance(fit, FitError)
                else doubts_about(fit)
            ):
                terminal.warn(f"Outline {label}: {doubt}")
                has_failed = True
            if isinstance(fit, Fit):
                fits.append(fit)
                rows.append([label, str(len(fit.points)), _made_of(fit), fit.status])
        for path in output if fits else ():
            write_drawing(fits, path)
    terminal.print_table(rows, ["outline", "vertices", "made of", "status"])
    if has_failed:
        raise typer.Exit(Exit.FAILED)


def _outlines(items: list[Item]) -> list[Item]:
    """The items that are outlines. The notes that all of them share are about the file."""
    tables = [item.table for item in items if isinstance(item.table, Table)]
    for note, count in Counter(note for table in tables for note in table.notes).items():
        if count == len(tables) and getattr(note, "topic", None) is None:
            terminal.note(note)
    if loose := sum(table.length for table in tables if table.is_scattered):
        terminal.note(f"Left out {loose:,} POINT: single points are no outline.")
    found = [
        item for item in items if isinstance(item.table, InputError) or not item.table.is_scattered
    ]
    if not found:
        raise InputError("The drawing has no outlines. Fit its points with `fitkit fit`.")
    return found


def _fitted(item: Item, tol: float, into: str, missing: str | None) -> Fit:
    if isinstance(item.table, InputError):
        raise item.table
    dataset = dataset_of(item.table, ColumnChoice(), missing or "error")
    points = dataset.points
    is_closed = item.table.is_closed or np.array_equal(points[0], points[-1])
    closed = is_closed and len(np.unique(points, axis=0)) > 2
    if is_closed and not closed:  # There and back along one edge.
        dataset = replace(dataset, points=np.vstack([points, points[:1]]))
    fit = dataset.fit(tol=tol, polyline=True, closed=closed, missing=missing, **_FORMS[into])
    return api.annotated(fit, {"segments": into != "splines" or None})


def _made_of(fit: Fit) -> str:
    if not fit.model.metadata.get("segments"):
        return f"{fit.size} control points"
    counts = Counter(each.kind for each in fit.model.segments())
    return ", ".join(f"{n} {kind}{'s' * (n > 1)}" for kind, n in sorted(counts.items())[::-1])
