"""`fitkit batch`."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from fitkit_core.batch import cluster
from fitkit_core.batch.dispatch import Dispatcher, run_here
from fitkit_core.batch.folder import opened
from fitkit_core.cli import terminal
from fitkit_core.cli.batch_rows import Row, as_csv, print_rows, tally
from fitkit_core.cli.batch_work import Product, Work
from fitkit_core.cli.command import REQUIRED, flag
from fitkit_core.cli.element_flags import ShapeFlags
from fitkit_core.cli.flags import JSON, FitFlags
from fitkit_core.cli.outputs import SaveFlags
from fitkit_core.errors import InputError, unknown_name
from fitkit_core.linalg.switch import one_batch
from fitkit_core.parts import registry
from fitkit_core.parts.registry import Kind
from fitkit_core.reading.source import STANDARD_INPUT

_OUTPUT, _WORKERS = "Output", "Workers"

# The flags that the help lists first.
MAIN_FLAGS = ("out_dir", "format", "jobs", "group_by", "function", "norm", "tol")


def batch(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Files of points.")],
    flags: ShapeFlags,
    saving: SaveFlags,
    out_dir: str = flag(
        _OUTPUT, "DIR", "The folder for the results, which is made if need be.", default=REQUIRED
    ),
    format: list[str] | None = flag(
        _OUTPUT, "EXT", "A format to write, such as dxf. Repeat for several. The default is json."
    ),
    jobs: int | None = flag(
        _WORKERS,
        "N",
        "The number of local processes; one for each core by default. With 1, the fits run in "
        "this process.",
    ),
    scheduler: str | None = flag(
        _WORKERS, "ADDRESS", "Run the fits on the Dask cluster that has this scheduler."
    ),
    json: bool = JSON,
) -> None:
    """Fit many files, or the many curves of one file, in parallel.

    \b
    Examples:
      fitkit batch outline*.csv --closed --size 12 --out-dir parts --format dxf
      fitkit batch wells.csv --group-by well --function --out-dir models

    It writes each result and a summary.csv. A second run skips the data sets that are up to date.
    """
    options = saving.options()
    _check(files, flags, jobs, scheduler)
    formats = _formats(format or ["json"])
    with ExitStack() as stack:
        executor = None if scheduler is None else stack.enter_context(cluster.connected(scheduler))
        folder = stack.enter_context(opened(Path(out_dir), files))
        summary = folder.claim("summary", ["summary"]) + ".csv"
        folder.check(summary)
        stack.enter_context(terminal.showing_progress())
        work = Work(folder, flags, formats, options)
        tasks = one_batch(work.tasks(_distinct(files)), len(files))
        if jobs == 1:
            outcomes = run_here(tasks)
        else:
            dispatcher = stack.enter_context(Dispatcher[Row, Product](executor, jobs))
            outcomes = dispatcher.run(tasks, work.show_progress)
        for row, outcome in outcomes:
            work.keep(row, outcome)
        folder.write(summary, as_csv(work.rows))
    if json:
        terminal.print_json([row.summary() for row in work.rows])
    else:
        print_rows(work.rows)
    terminal.say(f"{tally(work.rows)} See {folder.path / summary}.")
    if status := max(row.exit_status for row in work.rows):
        raise typer.Exit(status)


def _check(files: Sequence[str], flags: FitFlags, jobs: int | None, scheduler: str | None) -> None:
    if jobs is not None and scheduler is not None:
        raise InputError("--jobs and --scheduler exclude each other. Give one of them.")
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs {jobs} is not allowed. Give 1 or more.")
    if STANDARD_INPUT in files:
        raise InputError("A batch names its results after files. Save standard input to one.")
    if flags.reader is not None:
        registry.create(Kind.READER, flags.reader)
    flags.job(files[0]).check()


def _formats(given: Sequence[str]) -> list[str]:
    known = [entry.name for entry in registry.installed().entries(Kind.WRITER)]
    names = [name.strip(" .").lower() for each in given for name in each.split(",")]
    for name in names:
        if name not in known:
            raise unknown_name("format", name, known)
    return list(dict.fromkeys(names))


def _distinct(files: Sequence[str]) -> list[str]:
    """The files without those that are named a second time, as overlapping patterns do."""
    first: dict[tuple[str, str], str] = {}
    for file in files:
        first.setdefault((os.path.realpath(Path(file).parent), Path(file).name), file)
    return list(first.values())
