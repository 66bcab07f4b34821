"""Finds out whether constraints contradict each other, and which ones do."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from scipy import sparse

from fitkit_core.convex.problem import LinearConstraints, Problem
from fitkit_core.convex.rows import normalised, sizes_of
from fitkit_core.errors import FitError, InputError
from fitkit_core.linalg.arrays import BoolArray, FloatArray, inner, rounding_error
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import has

if TYPE_CHECKING:
    from fitkit_core.splines.space import Space

# A breach that no model avoids counts from this share of the unconstrained fit's breach. It is
# a little above the linear program's own tolerance.
_UNAVOIDABLE = 1e-8


class _Diagnosing(Protocol):
    """A solver that can look for a model among constraints alone."""

    def least_breach(self, matrix: Any, room: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The x with the least t >= 0 such that `matrix @ x <= room + t`, and the multipliers."""


def check_consistent(problem: Problem, space: Space, joins: LinearConstraints | None) -> None:
    """Raise InputError if no model meets the rows, naming a set from which none can be spared."""
    if suspects := conflicting_names(problem, joins.names if joins else ()):
        raise InputError(_explanation(suspects, space)) from None


def conflicting_names(problem: Problem, fixed: Iterable[str] = ()) -> list[str]:
    """Conditions that no model meets together with the `fixed` ones, none of them spare."""
    rows = problem.constraints
    if rows is None:
        return []
    base, names, given = _unconstrained(problem), np.array(rows.names), set(fixed)
    suspects = [name for name in dict.fromkeys(rows.names) if name not in given]

    def conflict(chosen: list[str]) -> bool:
        return _is_infeasible(rows, np.isin(names, [*chosen, *given]), base)

    if not conflict(suspects):
        return []
    for name in list(suspects):
        if conflict(others := [each for each in suspects if each != name]):
            suspects = others
    return suspects


def is_contradictory(problem: Problem) -> bool:
    """Whether it is proven that no model meets the constraints."""
    rows = problem.constraints
    if rows is None:
        return False
    return _is_infeasible(rows, np.ones(len(rows.names), bool), _unconstrained(problem))


def _explanation(names: list[str], space: Space) -> str:
    size = " x ".join(map(str, space.sizes))
    *others, last = (f'"{name}"' for name in names)
    otherwise = "or raise size or degree if the model is only too stiff"
    if not others:
        return (
            f"The constraint {last} cannot be met: no model with {size} control points meets it. "
            f"Remove or change it, {otherwise}."
        )
    return (
        f"The constraints {', '.join(others)} and {last} contradict each other: no model with "
        f"{size} control points meets them all. Remove or change one, {otherwise}."
    )


def _unconstrained(problem: Problem) -> FloatArray:
    """A model near the data, from which to measure so that their offset does not matter."""
    try:
        return replace(problem, constraints=None, frames=None).least_squares.coefficients
    except FitError:
        return np.broadcast_to(problem.points.mean(axis=0), problem.shape)


def _is_infeasible(rows: LinearConstraints, chosen: BoolArray, base: FloatArray) -> bool:
    """Whether some multipliers v >= 0 prove that no x meets the chosen rows A x <= b.

    By Farkas's lemma they do if A' v = 0 and b . v < 0. The linear program of the least breach
    gives them, and what is left of A' v is allowed for.
    """
    sizes, values = np.tile(sizes_of(rows), 2), rows.matrix @ base.ravel()
    room = np.concatenate([rows.upper - values, values - rows.lower]) / sizes
    sides = np.flatnonzero(np.tile(chosen, 2) & np.isfinite(room))
    breach, rounding = -float(room[sides].min(initial=0.0)), 4 * rounding_error(base)
    if breach <= rounding:
        return False
    matrix = sparse.vstack([unit := normalised(rows), -unit], format="csr")[sides]
    room = room[sides] / breach
    solver = registry.create(registry.Kind.SOLVER, f"{registry.DISTRIBUTION}/clarabel")
    assert has(solver, _Diagnosing)
    try:
        x, multipliers = solver.least_breach(matrix, room)
    except FitError:
        return False
    multipliers = np.maximum(multipliers, 0)
    unavoidable = -inner(multipliers, room) - inner(np.abs(multipliers @ matrix), np.abs(x))
    return unavoidable > max(_UNAVOIDABLE, rounding / breach)
