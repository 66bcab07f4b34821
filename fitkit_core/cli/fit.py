"""`fitkit fit`."""

from typing import Any

import typer

from fitkit_core.cli import terminal
from fitkit_core.cli.command import Exit, flag
from fitkit_core.cli.element_flags import ShapeFlags
from fitkit_core.cli.flags import JSON, File
from fitkit_core.cli.outputs import OutputFlags, SaveFlags

_NAMES = ("source", "columns", "parameters")

# The flags that the help lists first.
MAIN_FLAGS = ("function", "surface", "columns", "norm", "tol", "size", "closed", "output", "plot")


def fit(
    file: File,
    flags: ShapeFlags,
    outputs: OutputFlags,
    saving: SaveFlags,
    json: bool = JSON,
    y: str | None = flag(
        "Columns", "C", "Fit this column as a sum of terms, by default of all the others."
    ),
    term: list[str] | None = flag(
        "Columns",
        "A,B:OPTIONS",
        "A term of that sum over one to three columns, such as day, month:period=12 or "
        "east,north:by=year. Repeat for several.",
    ),
) -> None:
    """Fit a curve, a function, a surface or a sum of terms to the points in a file.

    \b
    Examples:
      fitkit fit outline.csv --closed --tol 0.05 --unit mm -o part.step
      fitkit fit levels.csv --function --norm l1 --plot levels.png
      fitkit fit levels.csv --function --columns day,level -o model.json
      fitkit fit levels.csv --y level --term day --term day:period=7

    It prints the status, the errors and what was chosen. The exit status is 0 if the fit is optimal
    or converged, 1 if it is not, and 2 for bad input.
    """
    job, options = flags.job(file), saving.options()
    outputs.check([file])
    words = [] if y is None else ["--y", y, *(w for text in term or () for w in ("--term", text))]
    with terminal.showing_progress():
        if y is None and not term:
            result: Any = job.run()
        else:
            from fitkit_core.cli.additive import fit_terms

            result = fit_terms(job, y, term)
    try:
        with terminal.showing_progress():
            outputs.save(result, command=flags.shell_command(file, *words), **options)
    finally:  # The figures are worth having even if a file could not be written.
        _show(result, json)
    if not result.status.good:
        raise typer.Exit(Exit.FAILED)


def _show(result: Any, json: bool) -> None:
    if json:
        metadata = result.model.metadata
        summary = result.summary()
        terminal.print_json(summary | {k: metadata.get(k) for k in _NAMES if k not in summary})
    else:
        terminal.print_table((label, terminal.in_flags(text)) for label, text in result.table())
