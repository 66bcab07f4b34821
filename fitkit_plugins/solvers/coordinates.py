"""Solves a norm that measures each coordinate on its own, one coordinate at a time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fitkit_core.convex.forms import FormNorm
from fitkit_core.linalg.arrays import IntArray
from fitkit_core.plugin import LinearConstraints, Penalty, Problem, Solution


def is_separable(problem: Problem) -> bool:
    """Whether nothing but the norm could tie one coordinate to another."""
    is_diagonal = problem.frames is None or not np.triu(problem.frames, 1).any()
    return is_diagonal and bool(np.all(_coordinate_of_rows(problem) >= 0))


def solve_by_coordinate(problem: Problem, solve: Callable[[Problem], Solution]) -> Solution:
    """Solve a separable problem, and put the answers side by side."""
    owners = _coordinate_of_rows(problem)
    multipliers = np.zeros(len(owners))
    dual = np.zeros(problem.points.shape, order="F")
    parts = []
    for axis in range(problem.dimension):
        rows = np.flatnonzero(owners == axis)
        part = solve(_coordinate(problem, axis, rows))
        parts.append(part)
        if part.dual is not None:
            dual[:, axis] = part.dual[:, 0]
        if part.multipliers is not None:
            multipliers[rows] = part.multipliers
    return Solution(
        np.hstack([part.coefficients for part in parts]),
        dual,
        multipliers,
        iterations=sum(part.iterations for part in parts),
        exhausted=any(part.exhausted for part in parts),
        notes=tuple(note for part in parts for note in part.notes),
    )


def _coordinate_of_rows(problem: Problem) -> IntArray:
    """The coordinate that each constraint row acts on, or -1 if it acts on several."""
    if problem.constraints is None:
        return np.zeros(0, np.intp)
    matrix = problem.constraints.matrix
    units = np.tile(np.eye(problem.dimension), (problem.design.size, 1))
    acts = abs(matrix) @ units > 0
    return np.where(acts.sum(axis=1) < 2, acts.argmax(axis=1), -1)


def _coordinate(problem: Problem, axis: int, rows: IntArray) -> Problem:
    assert problem.form is not None
    only, whole = slice(axis, axis + 1), problem.constraints
    constraints = None
    if whole is not None and len(rows):
        matrix = whole.matrix[rows][:, axis :: problem.dimension]
        names = tuple(whole.names[row] for row in rows)
        constraints = LinearConstraints(matrix, whole.lower[rows], whole.upper[rows], names)
    penalty = problem.penalty and Penalty(problem.penalty.design, problem.penalty.target[:, only])
    start = None if problem.start is None else problem.start[:, only]
    design, points = problem.design, problem.points[:, only]
    if problem.frames is not None:
        design, points = (
            design.scaled(problem.frames[:, axis, axis]),
            problem.framed(problem.points)[:, only],
        )
    return replace(
        problem,
        design=design,
        points=points,
        frames=None,
        norm=FormNorm(problem.form),
        penalty=penalty,
        constraints=constraints,
        start=start,
    )
