"""Nets too large for a band: their algebra against dense matrices, and the fits that need them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from fitkit_core import fit_function
from fitkit_core.linalg import stencil
from fitkit_core.linalg.stencil import NetPattern
from fitkit_core.plugin import Axis, Roughness, Shape, Space
from fitkit_core.registry import Kind, create
from fitkit_core.splines.shape import first_two_derivatives
from fitkit_core.splines.steering import Steered, nodes


def net(sizes, degrees=(3, 3), closed=False):
    axes = []
    for size, degree, is_closed in zip(sizes, degrees, (closed, False), strict=True):
        knots = np.linspace(0, 1, size + 1 - (0 if is_closed else degree))[1:-1] ** 1.2
        axes.append(Axis((0.0, 1.0), size, degree, knots, is_closed))
    return Space(create(Kind.BASIS, "bspline"), tuple(axes))


def terrain(sites, seed=0):
    """Ridges: the size of a sum of waves, whose amplitude falls with their length."""
    rng = np.random.default_rng(seed)
    waves = rng.normal(size=(40, 2)) * np.geomspace(3, 60, 40)[:, None]
    heights = np.cos(sites @ waves.T + rng.uniform(0, 7, 40)) @ np.geomspace(1, 0.02, 40)
    return np.abs(heights)


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize(
    ("sizes", "degrees"), [((23, 19), (3, 3)), ((9, 50), (2, 5)), ((60, 7), (4, 1))]
)
def test_dissection_agrees_with_dense_algebra(monkeypatch, sizes, degrees, closed):
    monkeypatch.setattr(stencil, "LARGE_NET", 0)
    rng = np.random.default_rng(0)
    design, weights = net(sizes, degrees, closed).design(rng.random((600, 2))), rng.random(600)
    rows, pattern = design.matrix.toarray(), NetPattern.of(design.size, [design.columns])
    dense, gram = (
        rows.T * weights @ rows + 0.01 * np.eye(design.size),
        pattern.gram(design, weights),
    )
    gram[0] += 0.01
    factor, right = pattern.cholesky(gram), rng.random((design.size, 2))
    root = factor.coloured(np.eye(design.size))
    assert np.allclose(root @ root.T, dense)
    assert np.allclose(dense @ factor.solve(right), right)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])
    assert np.allclose(
        factor.quadratic_forms(design), np.diag(rows @ np.linalg.solve(dense, rows.T))
    )


def test_both_plates_have_the_energy_of_a_quadric():
    space, sites = net((12, 12)), np.random.default_rng(0).random((900, 2))
    u, v = sites.T
    values = np.linalg.lstsq(space.design(sites).matrix.toarray(), u * u + 3 * u * v)[0][:, None]
    round_metric = Steered(rule=nodes(space), metric=np.outer([1, 0, 1], np.ones(space.size)))
    for plate in (Roughness(), round_metric):
        assert plate.penalty(space, 1.0, 1).value(values) == pytest.approx(2**2 + 2 * 3**2)


def test_rough_terrain_is_predicted_as_well_as_by_a_thin_plate():
    sites, others = np.random.default_rng(1).random((2, 1500, 2))
    ratios = []
    for seed in range(2):
        heights, truth = terrain(sites, seed), terrain(others, seed)
        fit, plate = fit_function(sites, heights), RBFInterpolator(sites, heights)
        ratios.append(np.std(fit.model(others) - truth) / np.std(plate(others) - truth))
        assert fit.ok
        assert fit.model.space.size > 2 * len(sites)
    assert np.mean(ratios) < 1


def test_a_band_is_the_same_by_dissection(monkeypatch):
    rng = np.random.default_rng(2)
    sites, others = rng.random((2, 500, 2))
    heights, found = rng.normal(terrain(sites), 0.1), []
    for least in (0, np.inf):
        monkeypatch.setattr(stencil, "LARGE_NET", least)
        fit = fit_function(sites, heights, size=(17, 14), smooth=1e-4, norm="huber")
        widths = [np.subtract(*fit.band(others, simultaneous=each)) for each in (False, True)]
        found.append((fit.edf, *widths))
    for dissected, banded, share in zip(*found, (1e-5, 1e-5, 0.05), strict=True):
        assert dissected == pytest.approx(banded, rel=share)


@pytest.mark.parametrize("is_rational", [False, True])
@pytest.mark.parametrize("closed", [False, True])
def test_shared_derivatives_are_those_taken_one_by_one(closed, is_rational):
    rng, space = np.random.default_rng(3), net((7, 6), (3, 2), closed)
    space = replace(space, weights=rng.uniform(0.5, 2, 42) if is_rational else None)
    shape, t = Shape(space, rng.random((42, 3))), rng.random((50, 2))
    for along, found in first_two_derivatives(shape, t).items():
        assert found == pytest.approx(shape.at(t, *along), abs=1e-9)


def test_ripples_that_a_first_net_cannot_see_are_followed():
    rng = np.random.default_rng(4)
    sites, others = rng.random((5000, 2)), rng.uniform(0.05, 0.95, (500, 2))

    def ripples(at):
        return np.sin(110 * at[:, 0]) * np.cos(100 * at[:, 1])

    fit = fit_function(sites, rng.normal(ripples(sites), 0.05))
    assert fit.ok
    assert np.std(fit.model(others) - ripples(others)) < 0.2
