"""Turns each term into parts, with checked options and the sites that their spaces must cover."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from fitkit_core.additive.columns import Columns, Variable
from fitkit_core.additive.parts import Part
from fitkit_core.additive.term import Term
from fitkit_core.convex.links import LINKS
from fitkit_core.errors import InputError
from fitkit_core.inputs import seam
from fitkit_core.inputs.keywords import Keywords
from fitkit_core.inputs.options import Options, check_options
from fitkit_core.inputs.timed_options import in_seconds
from fitkit_core.linalg.arrays import FloatArray, rounding_error
from fitkit_core.linalg.ordering import distinct, spread_rows
from fitkit_core.splines.linked import on_predictor
from fitkit_core.splines.logarithmic import logarithm

# The knots are placed among at most about so many rows.
_MOST_ROWS = 30_000


@dataclass(frozen=True, eq=False)
class Plan:
    """A part and its options. `sample` holds some of its sites, as its spline sees them.

    That is within one period, or as logarithms. `margins` are the distinct ones along each column.
    If it `is_whole`, its constraints speak of the whole model, which has no other term.
    """

    part: Part
    options: Options
    variables: tuple[Variable, ...]
    domains: tuple[tuple[float, float], ...]
    sample: FloatArray
    margins: tuple[FloatArray, ...]
    count: int
    is_whole: bool = False

    @property
    def is_levels(self) -> bool:
        """Whether the part is the levels of a column."""
        return self.variables[0].levels is not None

    @property
    def is_sized(self) -> bool:
        """Whether there is no size to choose."""
        options = self.options
        given = zip(options.sizes, options.knots, strict=True)
        return self.is_levels or all(size or isinstance(k, np.ndarray) for size, k in given)

    @property
    def is_smoothed(self) -> bool:
        """Whether the weight of its penalty is ours to choose."""
        return self.options.smooth in (None, "auto")

    def as_whole(self, link: str) -> "Plan":
        """The plan of a function that is this one term, under a link."""
        constraints = self.options.constraints
        if link != "identity":
            constraints = on_predictor(constraints, LINKS[link])
        return replace(self, options=replace(self.options, constraints=constraints), is_whole=True)

    @property
    def clock(self) -> dict[str, Any]:
        """What its spline must know of any times among its columns."""
        return _clock(self.variables)

    def fitted_sites(self, sites: FloatArray) -> FloatArray:
        """(n, columns) sites as the spline sees them."""
        if self.options.closed:
            return np.column_stack([seam.fold(sites[:, 0], self.domains[0]), sites[:, 1:]])
        return logarithm(sites, self.part.columns[0]) if self.options.is_logarithmic else sites


def plans_for(
    terms: Sequence[Term],
    defaults: Mapping[str, Any],
    variables: Mapping[str, Variable],
    table: Columns,
    y: FloatArray,
    notes: list[str],
) -> list[Plan]:
    """The plans of the parts that the data can determine. What is assumed is added to `notes`."""
    plans: list[Plan] = []
    for term in _with_level_means(terms, variables):
        options = _checked_options(term, defaults, variables)
        for part in _parts(term, options, variables, [plan.part.name for plan in plans]):
            own = tuple(variables[name] for name in part.columns)
            if plan := _plan(part, options, own, part.sites(table), y[part.rows(table)], notes):
                plans.append(plan)
    return plans


def _with_level_means(terms: Sequence[Term], variables: Mapping[str, Variable]) -> list[Term]:
    """Each level's smooth is centred, so the levels need a term of their own."""
    factors = [term.by for term in terms if term.by and variables[term.by].levels]
    own = [term.columns for term in terms if term.by is None]
    return [*terms, *(Term(name) for name in dict.fromkeys(factors) if (name,) not in own)]


def _checked_options(
    term: Term, defaults: Mapping[str, Any], variables: Mapping[str, Variable]
) -> Options:
    factors = [name for name in term.columns if variables[name].levels is not None]
    if factors and len(term.columns) > 1:
        raise InputError(
            f"{term} has the levels {factors[0]!r} among its columns. For a smooth at each level, "
            f"give by={factors[0]!r}."
        )
    if factors and (unfit := sorted(term.options.keys() - {"smooth", "df"})):
        raise InputError(f"{term} is over levels, which have no {unfit[0]}=. Leave it out.")
    given = {} if factors else dict(defaults)
    if term.options.keys() & {"smooth", "df"}:
        given = {key: value for key, value in given.items() if key not in ("smooth", "df")}
    given |= term.options
    given.setdefault("closed", "period" in given)
    about, axes = _clock([variables[name] for name in term.columns]), len(term.columns)
    options = check_options(in_seconds(cast(Keywords, given), about, axes), axes)
    if options.is_logarithmic and (axes > 1 or options.closed or about):
        raise InputError(f'x_scale="log" is for one open column of numbers. Take it from {term}.')
    if any(isinstance(rule, str) and rule == "optimal" for rule in options.knots):
        raise InputError(f"{term} cannot move its knots. Give another rule, or their values.")
    if isinstance(options.degree, tuple) and axes > 1 and len(options.degree) != axes:
        raise InputError(f"{term} needs one degree, or one for each of its {axes} columns.")
    return options


def _clock(variables: Sequence[Variable]) -> dict[str, Any]:
    """The metadata of a spline over these columns, if one of them holds times."""
    for axis, variable in enumerate(variables):
        if variable.time:
            return {"time": variable.time | ({"axis": axis} if len(variables) > 1 else {})}
    return {}


def _parts(
    term: Term, options: Options, variables: Mapping[str, Variable], taken: list[str]
) -> Iterator[Part]:
    if term.by and (variables[term.by].time or {}).get("epoch"):
        raise InputError(f"{term} is multiplied by dates, which have no zero. Give by= a duration.")
    levels = variables[term.by].levels if term.by else None
    for code, label in enumerate(levels or [None]):
        by = f" by {term.by}" * bool(term.by and (levels or not term.name))
        name = (term.name or ",".join(term.columns)) + by + f"={label}" * (label is not None)
        if name in taken and options.closed and not term.name:
            name += " (periodic)"
        base, number = name, 1
        while name in taken and not term.name:
            name = f"{base} ({(number := number + 1)})"
        if name in taken:
            raise InputError(f"Two terms have the name {name!r}. Give one another name=.")
        yield Part(name, term.columns, term.by, None if label is None else code)


def _plan(
    part: Part,
    options: Options,
    variables: tuple[Variable, ...],
    sites: FloatArray,
    y: FloatArray,
    notes: list[str],
) -> Plan | None:
    ends = [sites.argmin(axis=0), sites.argmax(axis=0)]
    rows = np.concatenate([*ends, spread_rows(len(sites), max(len(sites) // _MOST_ROWS, 1))])
    sample = sites[rows]
    if options.is_logarithmic:
        logarithm(sites, part.columns[0])
    domains = [(float(column.min()), float(column.max())) for column in sample.T]
    for name, (low, high) in zip(part.columns, domains, strict=True):
        if high - low <= rounding_error(np.array([low, high])):
            if len(part.columns) > 1:
                raise InputError(
                    f"The column {name!r} is constant in the term {part.name!r}. Take it out."
                )
            notes.append(f"Left out the term {part.name!r}, whose column is constant.")
            return None
    if len(variables[0].levels or ()) == len(sites) > 2 and not options.smooth:
        raise InputError(
            f"The column {part.columns[0]!r} has a level for every row, so it would explain them "
            "all. Leave it out of the terms."
        )
    if options.closed:
        period, (low, high) = options.period, domains[0]
        if period is None:
            period, reason = seam.guess_period(sample[:, 0], y[rows, None])
            notes.append(
                f"Took {period:.10g} as the period of {part.name!r}: {reason}. Give period= if "
                "that is wrong."
            )
        domains[0] = low, high if period == high - low else low + period
    elif options.is_logarithmic:
        domains = [(float(np.log(domains[0][0])), float(np.log(domains[0][1])))]
    plan = Plan(part, options, variables, tuple(domains), sample, (), len(sites))
    sample = plan.fitted_sites(sample)
    margins = tuple(distinct(np.array(column)) for column in sample.T)
    if len(margins[0]) < 2:
        raise InputError(
            f"The period of {part.name!r} folds all its rows onto one place. Give a longer period=."
        )
    return replace(plan, sample=sample, margins=margins)
