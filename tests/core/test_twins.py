"""The kernels of the automatic choices, against dense algebra and against their NumPy twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import lstsq

from fitkit_core import fit_function
from fitkit_core.plugin import Axis, Roughness, Space
from fitkit_core.splines.bending import Quadrature
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.smoother import Smoother
from fitkit_core.splines.support import is_supported
from fitkit_plugins.bases import BSpline
from fitkit_plugins.selectors import knot_editor
from fitkit_plugins.selectors.validated.candidates import across


def space_on(interior, degree=3, closed=False):
    size = BSpline().size(len(interior), degree, closed)
    return Space(BSpline(), (Axis((0.0, 1.0), size, degree, np.sort(interior), closed),))


def on_both_paths(monkeypatch, call):
    found = []
    for rows in ("999999999", "0"):
        monkeypatch.setenv("FITKIT_KERNEL_ROWS", rows)
        found.append(call())
    return found


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("degree", range(6))
def test_a_design_has_the_same_bits_on_both_paths(monkeypatch, degree, closed):
    random = np.random.default_rng(degree)
    space, t = space_on(random.random(9), degree, closed), random.uniform(-0.1, 1.1, 300)
    for order in range(degree + 1):
        plain, compiled = on_both_paths(monkeypatch, lambda k=order: space.design(t, k))
        assert_array_equal(plain.values, compiled.values)
        assert_array_equal(plain.cell, compiled.cell)


@pytest.mark.parametrize(("count", "closed"), [(0, False), (12, False), (3, True), (12, True)])
def test_a_penalised_fit_is_that_of_dense_algebra(path, count, closed):
    random = np.random.default_rng(count)
    space, t = space_on(random.random(count), closed=closed), np.sort(random.random(80))
    points, weights = 50 + random.normal(size=(80, 2)), random.uniform(0.5, 2, 80)
    roughness = Roughness(1.5, 0.3, t)
    fit = Smoother(space, t, points, weights).penalised(roughness).fit(1.0)
    design, rows = space.design(t).matrix.toarray(), roughness.rows(space).matrix.toarray()
    system = design.T * weights @ design + fit.factor * rows.T @ rows
    hat = design @ np.linalg.solve(system, design.T * weights)
    assert_allclose(fit.residuals, points - hat @ points, atol=1e-8)
    assert_allclose(fit.shape.at(t), hat @ points, atol=1e-8)
    assert_allclose(fit.leverages, hat.diagonal(), rtol=1e-8)


def test_a_smoother_in_another_space_keeps_nothing_of_the_first(path):
    random = np.random.default_rng(0)
    given = (np.sort(random.random(80)), random.normal(size=(80, 2)), random.uniform(0.5, 2, 80))
    first, second = space_on(random.random(9)), space_on(random.random(5), 2, closed=True)
    roughness = Roughness(1.5, 0.3, given[0])
    moved = Smoother(first, *given).penalised(roughness).in_space(second)
    fresh = Smoother(second, *given)
    assert_array_equal(moved.fit().residuals, fresh.fit().residuals)
    assert moved.penalised(roughness).reml().factor == fresh.penalised(roughness).reml().factor


def test_penalties_that_share_their_rows_are_the_integrals_that_they_stand_for():
    space, sites = space_on([0.2, 0.5, 0.5, 0.6]), np.linspace(0, 1, 11)
    shape = Shape(space, np.random.default_rng(0).normal(size=(space.size, 1)))
    quadrature, t = Quadrature(space), (np.arange(100_000) + 0.5) / 100_000
    slopes, bends = shape.at(t, 0)[:, 0] ** 2, shape.at(t, 0, 0)[:, 0] ** 2
    for tension, stiff in [(3.0, 1.0), (0.0, 4.0), (0.3, 9.0)]:
        stiffness = (np.array([0.5, 0.501]), np.array([1, stiff]))
        rows = quadrature.rows(Roughness(0.0, tension, sites, stiffness))
        integral = np.mean(np.where(t > 0.5, stiff, 1) * (bends + tension * slopes / 0.1**2))
        assert np.sum(rows.apply(shape.coefficients) ** 2) == pytest.approx(integral, rel=1e-6)


@pytest.mark.parametrize("kept", [0.0, 0.3])
def test_a_residual_keeps_its_part_across_the_curve_and_a_share_of_the_rest(path, kept):
    random, space = np.random.default_rng(0), space_on([0.3, 0.4, 0.8], closed=True)
    shape, t = Shape(space, random.normal(size=(space.size, 3))), random.uniform(-1, 2, 50)
    tangents = shape.at(t, 0)
    normals = np.cross(tangents, random.normal(size=(50, 3)))
    assert_allclose(
        across(shape, t, normals + tangents, kept), normals + kept * tangents, atol=1e-9
    )


@pytest.mark.parametrize("closed", [False, True])
def test_the_cost_of_removing_a_knot_is_that_of_a_refit(path, closed):
    random = np.random.default_rng(0)
    space = space_on([0.1, 0.2, 0.35, 0.35, 0.5, 0.6, 0.6, 0.6, 0.8, 0.9], closed=closed)
    t, points = np.sort(random.random(300)), random.normal(size=(300, 2))

    def fitted(space):
        return lstsq(space.design(t).matrix.toarray(), points)[:2]

    coefficients, squares = fitted(space)
    costs = knot_editor.removal_costs(Shape(space, coefficients), t, np.ones(300), is_across=False)
    refits = [fitted(knot_editor.without_knots(space, np.array([k])))[1].sum() for k in range(7)]
    assert_allclose(costs, refits - squares.sum(), rtol=1e-6)


@pytest.mark.parametrize("closed", [False, True])
def test_a_space_is_supported_only_if_its_design_has_full_rank(path, closed):
    random, verdicts = np.random.default_rng(0), set()
    for _ in range(300):
        grid = np.arange(25) / 24
        space = space_on(random.choice(grid[1:-1], 5, replace=False), random.integers(1, 4), closed)
        sites = np.sort(random.choice(grid[: 25 - closed], 10, replace=False))
        rank = np.linalg.matrix_rank(space.design(sites).matrix.toarray())
        verdicts.add(is_supported(space, sites))
        assert is_supported(space, sites) == (rank == space.size)
    assert verdicts == {False, True}


@pytest.mark.parametrize("seed", range(4))
def test_a_function_gets_the_same_choice_on_both_paths(monkeypatch, seed):
    random = np.random.default_rng(seed)
    x = random.random(40 * 2**seed)
    y = random.normal(np.exp(-30 * (x - 0.4) ** 2), 0.05)
    plain, compiled = on_both_paths(monkeypatch, lambda: fit_function(x, y))
    assert_array_equal(plain.model.knots, compiled.model.knots)
    assert_allclose(plain.model(x), compiled.model(x), atol=1e-9)
