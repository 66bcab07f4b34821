"""What differs between a benchmark and its repetition."""

from collections.abc import Iterator, Mapping, Sequence
from math import isclose
from typing import Any

from fitkit_core.bench.records import Record
from fitkit_core.bench.tables import as_words, setup_rows
from fitkit_core.convex.problem import OPTIMAL_GAP

# Empirical: times differ if all the repeats of one run are slower than all of the other by this.
_SLOWER = 1.25
_ANSWERS = ("no", "yes")

Change = tuple[str, str, str, str]
"""Where, what, before and now."""


def changes(
    before: Sequence[Record], now: Sequence[Record], *setups: Mapping[str, Any]
) -> Iterator[Change]:
    """Those of the set-up, of the problems, and of the runs, in that order."""
    old, new = (dict(setup_rows(*each)) for each in zip(setups, (before, now), strict=True))
    yield from _differences("set-up", old | {"date": ""}, new | {"date": ""})
    first, second = ({run.problem: run for run in each} for each in (before, now))
    for name in {**first, **second}:
        if name not in first or name not in second:
            yield name, "is run", _ANSWERS[name in first], _ANSWERS[name in second]
        elif first[name].checksum != second[name].checksum:
            yield name, "data", str(first[name].checksum), str(second[name].checksum)
        elif old.get("options") == new.get("options"):  # Or else the set-up has told already.
            yield from _differences(name, first[name].options, second[name].options)
    earlier = {(run.problem, run.solver): run for run in before}
    for run in now:
        if (was := earlier.get((run.problem, run.solver))) is not None:
            yield from ((f"{run.solver} on {run.problem}", *each) for each in _of_run(was, run))


def _differences(where: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[Change]:
    for key in {**old, **new}:
        if old.get(key) != new.get(key):
            yield where, key, as_words(old.get(key, "none")), as_words(new.get(key, "none"))


def _of_run(was: Record, run: Record) -> Iterator[tuple[str, str, str]]:
    if was.status != run.status:
        yield "status", was.status, run.status
    if was.tiebreak != run.tiebreak and was.tiebreak and run.tiebreak:
        yield "tie-break", was.tiebreak, run.tiebreak
    old = {each.accuracy: each.solved for each in was.accuracies}
    for each in run.accuracies:
        if was.status == run.status and old.get(each.accuracy, each.solved) != each.solved:
            yield f"solved to {each.accuracy:.0e}", _ANSWERS[not each.solved], _ANSWERS[each.solved]
    if not (was.times and run.times):
        return
    is_same = (was.checksum, was.options) == (run.checksum, run.options)
    is_exact = is_same and was.gap == run.gap == 0  # Then it may hold nothing but rounding.
    if not (is_exact or isclose(was.total, run.total, rel_tol=2 * OPTIMAL_GAP)):
        yield "objective", f"{was.total:.9g}", f"{run.total:.9g}"
    if min(run.times) > _SLOWER * max(was.times) or min(was.times) > _SLOWER * max(run.times):
        yield "seconds", f"{was.seconds:.3g}", f"{run.seconds:.3g}"
