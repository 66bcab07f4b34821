"""`sigma` and `sigma_x`, against York's line, ODRPACK and generalised least squares."""

import json
import shlex

import numpy as np
import pytest
from scipy.interpolate import BSpline
from typer.testing import CliRunner

from fitkit_core import FitWarning, InputError, fit_curve, fit_function, prepare
from fitkit_core.cli import app

# Pearson's (1901) points with York's (1966) weights.
PEARSON = np.array(
    [
        [0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4],
        [5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5],
    ]
)
YORK = (
    np.array(
        [[1000, 1000, 500, 800, 200, 80, 60, 20, 1.8, 1], [1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500]]
    )
    ** -0.5
)
RNG = np.random.default_rng(0)
X = np.linspace(0, 3, 50)
SIGMA = RNG.uniform(0.02, 0.2, 50)
Y = np.sin(2 * X) + RNG.normal(0, SIGMA)


def test_the_pearson_york_line():
    fit = fit_function(*PEARSON, sigma_x=YORK[0], sigma=YORK[1], basis="monomial", degree=1)
    assert fit.model.coefficients == pytest.approx([5.479910224, -0.480533407], abs=1e-9)
    assert np.sqrt(fit.covariance.diagonal()) == pytest.approx([0.294971, 0.057985], abs=1e-6)
    assert fit.summary()["reduced_chi_square"] == pytest.approx(1.483294, abs=1e-6)
    assert (fit.status, fit.lower_bound) == ("converged", None)
    assert np.allclose(fit.points - fit.residuals, fit.model(PEARSON[0]))


def test_it_is_the_same_line_as_a_curve_turned_round():
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    covariances = turn @ (YORK.T[:, :, None] ** 2 * np.eye(2)) @ turn.T
    fit = fit_curve(PEARSON.T @ turn.T, sigma=covariances, size=2)
    line = np.polyfit(*(fit.model([0, 1]) @ turn).T, 1)
    assert line == pytest.approx([-0.480533407, 5.479910224], abs=1e-5)
    assert fit.summary()["reduced_chi_square"] == pytest.approx(1.483294, abs=1e-2)


@pytest.mark.parametrize("options", [{"basis": "monomial", "degree": 4}, {"size": 7}])
def test_curved_functions_agree_with_odrpack(options):
    odrpack = pytest.importorskip("odrpack")
    x = X + np.random.default_rng(1).normal(0, 0.03, 50)
    fit = fit_function(x, Y, sigma=SIGMA, sigma_x=0.03, **options)

    def function(x, beta):
        if "size" in options:
            return BSpline(fit.model.knots, beta, 3)(x)
        return np.polynomial.polynomial.polyval(x, beta)

    first = np.array(fit_function(x, Y, **options).model.coefficients)
    precise = {"sstol": 1e-15, "partol": 1e-15, "diff_scheme": "central", "maxit": 500}
    peer = odrpack.odr_fit(function, x, Y, first, weight_x=0.03**-2, weight_y=SIGMA**-2, **precise)
    assert fit.model.coefficients == pytest.approx(peer.beta, abs=1e-6)
    assert fit.objective == pytest.approx(peer.sum_square, rel=1e-9)
    assert fit.covariance == pytest.approx(peer.cov_beta, rel=1e-3, abs=1e-7)


def test_covariances_give_generalised_least_squares():
    rng = np.random.default_rng(2)
    factors = rng.normal(size=(50, 2, 3))
    covariances, points = factors @ factors.swapaxes(1, 2), rng.normal(size=(50, 2))
    fit = fit_curve(points, t=X, sigma=covariances, size=5)
    design = np.kron(BSpline.design_matrix(X, fit.model.knots, 3).toarray(), np.eye(2))
    whitening = np.linalg.inv(np.linalg.cholesky(covariances))
    matrix = (whitening @ design.reshape(50, 2, -1)).reshape(100, -1)
    best, (squares,), *_ = np.linalg.lstsq(matrix, (whitening @ points[..., None]).ravel())
    assert fit.status == "optimal"
    assert fit.model.coefficients.ravel() == pytest.approx(best)
    assert np.allclose(fit.covariance, np.linalg.inv(matrix.T @ matrix))
    assert fit.summary()["reduced_chi_square"] == pytest.approx(squares / 90)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    ("norm", "power"), [("l2", 2), ("l1", 1), ("linf", 1), ("quantile:q=0.8", 1)]
)
def test_one_sigma_a_point_is_a_weight(norm, power, unit):
    fit = fit_function(X, Y * unit, sigma=SIGMA * unit, size=7, norm=norm)
    weighted = fit_function(X, Y, weights=SIGMA**-power, size=7, norm=norm)
    assert fit.status == "optimal"
    assert fit.objective == pytest.approx(weighted.objective, rel=1e-5)
    assert np.allclose(fit.residuals / unit, Y - fit.model(X) / unit)
    if power == 1:
        assert fit.dual @ fit.residuals == pytest.approx(fit.lower_bound, rel=1e-5)


@pytest.mark.parametrize("norm", ["l1", "huber", "tukey"])
def test_a_robust_norm_ignores_an_outlier_among_errors_in_both_variables(norm):
    y = 2 * X + Y - np.sin(2 * X) + 9 * (np.arange(50) == 40)
    fit = fit_function(X, y, sigma=SIGMA, sigma_x=0.02, size=2, norm=norm)
    assert fit.status == "converged"
    assert np.abs(fit.model(X) - 2 * X).max() < 0.06
    assert fit.outliers[40]


def test_a_default_fit_keeps_its_penalty_in_any_units_and_drops_missing_rows():
    sigma = np.where(np.arange(50) == 7, np.nan, SIGMA)
    fits = [fit_function(X, Y * unit, sigma=sigma * unit, missing="drop") for unit in (1, 1e6)]
    assert fits[1].model(X) / 1e6 == pytest.approx(fits[0].model(X), abs=1e-5)
    weighted = fit_function(X, Y, weights=sigma**-2, missing="drop")
    assert fits[0].model(X) == pytest.approx(weighted.model(X), abs=1e-5)
    assert "chi-square" in repr(fits[0])


@pytest.mark.parametrize("norm", ["deadzone:width=0.5", "huber:scale=1.5"])
def test_a_norms_scale_is_in_standard_errors(norm):
    small, large = (fit_function(X, Y * u, sigma=SIGMA * u, norm=norm) for u in (1e-4, 1e4))
    assert (small.size, small.norm) == (large.size, norm.split(":")[0])
    assert small.objective == pytest.approx(large.objective, rel=1e-4)
    assert np.abs(small.model(X) * 1e4 - np.sin(2 * X)).max() < 0.2


def test_prepared_fits_take_the_errors():
    options = {"size": 7, "sigma": SIGMA, "sigma_x": 0.01}
    assert prepare(X, **options).fit(Y).objective == fit_function(X, Y, **options).objective


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": -SIGMA}, "in row 0 .* cannot be negative"),
        ({"sigma": 0}, "above 0"),
        ({"sigma": np.ones((50, 2, 2))}, "singular"),
        ({"sigma": np.tile([[1, 0.5], [0, 1]], (50, 1, 1))}, "not symmetric"),
        ({"sigma": np.ones(7)}, r"shape \(7,\)"),
        ({"sigma": np.nan}, "sigmas hold NaN"),
        ({"sigma": 1, "sigma_x": 0.1, "tol": 0.1}, "Leave out one"),
        ({"sigma_x": 1}, "Add sigma="),
        ({"sigma": 1, "sigma_x": 1}, "sites of a function"),
    ],
)
def test_bad_errors_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit_curve(np.column_stack([X, Y]), **options)


def test_flags_take_the_errors_from_columns_and_plots_show_them(tmp_path):
    path = tmp_path / "york.csv"
    table = np.vstack([PEARSON, YORK, YORK**2, np.zeros(10)]).T
    np.savetxt(path, table, delimiter=",", header="x,y,sx,sy,xx,yy,xy", comments="")
    for flags in ("--function --sigma-column sy --sigma-x-column sx", "--sigma-column xx,xy,yy"):
        line = f"fit {shlex.quote(str(path))} --columns x,y --size 2 --json {flags}"
        summary = json.loads(CliRunner().invoke(app, shlex.split(line)).stdout)
        assert summary["objective"] == pytest.approx(11.866353, abs=1e-5)
    figure = fit_function(*PEARSON, sigma_x=YORK[0], sigma=YORK[1], size=2).plot()
    bars = np.array(figure.axes[0].collections[0].get_segments())
    assert np.abs(np.diff(bars, axis=1)).sum() == pytest.approx(2 * YORK.sum())


def test_a_graph_may_not_turn_vertical_to_reach_points_that_it_misses():
    random, u = np.random.default_rng(0), np.arange(120) / 120
    x, y = 1 + 9 * u, random.normal(2 * u**2 - 1, 0.002)
    errors = {"sigma": 0.002 * random.uniform(0.5, 2, 120), "sigma_x": 0.01}
    with pytest.warns(FitWarning, match="limit"):
        fit = fit_function(
            x, y, norm="linf", degree=4, size=7, constraints="value:at=4,value=0", **errors
        )
    assert np.abs(fit.residuals).max() < 30
    assert fit.model(4.0) == pytest.approx(0, abs=1e-9)
