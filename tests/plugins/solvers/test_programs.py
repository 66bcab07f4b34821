"""What reaches HiGHS and Clarabel, and what comes back."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from fitkit_core import FitError
from fitkit_core.convex.contradiction import conflicting_names
from fitkit_core.plugin import Design, LinearConstraints, Problem
from fitkit_core.splines.space import Axis, Space
from fitkit_plugins._shared.backends import solve_program
from fitkit_plugins.bases import BSpline
from fitkit_plugins.constraints import Increasing
from fitkit_plugins.norms import L2
from fitkit_plugins.solvers.general.clarabel import solve_conic
from fitkit_plugins.solvers.general.translation import ConicProgram

ONE, TWO = np.ones(1), np.ones(2)
SOUND = ConicProgram(np.array([1.0, 2]), sparse.csr_array([[1.0, 1]]), ONE, np.inf * ONE, 0 * TWO)
FLAWS = {
    "unbounded": {"cost": -TWO},
    "unbounded along a flat of the Hessian": {
        "cost": -TWO,
        "hessian": sparse.diags_array([1.0, 0]),
    },
    "unbounded in an unknown of no row": {"cost": np.array([1.0, -1]), "matrix": np.eye(1, 2)},
    "infeasible": {"matrix": -SOUND.matrix},
    "a row of zeros": {"matrix": 0 * SOUND.matrix},
    "crossed limits": {"upper": 0 * ONE},
    "a lower limit of inf": {"lower": np.inf * ONE},
    "a limit of nan": {"upper": np.nan * ONE},
    "a floor of nan": {"floor": np.nan * TWO},
    "a cost of nan": {"cost": np.nan * TWO},
    "an infinite entry": {"matrix": np.inf * SOUND.matrix},
    "a huge entry": {"matrix": 1e16 * SOUND.matrix},
    "a Hessian of nan": {"hessian": np.nan * sparse.eye_array(2)},
    "a Hessian of another size": {"hessian": sparse.eye_array(3)},
    "too many limits": {"lower": TWO},
    "too few columns": {"matrix": sparse.eye_array(1)},
}


@pytest.fixture(params=["highs", "clarabel"])
def library(request):
    return solve_program if request.param == "highs" else lambda each: solve_conic(each, 100)


def test_the_libraries_answer_alike(library):
    answer = library(SOUND)
    assert [*answer.values, *answer.multipliers] == pytest.approx([1, 0, -1], abs=1e-8)


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_program_without_an_optimum_is_an_error(library, flaw):
    with pytest.raises(FitError):
        library(replace(SOUND, **FLAWS[flaw]))


@pytest.mark.parametrize("seed", range(20))
def test_a_contradiction_is_found_just_where_highs_finds_one(seed):
    random = np.random.default_rng(seed)
    matrix, upper = random.normal(size=(12, 5)), random.normal(0.3, 1, 12)
    unit = 10.0 ** random.integers(-6, 7)
    rows = LinearConstraints.between(matrix, -np.inf, unit * upper, "rows")
    problem = Problem(Design.dense(np.eye(5)), np.zeros((5, 1)), np.ones(5), L2(), constraints=rows)
    is_feasible = linprog(np.zeros(5), matrix, upper, bounds=(None, None)).success
    assert conflicting_names(problem) == ([] if is_feasible else ["rows"])


def test_a_long_chain_of_rows_that_cannot_rise_through_falling_points_is_named():
    """The presolve and dual simplex of some releases of HiGHS overflow the stack on such rows."""
    random, x = np.random.default_rng(0), np.arange(100.0)
    y = np.cumsum(np.exp(-((x / 10 - 5) ** 2)) + random.normal(0, 0.01, 100))[:, None]
    space = Space(BSpline(), (Axis((0, 99), 894, 3, np.linspace(0, 99, 892)[1:-1]),))
    through = LinearConstraints.between(space.design(x).matrix, y[:, 0], y[:, 0], "points")
    rows = LinearConstraints.stack([Increasing().rows(space, x, y), through])
    problem = Problem(space.design(x), y, np.ones(100), L2(), constraints=rows)
    assert conflicting_names(problem) == ["increasing", "points"]
