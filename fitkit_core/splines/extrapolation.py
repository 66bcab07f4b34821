"""What a model does outside its domain."""

from dataclasses import replace
from enum import StrEnum
from itertools import product

import numpy as np

from fitkit_core.errors import InputError, unknown_name
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import BoolArray, FloatArray
from fitkit_core.splines.logarithmic import LogSpace, chain_rule, logarithm, orders_needed
from fitkit_core.splines.shape import domain_limits
from fitkit_core.splines.space import Space


class Extrapolation(StrEnum):
    """The choices. A closed axis has no outside."""

    CONTINUE = "continue"
    LINEAR = "linear"
    CONSTANT = "constant"
    NAN = "nan"
    ERROR = "error"

    @classmethod
    def named(cls, name: object) -> "Extrapolation":
        """The choice of this name, or an InputError."""
        if not isinstance(name, str) or name not in list(cls):
            raise unknown_name("value of extrapolate:", str(name), map(str, cls))
        return cls(name)


def has_value(space: Space, sites: FloatArray, rule: Extrapolation) -> BoolArray:
    """Which of the (n, axes) sites get a value. Raises InputError if the rule says so."""
    known = np.asarray(np.isfinite(sites).all(axis=1))
    if rule not in (Extrapolation.NAN, Extrapolation.ERROR):
        return known
    lower, upper = domain_limits(space)
    outside = known & ((sites < lower) | (sites > upper)).any(axis=1)
    if rule is Extrapolation.ERROR and outside.any():
        first = ", ".join(f"{each:.12g}" for each in sites[outside][0])
        domain = " by ".join("{:.12g} to {:.12g}".format(*axis.domain) for axis in space.axes)
        raise InputError(
            f"{outside.sum()} of {len(sites)} sites lie outside the domain, {domain}; the first "
            f"is {first}. Leave them out, or choose another extrapolate=."
        )
    return np.asarray(known & ~outside)


def extended_design(
    space: Space, sites: FloatArray, orders: tuple[int, ...], rule: Extrapolation
) -> Design:
    """The design at (n, axes) sites. Beyond an end it is that end's Taylor series, cut short.

    A surface is extended along each axis in turn, which keeps it smooth round a corner.
    """
    if rule not in (Extrapolation.LINEAR, Extrapolation.CONSTANT):
        return space.design(sites, orders)
    if isinstance(space, LogSpace):
        logs = logarithm(sites)
        parts = [extended_design(space.inner, logs, (k,), rule) for k in orders_needed(orders)]
        return chain_rule(parts, sites, orders[0])
    ends = sites.clip(*domain_limits(space))
    beyond, degree = (sites - ends).T, int(rule is Extrapolation.LINEAR)
    terms = [
        [(order, np.where(step == 0, 1.0, float(order <= degree)))]
        + ([(1, step)] if degree and not order else [])
        for order, step in zip(orders, beyond, strict=True)
    ]
    designs = [
        space.design(ends, tuple(order for order, _ in term)).scaled(
            np.prod([factor for _, factor in term], axis=0)
        )
        for term in product(*terms)
    ]
    return replace(designs[0], values=np.asfortranarray(sum(each.values for each in designs)))
