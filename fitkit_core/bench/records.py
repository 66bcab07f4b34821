"""What is known of each run, and how runs compare."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from math import inf, isclose
from statistics import geometric_mean
from typing import Any

from fitkit_core.convex.problem import OPTIMAL_GAP
from fitkit_core.convex.status import Status

# Empirical: the share by which the l2 errors of two tie-breaks may differ, since each may give up
# a little of the objective, and the error is sensitive to how much.
_SAME_TIEBREAK = 0.002
# Empirical: the seconds below which a difference in time matters little.
SHIFT = 0.01


class Tiebreak(StrEnum):
    """Whether a run picked, among the optima, the one with the least l2 error."""

    MADE = "made"
    SKIPPED = "skipped"


class Mishap(StrEnum):
    """Why a run has no fit."""

    SKIPPED = "skipped"
    FAILED = "failed"
    CRASHED = "crashed"
    TIMEOUT = "timeout"


@dataclass(frozen=True)
class Attempt:
    """How a solver did when it was asked for one accuracy. `error` is what it is shown to reach."""

    accuracy: float
    solved: bool = False
    error: float | None = None
    seconds: float | None = None
    solver_seconds: float | None = None
    times: Sequence[float] = ()
    solver_times: Sequence[float] = ()
    reason: str | None = None


@dataclass(frozen=True)
class Record:
    """The result of one solver on one problem, which is one row of a saved benchmark.

    Attributes
    ----------
    problem, family : str
        The problem's name, and that of those which differ from it only in their size.
    points : int
        The number of points.
    solver : str
        The solver's name and options.
    status : str
        The fit's status, or else "skipped", "failed", "crashed" or "timeout".
    solved : bool
        Whether the status is a success, or the `total` is within 1e-6 of such a run's.
    objective, penalty, gap : float or None
        What fitkit computes from the solver's answer, for the worst of the timed fits.
    excess : float or None
        The `total` less the best one, over the larger of the two. The best is taken from the
        successful runs, if there are any.
    feasible : bool or None
        Whether the model keeps its constraints.
    iterations : int or None
        The solver's own count, which cannot be compared between solvers.
    seconds, solver_seconds : float or None
        The median wall-clock time of the whole fit, and of the solver's part in it.
    times, solver_times, objectives : sequence of float
        Those two times and the objective, for every repeat.
    peak_bytes : int or None
        How far the process's resident memory grew, libraries included. None on Windows.
    reason : str or None
        Why there is no fit, or why it is not confirmed or complete.
    l2_error, tiebreak : float, str or None
        If the norm asks for a tie-break, the sum of w d^2, and "made" or "skipped".
    norm, basis : str or None
        The problem's norm, and its basis unless it is a design.
    options : mapping
        All the problem's options. An object or a long array is only described.
    seed : int or None
        The seed, if the problem is from a set.
    checksum : str or None
        A hash of the problem's data.
    version : str or None
        The solver's attribute of that name, which for `pyomo` is the backend's.
    accuracies : sequence
        For each `accuracy`: `solved`, the `error` that is shown, the times and any `reason`.

    Examples
    --------
    >>> from fitkit_core.bench import Record
    >>> Record("median", "median", 3, "native", "optimal", objective=8.0, penalty=0.5).total
    8.5
    """

    problem: str
    family: str
    points: int
    solver: str
    status: str
    solved: bool = False
    objective: float | None = None
    excess: float | None = None
    gap: float | None = None
    iterations: int | None = None
    seconds: float | None = None
    peak_bytes: int | None = None
    reason: str | None = None
    l2_error: float | None = None
    tiebreak: str | None = None
    norm: str | None = None
    basis: str | None = None
    seed: int | None = None
    penalty: float | None = None
    feasible: bool | None = None
    solver_seconds: float | None = None
    version: str | None = None
    checksum: str | None = None
    times: Sequence[float] = ()
    solver_times: Sequence[float] = ()
    objectives: Sequence[float] = ()
    accuracies: Sequence[Attempt] = ()
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def total(self) -> float:
        """The objective plus the penalty, which is what a solver minimises; infinite if none."""
        return inf if self.objective is None else self.objective + (self.penalty or 0.0)

    @property
    def is_complete(self) -> bool:
        """Whether it did all the work, so that its time can be set against the others'."""
        return self.solved and self.tiebreak != Tiebreak.SKIPPED

    @property
    def is_confirmed(self) -> bool:
        """Whether the core gave the answer the status optimal or converged."""
        return self.status in (Status.OPTIMAL, Status.CONVERGED)


def compared(records: Sequence[Record], reference: Record | None = None) -> list[Record]:
    """The runs of one problem, each set against the best.

    The best is taken among the confirmed answers if there are any, because another may be lower
    only by breaking a constraint. A `reference` run also counts for the tie-break.
    """
    best = _best(records)

    def scored(record: Record) -> Record:
        if record.objective is None:
            return record
        excess = _excess(record, best)
        matches = best.is_confirmed and record.feasible is not False and abs(excess) <= OPTIMAL_GAP
        return replace(record, excess=excess, solved=record.is_confirmed or matches)

    runs = [scored(record) for record in records]
    return [_with_tiebreak(run, [*runs, *([reference] if reference else [])]) for run in runs]


def _best(records: Sequence[Record]) -> Record:
    return min(records, key=lambda record: (not record.is_confirmed, record.total))


def _excess(record: Record, best: Record) -> float:
    if record.gap == best.gap == 0 and record.status == best.status == Status.OPTIMAL:
        return 0.0  # Both are exact to rounding, which may be all that their objectives hold.
    return (record.total - best.total) / (max(record.total, best.total) or 1.0)


def with_accuracies(
    records: Sequence[Record], runs: Sequence[Mapping[float, Record]], accuracies: Sequence[float]
) -> list[Record]:
    """The compared records of one problem, each with its solver's `runs` at these accuracies."""
    best = _best([run for each in runs for run in each.values()])

    def attempt(record: Record, accuracy: float, run: Record | None) -> Attempt:
        if run is None:
            return Attempt(accuracy, reason=record.reason or "an earlier fit ended the process")
        error = _error(run, best)
        is_solved = error is not None and error <= accuracy
        is_solved |= run.is_confirmed and accuracy >= OPTIMAL_GAP
        is_solved = record.solved if accuracy == OPTIMAL_GAP else is_solved
        reason = run.reason if error is None else f"its error may be as large as {error:.1e}"
        figures = run.seconds, run.solver_seconds, run.times, run.solver_times
        return Attempt(accuracy, is_solved, error, *figures, None if is_solved else reason)

    return [
        replace(record, accuracies=tuple(attempt(record, a, own.get(a)) for a in accuracies))
        for record, own in zip(records, runs, strict=True)
    ]


def _error(run: Record, best: Record) -> float | None:
    """How far a run may be from the optimum, by its own proof or by that of the best run."""
    if run.objective is None or run.feasible is False:
        return None
    # After an outer loop has hit its limit, the gap is only that of its last step.
    errors = [] if run.gap is None or run.status == Status.LIMIT else [run.gap]
    if best.is_confirmed:
        errors.append(abs(_excess(run, best)) + (best.gap or 0.0))
    return min(errors, default=None)


def at_accuracy(records: Sequence[Record], accuracy: float, alone: bool = False) -> list[Record]:
    """The records with the success and time at an accuracy: the whole fit's, or the solver's."""
    found = []
    for record in records:
        (own,) = (each for each in record.accuracies if each.accuracy == accuracy)
        seconds = own.solver_seconds if alone else own.seconds
        found.append(replace(record, solved=own.solved, seconds=seconds))
    return found


def _with_tiebreak(run: Record, rivals: Sequence[Record]) -> Record:
    if run.l2_error is None or run.objective is None or not run.solved:
        return run
    # An outer loop may have ended elsewhere, and then there is no tie between the two.
    least = min(
        rival.l2_error
        for rival in rivals
        if rival.l2_error is not None
        and rival.objective is not None
        and isclose(rival.objective, run.objective, rel_tol=2 * OPTIMAL_GAP)
    )
    if run.l2_error <= least * (1 + _SAME_TIEBREAK):
        return replace(run, tiebreak=Tiebreak.MADE)
    reason = f"it skipped the tie-break: its l2 error is {run.l2_error:.6g}, not {least:.6g}"
    return replace(run, tiebreak=Tiebreak.SKIPPED, reason=reason)


def time_ratios(records: Sequence[Record]) -> dict[str, list[float]]:
    """For each solver, its time over the fastest on each problem; infinite if not complete."""
    times = {(r.problem, r.solver): r.seconds for r in records if r.is_complete and r.seconds}
    ratios: dict[str, list[float]] = {record.solver: [] for record in records}
    for problem in tried(records):
        fastest = min(times.get((problem, solver), inf) for solver in ratios)
        for solver, row in ratios.items():
            row.append(times[problem, solver] / fastest if (problem, solver) in times else inf)
    return ratios


def shifted_means(records: Sequence[Record], time_limit: float) -> dict[str, float]:
    """Each solver's shifted geometric mean time, with the limit for each problem not completed.

    This is the measure of Mittelmann's benchmarks and of qpbenchmark.
    """
    times, problems = {record.solver: list[float]() for record in records}, tried(records)
    for record in records:
        if record.problem in problems:
            seconds = record.seconds if record.is_complete else None
            times[record.solver].append(SHIFT + (time_limit if seconds is None else seconds))
    return {solver: geometric_mean(row) - SHIFT for solver, row in times.items() if row}


def tried(records: Sequence[Record]) -> dict[str, None]:
    """The problems, except any that every solver skipped, since that says nothing of them."""
    return dict.fromkeys(record.problem for record in records if record.status != Mishap.SKIPPED)
