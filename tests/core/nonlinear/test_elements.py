"""`fit_element` against reference values, enumeration, SciPy and the truth."""

import json
import pickle
import re
from itertools import combinations
from pathlib import Path

import elements
import numpy as np
import pytest
from scipy.optimize import least_squares, minimize
from scipy.spatial import Delaunay, Voronoi
from typer.testing import CliRunner

from fitkit_core import FitWarning, InputError, fit_element, load
from fitkit_core.cli.root import app
from fitkit_core.testing import BrokenPromiseError, check_family


@pytest.mark.parametrize(
    ("name", "element", "radius", "squares", "zone"),
    [
        ("cmm-circle-cr4", "circle", 159.03027, "0.0463", 0.038285),
        ("cmm-circle-cr5", "circle", 44.56330, "0.0180", 0.016493),
        ("cmm-plane-pl9", "plane", 0, "0.00157", 0.001274),
        ("cmm-plane-pl10", "plane", 0, "0.26751", 0.221771),
        ("granite-plate", "plane", 0, "0.1241", 0.106211),
        ("rocker-bore", "cylinder", 12.40567, "0.40644", 0.333099),
    ],
)
def test_measured_parts(data, name, element, radius, squares, zone):
    layout = {"skiprows": 2, "usecols": (1, 2, 3)} if "granite" in name else {"skiprows": 1}
    points = np.loadtxt(data / f"elements/{name}.csv", delimiter=",", **layout)
    fit = fit_element(points, element)
    assert round(fit.parameters.get("radius", 0), 5) == radius
    assert f"{fit.form_error:.{len(squares) - 2}f}" == squares
    assert round(fit_element(points, element, norm="linf").form_error, 6) == zone


def least_width(points):
    """The narrowest slab has a normal across as many chords as fix one."""
    chords = np.array([a - b for a, b in combinations(points, 2)])
    if points.shape[1] == 2:
        normals = chords[:, ::-1] * [1, -1]
    else:
        normals = np.cross(chords[:, None], chords).reshape(-1, 3)
        normals = normals[np.linalg.norm(normals, axis=1) > 1e-9]
    return (np.ptp(points @ normals.T, axis=0) / np.linalg.norm(normals, axis=1)).min()


def crossings(points):
    """Where two bisectors meet: among these is the centre of the narrowest annulus."""
    pairs = [(a - b, (a @ a - b @ b) / 2) for a, b in combinations(points, 2)]
    matrices, levels = (np.array([*combinations(each, 2)]) for each in zip(*pairs, strict=True))
    return np.linalg.solve(matrices, levels[..., None])[..., 0]


def radii(points, centres):
    return np.linalg.norm(points - centres[:, None], axis=2)


@pytest.mark.parametrize("seed", range(3))
def test_minimum_zones_are_those_of_enumeration(seed):
    for name in ("line", "plane", "circle"):
        _, points, _ = elements.sample(name, 10, 0.5, 360 - 100 * seed, seed=seed)
        fit = fit_element(points, name, norm="linf")
        wanted = (
            np.ptp(radii(points, crossings(points)), axis=1).min()
            if name == "circle"
            else least_width(points)
        )
        assert fit.form_error == pytest.approx(wanted, rel=1e-7)
        assert fit.form_error == pytest.approx(2 * fit.objective, rel=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_circles_on_one_side_are_those_of_enumeration(seed):
    _, points, _ = elements.sample("circle", 11, 0.2, seed=seed)
    outer, inner = (fit_element(points, "circle", side) for side in ("outside", "inside"))
    centres = np.vstack([crossings(points), [(a + b) / 2 for a, b in combinations(points, 2)]])
    assert outer.parameters["radius"] == pytest.approx(
        radii(points, centres).max(axis=1).min(), 1e-8
    )
    centres = Voronoi(points).vertices
    empty = radii(points, centres[Delaunay(points).find_simplex(centres) >= 0]).min(axis=1).max()
    assert inner.parameters["radius"] == pytest.approx(empty, 1e-8)
    assert abs(outer.deviations.max()) + abs(inner.deviations.min()) < 1e-12


def distances(name, points, p):
    """By the textbook's formulas, from a centre, a direction, a radius and an angle."""
    offsets, axis = points - p[:3], p[3:6] / np.linalg.norm(p[3:6])
    across, along = np.linalg.norm(np.cross(offsets, axis), axis=1), offsets @ axis
    if name == "sphere":
        return np.linalg.norm(offsets, axis=1) - p[6]
    cone = (across - p[6]) * np.cos(p[7]) - along * np.sin(p[7])
    return {"line": across, "cylinder": across - p[6], "cone": cone}[name]


@pytest.mark.parametrize("name", ["line in space", "sphere", "cylinder", "cone"])
@pytest.mark.parametrize("seed", range(2))
def test_scipy_finds_no_better_element(name, seed):
    name, points, _ = elements.sample(name, 20, 0.1, 200, seed=seed)
    squares, zone = (fit_element(points, name, norm=norm) for norm in ("l2", "linf"))
    found = {"direction": [0, 0, 1], "radius": 0, "angle": 0} | squares.parameters
    start = np.hstack([found[key] for key in ("centre", "direction", "radius", "angle")])
    np.testing.assert_allclose(
        np.abs(distances(name, points, start)), squares.distances, atol=1e-10
    )
    peer = least_squares(lambda p: distances(name, points, p), start + 0.01)
    assert squares.objective <= 2 * peer.cost * (1 + 1e-9)
    inside = {
        "type": "ineq",
        "fun": lambda p: p[8] + np.outer([1, -1], distances(name, points, p)).ravel(),
    }
    peer = minimize(lambda p: p[8], [*start, 1], method="SLSQP", constraints=inside, tol=1e-12)
    # SLSQP may stop with its constraints unmet, so both elements are measured afresh.
    found |= zone.parameters
    ours = np.hstack([found[key] for key in ("centre", "direction", "radius", "angle")])
    reached, rival = (2 * np.abs(distances(name, points, each)).max() for each in (ours, peer.x))
    assert zone.form_error == pytest.approx(reached, rel=1e-7)
    assert reached <= rival * (1 + 1e-7)


@pytest.mark.parametrize("name", elements.NAMES)
def test_a_short_sector_among_outliers(name):
    family, points, axis = elements.sample(name, 150, 0.002, 40, outliers=0.2, seed=20)
    fit = fit_element(points, family, norm="l1")
    assert np.abs(fit.deviations[30:]).max() < 0.006
    assert fit.outliers[:30].sum() >= 28
    assert not fit.outliers[30:].any()
    assert abs(fit.parameters.get("direction", axis) @ axis) > 0.9999


@pytest.mark.parametrize("name", elements.NAMES)
def test_a_family_keeps_its_promises_in_any_units(name):
    check_family(*elements.sample(name, 30, degrees=120)[:2])
    family, points, _ = elements.sample(name, 30, 0.05, 120)
    wanted = fit_element(points, family, norm="linf").form_error
    for unit, origin in ((1e-9, 0), (1, 5e6)):
        fit = fit_element(unit * points + origin, family, norm="linf")
        assert fit.form_error == pytest.approx(unit * wanted, rel=1e-6)


def test_standard_errors_are_those_of_the_jacobian():
    _, points, _ = elements.sample("circle", 30, 0.05, 100)
    peer = least_squares(lambda p: radii(points, p[None, :2])[0] - p[2], [*points.mean(0), 5])
    errors = np.sqrt(np.linalg.inv(peer.jac.T @ peer.jac).diagonal() * 2 * peer.cost / 27)
    found = fit_element(points, "circle").standard_errors
    np.testing.assert_allclose([*found["centre"], found["radius"]], errors, rtol=1e-4)


def test_outliers_do_not_tilt_an_arc_in_space_by_more_than_its_standard_error_allows():
    tilts = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        angle = rng.uniform(0, 1, 80)
        points = rng.normal(np.c_[5 * np.cos(angle), 5 * np.sin(angle), 0 * angle], 0.01)
        points[:20] = rng.uniform(points.min(axis=0) - 1, points.max(axis=0) + 1, (20, 3))
        fit = fit_element(points, "circle", norm="l1")
        tilts.append(np.degrees(np.arccos(abs(fit.parameters["direction"][2]))))
    assert np.median(tilts) < 0.7
    assert np.radians(tilts[-1]) < 3 * np.linalg.norm(fit.standard_errors["direction"]) < 0.03
    json.dumps(fit.summary(), allow_nan=False)


def test_a_twisted_plate_and_its_tangent_plane():
    xy = np.mgrid[-100:101:50, -100:101:50].reshape(2, -1).T
    fit = fit_element(np.c_[xy, 1e-5 * xy.prod(axis=1)], "plane", "outside")
    assert fit.form_error == pytest.approx(0.2)
    np.testing.assert_allclose(fit.parameters["centre"], [0, 0, 0.1], atol=1e-8)


def test_rows_without_weight_are_measured_and_missing_ones_are_not():
    _, points, _ = elements.sample("sphere", 20, 0.01)
    spoilt, weights = np.vstack([[np.nan] * 3, points[0] + 9, points]), np.arange(22) != 1
    fit = fit_element(spoilt, "sphere", weights=weights, sigma=0.01, missing="drop")
    assert fit.form_error == pytest.approx(fit_element(points, "sphere").form_error)
    np.testing.assert_allclose(fit.deviations, fit.model.deviations(spoilt))
    assert np.isnan(fit.deviations).sum() == 1


CUBE = np.mgrid[:2, :2, :2].reshape(3, -1).T
ARC = elements.sample("circle", 20, 0.01, 120)[1]


@pytest.mark.parametrize(
    ("points", "element", "options", "message"),
    [
        ([[0, 0], [1, 1], [0, 0], [1, 1]], "circle", {}, "at least 3 distinct points, and has 2"),
        (np.outer(range(9), [1, 2, 3]) + 1e6, "plane", {}, "on one line"),
        (np.outer(range(9), [1, 2, 3]), "circle", {}, "on one line, so they determine no circle"),
        (elements.sample("circle in space")[1], "cylinder", {}, "in one plane"),
        (elements.sample("circle in space")[1], "sphere", {}, "in one plane"),
        (CUBE[:5], "cone", {}, "at least 6"),
        (CUBE, "revolution", {}, "at least 20"),
        (ARC, "plane", {}, "3 coordinates"),
        (ARC.T, "circle", {}, "points.T"),
        (ARC, "cirle", {}, "Did you mean 'circle'"),
        (ARC, "circle", {"side": "inside"}, "do not surround"),
        (ARC, "circle", {"side": "outer"}, "Did you mean 'outside'"),
        (ARC, "circle", {"side": "outside", "norm": "l1"}, "Leave out one"),
        (CUBE * [1, 1, 9], "line", {"side": "outside"}, "no offset"),
        (ARC, "circle", {"norm": "poisson"}, "for counts"),
    ],
)
def test_what_cannot_be_fitted_is_refused(points, element, options, message):
    with pytest.raises(InputError, match=message):
        fit_element(points, element, **options)


@pytest.mark.parametrize(
    ("points", "element"),
    [
        (CUBE, "cylinder"),
        (elements.sample("line in space", 300, 0.01)[1], "plane"),
        (elements.sample("line", 50, 0.01)[1], "circle"),
        (elements.sample("plane", 50, 0.01)[1], "sphere"),
    ],
)
def test_what_is_nearly_degenerate_is_warned_of(points, element):
    with pytest.warns(FitWarning, match="do not determine"):
        assert not fit_element(points, element).ok


def test_the_least_circle_round_a_short_arc_is_warned_of():
    with pytest.warns(FitWarning, match="do not surround"):
        fit = fit_element(ARC, "circle", "outside")
    chord = radii(ARC, ARC).max()
    assert fit.parameters["radius"] == pytest.approx(chord / 2)


class Parabola:
    def guess(self, points):
        return {"vertex": points[points[:, 1].argmin()], "bend": 1}

    def residuals(self, points, vertex, bend):
        x, y = (points - vertex).T
        return (y - bend * x**2) / np.hypot(1, 2 * bend * x)


def test_an_outside_family_is_checked_fitted_and_saved(tmp_path):
    class Wrong(Parabola):
        def jacobian(self, points, vertex, bend):
            return np.ones((len(points), 3))

    x = np.linspace(-1, 2, 30)
    check_family(Parabola(), points := np.c_[x, 1 + (x - 0.3) ** 2 / 2])
    with pytest.raises(BrokenPromiseError, match="Jacobian"):
        check_family(Wrong(), points)
    points[7] = 9
    fit = fit_element(points, Parabola(), norm="tukey")
    assert fit.parameters["bend"] == pytest.approx(0.5)
    fit.save(tmp_path / "a.json")
    loaded = load(tmp_path / "a.json").using(Parabola())
    np.testing.assert_array_equal(loaded.deviations(points), fit.deviations)
    assert "deviations" in fit.plot().axes[0].get_title("left")


def test_a_saved_element_opens_and_a_damaged_one_does_not(tmp_path):
    sample = Path(__file__).parents[1] / "format_3/element.json"
    model = pickle.loads(pickle.dumps(load(sample)))
    assert model.deviations([1, 5, 9]) == 3
    model.save(path := tmp_path / "a.json")
    document = json.loads(path.read_text())
    assert document == json.loads(sample.read_text())
    for damage in ({"parameters": {"radius": 1}}, {"extent": {}}, {"dimension": 2}):
        path.write_text(json.dumps(document | damage))
        with pytest.raises(InputError, match="damaged"):
            load(path)


def test_the_command_and_a_batch(tmp_path, monkeypatch):
    def run(line, status=0):
        result = CliRunner().invoke(app, line.split())
        assert result.exit_code == status, result.output
        return result.output

    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text("x (mm),y (mm)\n5.1,0\n0,5\n-5.1,0\n0,-5\n")
    report = run("element a.csv circle --norm linf -o a.json -o rows.csv")
    assert re.search(r"roundness +0\.1000+ mm", report)
    assert "minimum zone" in report
    assert np.loadtxt("rows.csv", delimiter=",", skiprows=1)[:, 2] == pytest.approx(
        [0.05, -0.05] * 2
    )
    run("eval a.json -o a.dxf")
    again = np.loadtxt(run("eval a.json --deviations a.csv").splitlines()[1:], delimiter=",")
    assert again[:, 2] == pytest.approx([0.05, -0.05] * 2)
    run("batch a.csv --element circle --side outside --out-dir out --jobs 1")
    summary = np.genfromtxt("out/summary.csv", delimiter=",", names=True)
    assert (summary["radius"], summary["form_error"]) == pytest.approx((5.1, 0.1), abs=1e-3)
    assert "--size is for a spline" in run("fit a.csv --element circle --size 4", 2)
    assert "cannot be sampled" in run("eval a.json --samples 4", 2)


@pytest.mark.parametrize("norm", ["l2", "huber"])
def test_a_circle_in_space_has_the_standard_errors_of_its_plane(norm):
    angles = np.linspace(0, 2.5, 300)
    x, y, z = np.random.default_rng(0).normal(
        [10 * np.cos(angles), 10 * np.sin(angles), 0 * angles], 0.01
    )
    design = np.column_stack([x, y, x**0])
    variance = np.linalg.lstsq(design, z)[1][0] / (len(z) - 3)
    expected = np.sqrt(variance * np.linalg.inv(design.T @ design).diagonal())
    z[150] += 5 * (norm == "huber")
    errors = fit_element(np.column_stack([x, y, z]), "circle", norm=norm).standard_errors
    assert [*errors["direction"][:2], errors["centre"][2]] == pytest.approx(expected, rel=0.02)


def test_a_zone_under_uneven_weights_is_not_called_the_minimum():
    name, points, _ = elements.sample("circle", noise=0.1)
    options = [{"sigma": 2}, {"weights": np.arange(60)}, {"sigma": np.arange(1, 61)}]
    methods = [fit_element(points, name, norm="linf", **each).method for each in options]
    assert methods == ["minimum zone", *["weighted minimum zone"] * 2]
