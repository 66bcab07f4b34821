"""Curvature, arc length, nearest points, pieces and changes of form."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sample_models import CURVES, EPOCH, SURFACES, circle, ellipse, random_model, spline_axis
from scipy.integrate import quad
from scipy.interpolate import NdBSpline, PPoly
from scipy.spatial import KDTree
from scipy.special import ellipe

from fitkit_core import InputError, fit_curve, fit_function, fit_surface
from fitkit_core.geometry.nurbs import homogeneous
from fitkit_core.geometry.sampling import even_parameters, shape_points
from fitkit_core.geometry.shape import patches

X = np.linspace(-1, 1, 21)
GRID = np.stack(np.meshgrid(X, X), axis=-1).reshape(-1, 2)


@pytest.fixture(scope="module")
def parabola():
    return fit_function(X, X**2, size=4).model


def test_curvature_of_a_circle_a_parabola_and_a_twisted_cubic(parabola):
    t = np.linspace(0, 1, 13)
    assert_allclose(circle(2).curvature(t, signed=True), 0.5)
    mirrored = replace(circle(2), values=circle(2).values * [1, -1])
    assert_allclose([mirrored.curvature(t), -mirrored.curvature(t, signed=True)], 0.5)
    assert_allclose(parabola.curvature(X), 2 / (1 + 4 * X**2) ** 1.5)
    twisted = fit_curve(np.column_stack([X, X**2, X**3]), t=X, size=4).model
    expected = 2 * np.sqrt(1 + 9 * X**2 + 9 * X**4) / (1 + 4 * X**2 + 9 * X**4) ** 1.5
    assert_allclose(twisted.curvature(X), expected)
    with pytest.raises(InputError, match="plane curve"):
        twisted.curvature(0, signed=True)


def test_principal_curvatures_do_not_depend_on_the_parameters():
    x, y = GRID.T
    saddle = fit_function(GRID, x**2 - 3 * y**2, size=(4, 4)).model
    assert_allclose(saddle.curvature([0, 0]), [2, -6])
    gaussian = -12 / (1 + 4 * x**2 + 36 * y**2) ** 2
    assert_allclose(saddle.curvature(GRID).prod(axis=1), gaussian)
    uv = GRID @ [[2, 0.3], [1, 1]]
    sheared = fit_surface(np.column_stack([GRID, x**2 - 3 * y**2]), uv=uv, size=(4, 4)).model
    assert_allclose(sheared.curvature(uv), saddle.curvature(GRID), atol=1e-8)


def test_a_model_that_stands_still():
    point = replace(circle(), values=np.zeros((9, 2)))
    assert np.isnan(point.curvature(0.3))
    assert point.arc_length() == 0
    assert point.arc_parameters(3).tolist() == [0, 0.5, 1]


def test_known_arc_lengths(parabola):
    assert_allclose(circle(2).arc_length(), 4 * np.pi, rtol=1e-12)
    assert_allclose(circle(2).arc_length(0.5, [0, 0.75, np.nan]), [-2 * np.pi, np.pi, np.nan])
    assert_allclose(parabola.arc_length(), np.sqrt(5) + np.arcsinh(2) / 2, rtol=1e-12)
    once = 12 * ellipe(8 / 9)
    assert_allclose(ellipse(3, 1).arc_length(-np.pi, 4 * np.pi), 2.5 * once, rtol=1e-12)


@pytest.mark.parametrize("turn", [0.3, 1e-3, 0.5001])
def test_arc_length_through_a_cusp(turn):
    t = np.linspace(0, 1, 9)
    model = fit_curve(np.outer((t - turn) ** 2, [3, 4]), t=t, size=4).model
    assert_allclose(model.arc_length(), 5 * (turn**2 + (1 - turn) ** 2), rtol=1e-11)


@pytest.mark.parametrize("name", CURVES)
def test_arc_length_agrees_with_quadpack_and_steps_are_equal(name):
    model = CURVES[name]

    def speed(t):
        return np.hypot(np.linalg.norm(model(t, 1)), model.is_function)

    spans = pairwise(model.space.axes[0].breaks)
    total = sum(quad(speed, a, b, epsabs=0, epsrel=1e-8)[0] for a, b in spans)
    assert_allclose(model.arc_length(), total, rtol=1e-8)
    t = model.arc_parameters(12)
    ends = np.append(t, model.domain[1]) if model.closed else t
    assert (ends[0], ends[-1]) == model.domain
    assert_allclose(model.arc_length(ends[:-1], ends[1:]), total / (len(ends) - 1), rtol=1e-7)


def test_resampling_a_circle_gives_a_regular_polygon():
    angles = np.linspace(0, 2 * np.pi, 18)
    expected = np.column_stack([np.cos(angles), np.sin(angles)])
    assert_allclose(circle(1).resample(18), expected, atol=1e-11)


def test_epoch_parameters_change_no_length():
    early, late = (random_model(spline_axis(domain=ends)) for ends in [(0.0, 1.0), EPOCH])
    assert_allclose(late.arc_length(), early.arc_length(), rtol=1e-6)
    assert_allclose(late.resample(50), early.resample(50), atol=1e-5)


def test_nearest_points_of_a_circle_and_a_parabola(parabola):
    found = circle(2).nearest([[3, 4], [np.nan, 0], [-0.5, 0]])
    assert_allclose(found.points, [[1.2, 1.6], [np.nan, np.nan], [-2, 0]], atol=1e-8)
    assert_allclose(found.distances, [3, np.nan, 1.5])
    one = parabola.nearest([0, 1])
    assert (np.shape(one.t), one.points.shape) == ((), (2,))
    assert_allclose([abs(one.t), one.distances], np.sqrt([0.5, 0.75]))
    with pytest.raises(InputError, match="2 coordinates"):
        parabola.nearest([0, 1, 2])


@pytest.mark.parametrize("name", CURVES | SURFACES)
def test_no_sample_is_nearer_than_the_nearest_point(name):
    model = (CURVES | SURFACES)[name]
    dense = shape_points(model, even_parameters(model, 3000 if name in CURVES else 80))
    dense, rng = dense.reshape(-1, dense.shape[-1]), np.random.default_rng(1)
    queries = rng.choice(dense, 30) + 0.05 * rng.normal(size=(30, dense.shape[1]))
    assert np.all(model.nearest(queries).distances <= KDTree(dense).query(queries)[0] + 1e-9)


@pytest.mark.parametrize("name", CURVES)
def test_pieces_evaluate_to_the_model(name):
    model = CURVES[name]
    pieces, t = model.pieces(), even_parameters(model, 50)

    def evaluate(coefficients):
        return PPoly(np.moveaxis(coefficients, 1, 0)[::-1], pieces.breaks)(t)

    denominator = 1 if pieces.denominators is None else evaluate(pieces.denominators)
    assert_allclose((evaluate(pieces.coefficients).T / denominator).T, model(t), atol=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_the_clamped_shape_is_the_model(seed):
    rng = np.random.default_rng(seed)

    def random_axis():
        degree = int(rng.integers(1, 7))
        shares = np.sort(rng.uniform(0.02, 0.98, rng.integers(0, 5)))
        knots = np.repeat(shares, rng.integers(1, degree + 1, len(shares)))
        return spline_axis(degree, closed=rng.random() < 0.5, knots=knots)

    axes = [random_axis() for _ in range(1 + seed % 2)]
    model = random_model(*axes, dimension=3, rational=seed % 3 == 0, function=seed % 5 < 3)
    (patch,), t = patches(model), even_parameters(model, 11)
    values = NdBSpline(patch.knots, homogeneous(patch), patch.degrees)(t.reshape(-1, len(axes)))
    values = values if patch.weights is None else values[:, :-1] / values[:, -1:]
    assert_allclose(values, shape_points(model, t).reshape(values.shape), atol=1e-11)


@pytest.mark.parametrize("name", ["open-polynomial-function", "closed-polynomial-3d", "sheet"])
def test_to_scipy(name):
    model = (CURVES | SURFACES)[name]
    t = even_parameters(model, 7) + 0.3
    assert_allclose(model.to_scipy()(t), model(t), atol=1e-12, strict=True)


def test_refusals():
    with pytest.raises(InputError, match="no rational"):
        circle().to_scipy()
    with pytest.raises(InputError, match="no exact spline form"):
        ellipse().pieces()
    with pytest.raises(InputError, match="this is a surface"):
        SURFACES["sheet"].arc_length()
    with pytest.raises(InputError, match="limit"):
        circle().resample(10**12)
