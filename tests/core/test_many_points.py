"""Large fits take short cuts: streamed passes, batches and a sort. None may change the answer."""

import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline

from benchmarks.workload import workload
from fitkit_core import fit_curve, fit_function
from fitkit_core.convex.forms import Form, Total
from fitkit_core.convex.pilot import pilot
from fitkit_core.convex.problem import LinearConstraints, Problem, with_norm
from fitkit_core.convex.solving import solve
from fitkit_core.linalg import threads
from fitkit_core.linalg.arrays import inner, largest, lengths, row_dots
from fitkit_core.linalg.ordering import distinct, inverse, rising_order, take_rows
from fitkit_plugins.norms import L1
from fitkit_plugins.norms.losses import Huber

COUNT = 70_000


def posed(count=COUNT, size=8):
    t, points = workload(count, size, 2, 0.1)
    design = fit_curve(points, t=t, size=size).model.space.design(t)
    return Problem(design, points, np.linspace(0.5, 2, count), L1())


def test_sums_in_batches_are_the_plain_sums():
    left, right = np.random.default_rng(0).normal(size=(2, COUNT, 3))
    weights, sizes = np.linspace(1, 2, COUNT), np.linalg.norm(left, axis=1)
    assert_allclose(lengths(left), sizes)
    assert_allclose(row_dots(left, right), (left * right).sum(axis=1), atol=1e-14)
    assert inner(left, right) == pytest.approx((left * right).sum())
    assert largest(left) == np.abs(left).max()
    each = np.abs(left) * weights[:, None]
    for form, value, reach in (
        (Form(Total.SUM), weights @ sizes, (sizes / weights).max()),
        (Form(Total.MAX), (weights * sizes).max(), (sizes / weights).sum()),
        (Form(Total.SQUARES), weights @ sizes**2, 0),
        (
            Form(Total.MAX, per_coordinate=True),
            each.max(axis=0).sum(),
            (np.abs(left).T @ (1 / weights)).max(),
        ),
    ):
        assert form.value(left, weights) == pytest.approx(value)
        assert form.dual_norm(left, weights) == pytest.approx(reach)
    left[-1, -1] = np.nan
    assert np.isnan(largest(left))


def test_batches_keep_the_callers_error_state(monkeypatch):
    monkeypatch.setenv("FITKIT_THREADS", "3")
    with np.errstate(over="ignore"):
        found = threads.by_rows(lambda x: np.exp(x).max(), np.full(20 * COUNT, 1e3))
    assert set(found) == {np.inf}


@pytest.mark.parametrize("has_frames", [False, True])
@pytest.mark.parametrize("scale", [0.03, 0.001], ids=["plain steps", "full steps"])
def test_streamed_reweighting_finds_where_the_gradient_vanishes(scale, has_frames):
    problem = replace(posed(), norm=Huber(scale))
    frames = np.broadcast_to(np.eye(2), (COUNT, 2, 2))
    if has_frames:
        along = np.random.default_rng(0).normal(size=(COUNT, 2))
        frames = frames + along[:, :, None] * along[:, None, :] / 4
        problem = replace(problem, frames=frames)
    outcome = solve(problem, "irls")
    design = problem.design.matrix
    residuals = np.einsum("jab,jb->ja", frames, problem.points - design @ outcome.coefficients)
    weights = problem.weights / np.maximum(np.linalg.norm(residuals, axis=1) / scale, 1)
    pulls = np.einsum("jab,jb->ja", frames, residuals) * weights[:, None]
    assert outcome.verdict.status == "optimal"
    assert np.all(np.abs(design.T @ pulls) <= 1e-5 * (design.T @ np.abs(pulls)))


@pytest.mark.parametrize(
    "options",
    [{"norm": "l2"}, {"norm": "l1"}, {"norm": "huber:scale=0.1", "closed": True, "period": 0.7}],
)
def test_shuffled_rows_come_back_in_their_places(options):
    t, points = workload(COUNT // 2, 12, 2, 0.05)
    weights = np.linspace(1, 2, len(t))
    weights[5::1000], points[7] = 0, np.nan
    order = np.random.default_rng(0).permutation(len(t))
    given = {"size": 12, "knots": "uniform", "missing": "drop", **options}
    plain = fit_curve(points, t=t, weights=weights, **given)
    mixed = fit_curve(points[order], t=t[order], weights=weights[order], **given)
    assert_array_equal(mixed.t, plain.t[order])
    assert_array_equal(mixed.weights, plain.weights[order])
    assert_allclose(mixed.residuals, points[order] - mixed.model(t[order]), atol=1e-12)
    assert_allclose(mixed.residuals, plain.residuals[order], atol=1e-3)
    assert np.nansum(mixed.dual * mixed.residuals) >= mixed.lower_bound * (1 - 1e-9)
    assert mixed.status == "optimal"


@pytest.mark.parametrize("seed", range(5))
def test_orders_sort_and_undo(seed):
    random = np.random.default_rng(seed)
    values = (5e6 * seed + random.normal(size=3000).round(seed + 1)) * 10.0 ** (-20 * seed)
    order, rows = rising_order(values), random.normal(size=(3000, 2))
    assert_array_equal(order, np.argsort(values, kind="stable"))
    assert_array_equal(take_rows(take_rows(rows, order), inverse(order)), rows)
    for each in (values, values[order], np.roll(values[order], 5)):
        assert_array_equal(distinct(each), np.unique(values))


def test_the_scale_of_a_scattered_height_field_follows_its_noise():
    random = np.random.default_rng(0)
    sites = random.random((25_000, 2))
    heights = sites.prod(axis=1) + random.normal(0, 0.01, len(sites))
    heights[::10] += 1
    fit = fit_function(sites, heights, size=(6, 6), norm="huber")
    (note,) = fit.notes
    assert fit.status == "optimal"
    assert float(note.split("=")[1].split()[0]) == pytest.approx(1.345 * 0.01, rel=0.15)


def test_a_pilot_is_kept_only_for_its_own_problem_and_no_longer_than_that():
    problem = posed(300)
    first = pilot(problem, Total.SQUARES)
    assert pilot(with_norm(problem, Huber(1.0)), Total.SQUARES) is first
    doubled = pilot(replace(problem, points=2 * problem.points), Total.SQUARES)
    assert_allclose(doubled.coefficients, 2 * first.coefficients)
    points = weakref.ref(problem.points)
    pilot(problem, Total.SUM)
    del problem
    gc.collect()
    assert points() is None


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("norm", ["l1", "quantile:q=0.8"])
def test_newton_steps_under_inequalities_reach_clarabels_optimum(norm, dimension):
    t, points = workload(3200, 10, dimension, 0.1)
    options = {"t": t, "size": 10, "norm": norm, "constraints": ["increasing:coordinate=0"]}
    fit, peer = (fit_curve(points, solver=each, **options) for each in ("native", "clarabel"))
    assert fit.status == "optimal"
    assert fit.objective == pytest.approx(peer.objective, rel=2e-6)
    assert fit.objective > 1.1 * fit_curve(points, t=t, size=10, norm=norm).objective


def test_a_rough_solve_keeps_its_constraints():
    problem = posed(2000)
    rows = LinearConstraints.between(np.eye(16), -0.2, np.inf, "floor")
    outcome = solve(replace(problem, constraints=rows, gap=0.05), "native")
    assert outcome.coefficients.min() == pytest.approx(-0.2, abs=0.01)
    assert outcome.coefficients.min() >= -0.2 - 1e-8


def test_few_constraints_hold_back_many_points():
    t = np.linspace(0, 1, 200_000)
    values = np.tanh(20 * (t - 0.5)) + 0.1 * np.random.default_rng(0).standard_t(2, len(t))
    fit = fit_function(t, values, size=40, knots="uniform", constraints="convex", solver="native")
    assert fit.status == "optimal"
    assert fit.model(t[::100], derivative=2).min() >= -1e-8


@pytest.mark.parametrize("direction", [[1.0], [0.6, 0.8]])
def test_a_tie_among_many_points_is_broken_and_a_lone_optimum_is_kept(direction):
    # Any level between 0 and 1 is a median, and the mean is 0.9.
    t, levels = np.repeat(np.linspace(0, 1, 1000), 4), np.tile([-0.2, 0, 1, 2.8], 1000)
    fit = fit_curve(np.outer(levels, direction), t=t, size=5, norm="l1:tiebreak=true")
    assert_allclose(fit.model.values, np.outer(np.full(5, 0.9), direction), atol=1e-4)
    t, points = workload(4000, 10, len(direction), 0.1)
    plain, broken = (fit_curve(points, t=t, size=10, norm=f"l1:tiebreak={b}") for b in (0, 1))
    assert_allclose(broken.model.values, plain.model.values, atol=1e-5)
    assert broken.iterations <= plain.iterations + 3


def test_the_sample_for_a_scale_does_not_keep_time_with_two_alternating_sensors():
    t, noise = np.linspace(0, 1, 100_000), np.random.default_rng(0).normal(0, 0.01, 100_000)
    values = np.sin(6 * t) + noise * np.tile([1, 100], 50_000)
    scales = [
        float(fit_function(t, each, size=8, norm="huber").notes[0].split("=")[1].split()[0])
        for each in (values, np.sin(6 * t) + noise * np.tile([100, 1], 50_000))
    ]
    assert scales[0] == pytest.approx(scales[1], rel=0.2)
    assert 0.01 < scales[0] < 0.05


@pytest.mark.parametrize(("spread", "dimension"), [(0.3, 1), (2, 1), (2, 3), (4, 2)])
def test_linf_under_uneven_weights_needs_no_fallback(spread, dimension):
    t, points = workload(20_000, 40, dimension)
    weights = np.random.default_rng(0).lognormal(0, spread, len(t))
    fit = fit_curve(points, t=t, size=40, weights=weights, norm="linf", solver="native")
    assert fit.status == "optimal"
    assert fit.iterations < 100
    # Check the proof without the core: balanced duals of total length 1 bound every model.
    design = BSpline.design_matrix(t, fit.model.knots, 3)
    assert np.abs(design.T @ fit.dual).max() <= 1e-7 * np.abs(fit.dual).max()
    assert np.sum(np.linalg.norm(fit.dual, axis=1) / weights) <= 1 + 1e-12
    assert np.sum(fit.dual * fit.residuals) >= (weights * fit.distances).max() * (1 - 1e-6)
