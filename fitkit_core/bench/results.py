"""A finished benchmark, and its files."""

from __future__ import annotations

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from math import isfinite
from pathlib import Path
from statistics import geometric_mean
from typing import TYPE_CHECKING, Any

from fitkit_core.bench.changes import Change, changes
from fitkit_core.bench.records import (
    Attempt,
    Mishap,
    Record,
    at_accuracy,
    shifted_means,
    time_ratios,
    tried,
)
from fitkit_core.bench.setup import Setup
from fitkit_core.bench.tables import standings_table
from fitkit_core.errors import InputError
from fitkit_core.inputs.paths import PathLike, check_target, replacing
from fitkit_core.labels import aligned, inert, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIELDS = [each.name for each in fields(Record)]
_EMBEDDED = re.compile(r'<script type="application/json" id="rows">(.*?)</script>', re.DOTALL)


@dataclass(frozen=True, eq=False, repr=False)
class Benchmark:
    """The result of `benchmark`. Printing it shows its `summary`.

    Attributes
    ----------
    records : tuple of Record
        One for each solver on each problem.
    setup : mapping
        The arguments, the date, the versions, the processor and the threads.
    earlier : Benchmark or None
        The benchmark that this one repeats.

    Examples
    --------
    >>> from fitkit_core import solve
    >>> from fitkit_core.bench import benchmark
    >>> from fitkit_core.plugin import Case
    >>> result = benchmark(Case("mean", solve, ([[1], [1]], [1, 2])), "lstsq", accuracies=[])
    >>> [(row["solver"], row["solved"]) for row in result.summary()]
    [('lstsq', 1)]
    """

    records: tuple[Record, ...]
    setup: Mapping[str, Any]
    earlier: Benchmark | None = None

    @property
    def changes(self) -> list[Change]:
        """What differs from the `earlier` benchmark, as (where, what, before, now)."""
        if self.earlier is None:
            return []
        return list(changes(self.earlier.records, self.records, self.earlier.setup, self.setup))

    def summary(self) -> list[dict[str, Any]]:
        """Rank the solvers at each accuracy, by the shifted geometric mean of their times.

        Returns
        -------
        list of dict
            The `accuracy` and `solver`; how many problems it `solved`, `failed` and `skipped`; the
            mean `seconds` and `solver_seconds`, with the time limit for any that is not solved; and
            its `slowdown`, the geometric mean of its time over the fastest on those that it solved.
        """
        rows, problems = [], tried(self.records)
        for accuracy in self.setup["accuracies"]:
            runs, alone = (at_accuracy(self.records, accuracy, each) for each in (False, True))
            whole, own = (shifted_means(each, self.setup["time_limit"]) for each in (runs, alone))
            ratios = {s: list(filter(isfinite, row)) for s, row in time_ratios(runs).items()}
            slowdowns = {solver: geometric_mean(row) for solver, row in ratios.items() if row}
            counts = Counter((run.solver, _ending(run)) for run in runs if run.problem in problems)
            rows += [
                {"accuracy": accuracy, "solver": solver}
                | {key: counts[solver, key] for key in ("solved", "failed", "skipped")}
                | {"seconds": whole[solver], "solver_seconds": own[solver]}
                | {"slowdown": slowdowns.get(solver)}
                for solver in sorted(whole, key=whole.__getitem__)
            ]
        return rows

    def plot(self) -> Figure:
        """Plot time against size for each family of problems, and the performance profiles.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from fitkit_core.plotting.benchmarks import plot_times

        return plot_times(self.records, with_profiles=True)

    def save(self, path: PathLike) -> None:
        """Save the benchmark with its set-up, as rows in .json or .csv, or as a report in .html.

        Parameters
        ----------
        path : str or path
            The file. `load` and `repeat_from` take any of the three.
        """
        text = as_text(self, check_path(path))
        with replacing(path) as temporary:
            temporary.write_text(text, encoding="utf-8")

    @classmethod
    def load(cls, path: PathLike) -> Benchmark:
        """Read a saved benchmark.

        Parameters
        ----------
        path : str or path
            A file that `save` or `fitkit bench` wrote.

        Returns
        -------
        Benchmark
            The benchmark.
        """
        try:
            content = Path(path).read_bytes()
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        try:
            rows = _rows_in(content.decode(json.detect_encoding(content)))
            setup = rows[0]["setup"]
            loaded = cls(tuple(map(_record, rows)), setup)
            Setup(**{each.name: setup[each.name] for each in fields(Setup)})
            # Whatever will be read later is read now, so that a damaged file costs no run.
            loaded.summary(), setup["options"].items(), setup["date"][:10]
            list(changes(loaded.records, loaded.records, setup, setup))
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError, csv.Error):
            raise InputError(
                f"{path} is not a benchmark with its set-up. Give a file that `fitkit bench -o` "
                "wrote; those of the first releases hold only results."
            ) from None
        return loaded

    def __repr__(self) -> str:
        table = standings_table(self.summary())
        return "\n".join(aligned([table.header, *table.rows]))


def _ending(run: Record) -> str:
    return "solved" if run.is_complete else "skipped" if run.status == Mishap.SKIPPED else "failed"


def check_path(path: PathLike) -> str:
    """The format that a file's name asks for. Raises InputError if it cannot be written."""
    if (kind := Path(path).suffix.lower()[1:]) not in ("csv", "json", "html", "htm"):
        raise InputError(
            f"Cannot write the results to {path}. End the name in .html, .csv or .json."
        )
    check_target(path)
    return kind


def as_text(result: Benchmark, kind: str) -> str:
    """The file of this format. Every row holds the set-up, so that rows of files can be pooled."""
    rows = [asdict(record) | {"setup": result.setup} for record in result.records]
    if kind == "json":
        return json.dumps(rows, indent=2) + "\n"
    if kind != "csv":
        from fitkit_core.bench.report import page

        return page(result, json.dumps(rows).replace("<", "\\u003c"))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*_FIELDS, "setup"])
    writer.writerows(map(_cell, row.values()) for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, str):
        return inert(printable(value))
    return json.dumps(value) if isinstance(value, tuple | list | Mapping) else value


def _rows_in(text: str) -> list[dict[str, Any]]:
    if text.lstrip().startswith(("[", "<")):
        return list(json.loads(found[1] if (found := _EMBEDDED.search(text)) else text))
    texts = {each.name for each in fields(Record) if each.type in (str, str | None)}

    def value(key: str, cell: str) -> object:
        if key in texts:
            return cell[1:] if cell.startswith("'") and inert(cell[1:]) == cell else cell or None
        return json.loads({"": "null", "True": "true", "False": "false"}.get(cell, cell))

    rows = csv.DictReader(io.StringIO(text))
    known = {*_FIELDS, "setup"}
    return [{key: value(key, cell) for key, cell in row.items() if key in known} for row in rows]


def _record(row: Mapping[str, Any]) -> Record:
    """Fields of a later release are passed over."""
    names = [each.name for each in fields(Attempt)]
    attempts = tuple(Attempt(*(each[name] for name in names)) for each in row["accuracies"])
    return replace(Record(*(row[key] for key in _FIELDS)), accuracies=attempts)
