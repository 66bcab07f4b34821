import numpy as np
import pytest
import shapes
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from fitkit_core import fit_curve, fit_function
from fitkit_core.optimize.feet import Metric, nearest_parameters, slide
from fitkit_core.splines.shape import Shape, domain_limits


def fitted(name):
    made = shapes.sample(name, n=300, sigma=0.03)
    model = fit_curve(made.points, t=made.u, size=16, closed=made.closed).model
    return made, model


@pytest.mark.parametrize("name", ["spiral", "flower", "helix"])
def test_sliding_never_raises_a_distance_and_ends_at_a_right_angle(path, name):
    made, model = fitted(name)
    first = made.u[:, None] + 0.004
    shape, limits = Shape(model.space, model.values), domain_limits(model.space)
    t, residuals = slide(shape, made.points, first, limits)
    assert_allclose(residuals, made.points - model(t[:, 0]), atol=1e-12)
    before = np.linalg.norm(made.points - model(first.clip(*limits)[:, 0]), axis=1)
    assert np.all(np.linalg.norm(residuals, axis=1) <= before + 1e-15)
    is_inside = ((t > limits[0]) & (t < limits[1]))[:, 0]
    assert np.abs(np.sum(residuals * model(t[:, 0], 1), axis=1)[is_inside]).max() < 1e-6


@pytest.mark.parametrize("name", ["loop", "thin-wall", "trefoil"])
def test_the_nearest_place_beats_dense_sampling(path, name):
    made, model = fitted(name)
    queries = np.random.default_rng(0).uniform(-1.5, 1.5, made.points.shape)
    found = model(nearest_parameters(model.space, model.values, queries))
    sampled = shapes.to_polyline(queries, model(np.linspace(0, 1, 20_001)))
    assert_allclose(np.linalg.norm(found - queries, axis=1), sampled, atol=1e-4)


@pytest.mark.parametrize(
    "options", [{"basis": "nurbs:weights=1,9,1"}, {"degree": 0, "size": 1}], ids=str
)
def test_so_does_that_of_a_rational_or_constant_function(path, options):
    x = np.linspace(0, 1, 2001)
    model = fit_function(x, np.sin(3 * x), **options).model
    queries = np.random.default_rng(0).uniform(0, 1, (50, 2))
    sampled = shapes.to_polyline(queries, np.c_[x, model(x)])
    assert_allclose(model.nearest(queries).distances, sampled, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("has_sites", [False, True])
def test_feet_in_a_metric_are_those_of_a_general_optimiser(seed, has_sites):
    (made, model), random = fitted("helix"), np.random.default_rng(seed)
    rows = random.choice(np.arange(30, 270), 6)
    points, sites = made.points[rows], made.u[rows, None]
    factors = random.normal(size=(6, 3, 3))
    frames = 10.0 ** (6 * seed - 6) * (factors @ factors.swapaxes(1, 2) + np.eye(3))
    precisions = has_sites * 10.0 ** (12 * seed - 9) * random.uniform(1, 9, (6, 1))
    metric = Metric(frames, sites, precisions) if has_sites else Metric(frames)
    shape = Shape(model.space, model.values)
    t, residuals = slide(shape, points, sites, domain_limits(model.space), metric=metric)
    for j, (site,) in enumerate(sites):

        def squares(u, j=j, site=site):
            miss = frames[j] @ (points[j] - model(u))
            return miss @ miss + precisions[j, 0] * (u - site) ** 2

        best = minimize_scalar(squares, bounds=(site - 0.03, site + 0.03), options={"xatol": 1e-10})
        assert t[j, 0] == pytest.approx(best.x, abs=1e-7)
        assert_allclose(residuals[j], frames[j] @ (points[j] - model(t[j, 0])))


@pytest.mark.parametrize("options", [{}, {"norm": "l1"}, {"size": 60, "param": "uniform"}])
def test_a_curve_does_not_wind_about_to_fill_its_noise(options):
    u = np.linspace(0, 1, 5000 if "size" in options else 25_000)
    truth = np.column_stack([u, np.exp(-(((u - 0.4) / 0.02) ** 2)) + 0.2 * u])
    fit = fit_curve(np.random.default_rng(0).normal(truth, 0.01), **options)
    length = np.linalg.norm(np.diff(truth, axis=0), axis=1).sum()
    assert fit.model.arc_length() == pytest.approx(length, rel=0.05)
    assert np.mean(fit.distances**2) > 0.9 * 0.01**2


@pytest.mark.parametrize("seed", range(5, 9))
def test_a_smaller_curve_does_not_win_by_missing_only_the_tip(seed):
    u = np.linspace(0, 1, 10_000)
    truth = np.column_stack([u, np.exp(-(((u - 0.4) / 0.02) ** 2)) + 0.2 * u])
    model = fit_curve(np.random.default_rng(seed).normal(truth, 0.01), norm="l1").model
    assert model.nearest(truth).distances.max() < 0.02


def test_the_tip_of_a_narrow_peak_is_reached_all_but_always():
    u = np.linspace(0, 1, 1000)
    truth = np.column_stack([u, np.exp(-(((u - 0.4) / 0.02) ** 2)) + 0.2 * u])
    fits = [fit_curve(np.random.default_rng(seed).normal(truth, 0.01)) for seed in range(8)]
    assert all(fit.ok for fit in fits)
    assert sum(fit.model.nearest(truth).distances.max() > 0.025 for fit in fits) <= 1
