"""`fitkit sweep`."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import Annotated

import typer

from fitkit_core.cli import series, terminal
from fitkit_core.cli.command import Exit, flag
from fitkit_core.cli.flags import JSON, File, FitFlags
from fitkit_core.cli.outputs import PLOT, OutputFlags
from fitkit_core.errors import InputError
from fitkit_core.sweeping import sweep_sizes

# These flags of `fit` settle the size. They stay known, so that the refusal can explain itself.
_Size = Annotated[str | None, typer.Option(hidden=True)]
_RANGE = re.compile(r"(\d{1,9})(?:-(\d{1,9})(?::([1-9]\d{0,8}))?)?")

# The flags that the help lists first.
MAIN_FLAGS = ("sizes", "function", "columns", "norm", "plot")


def sweep(
    file: File,
    flags: FitFlags,
    sizes: str | None = flag(
        "Model",
        "LIST",
        "The sizes to try, such as 4,8,16 or 4-20, or 10-100:5 for every fifth. By default "
        "they run up to three times the automatic size.",
    ),
    plot: str | None = PLOT,
    json: bool = JSON,
    size: _Size = None,
    tol: _Size = None,
) -> None:
    """Show how the error and the inflections change with the number of control points.

    \b
    Examples:
      fitkit sweep levels.csv --function --sizes 4-20:2

    It marks the size at which the error levels off.
    """
    if size is not None or tol is not None:
        raise InputError("--size and --tol settle the size, which a sweep varies. Give --sizes.")
    job, wanted = flags.job(file), None if sizes is None else _listed(sizes)
    job.check()
    OutputFlags(plot=plot).check([file])
    with terminal.showing_progress():
        result = sweep_sizes(job.load().fit, sizes=wanted, **job.options)
    series.show(result, plot, json)
    if not all(
        r.fit.status.good if r.fit else isinstance(r.error, InputError) for r in result.rows
    ):
        raise typer.Exit(Exit.FAILED)


def _listed(text: str) -> Iterator[int]:
    ranges = []
    for item in text.split(","):
        if match := _RANGE.fullmatch(item.strip()):
            ranges.append(range(int(match[1]), int(match[2] or match[1]) + 1, int(match[3] or 1)))
        if not match or not ranges[-1]:
            raise InputError(
                f"--sizes {text[:50]!r} is not allowed. Give numbers and rising ranges, such as "
                "4,8,16 or 4-20, or 10-100:5 for every fifth."
            )
    return chain.from_iterable(ranges)
