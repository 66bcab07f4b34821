"""A benchmark as tables of text, which the terminal and the report share."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf
from typing import Any, NamedTuple

from fitkit_core.bench.records import Mishap, Record, Tiebreak

_RUNS = ("solver", "status", "seconds", "MB", "iterations", "objective", "excess", "gap", "alone")
_STANDINGS = (
    "accuracy",
    "solver",
    "solved",
    "failed",
    "skipped",
    "mean seconds",
    "alone",
    "slowdown",
)


class Table(NamedTuple):
    """Rows of text under a header."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def by_problem(records: Sequence[Record]) -> dict[str, list[Record]]:
    """The runs of each problem, the quickest complete one first."""
    found: dict[str, list[Record]] = {record.problem: [] for record in records}
    for run in sorted(records, key=lambda r: (not r.solved, not r.is_complete, r.seconds or inf)):
        found[run.problem].append(run)
    return found


def runs_table(records: Sequence[Record]) -> Table:
    """A row for each run that has a fit."""
    return Table(_RUNS, [_cells(record) for record in records if record.objective is not None])


def _cells(record: Record) -> list[str]:
    figures = (
        (record.seconds, ".3g"),
        (record.peak_bytes and record.peak_bytes / 1e6, ".0f"),
        (record.iterations, "d"),
        (record.objective, ".9g"),
        (record.excess, ".1e"),
        (record.gap, ".1e"),
        (record.solver_seconds, ".3g"),
    )
    shown = ("" if value is None else format(value, style) for value, style in figures)
    remark = ", no tie-break" if record.tiebreak == Tiebreak.SKIPPED else ""
    return [record.solver, record.status + remark, *shown]


def standings_table(summary: Sequence[Mapping[str, Any]]) -> Table:
    """The rows of `Benchmark.summary`."""
    return Table(
        _STANDINGS,
        [
            [
                f"{row['accuracy']:.0e}",
                *(str(row[key]) for key in _STANDINGS[1:5]),
                *(f"{row[key]:.3g}" for key in ("seconds", "solver_seconds")),
                factor(row["slowdown"]),
            ]
            for row in summary
        ],
    )


def factor(ratio: float | None) -> str:
    """A ratio of times, if there is one."""
    return "" if ratio is None else f"{ratio:.1f}"


def failures_table(records: Sequence[Record]) -> Table:
    """Each run that was tried and fell short, at any accuracy."""
    rows = []
    for record in records:
        if record.status == Mishap.SKIPPED:
            continue
        missed: dict[str, list[str]] = {}
        for each in record.accuracies:
            if not each.solved or record.tiebreak == Tiebreak.SKIPPED:
                reason = record.reason if not record.is_complete else each.reason
                missed.setdefault(reason or "", []).append(f"{each.accuracy:.0e}")
        rows += [
            [record.problem, record.solver, ", ".join(levels), record.status, reason]
            for reason, levels in missed.items()
        ]
    return Table(("problem", "solver", "accuracy", "status", "reason"), rows)


def skipped_table(records: Sequence[Record]) -> Table:
    """Each reason for which a solver skipped problems, and those problems."""
    found: dict[tuple[str, str], list[str]] = {}
    for record in records:
        if record.status == Mishap.SKIPPED:
            found.setdefault((record.solver, record.reason or ""), []).append(record.problem)
    rows = [[*key, "; ".join(problems)] for key, problems in sorted(found.items())]
    return Table(("solver", "reason", "problems"), rows)


def setup_rows(setup: Mapping[str, Any], records: Sequence[Record]) -> Iterator[tuple[str, str]]:
    """Each item of the set-up that is not empty, with the version that any solver reports."""
    for key, value in setup.items():
        if key == "versions":
            yield from ((name, str(version)) for name, version in value.items())
            yield from {run.solver: run.version for run in records if run.version}.items()
        elif text := as_words(value):
            yield key.replace("_", " "), text


def as_words(value: Any) -> str:
    """A saved value on one line."""
    if isinstance(value, Mapping) and "object" in value:
        return " ".join(filter(None, [value["object"], as_words(value.get("source") or None)]))
    if isinstance(value, Mapping):
        pairs = ((key, as_words(each)) for key, each in value.items() if each is not False)
        return ", ".join(f"{key}={text}" for key, text in pairs if text)
    if isinstance(value, list | tuple):
        return "; ".join(map(as_words, value))
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
