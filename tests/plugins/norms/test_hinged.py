"""expectile, deadzone and cvar against Clarabel, HiGHS and their own definitions."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.optimize import linprog

from benchmarks import peers, stress
from benchmarks.workload import workload
from fitkit_core import FitWarning, InputError, fit_curve, fit_function, fit_surface
from fitkit_core.plugin import Errors, suits
from fitkit_core.registry import Kind, create
from fitkit_core.testing import check_solver

NOISE = 0.01
NORMS = ["expectile:q=0.8", f"deadzone:width={NOISE}", "cvar:share=0.2"]
every_norm = pytest.mark.parametrize("norm", NORMS)


@settings(
    max_examples=40,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
@given(seed=st.integers(0, 10**6))
def test_hard_problems_agree_with_clarabel(path, seed):
    case = stress.in_hinges(stress.hard_case(seed, most_points=300), seed)
    fit = case.fit()
    assert fit.status == "optimal"
    assert stress.faults(case, fit) == []


@every_norm
@pytest.mark.parametrize("dimension", [1, 2])
def test_the_method_for_many_points_agrees_with_clarabel(path, norm, dimension):
    t, points = workload(3200, 6, dimension, 0.05)
    weights = np.random.default_rng(0).uniform(0.5, 2, len(t))
    case = stress.Case("", norm, t, points, weights, 6, 3)
    fit = case.fit(solver="native")
    assert fit.status == "optimal"
    assert stress.faults(case, fit) == []


@pytest.mark.parametrize("norm", NORMS[1:])
@pytest.mark.parametrize("solver", ["native", "highs", "clarabel"])
def test_the_linear_ones_agree_with_a_program_for_highs(norm, solver):
    t, points = workload(150, 8, 1, 0.05)
    design, y, is_cvar = peers.design_matrix(t, 8), points[:, 0], "cvar" in norm
    # |r| <= s + e with e >= 0, where s is free for cvar and else the width.
    slack = sparse.hstack([np.ones((150, 1)), sparse.eye_array(150)])
    least = linprog(
        np.r_[np.zeros(8), is_cvar, np.full(150, 1 / 30 if is_cvar else 1)],
        sparse.block_array([[design, -slack], [-design, -slack]]),
        np.r_[y, -y],
        bounds=[(None, None)] * 8
        + [(None, None) if is_cvar else (NOISE, NOISE)]
        + [(0, None)] * 150,
    )
    fit = fit_function(t, y, size=8, knots="uniform", norm=norm, solver=solver)
    assert fit.status == "optimal"
    assert fit.objective == pytest.approx(least.fun, rel=1e-6)


@pytest.mark.parametrize("solver", ["native", "highs", "clarabel"])
def test_a_constant_is_scipys_expectile(solver):
    y, weights = np.random.default_rng(0).exponential(size=(2, 50))
    options = {"size": 1, "weights": weights, "norm": "expectile:q=0.9", "solver": solver}
    found = fit_function(range(50), y, **options).model(0)
    assert found == pytest.approx(stats.expectile(y, 0.9, weights=weights), rel=1e-6)


@pytest.mark.parametrize(
    ("norm", "classical", "factor"),
    [
        ("expectile", "l2", 0.5),
        ("deadzone:width=0", "l1", 1),
        ("cvar:share=1", "l1", 1 / 80),
        ("cvar:share=0.001", "linf", 1),
    ],
)
def test_their_extremes_are_the_classical_norms(norm, classical, factor):
    t, points = workload(80, 7, 2, 0.05)
    ours, theirs = (fit_curve(points, t=t, size=7, norm=each) for each in (norm, classical))
    assert ours.objective == pytest.approx(factor * theirs.objective, rel=2e-6)


@pytest.mark.parametrize("solver", ["native", "clarabel"])
def test_penalties_constraints_and_frames_are_honoured(solver):
    check_solver(solver, NORMS)


T, WAVE = workload(120, 10, 2)
GRID = np.mgrid[0:1:10j, 0:1:10j].reshape(2, -1).T
HEIGHTS = np.sin(GRID @ [1, 2]) + np.random.default_rng(0).normal(0, NOISE, 100)
ANGLES = np.linspace(0, 2 * np.pi, 80, endpoint=False)
LOOP = np.c_[2 * np.cos(ANGLES), np.sin(ANGLES)] + np.random.default_rng(0).normal(
    0, NOISE, (80, 2)
)
FITS = {
    "automatic size": lambda **own: fit_function(T, WAVE[:, 0], **own),
    "orthogonal": lambda **own: fit_curve(LOOP[:50], **own),
    "closed": lambda **own: fit_curve(LOOP, closed=True, size=10, **own),
    "tol": lambda **own: fit_function(T, WAVE[:, 0], tol=5 * NOISE, **own),
    "smooth": lambda **own: fit_function(T, WAVE[:, 0], smooth="auto", **own),
    "constraints": lambda **own: fit_function(
        ANGLES[:40], LOOP[:40, 0], size=8, constraints="decreasing", **own
    ),
    "height field": lambda **own: fit_function(GRID, HEIGHTS, **own),
    "surface": lambda **own: fit_surface(np.c_[GRID, HEIGHTS], size=3, **own),
}


@every_norm
@pytest.mark.parametrize("kind", FITS)
def test_they_follow_the_data_to_their_noise(kind, norm):
    fit = FITS[kind](norm=norm)
    has_outer_loop = fit.distance == "orthogonal" or kind == "tol"
    assert fit.status == "optimal" or (has_outer_loop and fit.status == "converged")
    assert 0.2 * NOISE < fit.distances.mean() < 2 * NOISE
    assert fit.objective == pytest.approx(peers.objective(norm, fit.residuals), rel=1e-9)


def test_inside_a_dead_zone_the_penalty_alone_decides():
    x = np.linspace(0, 1, 40)
    fit = fit_function(
        x, x + 0.05 * np.sin(20 * x), size=15, smooth=1e-3, norm="deadzone:width=0.1"
    )
    assert (fit.status, fit.objective) == ("optimal", pytest.approx(0, abs=1e-9))
    assert_allclose(fit.model(x, 2), 0, atol=1e-3)


@pytest.mark.parametrize(
    ("norm", "most"),
    [("deadzone:width=0.3", 0.301), ("deadzone:width=50", 50), ("cvar:share=0.01", 0.1)],
)
def test_a_penalty_keeps_its_weight_where_a_small_shift_costs_nothing(norm, most):
    sites = np.random.default_rng(0).random((25, 2))
    heights = np.sin(sites @ [2, 1]) + np.random.default_rng(1).normal(0, 0.02, 25)
    for x in (sites, sites @ [2, 1]):
        fit = fit_function(x, heights, norm=norm, size=8, smooth="auto")
        assert fit.status == "optimal"
        assert 0.005 < fit.distances.max() < most


@every_norm
def test_running_out_of_iterations_is_a_limit_with_a_true_bound(norm):
    t, points = workload(300, 10, 2, 0.05)
    case = stress.Case("", norm, t, points, np.ones(300), 10, 3)
    with pytest.warns(FitWarning, match="limit"):
        fit = case.fit(solver="native:max_iterations=1")
    assert fit.lower_bound < case.fit().objective < fit.objective


@every_norm
def test_none_turns_the_outlier_screen_on(norm):
    assert suits(create(Kind.NORM, norm)) is not Errors.OUTLIERS


@pytest.mark.parametrize(
    "norm", ["expectile:q=1", "deadzone:width=-1", "deadzone", "cvar:share=0", "cvar:share=1.5"]
)
def test_a_wrong_option_is_named(norm):
    with pytest.raises(InputError, match=r"q=1|width|share="):
        fit_function(T, T, norm=norm)
