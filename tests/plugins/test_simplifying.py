"""The search for where pieces meet, and the polylines and corners that it gives."""

from itertools import combinations, islice

import numpy as np
import pytest
import shapely
from drawings import apart, kinks, traced

from fitkit_core import fit_curve, fit_function
from fitkit_core.optimize.partition import Graph, by_count, preceding


def track(seed, count=200):
    random = np.random.default_rng(seed)
    heading = random.normal(0, 0.25, count).cumsum()
    return (random.lognormal(0, 0.9, (count, 1)) * np.c_[np.cos(heading), np.sin(heading)]).cumsum(
        0
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_what_enumeration_does(seed):
    prices, origins = np.random.default_rng(seed).exponential(size=(9, 9)), preceding(9, 8)
    paths = [(0, *inner, 8) for count in range(8) for inner in combinations(range(1, 8), count)]
    paths.sort(key=lambda path: prices[path[:-1], path[1:]].sum())
    table = prices[origins, np.arange(9)[:, None]]
    assert tuple(Graph.of_table(origins, table).cheapest()) == paths[0]
    assert (
        tuple(Graph.of(9, lambda ahead: prices[ahead[:, :1], ahead[:, 1:]]).cheapest()) == paths[0]
    )
    ways = by_count(origins, np.zeros(1), lambda before: before + table[..., None], beam=3)
    for count, way in enumerate(islice(ways, 6), 2):
        assert tuple(way()[1][0]) == next(path for path in paths if len(path) == count)


def test_simplifying_keeps_fewer_vertices_than_douglas_peucker():
    ratios = []
    for seed in range(12):
        points, tol = track(seed), 0.1 * 2 ** (seed % 4)
        fit = fit_curve(points, tol=tol, degree=1, polyline=True)
        kept = fit.model.coefficients
        assert fit.ok
        assert apart([kept], [points]) <= tol
        assert np.isin(kept, points).all()
        assert np.array_equal(kept[[0, -1]], points[[0, -1]])
        plain = shapely.simplify(shapely.LineString(points), tol, preserve_topology=False)
        ratios.append(len(kept) / len(plain.coords))
    assert max(ratios) <= 1
    assert np.mean(ratios) < 0.9


def test_simplifying_makes_no_new_crossing():
    points = np.array([[0, 0], [5, 0.9], [10, 0], [10, -5], [5, -5], [5, 0.5], [4, -5], [0, -5.0]])
    assert not shapely.simplify(shapely.LineString(points), 1, preserve_topology=False).is_simple
    kept = fit_curve(points, tol=1, degree=1, polyline=True).model.coefficients
    assert shapely.LineString(kept).is_simple


def test_a_loop_need_not_keep_its_first_vertex():
    corners = np.array([[0, 0], [4, 0], [4, 3], [0, 3], [0, 0]])
    points = np.roll(np.linspace(corners[:-1], corners[1:], 5, False, axis=1).reshape(-1, 2), 2, 0)
    kept = fit_curve(points, tol=0.01, degree=1, polyline=True, closed=True).model.coefficients
    assert sorted(kept[:-1].tolist()) == sorted(corners[:-1].tolist())


def test_a_long_zigzag_is_simplified():
    points = np.c_[np.arange(4001), np.resize([0, 1, 2, 1], 4001)]
    assert fit_curve(points, tol=0.1, degree=1, polyline=True).size == 2001


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("angle", [3, 30, 150])
def test_a_result_is_no_larger_than_the_exact_one(angle, closed, degree):
    headings = np.radians([0, angle, 0])
    points = np.cumsum([[0, 0], *20 * np.c_[np.cos(headings), np.sin(headings)]], axis=0)
    points = np.vstack([points, [30, 60]])
    fit = fit_curve(points, tol=0.01, polyline=True, degree=degree, closed=closed)
    assert fit.ok
    assert fit.size == degree * (4 + closed) + (not closed)
    assert kinks(fit.model) == 3 + 2 * closed
    assert apart([traced(fit.model, 3)], [np.vstack([points, points[:closed]])]) < 1e-9


def test_a_function_with_tied_sites_is_simplified_by_its_vertical_distances():
    x = np.arange(40.0).repeat(2)
    y = np.abs(x - 13) * 50 + np.resize([-0.08, 0.08], 80)
    fit = fit_function(x, y, tol=0.1, degree=1, polyline=True)
    assert fit.model.knots[1:-1].tolist() == [0, 13, 39]
    assert np.abs(fit.model(x) - y).max() <= 0.1


def test_the_ends_of_a_curve_keep_the_tolerance():
    angle = np.linspace(0, 4.4, 60)
    points = np.c_[
        np.cos(angle) * (1 + 0.2 * np.sin(3 * angle)), np.sin(angle), np.sin(2 * angle) / 3
    ]
    points += np.random.default_rng(9).normal(0, 0.02, (60, 3))
    ends = fit_curve(points, tol=0.1, polyline=True).model([0, 1])
    edges = np.linspace(points[:-1], points[1:], 400).reshape(-1, 3)
    assert np.linalg.norm(ends[:, None] - edges, axis=2).min(axis=1).max() <= 0.1


def test_a_polyline_is_not_called_unordered():
    points = np.random.default_rng(0).normal(size=(40, 2))
    assert "unordered" in str(fit_curve(points, tol=0, degree=1).notes)
    assert "unordered" not in str(fit_curve(points, tol=0.01, degree=1, polyline=True).notes)


@pytest.mark.parametrize("options", [{"degree": 1}, {"selector": "arcs"}])
def test_the_objective_is_in_the_norm_that_was_asked_for(options):
    fit = fit_curve(track(0, 20), tol=0.5, polyline=True, norm="lp:p=1.5", screen="none", **options)
    assert fit.objective == pytest.approx(np.sum(fit.distances**1.5))
