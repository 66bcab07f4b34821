"""`tol` on surfaces: interpolation, fairness within the limit, and error bars."""

import warnings

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator, RectBivariateSpline
from scipy.optimize import LinearConstraint, minimize

from fitkit_core import InputError, fit_curve, fit_function, fit_surface
from fitkit_core.errors import FitWarning
from fitkit_core.plugin import Roughness


def lattice(first, second):
    return np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1).reshape(-1, 2)


def wave(sites):
    return np.sin(3 * sites[:, 0]) * np.cos(2 * sites[:, 1])


INSIDE = lattice(*[np.linspace(0.1, 0.9, 40)] * 2)


def test_a_grid_is_interpolated_with_less_bending_than_scipy_has():
    u, v = np.linspace(0, 1, 9), np.linspace(0, 1, 9) ** 1.3
    heights = np.random.default_rng(0).random((9, 9))
    fit = fit_function(lattice(u, v), heights.ravel(), tol=0)
    space, other = fit.model.space, RectBivariateSpline(u, v, heights)
    dense = lattice(*[np.linspace(0, 1, 50)] * 2)
    theirs = np.linalg.lstsq(space.design(dense).matrix.toarray(), other.ev(*dense.T))[0]
    energy = Roughness().penalty(space, 1.0, 1).value
    assert fit.ok
    assert fit.distances.max() < 1e-9
    assert space.axes[1].knots == pytest.approx(v[1:-1])
    assert energy(fit.model.values) < energy(theirs[:, None])


@pytest.mark.parametrize("tol", [0, 1e-3])
def test_rough_heights_swing_no_wider_than_a_thin_plate(tol):
    rng = np.random.default_rng(5)
    sites, heights = rng.random((40, 2)), rng.random(40)
    fit, plate = fit_function(sites, heights, tol=tol), RBFInterpolator(sites, heights)(INSIDE)
    assert fit.ok
    assert fit.distances.max() <= max(tol, 1e-9)
    assert np.abs(fit.model(INSIDE) - plate).max() < 0.25


def test_a_closed_surface_is_interpolated():
    uv = lattice(np.arange(10) * np.pi / 5, np.arange(5.0))
    points = np.column_stack([np.cos(uv[:, 0]), np.sin(uv[:, 0]), uv[:, 1]])
    fit = fit_surface(points, uv=uv, closed=True, period=2 * np.pi, tol=0)
    assert fit.distances.max() < 1e-9
    assert np.hypot(*fit.model(INSIDE * [7, 4]).T[:2]) == pytest.approx(1, abs=0.02)


def test_heights_that_lie_on_a_bound_are_interpolated_within_it():
    sites = np.random.default_rng(1).random((16, 2))
    heights = np.maximum(wave(sites), 0)
    fit = fit_function(sites, heights, tol=0, constraints="bounds:lower=0")
    assert fit.status == "converged"
    assert (heights == 0).any()
    assert fit.model(sites) == pytest.approx(heights, abs=1e-9)
    assert (
        fit.model(lattice(*(np.linspace(*each, 200) for each in fit.model.domain))).min() > -1e-12
    )


def test_two_heights_at_one_site_cannot_be_interpolated():
    sites = np.random.default_rng(0).random((30, 2))[[*range(30), 0]]
    with pytest.warns(FitWarning, match="is not met"):
        fit = fit_function(sites, wave(sites) + np.eye(31)[0] / 10, tol=0)
    assert np.sort(fit.distances)[-3:] == pytest.approx([0, 0.05, 0.05], abs=1e-8)


def test_within_tol_the_squares_are_least():
    sites = lattice(*[np.linspace(0, 1, 14)] * 2)
    heights = np.tanh(14 * (sites[:, 0] - 0.8)) * sites[:, 1]
    free, tight = (fit_function(sites, heights, size=6, norm=each) for each in ("l2", "linf"))
    tol = 1.1 * tight.distances.max()
    fit, rows = fit_function(sites, heights, size=6, tol=tol), free.model.space.design(sites).matrix
    best = minimize(
        lambda c: (np.sum((rows @ c - heights) ** 2), 2 * rows.T @ (rows @ c - heights)),
        tight.model.values.ravel(),
        jac=True,
        method="SLSQP",
        constraints=LinearConstraint(rows.toarray(), heights - tol, heights + tol),
    )
    assert free.distances.max() > tol >= fit.distances.max()
    assert fit.objective == pytest.approx(best.fun, rel=0.03)


@pytest.mark.parametrize("kind", ["function", "curve", "polygon", "arcs", "field", "surface"])
def test_tol_is_a_multiple_of_each_error_bar(kind):
    rng = np.random.default_rng(1)
    sites = rng.random((120, 2)) if kind in ("field", "surface") else np.linspace(0, 1, 120)
    along = sites if sites.ndim == 1 else sites[:, 0]
    sigma = np.where(along < 0.3, 0.001, 0.02)
    heights = rng.normal(np.sin(7 * along) / 3, sigma / 2)
    call, *arguments = (
        (fit_function, sites, heights)
        if kind in ("function", "field")
        else (fit_surface if kind == "surface" else fit_curve, np.column_stack([sites, heights]))
    )
    options = {"polygon": {"degree": 1}, "arcs": {"selector": "arcs"}, "surface": {"uv": sites}}
    fit = call(*arguments, tol=3, sigma=sigma, **options.get(kind, {}))
    assert fit.ok
    assert (fit.distances / sigma).max() <= 3
    assert fit.distances.max() > 3 * sigma.min()
    assert fit.model.space.size < 60
    assert fit.objective == pytest.approx(np.sum((fit.distances / sigma) ** 2))
    assert "tol=3 is met" in fit.notes[0]


def test_replicates_keep_their_own_error_bars():
    x, sigma = np.arange(20.0).repeat(2), np.tile([0.01, 1.0], 20)
    fit = fit_function(x, np.sin(x / 3) + np.tile([0, 1.5], 20), sigma=sigma, tol=2)
    assert fit.ok
    assert (fit.distances / sigma).max() <= 2


def test_tol_refuses_errors_of_the_sites():
    with pytest.raises(InputError, match="sigma_x"):
        fit_function(range(9), range(9), sigma=1, sigma_x=1, tol=2)


def test_sections_are_interpolated_without_an_endless_net():
    random = np.random.default_rng(0)
    u, v = np.indices((10, 10)).reshape(2, -1) / 10 + random.uniform(0, 0.02, (2, 100))
    points = random.normal(np.c_[u, v, np.tanh(3 * u - 1) * (1 + v) / 2], 0.02)
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        fit = fit_surface(points, tol=0, knots="uniform", param="sections")
    assert np.abs(fit.residuals).max() < 1e-9
    assert fit.model.space.size <= 10 * len(points)


def test_a_tube_of_joined_patches_with_a_double_seam_is_interpolated():
    angle, height = lattice(np.arange(8) * np.pi / 4, np.linspace(0, 1, 5)).T
    points = np.c_[np.cos(angle) * (1 + height**2 / 3), np.sin(angle), height]
    fit = fit_surface(points, basis="bernstein:continuity=1", tol=0, closed=True)
    assert fit.ok
    assert np.abs(fit.model(fit.t) - points).max() < 1e-9
    seam = fit.model(lattice(fit.model.domain[0], np.linspace(0, 1, 9))).reshape(2, -1)
    assert seam[0] == pytest.approx(seam[1], abs=1e-9)


def test_a_tolerance_that_needs_a_penalty_is_refused_under_smooth_0():
    random = np.random.default_rng(0)
    sites = lattice(np.arange(10), np.arange(10)) + random.uniform(0, 0.2, (100, 2))
    with pytest.raises(InputError, match="smooth=0 leaves"):
        fit_function(sites, random.normal(size=100), basis="monomial", tol=0, smooth=0)
