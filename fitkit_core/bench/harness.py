"""Runs every solver on every problem, one at a time so that none slows another."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from statistics import median
from typing import Any

from fitkit_core import progress
from fitkit_core.batch.parcel import Parcel
from fitkit_core.bench.grid import Posed
from fitkit_core.bench.isolation import Host, Reply
from fitkit_core.bench.records import Mishap, Record, compared, with_accuracies
from fitkit_core.bench.setup import Setup
from fitkit_core.convex.problem import OPTIMAL_GAP
from fitkit_core.errors import InputError
from fitkit_core.parts import registry, spec


def run(problems: Sequence[Posed], solvers: Mapping[str, Any], setup: Setup) -> list[Record]:
    """A record for each pair. Raises InputError if no problem of the caller's can be posed."""
    records: list[Record] = []
    refusals: dict[str, str] = {}
    with closing(Host("fitkit_core.bench.worker")) as host:
        for posed in problems:
            runs: list[dict[float, Record]] = []
            for name, solver in solvers.items():
                count = f"{len(records) + len(runs) + 1} of {len(problems) * len(solvers)}"
                progress.report(f"run {count}, {name} on {posed.case.name}")
                replies = _skipped_after_timeout(records, posed, name) or _measured(
                    host, posed, solver, setup
                )
                if replies[OPTIMAL_GAP].pop("is_bad_input", False):
                    refusals[posed.case.name] = replies[OPTIMAL_GAP]["reason"]
                if len(refusals) == len(problems):
                    raise InputError(next(iter(refusals.values())))
                runs.append({a: Record(solver=name, **posed.fields, **replies[a]) for a in replies})
            usual = [each[OPTIMAL_GAP] for each in runs]
            scored = compared(usual, _reference(host, posed, usual, solvers, setup))
            records += with_accuracies(scored, runs, setup.accuracies)
    return records


def _reference(
    host: Host, posed: Posed, rivals: Sequence[Record], solvers: Mapping[str, Any], setup: Setup
) -> Record | None:
    """An extra run of a built-in solver, if one is needed to judge the others' tie-breaks."""
    known, tied = registry.installed(), [run for run in rivals if run.l2_error is not None]
    specs = (solvers[run.solver] for run in tied if run.is_confirmed)
    if not tied or any(
        known.entry(registry.Kind.SOLVER, spec.parse(each).name).origin == registry.DISTRIBUTION
        for each in specs
        if isinstance(each, str)
    ):
        return None
    reply = _measured(host, posed, None, replace(setup, accuracies=(), repeats=1))[OPTIMAL_GAP]
    reply.pop("is_bad_input", None)
    return Record(solver="", **posed.fields, **reply)


def _skipped_after_timeout(
    earlier: Sequence[Record], posed: Posed, solver: str
) -> dict[float, Reply] | None:
    for record in earlier:
        is_smaller = record.family == posed.case.family and record.points < posed.case.points
        if is_smaller and (record.solver, record.status) == (solver, Mishap.TIMEOUT):
            reason = f"it ran out of time on {record.points:,} points"
            return {OPTIMAL_GAP: {"status": Mishap.SKIPPED, "reason": reason}}
    return None


def _measured(host: Host, posed: Posed, solver: object, setup: Setup) -> dict[float, Reply]:
    """What came of each accuracy that was tried. The usual one is first, and then the loosest."""
    accuracies = list(dict.fromkeys([OPTIMAL_GAP, *setup.accuracies]))
    found: dict[float, Reply] = {}
    timed: list[Reply] = []
    request = (Parcel((posed.case, solver)), accuracies, setup.repeats)
    try:
        for reply in host.ask(request, setup.time_limit):
            timed += [reply] if reply else []  # The warm-up's is empty.
            if len(timed) == setup.repeats or (reply and "objective" not in reply):
                found[accuracies[len(found)]], timed = _worst(timed), []
        return found
    except TimeoutError:
        mishap = {"status": Mishap.TIMEOUT, "reason": f"no answer within {setup.time_limit:g} s"}
    except ChildProcessError as error:
        mishap = {"status": Mishap.CRASHED, "reason": str(error)}
    return found | dict.fromkeys(accuracies[len(found) :][:1], mishap)


def _worst(timed: Sequence[Reply]) -> Reply:
    """The worst of the timed fits, with the figures of all and their median times."""
    if "objective" not in timed[-1]:
        return timed[-1]
    worst = max(timed, key=lambda r: (r["reason"] is not None, r["objective"] + r["penalty"]))
    times, alone, objectives = (
        tuple(reply[key] for reply in timed) for key in ("seconds", "solver_seconds", "objective")
    )
    return worst | {
        "seconds": median(times),
        "solver_seconds": median(alone),
        "peak_bytes": timed[-1]["peak_bytes"],
        "times": times,
        "solver_times": alone,
        "objectives": objectives,
    }
