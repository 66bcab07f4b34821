"""`fitkit bench`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Annotated, Any

import typer

from fitkit_core.batch.fitters import fit_shape
from fitkit_core.bench import Benchmark, benchmark, tables
from fitkit_core.bench.results import as_text, check_path
from fitkit_core.cli import terminal
from fitkit_core.cli.command import Exit, flag
from fitkit_core.cli.dataset import ColumnChoice
from fitkit_core.cli.flags import JSON, FitFlags, whole_numbers
from fitkit_core.cli.job import Job
from fitkit_core.cli.outputs import OutputFlags, check_apart
from fitkit_core.errors import InputError
from fitkit_core.parts import registry, spec
from fitkit_core.parts.cases import Case
from fitkit_core.reading import ReadOptions

_PROBLEMS, _RUNS, _OUTPUT = "Problems", "Runs", "Output"

# The flags that the help lists first.
MAIN_FLAGS = ("solver", "problems", "norm", "points", "time_limit", "output", "repeat_from")

_Files = Annotated[
    list[str] | None,
    typer.Argument(metavar="[FILE]...", help="Files of points; by default, generated problems."),
]


def bench(
    flags: FitFlags,
    file: _Files = None,
    solver: list[str] | None = flag(
        _RUNS,
        "SPEC",
        "A solver to run. Repeat for several. The default is all: those installed, except auto.",
    ),
    problems: list[str] | None = flag(
        _PROBLEMS,
        "SPEC",
        "A set of problems: standard (the default), hard or a plugin's. Repeat for several.",
    ),
    norm: list[str] | None = flag(
        _PROBLEMS, "SPEC", "A norm for every problem. Repeat for several."
    ),
    basis: list[str] | None = flag(
        _PROBLEMS, "SPEC", "A basis for every problem. Repeat for several."
    ),
    points: str | None = flag(
        _PROBLEMS, "N,N", "The numbers of points in the generated problems, such as 300,3000."
    ),
    seed: list[int] | None = flag(
        _PROBLEMS, "N", "The seed of the generated problems, by default 0. Repeat for several."
    ),
    accuracy: list[float] | None = flag(
        _RUNS,
        "GAP",
        "A relative gap to ask for besides 1e-6. Repeat for several. The default is 1e-3 and 1e-9.",
    ),
    repeats: int | None = flag(
        _RUNS, "N", "The number of timed fits at each accuracy. The default is 3."
    ),
    time_limit: float | None = flag(
        _RUNS, "SECONDS", "The time that each fit may take. The default is 30."
    ),
    repeat_from: str | None = flag(
        _RUNS,
        "FILE",
        "Run a saved benchmark again, and show what changed. Other flags replace its settings.",
    ),
    json: bool = JSON,
    csv: bool = flag(_OUTPUT, None, "Print CSV instead of a table."),
    output: list[str] | None = flag(
        _OUTPUT,
        "OUT",
        "Save a report as .html, or the rows as .csv or .json. Repeat for several.",
        "-o",
        "--output",
    ),
    plot: str | None = flag(
        _OUTPUT, "IMAGE", "Save a plot of the times and the performance profiles."
    ),
) -> None:
    """Compare solvers on files, or on generated problems.

    \b
    Examples:
      fitkit bench levels.csv --function --size 12 --norm l1 --solver native

    Each run has a process of its own, and fitkit checks its answer. Saved results hold the whole
    set-up, so that others can repeat them.
    """
    if json and csv:
        raise InputError("--json and --csv exclude each other. Save one of them with -o.")
    job, earlier = flags.job(""), None if repeat_from is None else Benchmark.load(repeat_from)
    jobs, sets = _sources(job, file or [], problems or [], earlier)
    sets = _sized(sets, points)
    if not jobs and _has_reading_flags(job):
        raise InputError("The flags for columns and reading describe a file. Give the FILE.")
    picture = OutputFlags(plot=plot)
    inputs = [*(each.path for each in jobs), *filter(None, [repeat_from])]
    check_apart([*(output or ()), *picture.paths], inputs)
    picture.check(())
    for path in output or ():
        check_path(path)
    for each in jobs or [job]:
        each.check()
    with terminal.showing_progress():
        result = benchmark(
            [*map(_case, jobs), *sets],
            solver or None,
            norms=norm or None,
            bases=basis or None,
            seeds=seed or None,
            accuracies=accuracy or None,
            repeats=repeats,
            time_limit=time_limit,
            repeat_from=earlier,
            **job.options,
        )
    try:
        for path in output or ():
            result.save(path)
        picture.save(result)
    finally:  # The figures are worth having even if a file could not be written.
        _show(result, "json" if json else "csv" if csv else None)
    if not any(record.solved for record in result.records):
        raise typer.Exit(Exit.FAILED)


def _has_reading_flags(job: Job) -> bool:
    return (job.selection, replace(job.reading, tol=None)) != (ColumnChoice(), ReadOptions())


def _sources(
    job: Job, files: Sequence[str], sets: Sequence[str], earlier: Benchmark | None
) -> tuple[list[Job], list[str]]:
    """The files to read and the sets to generate: those named, or else the earlier ones."""
    if earlier is None:
        return [replace(job, path=path) for path in files], list(
            sets or ([] if files else ["standard"])
        )
    saved, options = earlier.setup["problems"], {**earlier.setup["options"], **job.options}
    missing = {key: options[key] for key in options.keys() & {"missing"}}
    before = [_saved_job(each, missing) for each in saved if not isinstance(each, str)]
    if files or sets:
        like = job if _has_reading_flags(job) or not before else before[0]
        return [replace(like, path=path) for path in files], list(sets)
    if _has_reading_flags(job):
        before = [replace(job, path=each.path) for each in before]
    return before, [each for each in saved if isinstance(each, str)]


def _saved_job(problem: Mapping[str, Any], options: Mapping[str, Any]) -> Job:
    try:
        source = problem["source"]
        columns, reading = ColumnChoice(**source["columns"]), ReadOptions(**source["reading"])
        return Job(source["file"], columns, reading, options)
    except (KeyError, TypeError):
        raise InputError(
            "The earlier benchmark got its problems in Python. Give them to benchmark() again, "
            "with repeat_from=."
        ) from None


def _sized(sets: Sequence[str], points: str | None) -> list[str]:
    """The specs, with --points as the option of that name in each set that has one."""
    if points is None:
        return list(sets)
    counts = whole_numbers("--points", points)
    text = ",".join(map(str, counts if isinstance(counts, tuple) else [counts]))
    sized = []
    for parsed in map(spec.parse, sets):
        factory = registry.installed().entry(registry.Kind.PROBLEMS, parsed.name).factory
        options = parsed.options | (
            {"points": text} if "points" in spec.parameters(factory) else {}
        )
        words = ",".join(f"{key}={value}" for key, value in options.items())
        sized.append(f"{parsed.name}:{words}".removesuffix(":"))
    if not any("points" in spec.parse(each).options for each in sized):
        raise InputError("--points sizes generated problems, and these are not such. Leave it out.")
    return sized


def _case(job: Job) -> Case:
    data = job.load()
    columns, reading = (
        {key: value for key, value in asdict(each).items() if value not in (None, False)}
        for each in (job.selection, job.reading)
    )
    return Case(
        data.metadata["source"],
        partial(fit_shape, data.shape),
        (data.points, data.sites),
        {"weights": data.weights, **data.sigmas},
        source={"file": job.path, "columns": columns, "reading": reading},
    )


def _show(result: Benchmark, kind: str | None) -> None:
    since = result.earlier and result.earlier.setup["date"]
    if kind is not None:
        print(as_text(result, kind), end="")
        for where, what, before, now in result.changes:
            terminal.say(f"Changed: {where}, {what}: {before} -> {now}")
        return
    problems = tables.by_problem(result.records)
    for problem, runs in problems.items():
        if (table := tables.runs_table(runs)).rows:
            terminal.print_table(table.rows, table.header, problem)
        else:
            print(terminal.plain(problem))
        for run in runs:
            if run.reason:
                print(
                    terminal.plain(f"{run.solver} ({run.status}): {terminal.in_flags(run.reason)}")
                )
        print()
    if (table := tables.standings_table(result.summary())).rows:
        terminal.print_table(table.rows, table.header, "Success, and shifted geometric mean times")
    if since:
        print()
        if changes := result.changes:
            terminal.print_table(
                changes, ("where", "what", "before", "now"), f"Changed since {since}"
            )
        else:
            print(terminal.plain(f"Nothing has changed since {since}."))
