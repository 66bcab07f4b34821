from itertools import product

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from fitkit_core import InputError, fit_curve, fit_function, fit_surface
from fitkit_core.plugin import Axis, Space
from fitkit_core.registry import Kind, create
from fitkit_core.splines.support import is_supported

ANGLES = np.linspace(0, 2 * np.pi, 41)


def ring():
    points = np.column_stack([2 * np.cos(ANGLES), np.sin(ANGLES)])
    points += 0.01 * np.random.default_rng(0).normal(size=points.shape)
    points[-1] = points[0] * (1 + 2e-16)
    return points


@pytest.mark.parametrize(
    ("norm", "t"),
    [("l2", None), *product(["l2", "l1", "linf"], [ANGLES, 1.7e9 + 60 * np.arange(41), -ANGLES])],
)
def test_a_repeated_first_point_changes_nothing(norm, t):
    points, options = ring(), {"closed": True, "size": 9, "norm": norm}
    is_falling = t is not None and t[0] > t[-1]
    kept = slice(1, None) if is_falling else slice(-1)
    whole = fit_curve(points, t=t, **options)
    bare = fit_curve(points[kept], t=None if t is None else t[kept], **options)
    np.testing.assert_allclose(whole.model.domain, bare.model.domain, rtol=1e-15, atol=1e-14)
    np.testing.assert_allclose(whole.residuals[kept], bare.residuals, atol=1e-6)
    np.testing.assert_allclose(whole.residuals[-1], whole.residuals[0], atol=1e-12)
    np.testing.assert_allclose(whole.model(whole.t), points - whole.residuals, atol=1e-12)
    if t is not None:
        np.testing.assert_array_equal(whole.t, t)
        assert whole.status == "optimal"
        assert whole.solver in ("lstsq", "native")


def test_interpolation_is_scipys_periodic_spline():
    points, t = ring(), np.linspace(-3, 9, 200)
    points[-1] = points[0]
    fit = fit_curve(points, t=ANGLES, closed=True, knots=ANGLES[1:-1])
    expected = make_interp_spline(ANGLES, points, bc_type="periodic")
    for order in range(3):
        np.testing.assert_allclose(fit.model(t, order), expected(t, order), atol=1e-10)


@pytest.mark.parametrize(
    ("x", "period", "noise"),
    [
        (np.arange(12.0), 12, 0.1),
        (np.arange(25.0), 24, 0.1),
        (np.linspace(0, 2 * np.pi, 300), 2 * np.pi, 0.1),
        (np.linspace(0, 2 * np.pi, 300, endpoint=False), 2 * np.pi, 0.1),
        (np.linspace(3, 8.3, 50), 5.3, 0.003),
        (np.linspace(3, 8.3, 50), 5.3, 0),
        (np.arange(101.0), 101, 0.003),
        (np.arange(11.0), 11, 0.1),
        (np.repeat(np.arange(24.0), 3), 24, 0.1),
    ],
)
def test_the_period_is_read_from_the_data(x, period, noise):
    y = np.sin(2 * np.pi * (x - x[0]) / period) + noise * np.random.default_rng(1).normal(
        size=len(x)
    )
    fit = fit_function(x, y, closed=True, size=6)
    assert np.ptp(fit.model.domain) == pytest.approx(period)
    assert any("period" in note for note in fit.notes)


def test_a_level_seam_is_not_taken_for_a_repeat():
    hours = np.arange(24.0)
    daylight = np.maximum(-np.cos(2 * np.pi * hours / 24), 0)
    fit = fit_function(hours, daylight, closed=True, size=8)
    assert fit.model.domain == (0, 24)
    assert fit.weights.all()


@pytest.mark.parametrize("degree", [1, 3, 4])
@pytest.mark.parametrize("knots", ["uniform", "quantile"])
def test_a_models_knots_fix_the_period(degree, knots):
    points, t = ring()[:-4], ANGLES[:-4]
    first = fit_curve(points, t=t, closed=True, period=7, size=8, degree=degree, knots=knots)
    again = fit_curve(points, t=t, closed=True, knots=first.model.knots)
    assert (again.model.domain, again.model.degree) == ((0, 7), degree)
    np.testing.assert_allclose(again.residuals, first.residuals, atol=1e-12)
    with pytest.raises(InputError, match="repeat every 7"):
        fit_curve(points, t=t, closed=True, knots=first.model.knots, period=6)


def test_longer_data_are_folded():
    rng = np.random.default_rng(0)
    x = rng.permutation(300) * 0.1
    y = np.sin(2 * np.pi * x / 3) + 0.1 * rng.normal(size=300)
    fit = fit_function(x, y, closed=True, period=3, size=10)
    by_hand = fit_function(np.round(10 * x) % 30 / 10, y, closed=True, period=3, size=10)
    np.testing.assert_array_equal(fit.t, x)
    np.testing.assert_allclose(fit.residuals, by_hand.residuals, atol=1e-12)
    with pytest.raises(InputError, match="30"):
        fit_function(x, y, closed=True, period=3, size=31)


def test_a_surface_closes_along_u():
    uv = np.stack(np.meshgrid(ANGLES, np.linspace(0, 1, 8)), axis=-1).reshape(-1, 2)
    tube = np.column_stack([np.cos(uv[:, 0]), np.sin(uv[:, 0]), uv[:, 1]])
    fit = fit_surface(tube, uv=uv, closed=True, size=(12, 4))
    assert fit.model.domain == ((0, 2 * np.pi), (0, 1))
    assert np.sum(fit.weights == 0) == 8
    assert fit.distances.max() < 1e-3
    np.testing.assert_allclose(fit.model([-1, 1]), [np.cos(1), -np.sin(1), 1], atol=1e-3)
    with pytest.raises(InputError, match="uv="):
        fit_surface(tube, closed=True, param="plane")


def test_periods_that_make_no_sense_are_refused():
    with pytest.raises(InputError, match="t, which is not given"):
        fit_curve(ring(), closed=True, period=2)
    with pytest.raises(InputError, match="onto one parameter"):
        fit_function(np.arange(9), np.arange(9), closed=True, period=1)
    with pytest.raises(InputError, match="lost in the rounding"):
        fit_function(1e9 + np.arange(9), np.arange(9), closed=True, period=1e-9)


@pytest.mark.parametrize(("count", "degree"), [(12, 4), (12, 2), (11, 4), (12, 3)])
def test_a_ring_with_a_site_at_each_knot_is_supported_if_its_design_is_regular(count, degree):
    sites = np.arange(count) / count
    space = Space(create(Kind.BASIS, "bspline"), (Axis((0, 1), count, degree, sites[1:], True),))
    rank = np.linalg.matrix_rank(space.design(sites).matrix.toarray())
    assert is_supported(space, sites) == (rank == count)
