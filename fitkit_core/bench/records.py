"""What is known of each run, and how runs compare."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from math import inf

from fitkit_core.convex.problem import OPTIMAL_GAP
from fitkit_core.convex.status import Status


class Mishap(StrEnum):
    """Why a run has no fit."""

    SKIPPED = "skipped"
    FAILED = "failed"
    CRASHED = "crashed"
    TIMEOUT = "timeout"


@dataclass(frozen=True)
class Record:
    """One solver on one problem. docs/bench.md defines the fields."""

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

    @property
    def is_confirmed(self) -> bool:
        """Whether the core found the answer optimal, or a local minimum."""
        return self.status in (Status.OPTIMAL, Status.CONVERGED)


def compared(records: Sequence[Record]) -> list[Record]:
    """The runs of one problem, each set against the best.

    A confirmed answer is the yardstick if there is one, because another may owe a lower
    objective to ignoring the penalty.
    """
    confirmed = [record for record in records if record.is_confirmed]
    objectives = (each.objective for each in confirmed or records if each.objective is not None)
    best = min(objectives, default=inf)

    def scored(record: Record) -> Record:
        if record.objective is None:
            return record
        excess = (record.objective - best) / (max(record.objective, best) or 1.0)
        matches = bool(confirmed) and abs(excess) <= OPTIMAL_GAP
        return replace(record, excess=excess, solved=record.is_confirmed or matches)

    return [scored(record) for record in records]


def time_ratios(records: Sequence[Record]) -> dict[str, list[float]]:
    """For each solver, its time over the fastest on each problem; infinite if not solved."""
    times = {(r.problem, r.solver): r.seconds for r in records if r.solved and r.seconds}
    problems = dict.fromkeys(record.problem for record in records)
    ratios: dict[str, list[float]] = {record.solver: [] for record in records}
    for problem in problems:
        fastest = min(times.get((problem, solver), inf) for solver in ratios)
        for solver, row in ratios.items():
            row.append(times[problem, solver] / fastest if (problem, solver) in times else inf)
    return ratios
