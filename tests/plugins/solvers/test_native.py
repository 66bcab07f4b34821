"""The structured solvers against published values and against Clarabel."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog, minimize

from benchmarks import oracle, peers, stress
from benchmarks.workload import workload
from fitkit_core import FitWarning, InputError, fit_curve, fit_function, read_points

REFERENCES = {
    "freiburg": ("curves/freiburg1_xyz-groundtruth.txt", [1, 2, 3, 4], 80),
    "mcycle": ("functions/mcycle.csv", [2, 3], 12),
    "co2": ("functions/co2-mm-mlo.csv", [2, 3], 200),
}
OBJECTIVES = {
    "freiburg": {"l2": 0.0337182367, "l1": 8.36899432, "linf": 0.00790623018},
    "mcycle": {"l2": 63284.1812, "l1": 2001.57049, "linf": 63.1367012},
    "co2": {"l2": 320.817531, "l1": 430.285735, "linf": 1.16023421},
}


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.parametrize("norm", ["l2", "l1", "linf"])
@pytest.mark.parametrize("solver", ["lstsq", "native", "irls", "clarabel"])
def test_reference_values(data, name, norm, solver):
    file, columns, size = REFERENCES[name]
    table = read_points(data / file, columns=columns)
    options = {"t": table[:, 0], "size": size, "knots": "uniform", "norm": norm, "solver": solver}
    if solver in ("lstsq", "irls") and norm != "l2":
        with pytest.raises(InputError, match=f"{solver} cannot take the norm {norm}"):
            fit_curve(table[:, 1:], **options)
        return
    fit = fit_curve(table[:, 1:], **options)
    assert (fit.status, fit.solver) == ("optimal", solver)
    assert fit.objective == pytest.approx(
        OBJECTIVES[name][norm], rel=4e-6 if norm == "linf" else 2e-7
    )


@pytest.mark.parametrize("solver", ["native", "clarabel"])
def test_the_engel_line(data, solver):
    x, y = read_points(data / "functions/engel.csv", columns=[2, 3]).T
    model = fit_function(x, y, size=2, norm="l1", solver=solver).model
    assert_allclose([model(0.0), model(0.0, derivative=1)], [81.4822474, 0.5601806], rtol=2e-7)


@settings(
    max_examples=48,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
@given(seed=st.integers(0, 10**6))
def test_hard_problems_agree_with_clarabel(path, seed):
    case = stress.hard_case(seed, most_points=300)
    fit = case.fit()
    assert fit.status == "optimal"
    assert stress.faults(case, fit) == []


@pytest.mark.parametrize("kind", range(len(stress.KINDS)), ids=stress.KINDS)
@pytest.mark.parametrize(("norm", "dimension"), [("l1", 1), ("l1", 3), ("linf", 2)])
def test_the_methods_for_many_points_survive_degenerate_data(path, kind, norm, dimension):
    t = np.linspace(0, 1, 4000)
    design, random = peers.design_matrix(t, 9), np.random.default_rng(kind)
    points = stress.degenerate_points(stress.KINDS[kind], design, t, dimension, random)
    fit = fit_curve(points, t=t, size=9, knots="uniform", norm=norm, solver="native")
    assert fit.status == "optimal"
    if fit.objective > 1e-9:
        assert_is_proof(fit, design, norm)


def assert_is_proof(fit, design, norm):
    """Checks the certificate with none of the core's code."""
    pulls = np.linalg.norm(fit.dual, axis=1) / fit.weights
    assert np.abs(design.T @ fit.dual).max() <= 1e-7 * np.abs(fit.dual).sum()
    assert (pulls.max() if norm == "l1" else pulls.sum()) <= 1 + 1e-12
    assert np.sum(fit.dual * fit.residuals) == pytest.approx(fit.objective, rel=1.01e-6)


@pytest.mark.parametrize(("norm", "dimension"), [("l1", 1), ("l1", 2), ("linf", 1), ("linf", 3)])
def test_weighted_fits_of_many_points_agree_with_clarabel(path, norm, dimension):
    t, points = workload(3500, 12, dimension, 0.05 * (norm == "l1"))
    weights = np.random.default_rng(0).uniform(0.5, 2, len(t))
    design = peers.design_matrix(t, 12)
    fit = fit_curve(
        points, t=t, size=12, knots="uniform", norm=norm, weights=weights, solver="native"
    )
    assert fit.objective == pytest.approx(
        oracle.best_known(design, points, norm, weights), rel=1e-6
    )
    assert_is_proof(fit, design, norm)


@pytest.mark.parametrize("q", [0.02, 0.3, 0.9])
@pytest.mark.parametrize("count", [200, 4000])
def test_quantiles_agree_with_highs(q, count):
    t, points = workload(count, 10, 1, 0.05)
    design = peers.design_matrix(t, 10)
    dual = linprog(-points[:, 0], A_eq=design.T, b_eq=np.zeros(10), bounds=(q - 1, q))
    fit = fit_function(
        t, points[:, 0], size=10, knots="uniform", norm=f"quantile:q={q}", solver="native"
    )
    assert fit.objective == pytest.approx(-dual.fun, rel=1e-6)


@pytest.mark.parametrize("solver", ["native", "clarabel"])
def test_the_linf_tie_break_has_the_least_l2_error_within_the_bound(solver):
    t, points = workload(60, 9, 1)
    points[5] += 0.5
    design, values = peers.design_matrix(t, 9).toarray(), points[:, 0]
    fit = fit_function(t, values, size=9, knots="uniform", norm="linf", solver=solver)
    bounds = {
        "type": "ineq",
        "fun": lambda c: fit.objective - np.r_[values - design @ c, design @ c - values],
    }
    least = minimize(
        lambda c: np.sum((values - design @ c) ** 2), np.zeros(9), constraints=bounds, tol=1e-12
    )
    assert np.sum(fit.residuals**2) == pytest.approx(least.fun, rel=1e-4)
    free = fit_function(
        t, values, size=9, knots="uniform", norm="linf:tiebreak=false", solver=solver
    )
    assert np.sum(free.residuals**2) > np.sum(fit.residuals**2)


def test_the_tie_break_of_a_working_set_is_that_of_all_the_points():
    t, points = workload(2500, 14, 2)
    fits = [fit_curve(points, t=t, size=14, norm="linf", solver=s) for s in ("native", "clarabel")]
    assert np.sum(fits[0].residuals ** 2) == pytest.approx(np.sum(fits[1].residuals ** 2), rel=1e-4)


@pytest.mark.parametrize("solver", ["native", "clarabel"])
@pytest.mark.parametrize("direction", [[1.0], [0.6, 0.8]])
def test_the_l1_tie_break_picks_the_median_nearest_the_mean(solver, direction):
    points = np.outer([0, 1, 3, 20], direction)
    fit = fit_curve(points, t=range(4), size=1, norm="l1:tiebreak=true", solver=solver)
    assert_allclose(fit.model(1), 3 * np.array(direction), atol=1e-4)


def test_running_out_of_iterations_is_a_limit_with_a_true_bound():
    t, points = workload(300, 10, 1, 0.05)
    best = fit_curve(points, t=t, size=10, norm="l1").objective
    with pytest.warns(FitWarning, match="limit"):
        fit = fit_curve(points, t=t, size=10, norm="l1", solver="native:max_iterations=3")
    assert fit.lower_bound < best < fit.objective


@pytest.mark.parametrize("seed", [*range(12), 424, 763, 1025])
def test_one_coordinate_agrees_with_clarabel(seed):
    # On the last seeds the duals lose their digits before the gap is closed.
    case = stress.hard_case(seed, 300 if seed < 12 else 6000)
    case = replace(case, points=case.points[:, :1], norm="l1")
    fit = case.fit(solver="native")
    assert fit.status == "optimal"
    assert stress.faults(case, fit) == []
