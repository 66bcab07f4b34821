"""A benchmark as one HTML page that needs no other file."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from fitkit_core.bench import tables
from fitkit_core.bench.records import SHIFT, tried
from fitkit_core.convex.problem import OPTIMAL_GAP
from fitkit_core.plotting import render
from fitkit_core.plotting.benchmarks import plot_profiles, plot_times
from fitkit_core.writing.pages import head, picture, table, tag

if TYPE_CHECKING:
    from fitkit_core.bench.results import Benchmark

_STYLE = """
th, td { overflow-wrap: normal; padding: .25rem .45rem }
table { font-size: .9rem }
th.group { text-align: center; background: #f4f6f8; border-left: .5rem solid #fff }
summary { cursor: pointer; margin: .3rem 0 }
img { margin-top: .5rem; width: auto; max-width: 100% }
"""
_WORDS = {"problem", "solver", "status", "reason", "problems", "where", "what", "before", "now"}
_table = partial(table, words=_WORDS)


def page(result: "Benchmark", rows: str) -> str:
    """The page, which also holds the `rows` as JSON."""
    body = "\n".join(_body(result))
    return (
        f"{head('Solver benchmark', _STYLE)}\n{body}\n"
        f'<script type="application/json" id="rows">{rows}</script>\n</body>\n</html>\n'
    )


def _body(result: "Benchmark") -> Iterator[str]:
    records, setup = result.records, result.setup
    solvers, problems = {run.solver for run in records}, tables.by_problem(records)
    yield tag("h1", "Solver benchmark")
    yield tag(
        "p",
        f"Solvers: {len(solvers)}. Problems: {len(problems)}. Run on {setup['date'][:10]} on "
        f"{setup['processor']}. fitkit checked every answer; no solver's own claim counts.",
    )
    if result.earlier is not None:
        yield tag("h2", f"Changes since {result.earlier.setup['date']}")
        yield _table(("where", "what", "before", "now"), result.changes)
    if tried(records):
        yield from _standings(result)
    yield tag("h2", "Failures")
    yield _table(*tables.failures_table(records))
    if (skipped := tables.skipped_table(records)).rows:
        yield f"<details>{tag('summary', 'Skipped runs')}{_table(*skipped)}</details>"
    yield tag("h2", "Each problem")
    yield tag("p", "These are the runs at the usual accuracy, 1e-06. Times are medians.")
    for name, runs in problems.items():
        first = runs[0]
        options = {key: each for key, each in first.options.items() if not isinstance(each, dict)}
        about = {"points": first.points, **options, "seed": first.seed, "checksum": first.checksum}
        yield f"<details>{tag('summary', name)}{tag('p', tables.as_words(about))}"
        yield f"{_table(*tables.runs_table(runs))}</details>"
    yield tag("h2", "Set-up")
    yield _table((), list(tables.setup_rows(setup, records)))
    yield tag("h2", "To repeat this benchmark")
    yield tag("p", "This page holds every row, and the time of every repeat. Give its name to:")
    yield tag("pre", "fitkit bench --repeat-from FILE")


def _standings(result: "Benchmark") -> Iterator[str]:
    records, setup, summary = result.records, result.setup, result.summary()
    yield tag("h2", "Success and time")
    yield tag(
        "p",
        "Each solver was asked for each accuracy, which is a relative gap in the norm plus the "
        f"penalty. The times are geometric means in seconds, shifted by {SHIFT:g}, of the whole "
        "fit and of the solver alone. A problem that was failed or skipped counts as the limit of "
        f"{setup['time_limit']:g} s. The slowdown leaves those out: it is the mean factor by "
        "which a solver trails the fastest on the problems that it solved, at 1e-06.",
    )
    yield _by_accuracy(summary, setup["accuracies"])
    yield tag("h2", "Performance profiles")
    yield tag(
        "p",
        "A curve is the share of the problems solved within a multiple of the fastest time. Its "
        "left end shows how often the solver wins, and its right end how many it solves at all.",
    )
    yield _picture(plot_profiles(records, setup["accuracies"]), "Performance profiles")
    yield tag("h2", "Times and scaling")
    yield tag("p", "The time of the whole fit, at the usual accuracy.")
    yield _picture(plot_times(records), "Time against the number of points")


def _by_accuracy(summary: Sequence[Mapping[str, Any]], accuracies: Sequence[float]) -> str:
    """A row for each solver, in their order at the usual accuracy."""
    rows = {
        row["solver"]: [row["solver"], str(row["skipped"]), tables.factor(row["slowdown"])]
        for row in summary
        if row["accuracy"] == OPTIMAL_GAP
    }
    for row in summary:
        solved = f"{row['solved']} of {row['solved'] + row['failed']}"
        rows[row["solver"]] += [solved, f"{row['seconds']:.3g}", f"{row['solver_seconds']:.3g}"]
    groups = "".join(f'<th colspan="3" class="group">to {each:.0e}</th>' for each in accuracies)
    header = ("solver", "skipped", "slowdown", *("solved", "whole", "alone") * len(accuracies))
    return _table(header, list(rows.values()), above=f'<tr><th colspan="3"></th>{groups}</tr>')


def _picture(figure: Figure, description: str) -> str:
    return picture(render(figure, "svg"), "svg+xml", description)
