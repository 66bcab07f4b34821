import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from fitkit_core import InputError, fit_curve, fit_function, load
from fitkit_core.optimize.nets import unjoined
from fitkit_core.plugin import Axis, LinearConstraints, Space
from fitkit_plugins.bases import Bernstein

T = np.linspace(0, 1, 90, endpoint=False)
POINTS = np.column_stack([np.cos(2 * np.pi * T), np.sin(4 * np.pi * T)])
POINTS += 0.05 * np.random.default_rng(0).normal(size=POINTS.shape)
KNOTS = [0.1, 0.25, 0.33, 0.6, 0.8]
CLOSED = {"closed": True, "period": 1}


@pytest.mark.parametrize("norm", ["l2", "l1", "linf", "l1-coordinate", "huber:scale=0.05"])
@pytest.mark.parametrize("ends", [{}, CLOSED])
def test_full_continuity_is_the_bspline_fit(norm, ends):
    options = {"t": T, "norm": norm, "knots": KNOTS, **ends}
    pieces, spline = fit_curve(POINTS, basis="bernstein", **options), fit_curve(POINTS, **options)
    assert pieces.status == "optimal"
    assert pieces.size == spline.size
    assert pieces.model.values.shape == (24, 2)
    assert pieces.objective == pytest.approx(spline.objective, rel=2e-6)
    assert_allclose(pieces.model.knots, spline.model.knots)
    if norm == "l2":
        assert_allclose(pieces.model.coefficients, spline.model.coefficients, atol=1e-10)


@pytest.mark.parametrize(("degree", "continuity"), [(3, 1), (3, 0), (2, -1), (5, 2), (0, -1)])
def test_lower_continuity_is_the_bspline_with_repeated_knots(degree, continuity):
    basis = f"bernstein:continuity={continuity}"
    pieces = fit_curve(POINTS, t=T, basis=basis, degree=degree, knots=KNOTS)
    spline = fit_curve(POINTS, t=T, degree=degree, knots=np.repeat(KNOTS, degree - continuity))
    assert pieces.size == spline.size
    assert_allclose(pieces.model.coefficients, spline.model.coefficients, atol=1e-9)


@pytest.mark.parametrize("continuity", [-1, 0, 1, 2])
@pytest.mark.parametrize("ends", [{}, CLOSED])
def test_equal_intervals_convert_save_and_refit(continuity, ends, tmp_path):
    options = {"t": T, "basis": f"bernstein:intervals=5,continuity={continuity}", **ends}
    fit = fit_curve(POINTS, **options)
    model, t = fit.model, np.linspace(0.003, 0.98, 50)
    assert_allclose(model.space.axes[0].breaks, np.linspace(*model.domain, 6))
    for derivative in range(3):
        assert_allclose(model.to_scipy()(t, derivative), model(t, derivative), atol=1e-8)
    fit.save(tmp_path / "fit.json")
    assert_array_equal(load(tmp_path / "fit.json")(t), model(t))
    assert_allclose(fit_curve(POINTS, knots=model.knots, **options).model(t), model(t), atol=1e-10)


def test_a_surface_is_the_bspline_surface():
    xy = np.random.default_rng(1).random((400, 2))
    z = np.sin(4 * xy[:, 0]) * xy[:, 1] ** 4
    pieces = fit_function(xy, z, basis="bernstein:intervals=3")
    spline = fit_function(xy, z, size=6, knots="uniform")
    assert pieces.status == "optimal"
    assert_allclose(pieces.model.coefficients, spline.model.coefficients, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"basis": "bernstein:intervals=0"}, "from 1 to"),
        ({"basis": "bernstein:intervals=10000000"}, "from 1 to"),
        ({"basis": "bernstein:continuity=3", "degree": 3}, "needs degree 4"),
        ({"basis": "bernstein:intervals=3", "size": 9}, "does not match"),
        ({"basis": "bernstein:intervals=3", "knots": KNOTS}, "needs 2 interior"),
        ({"basis": "bernstein:continuity=1", "size": 9}, "size=8 or size=10"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        fit_curve(POINTS, t=T, **options)


@pytest.mark.parametrize("seed", range(4))
def test_the_joins_hold_where_a_loss_has_let_go_of_the_points(seed):
    x = np.linspace(1, 10, 120)
    y = np.random.default_rng(seed).normal(np.tanh(x - 5.5), 0.02)
    options = {"norm": "tukey:scale=0.1", "degree": 5, "size": 22}
    options["constraints"] = "value:at=4,value=0"
    pieces, spline = fit_function(x, y, basis="bernstein", **options), fit_function(x, y, **options)
    assert pieces.objective == pytest.approx(spline.objective, rel=1e-4)
    assert_allclose(pieces.model.to_scipy()(x), pieces.model(x), atol=1e-9)


def test_pieces_with_further_joins_are_not_traded_for_all_the_splines():
    class ZeroAtStart(Bernstein):
        def size(self, interior_knots, degree, closed):
            return super().size(interior_knots, degree, closed) - 1

        def joins(self, axis, dimension):
            own = super().joins(axis, dimension)
            first = sparse.eye_array(dimension, own.matrix.shape[1], format="csr")
            return LinearConstraints.stack([own, LinearConstraints.between(first, 0, 0, "start")])

    basis = ZeroAtStart()
    space = Space(basis, (Axis((0.0, 1.0), basis.size(5, 3, False), 3, np.array(KNOTS)),))
    assert unjoined(space) is space
