import re

import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.interpolate import make_smoothing_spline
from scipy.linalg import null_space
from scipy.optimize import minimize_scalar

from fitkit_core import InputError, Model, fit_curve, fit_function
from fitkit_core.linalg.pencil import Pencil
from fitkit_core.optimize.nets import unjoined
from fitkit_core.splines.bending import BENDING, Roughness, bending
from fitkit_core.splines.smoother import Smoother
from fitkit_core.splines.space import Axis, Space
from fitkit_plugins.bases import Bernstein, BSpline, Monomial

NORMS = ["l2", "l1", "linf", "quantile:q=0.8", "huber", "tukey", "lp:p=1.5"]
KNOTS = np.array([2.5, 3.0, 4.2])


def wave(count=300, noise=0.1, seed=0):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.random(count))
    x[[0, -1]] = 0, 1
    truth = np.sin(9 * x) + np.exp(-(((x - 0.5) / 0.06) ** 2))
    return x, truth + noise * rng.normal(size=count), truth


def chosen(fit):
    return float(re.search(r"Chose smooth=(\S+)", " ".join(fit.notes))[1])


def energy(space, values):
    return np.sum(bending(space).apply(values) ** 2)


@pytest.mark.parametrize(
    "space",
    [
        Space(BSpline(), (Axis((2, 5), 6, 2, KNOTS),)),
        Space(BSpline(), (Axis((2, 5), 9, 5, KNOTS),)),
        Space(BSpline(), (Axis((2, 5), 4, 3, KNOTS, closed=True),)),
        Space(BSpline(), (Axis((2, 5), 7, 3, KNOTS),), 1 + np.arange(7) % 2 / 4),
        Space(Bernstein(), (Axis((2, 5), 7, 3, KNOTS),)),
        Space(Monomial(), (Axis((2, 5), 7, 6, KNOTS[:0]),)),
    ],
)
def test_bending_is_the_integral_of_the_squared_second_derivative(space):
    values = np.random.default_rng(0).normal(size=(space.shape[0], 1))
    t = np.linspace(2, 5, 60001)
    expected = 3**3 * trapezoid(Model(space, values)(t, 2)[:, 0] ** 2, t)
    assert energy(space, values) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("degree", [0, 1, 3])
@pytest.mark.parametrize("closed", [False, True])
def test_every_degree_measures_about_the_same_energy(degree, closed):
    x = np.linspace(0, 7, 6000, endpoint=False)
    y = np.sin(2 * np.pi * x / 7)
    model = fit_function(x, y, size=60, degree=degree, knots="uniform", closed=closed).model
    assert energy(model.space, model.values) == pytest.approx((2 * np.pi) ** 4 / 2, rel=0.05)


def test_a_surface_has_the_thin_plate_energy_in_any_units():
    u, v = (each.ravel() for each in np.meshgrid(*[np.linspace(0, 1, 12)] * 2))
    z = u**2 + 3 * u * v - 2 * v**2 + u
    model = fit_function(np.column_stack([1e3 * u, v / 7]), z, size=5).model
    assert energy(model.space, model.values) == pytest.approx(2**2 + 2 * 3**2 + 4**2)


def test_least_squares_gives_the_classical_smoothing_spline():
    x, y, _ = wave(60)
    weights = 1.0 + np.arange(60) % 3
    fit = fit_function(5 * x, y, knots=5 * x[1:-1], weights=weights, smooth=1e-4)
    expected = make_smoothing_spline(5 * x, y, weights, lam=1e-4 * 5**3)
    assert (fit.status, fit.solver) == ("optimal", "lstsq")
    np.testing.assert_allclose(fit.model(5 * x), expected(5 * x), atol=1e-6)


class ThirdDerivative(Roughness):
    def rows(self, space):
        return space.design(np.linspace(0, 1, 100), 3)

    def nullity(self, space):
        return 3


@pytest.mark.parametrize("roughness", [BENDING, ThirdDerivative()])
def test_reml_maximises_the_likelihood_of_the_contrasts(path, roughness):
    x, y, _ = wave(80)
    weights, space = 1.0 + np.arange(80) % 3, fit_function(x, y, size=15).model.space
    design, rows = space.design(x).matrix.toarray(), roughness.rows(space).matrix.toarray()
    # As a mixed model: the penalty is the precision of the coefficients outside its null space.
    contrasts = null_space((design @ null_space(rows, 1e-9)).T)
    effects = design @ np.linalg.pinv(rows, 1e-9)

    def deviance(level):
        covariance = np.diag(1 / weights) + effects @ effects.T / np.exp(level)
        covariance, z = contrasts.T @ covariance @ contrasts, contrasts.T @ y
        return (
            len(z) * np.log(z @ np.linalg.solve(covariance, z)) + np.linalg.slogdet(covariance)[1]
        )

    found = np.log(Smoother(space, x, y[:, None], weights).penalised(roughness).reml().factor)
    assert found == pytest.approx(minimize_scalar(deviance, bounds=(-25, 0)).x, abs=0.05)


@pytest.mark.parametrize("norm", ["l1", "linf", "quantile:q=0.8"])
@pytest.mark.parametrize("closed", [False, True])
def test_the_native_solver_agrees_with_clarabel(norm, closed):
    x, y, _ = wave(150)
    points = np.column_stack([y, np.cos(2 * np.pi * x)])
    options = {"t": x, "size": 20, "norm": norm, "closed": closed, "smooth": 1e-6}
    fit, oracle = fit_curve(points, **options), fit_curve(points, solver="clarabel", **options)
    assert (fit.status, fit.solver) == ("optimal", "native")
    assert fit.objective == pytest.approx(oracle.objective, rel=1e-4)


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("smooth", [1e-4, "auto"])
def test_units_and_shifts_do_not_matter(norm, smooth):
    x, y, _ = wave(120)
    plain = fit_function(x, y, size=20, norm=norm, smooth=smooth)
    for scale in (1e-6, 1e6):
        moved = fit_function(1e4 * x - 3e6, scale * (y + 50), size=20, norm=norm, smooth=smooth)
        np.testing.assert_allclose(moved.residuals / scale, plain.residuals, atol=1e-3)


def test_a_rotation_does_not_matter():
    x, y, _ = wave(120)
    points, turn = np.column_stack([x, y]), np.array([[0.6, 0.8], [-0.8, 0.6]])
    plain, turned = (
        fit_curve(each, t=x, size=20, norm="l1", smooth=1e-3) for each in (points, points @ turn)
    )
    np.testing.assert_allclose(turned.residuals, plain.residuals @ turn, atol=1e-4)


@pytest.mark.parametrize("norm", ["l2", "l1", "huber:scale=0.1"])
def test_weight_two_is_the_point_twice(norm):
    x, y, _ = wave(80)
    counts = 1 + (x > 0.6)
    options = {"size": 15, "knots": "uniform", "norm": norm, "smooth": 1e-3}
    weighted = fit_function(x, y, weights=counts, **options)
    repeated = fit_function(np.repeat(x, counts), np.repeat(y, counts), **options)
    np.testing.assert_allclose(weighted.model(x), repeated.model(x), atol=1e-4)


@pytest.mark.parametrize("smooth", [1e-4, "auto"])
def test_how_gross_the_outliers_are_does_not_matter(smooth):
    x, y, truth = wave()
    is_wrong = np.arange(300) % 7 == 3
    near, far = (
        fit_function(x, y + size * is_wrong, size=40, norm="l1", smooth=smooth) for size in (9, 9e3)
    )
    np.testing.assert_allclose(far.model(x), near.model(x), atol=0.02)
    assert np.std(far.model(x) - truth) < 0.1


@pytest.mark.parametrize("norm", ["l2", "l1", "huber"])
@pytest.mark.parametrize("basis", ["bspline", "bernstein"])
def test_the_automatic_choice_is_near_the_best_and_can_be_repeated(norm, basis):
    x, y, truth = wave()
    options = {"size": 50, "norm": norm, "basis": basis}
    fit = fit_function(x, y, smooth="auto", **options)
    lighter, same, heavier = (
        fit_function(x, y, smooth=factor * chosen(fit), **options) for factor in (1 / 30, 1, 30)
    )
    np.testing.assert_array_equal(same.residuals, fit.residuals)
    errors = [np.std(each.model(x) - truth) for each in (fit, lighter, heavier)]
    assert errors[0] == min(errors)


@pytest.mark.parametrize("norm", ["l2", "l1", "linf"])
def test_a_huge_penalty_leaves_the_straight_line(norm):
    x, y, _ = wave(100)
    fit = fit_function(x, y, size=20, norm=norm, smooth=1e30)
    assert fit.objective == pytest.approx(fit_function(x, y, size=2, norm=norm).objective, rel=1e-4)
    assert np.abs(fit.model(x, 2)).max() < 1e-3
    assert any("Lowered smooth" in note for note in fit.notes)


@pytest.mark.parametrize("norm", ["l2", "l1", "linf"])
@pytest.mark.parametrize("slope", [0.0, 2.0])
def test_exact_lines_stay_exact(norm, slope):
    x = np.linspace(0, 1, 30)
    assert fit_function(x, slope * x, size=10, norm=norm, smooth="auto").distances.max() < 1e-9


@pytest.mark.parametrize("norm", ["l2", "l1"])
def test_a_surface_is_calm_across_a_hole(norm):
    rng = np.random.default_rng(0)
    sites = rng.random((1200, 2))
    truth = np.sin(4 * sites[:, 0]) * np.cos(3 * sites[:, 1])
    known = np.hypot(*(sites - 0.5).T) > 0.2
    z = truth[known] + 0.03 * rng.normal(size=known.sum())
    fit = fit_function(sites[known], z, size=16, knots="uniform", norm=norm, smooth="auto")
    assert fit.status == "optimal"
    assert np.abs(fit.model(sites) - truth).max() < 0.1


@pytest.mark.parametrize("seed", range(10))
def test_a_constant_with_uneven_weights_can_be_smoothed(seed):
    random = np.random.default_rng(seed)
    level, weights = 1e3 * random.normal(), random.lognormal(0, 2, 20)
    fit = fit_function(
        range(20), np.full(20, level), norm="l1", size=6, smooth=0.01, weights=weights
    )
    assert fit.status == "optimal"
    assert fit.model(7.5) == pytest.approx(level)


def test_knots_for_a_basis_without_any_are_refused_whatever_else_is_given():
    with pytest.raises(InputError, match="has no knots"):
        fit_function(range(9), range(9), basis="monomial", knots=[4.5], smooth=0.01)


def pieces(continuity, closed, count):
    basis, knots = Bernstein(continuity=continuity), np.linspace(0, 1, count + 1)[1:-1]
    return basis, Axis((0.0, 1.0), basis.size(len(knots), 3, closed), 3, knots, closed)


@pytest.mark.parametrize("continuity", [-1, 0, 1, 2])
@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("kind", ["curve", "tense curve", "surface"])
def test_the_nullity_counts_the_corners_and_steps(continuity, closed, count, kind):
    basis, axis = pieces(continuity, closed, count)
    joined = Space(basis, (axis, pieces(continuity, False, 3)[1])[: 1 + (kind == "surface")])
    space = unjoined(joined)
    is_tense = kind == "tense curve"
    roughness = Roughness(tension=1.0, sites=np.linspace(0, 1, 9)) if is_tense else BENDING
    rank = np.linalg.matrix_rank(roughness.rows(space).matrix.toarray(), tol=1e-8)
    assert roughness.nullity(space) == roughness.nullity(joined) == space.size - rank


@pytest.mark.parametrize("continuity", [-1, 0])
@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("penalty", [{"df": 9}, {"smooth": "auto"}])
def test_pieces_with_corners_report_their_true_freedom(continuity, closed, penalty):
    x = np.arange(80) / 80
    y = np.random.default_rng(0).normal(np.cos(2 * np.pi * x), 0.01)
    options = {"closed": True, "period": 1} if closed else {}
    fit = fit_function(x, y, basis=f"bernstein:continuity={continuity}", **options, **penalty)
    space = unjoined(fit.model.space)
    design, bends = (each.matrix.toarray() for each in (space.design(x), bending(space)))
    left = np.linalg.svd(np.vstack([design, fit._task.smoothing**0.5 * bends]), False)[0]
    assert fit.edf == pytest.approx(np.sum(left[: len(x)] ** 2), rel=1e-3)
    assert fit.edf == pytest.approx(penalty.get("df", fit.edf), rel=1e-3)


def test_no_penalty_takes_away_the_freedom_of_corners():
    x, y, _ = wave()
    with pytest.raises(InputError, match="leaves from 11 to 31"):
        fit_function(x, y, basis="bernstein:intervals=10,continuity=0", df=5)


@pytest.mark.parametrize("closed", [False, True])
def test_a_scan_of_levels_gives_the_misfits_and_determinants_of_dense_algebra(closed, path):
    x, y, _ = wave()
    space = fit_function(x, y, size=20, closed=closed, period=1.1 if closed else None).model.space
    weights, points = np.linspace(0.5, 2, len(x)), np.asfortranarray(np.column_stack([y, x * y]))
    pencil = Pencil(space.design(x), points, weights).penalised(bending(space))
    design, bends = space.design(x).matrix.toarray(), bending(space).matrix.toarray()
    levels = np.arange(-9.0, 13, 3)
    for level, misfit, log_determinant in zip(levels, *pencil.scan(levels), strict=True):
        rows = np.vstack(
            [weights[:, None] ** 0.5 * design, (pencil.unit * np.exp(level)) ** 0.5 * bends]
        )
        aims = np.vstack([weights[:, None] ** 0.5 * points, np.zeros((len(bends), 2))])
        assert misfit == pytest.approx(np.linalg.lstsq(rows, aims)[1].sum(), rel=1e-7)
        assert log_determinant == pytest.approx(np.linalg.slogdet(rows.T @ rows)[1], abs=1e-6)
