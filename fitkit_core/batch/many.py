"""Fits many data sets, each in whatever form the caller has it."""

import os
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from functools import partial
from itertools import chain, islice
from operator import length_hint
from typing import Any, Unpack, overload

from fitkit_core import api
from fitkit_core.batch import grouped
from fitkit_core.batch.attempt import Outcome, attempt, mute_status_warnings
from fitkit_core.batch.fitters import Shape, check_ahead
from fitkit_core.errors import FitError, FitWarning, InputError
from fitkit_core.inputs.keywords import KeywordsWithSites
from fitkit_core.linalg.switch import one_batch
from fitkit_core.linalg.threads import thread_count
from fitkit_core.reading import read_points
from fitkit_core.result import Fit
from fitkit_core.summary import doubts_about

# The keyword that holds the parameters tells the shape.
_SITES: dict[str, Shape] = {"t": "curve", "x": "function", "uv": "surface"}


@overload
def fit_many(
    datasets: grouped.GroupBy, executor: Executor | None = None, **options: Any
) -> dict[Hashable, Fit | FitError]: ...


@overload
def fit_many(
    datasets: Iterable[Any], executor: Executor | None = None, **options: Unpack[KeywordsWithSites]
) -> list[Fit | FitError]: ...


def fit_many(
    datasets: Any, executor: Executor | None = None, **options: Any
) -> list[Fit | FitError] | dict[Hashable, Fit | FitError]:
    """Fit many data sets in parallel. One that fails does not stop the others.

    Parameters
    ----------
    datasets : iterable or group-by
        The data sets. Each is (n, d) points or the path of a file, for a curve; a tuple (x, y), for
        a function; or a mapping of arguments. A mapping holds `points`, with `t` for a curve or
        `uv` for a surface, or `x` and `y`, and any options of its own. Or give a group-by of pandas
        or polars.
    executor : concurrent.futures.Executor, optional
        Where to run the fits. It is left running. By default there is a local process for each
        core.
    **options
        The options of `fit_curve`, and `t`, `x` or `uv` if the data sets share them. With a
        group-by, those and `y`, `points`, `weights`, `sigma` and `sigma_x` name its columns.

    Returns
    -------
    list or dict of Fit or FitError
        For each data set in order, its fit or the error that stopped it. A group-by gives a
        dictionary with the groups' keys.

    Raises
    ------
    InputError
        An option is wrong whatever the data.

    Examples
    --------
    >>> from fitkit_core import fit_many
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> with ThreadPoolExecutor(2) as threads:
    ...     line, empty = fit_many([([0, 1, 2], [1, 3, 5]), ([], [])], threads, size=2)
    >>> print(line.model(3).round(6), type(empty).__name__)
    7.0 InputError
    """
    groups = None
    if grouped.is_grouped(datasets):
        groups = dict(grouped.data_sets(datasets, options))
        datasets, named = list(groups.values()), grouped.named_columns(options)
        options = {name: value for name, value in options.items() if name not in named}
    _check(datasets, executor, options)
    outcomes: dict[int, Outcome[Fit]] = {}
    guesses: dict[int, tuple[tuple[type[Warning], str], ...]] = {}

    def tasks() -> Iterator[tuple[int, Callable[[], Fit]]]:
        for index, dataset in enumerate(datasets):
            reading = attempt(partial(_arguments, dataset, options))
            prepared, guesses[index] = reading.result, reading.warnings
            if isinstance(prepared, FitError):
                outcomes[index] = Outcome(prepared)
            else:
                yield index, partial(_fit, prepared)

    outcomes.update(_run(one_batch(tasks(), length_hint(datasets)), executor, options))
    ordered = [outcomes[index] for index in range(len(outcomes))]
    keys = list(groups or range(len(ordered)))
    for index, (key, outcome) in enumerate(zip(keys, ordered, strict=True)):
        for category, message in (*guesses[index], *_warnings(outcome)):
            warnings.warn(f"Data set {key}: {message}", category, stacklevel=2)
    results = [outcome.result for outcome in ordered]
    return results if groups is None else dict(zip(keys, results, strict=True))


def _check(datasets: object, executor: object, options: Mapping[str, Any]) -> None:
    is_one_table = getattr(datasets, "ndim", 0) == 2 and not options.keys() & {"t", "x"}
    if isinstance(datasets, Mapping):
        raise InputError("datasets is a mapping. Pass its values(), or a list of mappings.")
    if is_one_table or hasattr(datasets, "columns") or isinstance(datasets, str | os.PathLike):
        raise InputError("datasets is a single data set. Give a list of them, or use fit_curve.")
    if not isinstance(datasets, Iterable):
        raise InputError(f"datasets is of type {type(datasets).__name__}. Give a list of them.")
    if hasattr(executor, "get_executor"):
        raise InputError("executor= is a client of a cluster. Pass client.get_executor().")
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(
            f"executor={executor!r:.50} is not allowed. Give a concurrent.futures executor, "
            "such as ProcessPoolExecutor(4), or leave it out."
        )
    keywords = {name: value for name, value in options.items() if name not in _SITES}
    check_ahead(_SITES[_site_name(options) or "x"], keywords)


def _site_name(arguments: Mapping[str, Any]) -> str | None:
    names = [name for name in _SITES if name in arguments]
    if len(names) > 1:
        raise InputError(
            f"{' and '.join(names)} exclude each other. Give t for a curve, x for a function "
            "or uv for a surface."
        )
    return names[0] if names else None


def _arguments(dataset: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of one fit. Files are read here, since a worker may not see them."""
    if isinstance(dataset, tuple) and len(dataset) == 2:
        dataset = {"x": dataset[0], "y": dataset[1]}
    elif not isinstance(dataset, Mapping):
        dataset = {"y" if "x" in options else "points": dataset}
    arguments = {**options, **dataset}
    wanted = "y" if _site_name(arguments) == "x" else "points"
    if arguments.keys() & {"y", "points"} != {wanted}:
        raise InputError(
            f"The data set has the keys {list(dataset)!r:.100}. Give points, or x and y."
        )
    if isinstance(path := arguments.get("points"), str | os.PathLike):
        arguments["points"] = read_points(path, missing=arguments.get("missing") or "error")
    return arguments


def _fit(arguments: Mapping[str, Any]) -> Fit:
    mute_status_warnings(__name__)
    if "x" in arguments:
        return api.fit_function(**arguments)
    return api.fit_surface(**arguments) if "uv" in arguments else api.fit_curve(**arguments)


def _run(
    tasks: Iterator[tuple[int, Callable[[], Fit]]],
    executor: Executor | None,
    options: Mapping[str, Any],
) -> dict[int, Outcome[Fit]]:
    from fitkit_core.batch.dispatch import Dispatcher, run_here
    from fitkit_core.batch.parcel import can_pickle

    workers = None
    if executor is None:
        first = list(islice(tasks, thread_count()))
        tasks, workers = chain(first, tasks), len(first)
        if workers < 2 or not can_pickle(options):
            return dict(run_here(tasks))
    with Dispatcher[int, Fit](executor, workers) as dispatcher:
        return dict(dispatcher.run(tasks))


def _warnings(outcome: Outcome[Fit]) -> Iterator[tuple[type[Warning], str]]:
    yield from outcome.warnings
    if isinstance(fit := outcome.result, Fit) and not fit.ok:
        yield FitWarning, doubts_about(fit)
