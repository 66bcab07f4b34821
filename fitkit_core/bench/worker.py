"""One run, in its own process: a warm-up and then the timed fits, with a reply after each."""

import copy
import re
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fitkit_core.batch.parcel import Parcel
from fitkit_core.batch.series import weighed_distances
from fitkit_core.bench.isolation import Reply, serve
from fitkit_core.bench.records import Mishap
from fitkit_core.bench.watching import Log, Watched
from fitkit_core.errors import FitError, InputError
from fitkit_core.inputs.options import resolve
from fitkit_core.linalg.arrays import largest, lengths
from fitkit_core.optimize.task import objective_of
from fitkit_core.parts import registry
from fitkit_core.parts.cases import Case
from fitkit_core.parts.protocols import Chooser, Decline, Solver, has
from fitkit_core.parts.registry import Kind
from fitkit_core.pipeline.honouring import broken_constraints
from fitkit_core.result import Fit, fitted_rows
from fitkit_core.splines.logarithmic import unlogged
from fitkit_core.splines.shape import Shape

_LONGEST_REASON = 500
# The share of the points' magnitude below which a distance may be all rounding.
_EXACT = 1e-12


def _replies(
    parcel: Parcel[tuple[Case, Any]], accuracies: Sequence[float], repeats: int
) -> Iterator[Reply]:
    """An empty reply after the warm-up. Then one for each timed fit, until that accuracy fails."""
    (case, given), before = parcel.open(), _peak_bytes()
    try:
        solver = _without_rivals(given)
    except Exception as error:
        yield _mishap(Mishap.SKIPPED if isinstance(error, InputError) else Mishap.FAILED, error)
        return
    for number, accuracy in enumerate(accuracies):
        for repeat in range(-(number == 0), repeats):
            reply = _attempt(case, solver, Log(accuracy))
            if "objective" not in reply:
                yield reply
                if reply["status"] == Mishap.SKIPPED:
                    return
                break
            grown = _peak_bytes() - before if before else None
            version = getattr(solver, "version", None)
            extras = {"peak_bytes": grown, "version": version if isinstance(version, str) else None}
            yield {} if repeat < 0 else reply | extras


def _attempt(case: Case, solver: Solver, log: Log) -> Reply:
    try:
        return _timed(case, solver, log)
    except Exception as error:
        if isinstance(log.offer, Decline):
            return {"status": Mishap.SKIPPED, "reason": log.offer.reason}
        if isinstance(error, InputError) and not log.was_asked:
            return _mishap(Mishap.SKIPPED, error) | {"is_bad_input": True}
        return _mishap(Mishap.FAILED, error)


def _without_rivals(given: object) -> Solver:
    """The solver, by default `auto`, after removing other packages' solvers from the registry.

    A fit asks `auto` for starts and scales, so one of them could otherwise spoil this run.
    """
    solver: Solver = resolve(Kind.SOLVER, given or f"{registry.DISTRIBUTION}/auto")
    known = registry.installed()
    if given is None or not has(solver, Chooser):
        for entry in known.entries(Kind.SOLVER):
            if entry.origin != registry.DISTRIBUTION and entry.factory is not type(solver):
                known.remove(entry)
    return solver


def _timed(case: Case, solver: Solver, log: Log) -> Reply:
    """The core's verdict on one fit. It rests on the coefficients, never on a solver's claim."""
    data, options = copy.deepcopy((case.data, dict(case.options)))
    options["solver"], began = Watched(solver, log), time.perf_counter()
    fit = case.fitter(*data, **options)
    seconds = time.perf_counter() - began - log.overhead
    if log.was_changed:
        raise FitError("the solver changed the problem that it was given")
    penalty, is_feasible = getattr(fit, "penalty", 0.0), True
    if isinstance(fit, Fit) and (task := fit._task) is not None:
        shape = Shape(unlogged(fit.model.space), fit.model.values)
        bending = objective_of(task).penalty(shape.space)
        penalty = bending.value(shape.coefficients) if bending else 0.0
        is_feasible = fit.status.good or not any(broken_constraints(task, shape))
    return {
        "status": fit.status,
        "objective": float(fit.objective),
        "penalty": float(penalty),
        "feasible": is_feasible,
        "gap": None if fit.gap is None else float(fit.gap),
        "iterations": int(fit.iterations),
        "seconds": seconds,
        "solver_seconds": log.seconds,
        "reason": None if fit.status.good else " ".join(fit.notes)[-_LONGEST_REASON:],
        "l2_error": _l2_error(case, fit) if log.has_tiebreak else None,
    }


def _l2_error(case: Case, fit: Any) -> float:
    """The sum of w d^2, with a floor under the distances so that rounding makes no difference."""
    if isinstance(fit, Fit):
        (distances, weights), points = weighed_distances(fit), fit.points[fitted_rows(fit)]
    else:
        given = case.options.get("weights")
        distances = lengths(np.nan_to_num(fit.residuals).reshape(case.points, -1))
        weights, points = (
            np.asarray(given if given is not None else np.ones(case.points)),
            np.nan_to_num(case.data[-1]),
        )
    squares = np.maximum(distances, _EXACT * largest(points)) ** 2
    return float(squares @ weights)


def _mishap(status: Mishap, error: Exception) -> Reply:
    cause = str(error) if isinstance(error, FitError) else f"{type(error).__name__}: {error}"
    return {"status": status, "reason": cause[:_LONGEST_REASON]}


def _peak_bytes() -> int:
    """The most memory that this process has held; 0 where that is not known."""
    if sys.platform == "win32":
        return 0
    # On Linux, getrusage can count what an ancestor held.
    status = Path("/proc/self/status")
    if status.exists() and (found := re.search(r"VmHWM:\s*(\d+) kB", status.read_text())):
        return 1024 * int(found[1])
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    serve(registry.installed, _replies)
