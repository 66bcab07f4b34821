"""`fitkit compare`."""

import typer

from fitkit_core.cli import series, terminal
from fitkit_core.cli.command import Exit, flag
from fitkit_core.cli.flags import JSON, File, FitFlags
from fitkit_core.cli.outputs import PLOT, OutputFlags
from fitkit_core.comparing import CLASSICAL, compare_norms
from fitkit_core.errors import InputError

# The flags that the help lists first.
MAIN_FLAGS = ("norm", "basis", "function", "columns", "size", "plot")


def compare(
    file: File,
    flags: FitFlags,
    norm: list[str] | None = flag(
        "Method", "SPEC", "A norm to compare. Repeat for several. The default is l1, l2 and linf."
    ),
    basis: list[str] | None = flag(
        "Model", "SPEC", "A basis to compare. Repeat for several. The default is bspline."
    ),
    plot: str | None = PLOT,
    json: bool = JSON,
) -> None:
    """Fit a file under several norms or bases, and show their errors side by side.

    \b
    Examples:
      fitkit compare levels.csv --function --norm l2 --norm huber
      fitkit compare levels.csv --function --basis bspline --basis monomial

    Unless you give --size or the values of --knots, the first norm chooses the size and the knots
    for all.
    """
    job = flags.job(file)
    job.check()
    OutputFlags(plot=plot).check([file])
    with terminal.showing_progress():
        comparison = compare_norms(
            job.load().fit, norms=norm or CLASSICAL, bases=basis, **job.options
        )
    series.show(comparison, plot, json)
    if any(isinstance(row.error, InputError) for row in comparison.rows):
        raise typer.Exit(Exit.BAD_INPUT)
    if not all(row.fit and row.fit.status.good for row in comparison.rows):
        raise typer.Exit(Exit.FAILED)
