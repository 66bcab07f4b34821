from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fitkit_core import InputError, fit_curve, fit_function
from fitkit_core.convex.problem import Problem
from fitkit_core.convex.solving import solve
from fitkit_plugins.norms import L1, L1Linearized, LInfLinearized

T = np.linspace(0, 1, 30)
POINTS = np.column_stack([np.cos(5 * T), np.sin(4 * T), T**2, T])
POINTS += 0.03 * np.random.default_rng(0).standard_t(3, POINTS.shape)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("sides", [3, 4, 7, 12, 30])
def test_the_constant_bounds_the_length_tightly(dimension, sides):
    units = np.random.default_rng(0).normal(size=(4000, dimension))
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    constant = L1Linearized(sides).accuracy_constant(dimension)
    assert constant >= np.cos(np.pi / sides)
    for polygon, low in (("inscribed", 1), ("circumscribed", constant)):
        lengths = L1Linearized(sides, polygon).form(dimension).lengths(units)
        assert low - 1e-12 <= lengths.min() < low + 0.1 * (1 - constant)
        assert lengths.max() <= low / constant + 1e-12


def test_the_inscribed_square_is_the_sum_of_the_coordinates():
    square, summed = (
        fit_curve(POINTS[:, :2], t=T, size=6, norm=norm).objective
        for norm in ("l1-linearized:sides=4", "l1-coordinate")
    )
    assert square == pytest.approx(summed, rel=2e-6)


@pytest.mark.parametrize("name", ["l1", "linf"])
def test_the_coordinate_norms_add_up_separate_fits(name):
    fit = fit_curve(POINTS, t=T, size=6, norm=f"{name}-coordinate")
    alone = [fit_function(T, values, size=6, norm=name).objective for values in POINTS.T]
    assert fit.status == "optimal"
    assert fit.objective == pytest.approx(sum(alone), rel=2e-6)


@pytest.mark.parametrize(
    ("dimension", "solver", "options"),
    [
        (1, "auto", {}),
        (2, "highs", {}),
        (2, "clarabel", {"sides": 5, "polygon": "circumscribed"}),
        (3, "highs", {"sides": 8}),
        (2, "highs", {"accuracy": 0.9999}),
        (3, "clarabel", {"accuracy": 0.9999, "polygon": "circumscribed"}),
    ],
)
@pytest.mark.parametrize(("kind", "name"), [(L1Linearized, "l1"), (LInfLinearized, "linf")])
def test_the_true_objective_is_within_the_constant(kind, name, dimension, solver, options):
    points, norm = POINTS[:, :dimension], kind(**options)
    fit = fit_curve(points, t=T, size=5, norm=norm, solver=solver)
    exact = fit_curve(points, t=T, size=5, norm=name)
    true = fit.distances.sum() if name == "l1" else fit.distances.max()
    constant = norm.accuracy_constant(dimension)
    assert fit.status == "optimal"
    assert constant >= options.get("accuracy", 0)
    assert exact.lower_bound <= true <= exact.objective / constant * (1 + 1e-6)
    assert any(f"accuracy constant is {constant:.6g}" in note for note in fit.notes)


def test_an_adaptive_norm_can_be_used_again_with_other_rows_and_frames():
    rng = np.random.default_rng(1)
    rows = rng.permutation(30)
    design = fit_function(T, T, size=6).model.space.design(T[rows])
    problem = Problem(design, POINTS[rows, :2], np.ones(30), L1Linearized(accuracy=0.9999))
    assert not design.grouped
    first = solve(problem)
    assert_allclose(first.verdict.residuals, problem.residuals(first.coefficients))
    frames = np.eye(2) * rng.uniform(0.1, 1, (20, 2, 1))
    again = replace(problem.take(np.arange(20)), frames=frames, norm=first.norm)
    exact = solve(replace(again, norm=L1())).verdict.objective
    assert solve(again).verdict.objective == pytest.approx(exact, rel=1.1e-4)


@pytest.mark.parametrize(
    ("dimension", "options", "message"),
    [
        (2, "sides=2", "from 3 to 1000"),
        (2, "sides=1000000000", "from 3 to 1000"),
        (3, "sides=100", "limit is 60"),
        (2, "accuracy=1", "up to 0.999999"),
        (2, "polygon=round", "inscribed, circumscribed"),
        (4, "", "up to 3 coordinates"),
    ],
)
def test_refusals(dimension, options, message):
    with pytest.raises(InputError, match=message):
        fit_curve(POINTS[:, :dimension], t=T, size=5, norm=f"l1-linearized:{options}")


def test_a_huge_program_is_refused_before_it_is_built():
    t = np.linspace(0, 1, 6000)
    with pytest.raises(InputError, match="6,000,000 inequalities"):
        fit_curve(np.column_stack([t, t**5]), t=t, size=5, norm="l1-linearized:sides=1000")
