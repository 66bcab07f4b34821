"""Steps in the feet and their guard, on NumPy and on the kernels."""

from dataclasses import replace

import numpy as np
import pytest
import shapes
from numpy.testing import assert_allclose
from scipy.linalg import lstsq

from fitkit_core import fit_curve
from fitkit_core.optimize import foot_model
from fitkit_core.optimize.curve_guard import CurveGuard, Scatter, spans_from
from fitkit_core.optimize.driver import Driver
from fitkit_core.optimize.foot_step import FootStep, model_of_feet
from fitkit_core.optimize.orthogonal import fit_orthogonal
from fitkit_core.plugin import Axis, Roughness
from fitkit_core.splines.shape import Shape
from fitkit_core.testing import make_task


def on_both_paths(monkeypatch, call):
    found = []
    for rows in ("999999999", "0"):
        monkeypatch.setenv("FITKIT_KERNEL_ROWS", rows)
        found.append(call())
    return found


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("smooth", [0, 1e-7])
def test_a_descent_on_the_kernels_ends_with_a_proven_solve(path, closed, smooth):
    made = shapes.sample("ellipse" if closed else "s", 120, sigma=0.01)
    options = {"closed": closed, "smooth": smooth, "param": "chord"}
    task = replace(make_task(fit_curve, made.points, **options), smoothing=smooth)
    trial = fit_orthogonal(task, task.solve(task.space(10), task.t))
    rows = trial.space.design(trial.t).matrix.toarray()
    bending = smooth**0.5 * Roughness().rows(trial.space).matrix.toarray()
    target = np.vstack([task.points, np.zeros((len(bending), 2))])
    assert trial.outcome.verdict.status == "optimal"
    assert trial.total == pytest.approx(lstsq(np.vstack([rows, bending]), target)[1].sum())
    assert trial.total == pytest.approx(trial.history[-1], rel=1e-12)
    assert list(trial.history) == sorted(trial.history, reverse=True)


@pytest.mark.parametrize(
    ("closed", "expected"), [(False, [1, 0, 1, 1, 0, 1, 2, 3]), (True, [1, 0, 1, 1, 0, 1, 2, 2])]
)
def test_spans_are_counted_to_the_nearest_violation_and_round_a_seam(closed, expected):
    axis = Axis((0.0, 1.0), 8 if closed else 11, 3, np.arange(1, 8) / 8, closed)
    t = (np.arange(8) + 0.5) / 8
    assert spans_from(axis, t, t[[4, 1, 4]]).tolist() == expected


@pytest.mark.parametrize("name", ["s", "ellipse", "twist"])
def test_the_guard_finds_the_same_violations_on_both_paths(name):
    made, random, counts = shapes.sample(name, 25), np.random.default_rng(0), set()
    fit = fit_curve(made.points, size=10, closed=made.closed, distance="parametric")
    first = Shape(fit.model.space, np.array(fit.model.values))
    guard = CurveGuard(first, fit.t, scatter=Scatter(0.013, 0.01))
    for spread in np.geomspace(1e-3, 0.5, 60):
        shape = replace(first, coefficients=random.normal(first.coefficients, spread))
        t = random.normal(fit.t, spread / 20).clip(*((-1, 2) if made.closed else (0, 1)))
        plain = np.sort(guard.violations(shape, t))
        assert_allclose(np.sort(guard.violations(shape, t, shape.taylor())), plain)
        counts.add(len(plain) > 0)
    assert counts == {False, True}


@pytest.mark.parametrize(
    ("scatter", "count"), [(Scatter(), 2), (Scatter(0.1, 0.001), 2), (Scatter(0.1, 0.1), 0)]
)
def test_only_noise_excuses_two_feet_that_change_places(scatter, count):
    t = np.linspace(0, 1, 11)
    model = fit_curve(np.column_stack([t, t]), t=t, size=4).model
    line = Shape(model.space, np.array(model.values))
    swapped = t[np.r_[:4, 5, 4, 6:11]]
    assert len(CurveGuard(line, t, scatter=scatter).violations(line, swapped)) == count


@pytest.mark.parametrize("smoothing", [0.0, 1e-6])
@pytest.mark.parametrize("name", ["s", "ellipse", "twist"])
def test_a_descent_takes_the_same_steps_on_both_paths(monkeypatch, name, smoothing):
    made = shapes.sample(name, 150, sigma=0.005)
    weights = np.random.default_rng(0).uniform(0.5, 2, 150)
    task = make_task(fit_curve, made.points, closed=made.closed, weights=weights)
    task = replace(task, smoothing=smoothing)
    first = task.solve(task.space(9), task.t)

    def descended():
        step = FootStep(model_of_feet(task, first.space), first.shape, first.t, 0.0)
        driver = Driver(step, step.first)
        driver.run(4)
        return driver

    plain, compiled = on_both_paths(monkeypatch, descended)
    assert len(plain.history) > 2
    assert_allclose(compiled.history, plain.history, rtol=1e-6)
    assert_allclose(compiled.state.t, plain.state.t, atol=1e-5)


@pytest.mark.parametrize("norm", ["l1", "huber"])
def test_steps_of_irls_end_where_exact_steps_do(monkeypatch, path, norm):
    made = shapes.sample("s", 2000, sigma=0.01, outliers=0.05)
    exact = fit_curve(made.points, size=10, norm=norm)
    monkeypatch.setattr(foot_model, "_MANY", 0)
    reweighted = fit_curve(made.points, size=10, norm=norm)
    assert reweighted.status == "converged"
    assert reweighted.objective == pytest.approx(exact.objective, rel=5e-3)


@pytest.mark.parametrize("count", range(8, 18))
def test_an_exact_fit_is_not_refined_below_its_rounding(path, count):
    fit = fit_curve(np.outer(np.arange(count), [1, 1 + count % 2]))
    assert (fit.status, fit.iterations) == ("converged", 1)


@pytest.mark.parametrize("name", ["s", "ellipse", "helix"])
def test_a_sparse_l1_curve_of_our_size_ends_on_the_proven_optimum_of_its_feet(path, name):
    made = shapes.sample(name, 40, sigma=0.004)
    fit = fit_curve(made.points, norm="l1", closed=made.closed)
    assert (fit.status, fit.gap <= 1e-6) == ("converged", True)
    assert shapes.distance(fit.model, name) < 0.02
