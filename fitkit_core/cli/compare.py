"""`fitkit compare`."""

from typing import Annotated

import typer

from fitkit_core.cli import series, terminal
from fitkit_core.cli.command import Exit
from fitkit_core.cli.flags import File, FitFlags, Json, flag
from fitkit_core.cli.outputs import OutputFlags
from fitkit_core.comparing import CLASSICAL, compare_norms
from fitkit_core.errors import InputError

_Norms = Annotated[
    list[str] | None, flag("Method", "SPEC", "A norm; repeats. By default l1, l2 and linf.")
]
_Bases = Annotated[list[str] | None, flag("Model", "SPEC", "A basis; repeats. By default bspline.")]


def compare(
    file: File,
    flags: FitFlags,
    norm: _Norms = None,
    basis: _Bases = None,
    plot: series.Plot = None,
    json: Json = False,
) -> None:
    """Fit a file under several norms or bases, and show their errors side by side."""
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
