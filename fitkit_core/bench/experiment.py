"""`benchmark`: settles the set-up, runs it, and gathers the results."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from fitkit_core.batch.parcel import can_pickle
from fitkit_core.bench import harness
from fitkit_core.bench.grid import grid
from fitkit_core.bench.results import Benchmark
from fitkit_core.bench.setup import Setup, is_described, machine, title
from fitkit_core.convex.problem import OPTIMAL_GAP
from fitkit_core.errors import InputError
from fitkit_core.inputs.options import resolve
from fitkit_core.inputs.paths import PathLike
from fitkit_core.parts import registry, spec
from fitkit_core.parts.cases import Case, ProblemSet
from fitkit_core.parts.protocols import Basis, Chooser, Norm, Solver, has
from fitkit_core.parts.registry import Kind

_Problem = str | Case | ProblemSet
_LISTS = {"norm": "norms", "basis": "bases", "solver": "solvers", "seed": "seeds"}


def benchmark(
    problems: _Problem | Sequence[_Problem] | None = None,
    solvers: str | Solver | Sequence[str | Solver] | None = None,
    *,
    norms: Sequence[str | Norm] | None = None,
    bases: Sequence[str | Basis] | None = None,
    seeds: Sequence[int] | None = None,
    accuracies: Sequence[float] | None = None,
    repeats: int | None = None,
    time_limit: float | None = None,
    repeat_from: PathLike | Benchmark | None = None,
    **options: Any,
) -> Benchmark:
    """Time solvers side by side, each in a process of its own, and check every answer.

    Parameters
    ----------
    problems : str, Case, ProblemSet or a list of them, default "standard"
        The problems. A string is the spec of an installed set, such as "hard:points=500,5000".
    solvers : str, Solver or a list of them, default "all"
        The solvers. "all" stands for those that are installed, except "auto".
    norms, bases : list, optional
        Each problem is posed in each of these, in place of its own.
    seeds : list of int, default [0]
        Each set of problems is generated with each of these.
    accuracies : list of float, default [1e-3, 1e-6, 1e-9]
        The relative gaps to ask of each solver. The usual 1e-6 is always among them.
    repeats : int, default 3
        The number of timed fits at each accuracy, after one warm-up.
    time_limit : float, default 30
        The seconds that each fit may take.
    repeat_from : path or Benchmark, optional
        An earlier benchmark. It gives whatever is left out here, and the result has its `changes`.
    **options
        Options of the fitting functions, for every problem.

    Returns
    -------
    Benchmark
        The set-up, and a record for each solver on each problem.

    Raises
    ------
    InputError
        An argument is wrong, or the only problem cannot be fitted as it is given.

    References
    ----------
    E. D. Dolan and J. J. More, "Benchmarking optimization software with performance profiles",
    Mathematical Programming 91, 2002, 201-213.

    Examples
    --------
    >>> from fitkit_core import solve
    >>> from fitkit_core.bench import benchmark
    >>> from fitkit_core.plugin import Case
    >>> median = Case("median", solve, ([[1], [1], [1]], [1, 2, 9]), {"norm": "l1"})
    >>> [record.status for record in benchmark(median, ["native", "lstsq"]).records]
    ['optimal', 'skipped']
    """
    earlier = repeat_from
    if not (earlier is None or isinstance(earlier, Benchmark)):
        earlier = Benchmark.load(earlier)
    lists: dict[str, Any] = {
        "problems": problems,
        "solvers": solvers,
        "norms": norms,
        "bases": bases,
    }
    lists |= {"seeds": seeds, "accuracies": accuracies}
    # One of a kind may be given under the name that it has in a fit.
    for one, several in _LISTS.items():
        if one in options and lists[several] is not None:
            raise InputError(f"{one}= and {several}= exclude each other. Leave out {one}=.")
        lists[several] = options.pop(one, lists[several])
    given: dict[str, Any] = {key: _listed(each) for key, each in lists.items() if each is not None}
    given |= {k: v for k, v in (("repeats", repeats), ("time_limit", time_limit)) if v is not None}
    setup = Setup(**given, options=options) if earlier is None else _again(earlier, given, options)
    named = _named(setup.solvers)
    levels = sorted({*map(float, setup.accuracies), OPTIMAL_GAP}, reverse=True)
    setup = replace(setup, solvers=list(named.values()), accuracies=levels)
    for kind, parts in ((Kind.NORM, setup.norms), (Kind.BASIS, setup.bases)):
        for part in parts:
            resolve(kind, part)
    problems_posed = grid(setup)
    if not can_pickle(([(p.case.fitter, p.case.options) for p in problems_posed], named)):
        raise InputError(
            "A solver or an option cannot be sent to another process. Register the part in a "
            "package, and give its name."
        )
    described = setup.saved() | machine()
    return Benchmark(tuple(harness.run(problems_posed, named, setup)), described, earlier)


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple | range | np.ndarray) else [given]


def _again(earlier: Benchmark, given: Mapping[str, Any], options: Mapping[str, Any]) -> Setup:
    """The earlier set-up, with what is given in place of its own."""
    saved = {each.name: earlier.setup[each.name] for each in fields(Setup)} | dict(given)
    kept = {key: value for key, value in saved.pop("options").items() if key not in options}
    for key, value in (saved | kept).items():
        if key not in given and is_described(value):
            raise InputError(
                f"The earlier benchmark had objects as its {key}, which a file cannot hold. "
                f"Give {key}= again."
            )
    return Setup(**saved, options={**kept, **options})


def _named(solvers: Sequence[Any]) -> dict[str, Any]:
    """Checks names and options, but leaves making a solver, which may go wrong, to its run."""
    known, named = registry.installed(), dict[str, Any]()
    entries = known.entries(Kind.SOLVER)
    for solver in solvers:
        if isinstance(solver, str) and solver == "all" and solver not in map(known.label, entries):
            labels = [known.label(entry) for entry in entries if not has(entry.factory, Chooser)]
            # One that needs an option, and is given with it, would only be skipped without.
            specs = {spec.parse(each).name for each in solvers if isinstance(each, str)}
            named |= {each: each for each in labels if each not in specs or not _is_bare(each)}
        elif isinstance(solver, str):
            parsed = spec.parse(solver)
            spec.arguments(parsed, known.entry(Kind.SOLVER, parsed.name).factory)
            named[solver] = solver
        else:
            name = title(resolve(Kind.SOLVER, solver))
            named[f"{name} ({len(named) + 1})" if name in named else name] = solver
    if not named:
        raise InputError("There are no solvers to compare. Give some.")
    return named


def _is_bare(name: str) -> bool:
    """Whether a solver's name alone lacks an option."""
    options = spec.parameters(registry.installed().entry(Kind.SOLVER, name).factory)
    return any(each.default is each.empty for each in options.values())
