"""What `tol` promises between the points, confirmed by dense sampling and SciPy's interpolants."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.linalg import null_space

from fitkit_core import FitWarning, InputError, fit_curve, fit_function, read_points
from fitkit_core.plugin import Design, LinearConstraints, Problem, Roughness
from fitkit_core.registry import Kind, create

seeds = pytest.mark.parametrize("seed", range(2))


def zigzag(seed):
    random = np.random.default_rng(seed)
    return np.c_[3 * np.arange(12) + random.uniform(-1, 1, 12), random.normal(0, 3, 12)], False


def star(seed):
    random = np.random.default_rng(seed)
    count = 2 * random.integers(4, 8)
    radius = np.resize([10, 4], count) * random.uniform(0.8, 1.2, count)
    angle = 2 * np.pi * np.arange(count) / count
    return radius[:, None] * np.c_[np.cos(angle), np.sin(angle)], True


def plate(seed):
    """A polygon with a notch and two rounded corners, turned and started anywhere."""
    random = np.random.default_rng(seed)
    r, angle = random.uniform(1, 4), np.linspace(0, np.pi / 2, random.integers(8, 25))
    arc = r * np.exp(1j * angle)
    notch = [10j + 8, 6j + 8, 6j + random.uniform(3, 6), 10j + 2, 10j, 0]
    places = np.r_[20 - r + 1j * r - 1j * arc, 20 - r + 1j * (10 - r) + arc, notch]
    places = np.roll(places * np.exp(1j * random.uniform(0, 7)), 3 * seed)
    return np.c_[places.real, places.imag], True


def table(seed):
    """Rising, with steps of every size, some of them flat."""
    random = np.random.default_rng(seed)
    rises = np.exp(random.normal(0, 2, 9)) * (random.random(9) > 0.2)
    return np.cumsum(random.uniform(0.3, 1.5, 9)), np.cumsum(rises)


def outline(points, closed):
    return np.vstack([points, points[:1]]) if closed else points


def from_polyline(points, line):
    steps, away = np.diff(line, axis=0), points[:, None] - line[:-1]
    along = ((away * steps).sum(2) / np.maximum((steps**2).sum(1), 1e-300)).clip(0, 1)
    return np.linalg.norm(away - along[..., None] * steps, axis=2).min(axis=1)


def dense(model, count=40):
    breaks = np.unique(model.knots.clip(*model.domain))
    return model(np.unique(np.linspace(breaks[:-1], breaks[1:], count)))


def crosses_itself(line):
    steps = np.diff(line, axis=0)
    sides = (line[None] - line[:-1, None]) @ np.diag([1, -1]) * steps[:, None, ::-1]
    straddles = np.sign(sides.sum(2)[:, 1:]) * np.sign(sides.sum(2)[:, :-1]) < 0
    return np.triu(straddles & straddles.T, 2)[:, :-1].any()


@seeds
@pytest.mark.parametrize(("make", "tol"), [(zigzag, 1), (zigzag, 0.05), (star, 0.3), (plate, 0.02)])
def test_a_curve_keeps_near_its_chords_and_has_no_loop(make, tol, seed):
    points, closed = make(seed)
    fit, line = fit_curve(points, tol=tol, closed=closed), outline(points, closed)
    assert fit.status == "converged"
    assert from_polyline(points, dense(fit.model, 200)).max() <= tol * 1.001
    t = np.append(0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1) ** 0.5))
    spline = CubicSpline(t, line, bc_type="periodic" if closed else "natural")
    sag = from_polyline(spline(np.linspace(0, t[-1], 2000)), line).max()
    assert from_polyline(dense(fit.model), line).max() <= tol + 2 * sag
    assert not crosses_itself(dense(fit.model, 20))


@seeds
@pytest.mark.parametrize(("make", "tol"), [(zigzag, 0.5), (star, 0.01), (plate, 0.02)])
def test_a_polyline_is_kept_both_ways(make, tol, seed):
    points, closed = make(seed)
    fit, line = fit_curve(points, tol=tol, closed=closed, polyline=True), outline(points, closed)
    assert fit.status == "converged"
    assert from_polyline(dense(fit.model), line).max() <= tol
    edges = np.linspace(line[:-1], line[1:], 15).reshape(-1, 2)
    assert from_polyline(edges, dense(fit.model, 100)).max() <= tol * 1.01
    assert fit.size <= 4 * len(points)


@pytest.mark.parametrize("closed", [False, True])
def test_a_polygon_keeps_straight_edges_and_sharp_corners(closed):
    points = np.array([[0, 0], [8, 0], [8, 3], [5, 3], [5, 6], [0, 6.0]])
    fit = fit_curve(points, tol=0.05, closed=closed, polyline=True)
    assert from_polyline(dense(fit.model), outline(points, closed)).max() < 1e-4
    assert fit.size <= 3 * len(points) + 1


def test_a_drawing_is_recognised_and_a_smooth_curve_is_not():
    assert "polyline=True" in str(fit_curve(plate(0)[0], tol=0.05, closed=True).notes)
    assert "polyline=True" in str(fit_curve(plate(0)[0], closed=True).notes)
    angle = np.linspace(0, 5, 9)
    assert "polyline" not in str(fit_curve(np.c_[np.cos(angle), np.sin(angle)], tol=0.01).notes)


def test_branches_closer_than_the_tolerance_do_not_cross():
    x = np.linspace(0, 10, 30)
    upper = np.c_[x, np.sin(x)]
    fit = fit_curve(np.vstack([upper, upper[::-1] - [0, 0.05]]), tol=0.1)
    assert fit.status == "converged"
    assert not crosses_itself(dense(fit.model))


def test_a_size_that_cannot_keep_the_edges_says_so():
    points = np.array([[0, 0], [1, 0], [1, 1], [2, 1], [2, 0.0]])
    with pytest.warns(FitWarning, match="between them the model strays"):
        assert fit_curve(points, tol=0.01, size=5, polyline=True).status == "limit"


@seeds
@pytest.mark.parametrize("constraint", ["increasing", "no-overshoot"])
@pytest.mark.parametrize("share", [0, 1e-3, 0.03])
def test_a_rising_table_gets_a_rising_function(constraint, share, seed):
    x, y = table(seed)
    tol, slack = share * np.ptp(y), 1e-8 * np.ptp(y)
    fit = fit_function(x, y, tol=tol, constraints=constraint)
    assert fit.status == "converged"
    assert np.abs(fit.model(x) - y).max() <= tol + slack
    assert np.diff(dense(fit.model)).min() >= -slack


@seeds
@pytest.mark.parametrize("share", [0, 1e-3])
def test_a_convex_table_gets_a_convex_function(share, seed):
    x, slopes = table(seed)
    y = np.append(0, np.cumsum((slopes[1:] - slopes.mean()) * np.diff(x)))
    fit = fit_function(x, y, tol=share * np.ptp(y), constraints="convex")
    assert fit.status == "converged"
    values = fit.model(np.linspace(x[0], x[-1], 500))
    assert np.diff(values, 2).min() >= -1e-8 * np.ptp(y)


@pytest.mark.parametrize("seed", range(4))
def test_a_function_keeps_near_its_chords(seed):
    x, y = table(seed)
    tol, grid = 1e-3 * np.ptp(y), np.linspace(x[0], x[-1], 3000)
    chords = np.interp(grid, x, y)
    sag = max(np.abs(each(x, y)(grid) - chords).max() for each in (PchipInterpolator, CubicSpline))
    assert np.abs(fit_function(x, y, tol=tol).model(grid) - chords).max() <= tol + 2 * sag
    assert np.abs(fit_function(x, y, tol=tol, polyline=True).model(grid) - chords).max() <= tol


@seeds
@pytest.mark.parametrize("closed", [False, True])
def test_no_overshoot_interpolates_between_neighbouring_values(closed, seed):
    random = np.random.default_rng(seed)
    x, y = np.cumsum(random.uniform(0.2, 2, 10)), random.integers(0, 5, 10) * 1.0
    period = {"closed": True, "period": x[-1]} if closed else {}
    model = fit_function(x, y, tol=0, constraints="no-overshoot", **period).model
    x, y = (np.append(x, x[0] + x[-1]), np.append(y, y[0])) if closed else (x, y)
    values = model(np.linspace(x[:-1], x[1:], 50))
    assert_allclose(values[0], y[:-1], atol=1e-8)
    assert np.all(values <= np.maximum(y[:-1], y[1:]) + 1e-8)
    assert np.all(values >= np.minimum(y[:-1], y[1:]) - 1e-8)


@pytest.mark.parametrize("norm", ["l2", "l1", "linf"])
def test_no_overshoot_takes_the_ringing_off_a_step_at_a_given_size(norm):
    x = np.linspace(0, 1, 40)
    y = 1.0 * (x > 0.5)
    assert np.ptp(dense(fit_function(x, y, size=12, norm="l2").model)) > 1.05
    values = dense(fit_function(x, y, size=12, norm=norm, constraints="no-overshoot").model)
    assert values.min() > -1e-9
    assert values.max() < 1 + 1e-9
    assert np.diff(values).min() > -1e-9
    assert np.ptp(values) > 0.2


@pytest.mark.parametrize("count", [2, 3, 4, 30, 3000])
@pytest.mark.parametrize("closed", [False, True])
def test_tol_0_is_the_natural_spline(closed, count):
    random = np.random.default_rng(count)
    x = 1e3 + np.cumsum(random.uniform(0.5, 1.5, count + 1))
    y = np.sin(x / 2) + 5
    y[-1] = y[0] if closed else y[-1]
    grid = np.linspace(x[0], x[-1], 1000)
    fit = fit_function(x, y, tol=0, **({"closed": True, "period": np.ptp(x)} if closed else {}))
    expected = CubicSpline(x, y, bc_type="periodic" if closed else "natural")(grid)
    assert fit.status == "converged"
    assert_allclose(fit.model(grid), expected, atol=1e-7)


@seeds
@pytest.mark.parametrize("make", [zigzag, star])
@pytest.mark.parametrize("degree", [None, 1, 2, 5])
def test_tol_0_interpolates_curves(make, degree, seed):
    points, closed = make(seed)
    fit = fit_curve(points, tol=0, closed=closed, degree=degree)
    assert fit.status == "converged"
    assert_allclose(fit.model(fit.t), points, atol=1e-8)
    assert fit.model.degree == (degree or 3)


@pytest.mark.parametrize("degree", [2, 3, 4, 5])
@pytest.mark.parametrize("options", [{}, {"closed": True, "period": 30}])
def test_an_interpolant_bends_least_in_its_space(degree, options):
    random = np.random.default_rng(degree)
    x, y = np.cumsum(random.uniform(1, 2, 14)), random.normal(size=14)
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        model = fit_function(x, y, tol=0, degree=degree, **options).model
    bends = Roughness().rows(model.space).matrix.toarray()
    free = null_space(model.space.design(x).matrix.toarray())
    energy = bends @ model.values
    assert_allclose(model(x), y, atol=1e-9)
    assert_allclose((bends @ free).T @ energy, 0, atol=1e-9 * np.sum(energy**2))


def test_a_long_table_without_overshoot_bends_as_little_as_clarabel_finds():
    random = np.random.default_rng(0)
    x, y = np.cumsum(random.uniform(0.5, 1.5, 250)), np.cumsum(random.normal(size=250))
    fit = fit_function(x, y, tol=0, constraints="no-overshoot")
    space, bends = fit.model.space, Roughness().rows(fit.model.space).matrix
    shape = create(Kind.CONSTRAINT, "no-overshoot").rows(space, x, y[:, None])
    through = LinearConstraints.between(space.design(x).matrix, y, y, "through")
    rows, squares = LinearConstraints.stack([shape, through]), create(Kind.NORM, "l2")
    zeros, ones = np.zeros((bends.shape[0], 1)), np.ones(bends.shape[0])
    design = Design.from_sparse(bends / abs(bends).max())
    peer = create(Kind.SOLVER, "clarabel").solve(Problem(design, zeros, ones, squares, None, rows))
    ours, theirs = (np.sum((bends @ each) ** 2) for each in (fit.model.values, peer.coefficients))
    assert (fit.status, fit.solver) == ("converged", "native")
    assert ours == pytest.approx(theirs, rel=1e-5)


def test_two_values_at_one_site_cannot_be_interpolated():
    with pytest.warns(FitWarning, match="tol=0 is not met.* within 0.5"):
        assert fit_function([0, 1, 1, 2], [0, 1, 2, 3], tol=0).model(1) == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"polyline": True}, "Add tol="),
        ({"polyline": "yes", "tol": 1}, "True or False"),
        ({"tol": 0, "constraints": "increasing"}, "No spline through these points"),
    ],
)
def test_a_request_that_makes_no_sense_gets_a_remedy(options, message):
    with pytest.raises(InputError, match=message):
        fit_function([0, 1, 2, 3], [0, 2, 1, 3], **options)


def test_a_real_outline_is_kept_both_ways(data):
    points = read_points(data / "airfoils/goe187.dat")
    fit = fit_curve(points, tol=1e-3, polyline=True)
    assert fit.status == "converged"
    assert from_polyline(dense(fit.model), points).max() <= 1e-3
