import numpy as np
import pytest
import shapes

from fitkit_core import FitWarning, fit_curve, fit_function, read_points

DENSE = np.linspace(0, 1, 100_001)


def farthest(fit, points):
    """The largest distance from the points to the curve, by dense sampling alone."""
    return shapes.to_polyline(points, fit.model(DENSE)).max()


@pytest.mark.parametrize(
    ("file", "reading", "tol", "by_scipy"),
    [
        ("airfoils/s1223.dat", {}, 1e-4, 36),
        ("airfoils/e387.dat", {}, 1e-4, 21),
        ("curves/Monza.csv", {"columns": [1, 2]}, 0.25, 105),
        ("curves/pottery.tps", {"item": 1}, 1.5, 140),
        ("curves/freiburg1_xyz-groundtruth.txt", {"columns": [2, 3, 4]}, 0.002, 175),
    ],
)
def test_real_shapes_need_far_fewer_control_points_than_scipy(data, file, reading, tol, by_scipy):
    points = read_points(data / file, **reading)
    fit = fit_curve(points, tol=tol)
    assert fit.status == "converged"
    assert farthest(fit, points) <= tol
    assert fit.size <= 0.65 * by_scipy
    polyline = np.linalg.norm(np.diff(points, axis=0), axis=1).sum()
    assert fit.model.arc_length() < 1.02 * polyline


@pytest.mark.parametrize("basis", ["bspline", "nurbs", "bernstein", "monomial"])
@pytest.mark.parametrize("norm", ["l2", "l1", "linf"])
def test_every_basis_and_norm_meets_a_tolerance(basis, norm):
    x = np.linspace(0, 3, 80)
    fit = fit_function(x, np.sin(2 * x), tol=2e-3, basis=basis, norm=norm)
    assert np.abs(fit.model(x) - np.sin(2 * x)).max() <= 2e-3
    assert fit.size <= 11


@pytest.mark.parametrize("closed", [False, True])
def test_corners_get_repeated_knots(closed):
    corners = np.array([[0, 0], [2, 0], [2, 1], [1, 2], [0, 1], [0, 0]])
    along = np.linspace(0, 5, 400, endpoint=False)[: None if closed else 380] + 0.5 * closed
    points = np.column_stack([np.interp(along % 5, range(6), column) for column in corners.T])
    fit = fit_curve(points, tol=1e-3, closed=closed)
    inner = fit.model.knots[(fit.model.knots > 0) & (fit.model.knots < 1)]
    assert np.sum(np.unique(inner, return_counts=True)[1] == 3) == 4 + closed
    assert fit.size <= 17
    assert farthest(fit, points) <= 1e-3


def test_a_line_needs_two_control_points():
    assert fit_curve(np.outer(np.arange(30.0), [1, 2]), tol=1e-6).size == 2


def test_the_curve_stays_calm_between_sparse_points():
    points = shapes.SHAPES["spiral"].curve(np.linspace(0, 1, 30))
    assert shapes.distance(fit_curve(points, tol=1e-3).model, "spiral") < 0.03


def test_a_robust_norm_holds_the_tolerance_for_the_sound_points():
    made = shapes.sample("s", n=400, sigma=0.002, outliers=0.1)
    fit = fit_curve(made.points, tol=0.02, norm="l1")
    assert fit.distances[~fit.outliers].max() <= 0.02
    assert not np.any(fit.outliers & ~made.outliers)
    assert shapes.distance(fit.model, "s") < 0.03
    assert fit.size <= 9


def test_a_given_size_that_is_too_small_is_a_limit():
    x = np.linspace(0, 10, 100)
    with pytest.warns(FitWarning, match="tol=0.001 is not met"):
        assert fit_function(x, np.sin(x), tol=1e-3, size=6).status == "limit"


def test_constraints_hold_within_the_tolerance():
    x = np.linspace(-1, 1, 150)
    fit = fit_function(x, np.tanh(8 * x), tol=5e-3, constraints=["increasing", "ends"])
    assert fit.distances.max() <= 5e-3
    assert np.diff(fit.model(2 * DENSE - 1)).min() >= -1e-12


@pytest.mark.filterwarnings("ignore::fitkit_core.errors.FitWarning")
@pytest.mark.parametrize(
    ("degree", "tol"), [(3, None), (3, 1e-3), (3, 1e-18), (5, None), (5, 1e-3)]
)
@pytest.mark.parametrize("seed", [0, 3, 5])
def test_uneven_noisy_sites_give_no_wild_swings(degree, tol, seed):
    random = np.random.default_rng(seed)
    x = np.repeat(np.sort(random.random(30)), 2)
    y = np.sin(5 * x) + np.repeat(random.normal(0, 0.02, 30), 2)
    fit = fit_function(x, y, degree=degree, tol=tol)
    is_calm = np.abs(fit.model(np.linspace(x[0], x[-1], 2000))).max() < 2
    assert fit.size < 200  # Knots cannot mend rounding, so none are spent on that.
    # Even the least bent curve through noise at almost tied sites can swing.
    assert is_calm or (tol == 1e-18 and any("swings wide" in note for note in fit.notes))


def test_a_single_piece_has_no_knots_to_move():
    x = np.linspace(0, 1, 40)
    with pytest.warns(FitWarning, match="not met"):
        assert fit_function(x, np.cos(3 * x), size=4, tol=1e-6).size == 4


def test_a_tolerance_below_the_noise_is_met_calmly():
    walk = np.cumsum(np.random.default_rng(0).normal(size=(60, 2)), axis=0)
    fit = fit_curve(walk, tol=0.5)
    assert fit.distances.max() <= 0.5
    assert shapes.to_polyline(fit.model(DENSE[::20]), walk).max() < 3


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("smooth", [None, 1e-5])
def test_even_samples_of_an_exact_polyline_skip_no_edge(seed, smooth):
    random, angles = np.random.default_rng(seed), np.linspace(0, 4, 60)
    points = random.normal(np.c_[np.cos(angles), np.sin(angles)], 0.03)
    fit = fit_curve(points, tol=0, polyline=True, norm="l1", screen="none", smooth=smooth)
    speeds = np.linalg.norm(np.diff(points, axis=0), axis=1) / np.diff(fit.t)
    assert speeds.max() < 3 * np.median(speeds)
