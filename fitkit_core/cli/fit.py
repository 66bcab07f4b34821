"""`fitkit fit`."""

import typer

from fitkit_core.additive.result import AdditiveFit
from fitkit_core.cli import terminal
from fitkit_core.cli.additive import TermFlags
from fitkit_core.cli.command import Exit
from fitkit_core.cli.element_flags import ShapeFlags
from fitkit_core.cli.flags import File, Json
from fitkit_core.cli.outputs import OutputFlags, SaveFlags
from fitkit_core.result import Fit

_NAMES = ("source", "columns", "parameters")

# The flags that the help lists first.
MAIN_FLAGS = ("function", "surface", "columns", "norm", "tol", "size", "closed", "output", "plot")


def fit(
    file: File,
    flags: ShapeFlags,
    terms: TermFlags,
    outputs: OutputFlags,
    saving: SaveFlags,
    json: Json = False,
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
    with terminal.showing_progress():
        result = job.run() if terms == TermFlags() else terms.fit(job)
    try:
        with terminal.showing_progress():
            outputs.save(result, command=flags.shell_command(file, *terms.words()), **options)
    finally:  # The figures are worth having even if a file could not be written.
        _show(result, json)
    if not result.status.good:
        raise typer.Exit(Exit.FAILED)


def _show(result: Fit | AdditiveFit, json: bool) -> None:
    if json:
        metadata = result.model.metadata
        summary = result.summary()
        terminal.print_json(summary | {k: metadata.get(k) for k in _NAMES if k not in summary})
    else:
        terminal.print_table((label, terminal.in_flags(text)) for label, text in result.table())
