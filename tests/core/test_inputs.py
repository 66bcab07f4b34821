"""The awkward inputs that users report most, for every basis and norm that they can meet."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from shapes import to_polyline

from fitkit_core import FitWarning, InputError, fit_curve, fit_function

NORMS = ["l2", "l1", "linf", "huber", "tukey", "quantile:q=0.7", "l1-coordinate"]
ROBUST = ["l1", "l1-coordinate", "l1-linearized", "quantile", "huber", "cauchy", "tukey", "welsch"]
BASES = ["bspline", "bernstein", "monomial", "nurbs"]
every_norm = pytest.mark.parametrize("norm", NORMS)
every_basis = pytest.mark.parametrize("basis", BASES)
DENSE = np.linspace(0, 1, 501)


def noisy_sine(count=80, seed=0):
    x = np.linspace(0, 1, count)
    return x, np.sin(5 * x) + np.random.default_rng(seed).normal(0, 0.05, count)


@pytest.mark.parametrize("norm", ["l2", "l1", "huber:scale=0.05", "quantile:q=0.7"])
def test_a_repeated_point_counts_like_a_weight(norm):
    x, y = noisy_sine()
    counts = np.random.default_rng(1).integers(1, 4, len(x))
    repeated = fit_function(np.repeat(x, counts), np.repeat(y, counts), size=8, norm=norm)
    weighted = fit_function(x, y, weights=counts, size=8, norm=norm)
    assert repeated.objective == pytest.approx(weighted.objective, rel=1e-6)
    assert_allclose(repeated.model(DENSE), weighted.model(DENSE), atol=1e-4)


@every_norm
def test_weight_zero_leaves_a_point_out_but_measures_it(norm):
    x, y = noisy_sine()
    y[10], weights = 1e3, np.arange(len(x)) != 10
    fit = fit_function(x, y, weights=weights, size=8, norm=norm)
    assert fit.objective == fit_function(x[weights], y[weights], size=8, norm=norm).objective
    assert fit.residuals[10] == pytest.approx(1e3 - fit.model(x[10]))


@every_basis
def test_too_few_distinct_sites_are_counted(basis):
    with pytest.raises(InputError, match=r"size=6 needs at least 6 distinct .* have 3"):
        fit_function([0, 1, 2] * 9, range(27), size=6, basis=basis)


@every_norm
@pytest.mark.parametrize("size", [None, 25])
def test_a_gap_is_crossed_calmly(norm, size):
    x, y = noisy_sine(300)
    kept = (x < 0.35) | (x > 0.6)
    fit = fit_function(x[kept], y[kept], norm=norm, size=size)
    assert np.abs(fit.model(DENSE) - np.sin(5 * DENSE)).max() < 0.6


@every_norm
@pytest.mark.parametrize("basis", ["bspline", "bernstein", "nurbs"])
def test_a_gap_under_the_callers_knots_is_named(norm, basis):
    x = np.r_[np.linspace(0, 3.1, 50), np.linspace(5.8, 10, 50)]
    with pytest.raises(InputError, match=r"size=40 leaves no data between x=3\.1 and x=5\.8"):
        fit_function(x, np.sin(x), size=40, knots="uniform", norm=norm, basis=basis)


@every_norm
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 5e6)])
def test_units_and_offsets_change_nothing(norm, scale, shift):
    x, y = noisy_sine()
    plain = fit_function(x, y, norm=norm)
    moved = fit_function(1.7e9 + 600 * x, scale * y + shift, norm=norm)
    assert moved.size == plain.size
    assert_allclose(
        (moved.model(1.7e9 + 600 * DENSE) - shift) / scale, plain.model(DENSE), atol=2e-3
    )


@pytest.mark.parametrize("norm", ["l2", "l1", "linf", "huber"])
@pytest.mark.parametrize("has_parameters", [True, False])
def test_a_rotation_leaves_a_euclidean_fit_unchanged(norm, has_parameters):
    t = np.linspace(0, 1, 90)
    points = np.c_[np.cos(4 * t), np.sin(4 * t), t] + np.random.default_rng(0).normal(
        0, 0.01, (90, 3)
    )
    turn = Rotation.from_rotvec([0.4, -1.0, 0.7]).as_matrix()
    options = {"norm": norm, "t": t if has_parameters else None}
    plain, turned = fit_curve(points, **options), fit_curve(1e3 * points @ turn + 5e6, **options)
    assert_allclose((turned.model(DENSE) - 5e6) @ turn.T / 1e3, plain.model(DENSE), atol=1e-3)


@every_norm
@every_basis
@pytest.mark.parametrize(
    "points",
    [
        [[0, 0], [2, 1]],
        [[0, 0], [1, 2], [3, 1]],
        np.outer(np.arange(12), [1, 2]),
        np.full((9, 2), 3.0),
        np.outer(np.arange(7), [0.5, 0, 0.25]).astype(np.float32),
    ],
    ids=["two", "three", "collinear integers", "constant", "float32"],
)
def test_degenerate_points_are_reproduced(points, norm, basis):
    if basis == "monomial" and len(points) == 3:
        points = points[:2]
    fit = fit_curve(points, norm=norm, basis=basis)
    assert fit.status.good
    assert_allclose(fit.model(fit.t), points, atol=1e-6)


@pytest.mark.parametrize("norm", ROBUST)
@pytest.mark.parametrize("outlier", [0, 50])
@pytest.mark.parametrize("size", [None, 7])
def test_exact_data_give_the_exact_curve(norm, outlier, size):
    t = np.linspace(0, 1, 60)
    exact = np.c_[t**3 - t, 2 * t**2]
    points = exact.copy()
    points[23] += outlier
    fit = fit_curve(points, t=t, norm=norm, size=size)
    assert fit.status.good
    assert_allclose(fit.model(t), exact, atol=1e-7)
    assert np.flatnonzero(fit.outliers).tolist() == [23] * bool(outlier)


@every_norm
@pytest.mark.parametrize("size", [None, 9])
def test_the_order_of_the_sites_does_not_matter(norm, size):
    x, y = noisy_sine()
    plain = fit_function(x, y, norm=norm, size=size)
    for order in (np.arange(80)[::-1], np.random.default_rng(0).permutation(80)):
        mixed = fit_function(x[order], y[order], norm=norm, size=size)
        assert_allclose(mixed.residuals, plain.residuals[order], atol=1e-4)
        assert np.array_equal(mixed.t, x[order])


def test_missing_values_are_named_or_dropped():
    x, y = noisy_sine()
    y[[3, 40]] = np.nan, np.inf
    with pytest.raises(InputError, match=r'2 of 80 rows: 3, 40 .*missing="drop"'):
        fit_function(x, y)
    fit = fit_function(x, y, missing="drop", size=8)
    kept = np.isfinite(y)
    assert fit.objective == fit_function(x[kept], y[kept], size=8).objective
    assert np.array_equal(np.isnan(fit.residuals), ~kept)
    assert "Dropped 2 of 80 rows" in fit.notes[0]


@pytest.mark.parametrize("norm", ["l2", "l1", "linf", "huber"])
@pytest.mark.parametrize("seed", range(6))
def test_few_points_give_no_wiggles(norm, seed):
    random = np.random.default_rng(seed)
    count = 4 + seed
    headings = np.cumsum(random.uniform(-1, 1, count))
    points = np.cumsum(
        random.uniform(0.3, 1.5, (count, 1)) * np.c_[np.cos(headings), np.sin(headings)], 0
    )
    curve = fit_curve(points, norm=norm).model(DENSE)
    polyline, arc = (np.linalg.norm(np.diff(p, axis=0), axis=1).sum() for p in (points, curve))
    assert arc < 1.15 * polyline
    assert to_polyline(curve, points).max() < 0.5


@every_norm
def test_a_tolerance_that_cannot_be_met_is_reported(norm):
    x = np.repeat(np.linspace(0, 1, 15), 2)
    with pytest.warns(FitWarning, match=r"tol=0\.01 is not met.* within 0\.1"):
        fit = fit_function(x, x**2 + np.tile([-0.1, 0.1], 15), tol=0.01, norm=norm)
    assert fit.status == "limit"
    assert fit.distances.max() == pytest.approx(0.1, rel=2e-3)


def test_constraints_get_the_size_that_they_need():
    x, pins = np.linspace(0, 1, 60), np.linspace(0.1, 0.9, 6)
    values = pins + 0.01 * (-1) ** np.arange(6)
    fit = fit_function(
        x, x, constraints=[f"value:at={a},value={v}" for a, v in zip(pins, values, strict=True)]
    )
    assert_allclose(fit.model(pins), values, atol=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [-1] + [1] * 19}, r"weights\[0\] is -1.*0 or more"),
        ({"weights": [1, 2]}, "one for each of 20"),
        ({"weights": [0] * 20}, "Only 0 of 20 rows"),
        ({"norm": "quantile:q=0"}, "strictly between 0 and 1"),
        ({"norm": "quantile:q=1"}, "strictly between 0 and 1"),
        ({"norm": "hubber"}, "Did you mean 'huber'"),
        ({"norm": "huber:scael=1"}, "Did you mean 'scale'"),
        ({"norm": "huber:scale=-1"}, "above 0"),
        ({"norm": "lp:p=0.5"}, "from 1 to 100"),
        ({"norm": 2}, "is not a norm"),
        ({"basis": "b-spline"}, "Did you mean 'bspline'"),
        ({"param": "cord"}, "Did you mean 'chord'"),
        ({"knots": "unifrom"}, "Did you mean 'uniform'"),
        ({"knots": [0.5, 0.2]}, "rising order"),
        ({"knots": [0.5, 7]}, "strictly inside"),
        ({"knots": [0.5], "size": 9}, "does not match the knots"),
        ({"distance": "ortho"}, "Did you mean 'orthogonal'"),
        ({"sise": 5}, "Did you mean 'size'"),
        ({"size": 10**9}, "from 1 to 1000000"),
        ({"size": 3, "degree": 3}, "too few for degree 3"),
        ({"degree": 99}, "from 0 to 30"),
        ({"tol": -1}, "above 0"),
        ({"missing": "skip"}, "drop, error"),
        ({"solver": "lstsq", "norm": "l1"}, "lstsq cannot take the norm l1"),
        ({"t": np.zeros(20)}, "1 distinct value"),
        ({"t": np.arange(19)}, "20 points need"),
    ],
)
def test_a_wrong_option_says_what_is_allowed(options, message):
    with pytest.raises(InputError, match=message):
        fit_curve(np.c_[noisy_sine(20)], **options)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (np.zeros((2, 50)), r"pass points\.T"),
        (np.zeros((4, 50)), r"pass points\.T"),
        (np.zeros((5, 4, 3)), r"points\.reshape\(-1, 3\)"),
        ([], "empty"),
        ([[1, 2]], "at least two"),
        ([1, 2, 3], "fit_function"),
        ([[1, 2], [3]], "equal length"),
        (np.ones((5, 2)) * 1e200, "Change their units"),
    ],
)
def test_wrong_points_say_what_is_allowed(points, message):
    with pytest.raises(InputError, match=message):
        fit_curve(points)


def test_a_fit_is_immutable_and_does_not_alias_its_input():
    x, y = noisy_sine()
    fit = fit_function(x, y, size=6)
    first = y[0]
    x[0] = y[0] = 99.0
    assert (fit.t[0], fit.points[0]) == (0, first)
    for array in (fit.t, fit.residuals, fit.distances, fit.outliers, fit.model.coefficients):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


@pytest.mark.parametrize("basis", ["nurbs", "bernstein", "monomial"])
@pytest.mark.parametrize("norm", ["l1", "huber", "tukey"])
def test_every_basis_gives_exact_data_back_despite_an_outlier(basis, norm):
    x = np.linspace(0, 1, 40)
    exact = 1 + x - 2 * x**3
    fit = fit_function(x, exact + 50 * (np.arange(40) == 17), basis=basis, size=4, norm=norm)
    assert_allclose(fit.model(x), exact, atol=1e-7)
