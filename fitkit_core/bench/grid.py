"""Makes the problems of a benchmark: each case, at each seed, in each norm and basis."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.bench.setup import Setup, plain, title
from fitkit_core.errors import InputError
from fitkit_core.linalg import Design
from fitkit_core.parts import registry
from fitkit_core.parts.cases import Case, ProblemSet
from fitkit_core.parts.protocols import has


@dataclass(frozen=True, eq=False)
class Posed:
    """A case, and the fields that describe it in each of its records."""

    case: Case
    fields: dict[str, Any]


def grid(setup: Setup) -> list[Posed]:
    """The problems, each with a name of its own."""
    found, taken = [], Counter[str]()
    for problem in setup.problems:
        seeds = [None] if isinstance(problem, Case) else setup.seeds
        for norm, basis, seed in product(setup.norms or [None], setup.bases or [None], seeds):
            for own in [problem] if seed is None else _of_set(problem, seed, setup.options):
                case = _varied(own, setup, norm, basis)
                name = f"{case.name} seed {seed}" if len(seeds) > 1 else case.name
                taken[name] += 1
                name = f"{name} ({taken[name]})" if taken[name] > 1 else name
                found.append(_posed(replace(case, name=name), seed))
    if not found:
        raise InputError("There are no problems to solve. Give some.")
    return found


def _of_set(given: object, seed: int, overrides: Mapping[str, Any]) -> Iterator[Case]:
    part = registry.create(registry.Kind.PROBLEMS, given) if isinstance(given, str) else given
    for case in part.cases(seed) if has(part, ProblemSet) else [part]:
        if not isinstance(case, Case):
            raise InputError(
                f"A value of type {type(case).__name__} is not a problem. Give a Case, or a set "
                "whose cases(seed) yields them."
            )
        # Knots or a tolerance settle the space in place of the set's own size.
        dropped = ("size", "knots") if overrides.keys() & {"knots", "tol"} else ()
        yield replace(case, options={k: v for k, v in case.options.items() if k not in dropped})


def _varied(case: Case, setup: Setup, norm: object, basis: object) -> Case:
    chosen = {key: part for key, part in (("norm", norm), ("basis", basis)) if part is not None}
    own = f"{title(case.options.get('norm', 'l2'))} "

    def renamed(name: str) -> str:
        if norm is not None and (len(setup.norms) > 1 or name.startswith(own)):
            name = f"{title(norm)} {name.removeprefix(own)}"
        return f"{title(basis)} {name}" if len(setup.bases) > 1 else name

    options = {**case.options, **setup.options, **chosen}
    family = renamed(case.family or case.name)
    return replace(case, name=renamed(case.name), family=family, options=options)


def _posed(case: Case, seed: int | None) -> Posed:
    options = case.options
    is_design = getattr(case.fitter, "__name__", "") == "solve"
    return Posed(
        case,
        {
            "problem": case.name,
            "family": case.family,
            "points": case.points,
            "norm": title(options.get("norm", "l2")),
            "basis": None if is_design else title(options.get("basis", "bspline")),
            "seed": seed,
            "options": {k: plain(v, case.points - 1) for k, v in options.items() if v is not None},
            "checksum": _checksum([*case.data, *(options[key] for key in sorted(options))], case),
        },
    )


def _checksum(values: Sequence[Any], case: Case) -> str:
    """Of the data, and of the options that are arrays, such as weights."""
    digest = hashlib.sha256()
    for number, value in enumerate(values):
        value = value.matrix if isinstance(value, Design) else value
        if sparse.issparse(value):
            value = sparse.coo_array(value)
            value = np.array([value.data, *value.coords])
        if number < len(case.data) or isinstance(value, np.ndarray):
            array = np.asarray(value)
            digest.update(
                str(array.tolist()).encode() if array.dtype == object else array.tobytes()
            )
    return digest.hexdigest()[:12]
