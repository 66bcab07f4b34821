"""Derivatives of a mean that is the inverse link of a spline, and constraints on such a mean."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from math import comb, prod

import numpy as np

from fitkit_core.convex.links import Link
from fitkit_core.errors import InputError
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Constraint, Linkable, has

Orders = tuple[int, ...]


class Mean:
    """The mean at some sites, where `design` gives each derivative of the basis functions."""

    def __init__(self, link: Link, design: Callable[[Orders], Design], values: FloatArray) -> None:
        self._link, self._design = link, cache(design)
        self._predictor = cache(lambda orders: design(orders).apply(values))
        self._known: dict[tuple[Orders, int], FloatArray] = {}

    def derivative(self, orders: Orders, outer: int = 0) -> FloatArray:
        """That of the mean, or of its `outer` derivative by the predictor (Faa di Bruno)."""
        if not any(orders):
            return self._link.mean(self._predictor(orders), outer)
        if (orders, outer) not in self._known:
            step = np.eye(len(orders), dtype=int)[np.argmax(orders)]
            self._known[orders, outer] = np.sum(
                [
                    count * self.derivative(own, outer + 1) * self._predictor(_sum(rest, step))
                    for count, own, rest in _leibniz(_sum(orders, -step))
                ],
                axis=0,
            )
        return self._known[orders, outer]

    def sensitivity(self, orders: Orders, coordinate: int) -> Design:
        """How a derivative of one coordinate moves with the values, to first order."""
        parts = [
            self._design(rest).scaled(count * self.derivative(own, 1)[:, coordinate])
            for count, own, rest in _leibniz(orders)
        ]
        return replace(parts[0], values=np.asfortranarray(sum(each.values for each in parts)))


def on_predictor(constraints: tuple[Constraint, ...], link: Link) -> tuple[Constraint, ...]:
    """The constraints on the predictor that keep these on the mean."""
    found = []
    for each in constraints:
        if not has(each, Linkable):
            raise InputError(
                f'The constraint "{registry.name_of(each)}" does not say what it means under a '
                f"{link.name} link. Leave it out, or give it a method linked(link)."
            )
        found.append(each.linked(link))
    return tuple(each for each in found if each is not None)


def _leibniz(orders: Orders) -> Iterator[tuple[int, Orders, Orders]]:
    """The terms of a product's derivative: how many, and the orders of the two factors."""
    for own in product(*(range(order + 1) for order in orders)):
        yield prod(map(comb, orders, own)), own, _sum(orders, -np.array(own))


def _sum(orders: Orders, steps: object) -> Orders:
    return tuple(np.add(orders, np.asarray(steps)).tolist())
