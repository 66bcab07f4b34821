from itertools import count

import numpy as np
import pytest
from scipy.interpolate import PPoly

from fitkit_core import InputError, fit_curve, fit_function
from fitkit_core.sweeping import sweep_sizes

X = np.linspace(-1, 1, 200)
NOISE = np.random.default_rng(0).normal(0, 0.02, 200)
Y = np.sin(7 * X) + NOISE
ANGLE = np.linspace(0, 2 * np.pi, 200, endpoint=False)


def inflections(*data, fitter=fit_function, sizes=(4, 9, 30), **options):
    return [row.inflections for row in sweep_sizes(fitter, *data, sizes=sizes, **options).rows]


def test_rows_match_single_fits_and_scipys_roots():
    for row in sweep_sizes(fit_function, X, Y, sizes=[40, 5, 12, 12, 25]).rows:
        fit = fit_function(X, Y, size=row.size)
        bend = PPoly.from_spline(fit.model.to_scipy()).derivative(2)
        assert row.mean_error == pytest.approx(abs(Y - fit.model(X)).mean())
        assert row.inflections == len(np.unique(bend.roots(extrapolate=False)))
        assert row.intervals == row.size - 3


@pytest.mark.parametrize("norm", ["l2", "l1", "linf"])
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 5e6)])
def test_rounding_makes_no_inflections(norm, scale, offset):
    for y, expected in ((0 * X + 0.1, 0), (0.3 * X, 0), (X**2, 0), (X**3, 1)):
        x, y = scale * X + offset, scale * y + offset
        assert inflections(x, y, norm=norm, sizes=[4, 30]) == [expected] * 2
        curve = inflections(np.c_[x, y], fitter=fit_curve, t=X, norm=norm, sizes=[30])
        assert curve == [expected]


def test_an_outlier_that_l1_ignores_makes_no_inflections():
    assert inflections(X, 100.0 * (np.arange(200) == 70), norm="l1") == [0, 0, 0]


def test_a_line_that_doubles_back_has_no_inflections():
    assert inflections(np.outer(X**3 - X / 2, [0.3, 0.7]), fitter=fit_curve, t=X) == [0, 0, 0]


def test_polygons_have_inflections():
    assert inflections(X, np.sin(7 * X), degree=1, sizes=[30]) == [5]


@pytest.mark.parametrize("phase", [0, 0.4, 1.3])
def test_closed_shapes_are_counted_across_the_seam(phase):
    options = {"closed": True, "period": 2 * np.pi, "sizes": [40]}
    assert inflections(ANGLE, np.sin(2 * ANGLE + phase), **options) == [4]
    for depth, expected in ((0, 0), (0.3, 6)):
        radius = 1 + depth * np.cos(3 * ANGLE + phase)
        points = radius[:, None] * np.c_[np.cos(ANGLE), np.sin(ANGLE)]
        assert inflections(points, fitter=fit_curve, t=ANGLE, **options) == [expected]


def test_space_curves_and_surfaces_have_errors_alone():
    sites = np.random.default_rng(0).random((200, 2))
    for sweep in (
        sweep_sizes(fit_curve, np.c_[X, Y, X**2], t=X, sizes=[5, 9]),
        sweep_sizes(fit_function, sites, np.sin(5 * sites).sum(axis=1) + NOISE),
    ):
        assert all(row.inflections is None for row in sweep.rows)
        assert sweep.rows[1].mean_error < sweep.rows[0].mean_error
        assert "inflections" not in sweep.table()[0]
        assert len(sweep.plot().axes) == 2


@pytest.mark.parametrize("basis", ["bspline", "bernstein:continuity=1", "monomial"])
def test_the_default_sizes_exist_and_find_the_noise(basis):
    sweep = sweep_sizes(fit_function, X, np.sin(4 * X) + NOISE, basis=basis)
    assert all(row.fit for row in sweep.rows)
    assert sweep.level.mean_error == pytest.approx(abs(NOISE).mean(), rel=0.08)
    assert sweep.level.size <= 12
    assert sweep.summary()["level"] == sweep.level.size


def test_a_rational_basis_levels_off_where_it_is_exact():
    arc = np.c_[1 - X**2, 2 * X][100:] / (1 + X**2)[100:, None]
    sweep = sweep_sizes(fit_curve, arc, t=X[100:], basis="nurbs", degree=2, sizes=[2, 3, 4, 5])
    assert (sweep.level.size, sweep.level.inflections) == (3, 0)


def test_outliers_do_not_hide_the_level():
    spoilt = Y + 20 * (np.arange(200) % 10 == 5)
    clean, robust = (
        sweep_sizes(fit_function, X, y, norm="l1", sizes=range(4, 25, 2)) for y in (Y, spoilt)
    )
    assert abs(robust.level.size - clean.level.size) <= 2
    assert robust.level.sound_error < 0.02 < 1 < robust.level.mean_error


def test_an_error_that_keeps_falling_has_no_level():
    sweep = sweep_sizes(fit_function, X, np.sin(7 * X), sizes=range(5, 30, 4))
    assert sweep.level is None
    assert "does not level off" in repr(sweep)


def test_refused_sizes_are_skipped_with_the_reason():
    sweep = sweep_sizes(fit_function, X, Y, basis="bernstein:continuity=1", sizes=[6, 7, 400])
    assert [row.intervals for row in sweep.rows] == [2, None, None]
    assert "Skipped 7: The basis bernstein has no size 7" in repr(sweep)
    assert "distinct" in str(sweep.rows[2].error)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 5}, "size= settles"),
        ({"tol": 0.1}, "tol= settles"),
        ({"knots": [0.0]}, "knots= settle"),
        ({"sizes": []}, "1 to 1000"),
        ({"sizes": 7}, "1 to 1000"),
        ({"sizes": count(4)}, "1 to 1000"),
        ({"sizes": [4.5]}, "whole number"),
        ({"sizes": [500]}, "distinct"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(InputError, match=message):
        sweep_sizes(fit_function, X, Y, **options)
