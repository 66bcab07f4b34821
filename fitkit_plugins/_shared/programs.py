"""Linear and quadratic programs as plain matrices, and the check before a library sees one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.errors import FitError
from fitkit_core.linalg.arrays import FloatArray

# HiGHS drops the rows of a model with an entry beyond this, and calls what is left optimal.
_LARGEST_ENTRY = 1e15


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ x + x @ hessian @ x / 2` such that `lower <= matrix @ x <= upper`.

    `floor` and `ceiling` bound x. An infinite limit is absent. The matrices are sparse, and the
    Hessian is positive semidefinite.
    """

    cost: FloatArray
    matrix: Any
    lower: FloatArray
    upper: FloatArray
    floor: FloatArray | None = None
    hessian: Any = None
    ceiling: FloatArray | None = None


@dataclass(frozen=True, eq=False)
class Answer:
    """The unknowns of a `Program`, and each row's multiplier, which is positive at an upper limit.

    It is `exhausted` if the solver stopped at a limit on iterations or time.
    """

    values: FloatArray
    multipliers: FloatArray
    iterations: int = 1
    exhausted: bool = False


def bounds_of(program: Program) -> tuple[FloatArray, FloatArray]:
    """The floor and the ceiling of each unknown."""
    none = np.full(len(program.cost), np.inf)
    floor = -none if program.floor is None else program.floor
    return floor, none if program.ceiling is None else program.ceiling


def one_sided(program: Program, among: Any = True) -> tuple[Any, FloatArray]:
    """The signs S and levels b that write the limits of some rows as `S @ matrix @ x <= b`."""
    below, above = (among & np.isfinite(limit) for limit in (program.upper, program.lower))
    identity = sparse.eye_array(len(below), format="csr")
    signs = sparse.vstack([identity[below], -identity[above]], format="csr")
    return signs, np.append(program.upper[below], -program.lower[above])


def check_program(program: Program) -> None:
    """Raise FitError for a program that a library would crash on, or answer without a look."""
    matrix, size = sparse.csr_array(program.matrix), len(program.cost)
    hessian = sparse.csr_array((size, size) if program.hessian is None else program.hessian)
    (floor, ceiling), count = bounds_of(program), len(program.lower)
    of_unknowns = {np.shape(program.cost), np.shape(floor), np.shape(ceiling)}
    of_rows = {np.shape(program.lower), np.shape(program.upper)}
    shapes = of_unknowns, of_rows, matrix.shape, hessian.shape
    if shapes != ({(size,)}, {(count,)}, (count, size), (size, size)):
        raise FitError("The shapes of the program's parts do not agree.")
    entries = np.concatenate([program.cost, matrix.data, hessian.data])
    if not size or not np.all(np.abs(entries) < _LARGEST_ENTRY):
        raise FitError(f"A program needs unknowns, and finite entries below {_LARGEST_ENTRY:g}.")
    lower, upper = np.append(program.lower, floor), np.append(program.upper, ceiling)
    if not np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)):
        raise FitError("The program is infeasible: a pair of limits leaves no room.")
