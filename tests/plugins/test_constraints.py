import numpy as np
import pytest
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.optimize import isotonic_regression, linprog, nnls

from fitkit_core import InputError, fit_curve, fit_function
from fitkit_core.linalg import Design
from fitkit_core.parts.protocols import Parameters
from fitkit_core.splines.space import Axis, Space
from fitkit_plugins import bases
from fitkit_plugins.constraints import Bounds, Derivative, Increasing, Tangent, Value

DENSE = np.linspace(0, 1, 20001)
ROOM = {
    "increasing": lambda f: f - np.maximum.accumulate(f),
    "decreasing": lambda f: np.minimum.accumulate(f) - f,
    "convex": lambda f: np.diff(f[::50], 2),
    "concave": lambda f: -np.diff(f[::50], 2),
    "bounds:lower=0,upper=1": lambda f: np.minimum(f, 1 - f),
}


class Fourier:
    def design(self, axis, t, derivative=0):
        rates = (np.arange(axis.size) + 1) // 2 * np.pi
        phases = (derivative - np.arange(axis.size) % 2) * np.pi / 2
        values = np.cos(axis.unit(t)[:, None] * rates + phases)
        return Design.dense(values * (rates / axis.length) ** derivative)


def ramp(count=120, seed=0):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.random(count))
    x[[0, -1]] = 0, 1
    return x, np.tanh(20 * (x - 0.5)).clip(0) + 0.1 * rng.normal(size=count)


def arc():
    t = np.linspace(0, 1, 60)
    points = np.column_stack([np.cos(2 * t), np.sin(2 * t), t])
    return t, points + 0.02 * np.random.default_rng(0).normal(size=points.shape)


@pytest.mark.parametrize("constraint", ["increasing", "concave", "bounds:lower=0,upper=1"])
@pytest.mark.parametrize(
    "options",
    [
        {"degree": 0},
        {"degree": 1, "norm": "l1"},
        {"degree": 2, "norm": "linf"},
        {"norm": "quantile:q=0.8", "smooth": 1e-6},
        {"norm": "huber"},
        {"degree": 5},
        {"size": None, "knots": [0.3, 0.3, 0.3, 0.6, 0.6, 0.6, 0.6]},
        {"basis": "bernstein:continuity=0", "size": 13},
        {"basis": "monomial", "size": 8},
        {"basis": Fourier(), "size": 7},
    ],
)
def test_shapes_hold_on_the_whole_domain(constraint, options):
    fit = fit_function(*ramp(), constraints=[constraint], **{"size": 12, **options})
    assert fit.status == "optimal"
    assert ROOM[constraint](fit.model(DENSE)).min() >= -1e-12


@pytest.mark.parametrize(("one", "other"), [("decreasing", "increasing"), ("convex", "concave")])
def test_opposite_shapes_mirror_each_other(one, other):
    x, y = ramp()
    fit = fit_function(x, -y, size=12, constraints=one)
    assert ROOM[one](fit.model(DENSE)).min() >= -1e-12
    mirrored = fit_function(x, y, size=12, constraints=other)
    np.testing.assert_allclose(fit.residuals, -mirrored.residuals, atol=1e-5)


def test_a_rational_curve_has_its_dips_found():
    axis = Axis((0, 1), 7, 3, np.array([0.2, 0.5, 0.6]))
    rng = np.random.default_rng(0)
    for _ in range(10):
        space = Space(bases.BSpline(), (axis,), rng.uniform(0.3, 3, 7))
        values = rng.normal(size=(7, 1))
        least = space.design(DENSE).apply(values).min()
        assert Bounds(lower=least + 1e-11).cuts(space, values, 1e-15) is not None
        assert Bounds(lower=least - 1e-3).cuts(space, values, 1e-15) is None


@pytest.mark.parametrize("seed", range(2))
def test_the_optimum_is_that_of_a_dense_linear_program(seed):
    x, y = ramp(seed=seed)
    fit = fit_function(x, y, size=12, norm="l1", constraints=[Increasing()])
    splines = BSpline(fit.model.knots, np.eye(12), 3)
    slopes, identity = splines(DENSE[::4], 1), sparse.eye_array(len(x))
    oracle = linprog(
        np.repeat([0, 1], [12, 2 * len(x)]),
        sparse.hstack([-slopes, sparse.csr_array((len(slopes), 2 * len(x)))]),
        np.zeros(len(slopes)),
        sparse.hstack([splines(x), identity, -identity]),
        y,
        bounds=[(None, None)] * 12 + [(0, None)] * 2 * len(x),
    )
    assert fit.solver == "native"
    assert fit.objective == pytest.approx(oracle.fun, rel=1e-5)
    assert fit.objective == pytest.approx(np.abs(y - fit.model(x)).sum(), rel=1e-12)
    assert fit.lower_bound <= fit.objective <= fit.lower_bound * (1 + 1e-6)


def test_control_points_are_free_to_break_a_bound_that_the_curve_keeps():
    x = np.linspace(0, 1, 50)
    y = (x - 0.45) ** 2 - 0.002
    fit = fit_function(x, y, size=6, constraints="bounds:lower=0")
    by_control_points = nnls(BSpline(fit.model.knots, np.eye(6), 3)(x), y)[1] ** 2
    assert fit.model.coefficients.min() < 0 <= fit.model(DENSE).min()
    assert fit.objective < by_control_points / 10


def test_increasing_steps_are_isotonic_regression():
    x, y = ramp(40)
    fit = fit_function(x, y, degree=0, knots=(x[1:] + x[:-1]) / 2, constraints="increasing")
    np.testing.assert_allclose(fit.model(x), isotonic_regression(y).x, atol=1e-5)


@pytest.mark.parametrize("norm", ["l2", "l1", "linf"])
@pytest.mark.parametrize(
    "constraints",
    [
        ["bounds:lower=0,upper=1", "value:at=0.3,value=0"],
        ["increasing", "derivative:at=0.6,value=0"],
        ["increasing", "decreasing"],
    ],
)
def test_constraints_that_leave_no_interior(norm, constraints):
    fit = fit_function(*ramp(), size=12, norm=norm, constraints=constraints)
    assert fit.status == "optimal"
    assert ROOM[constraints[0]](fit.model(DENSE)).min() >= -1e-12


def test_units_do_not_matter():
    x, y = ramp()
    plain = fit_function(x, y, size=12, constraints=["increasing", Bounds(lower=0)])
    for scale, shift in ((1e-9, 0), (1e9, 0), (1, 5e6)):
        constraints = ["increasing", Bounds(lower=shift)]
        moved = fit_function(1.7e9 + 1e4 * x, scale * y + shift, size=12, constraints=constraints)
        np.testing.assert_allclose(moved.residuals / scale, plain.residuals, atol=1e-3)


@pytest.mark.parametrize(("q", "loss"), [(0.1, 2.388), (0.5, 5.33267568), (0.9, 2.17684615)])
def test_increasing_quantiles_of_global_temperature(data, q, loss):
    year, anomaly = np.loadtxt(data / "functions/globtemp.csv", delimiter=",", skiprows=1).T
    fit = fit_function(
        year,
        anomaly,
        degree=1,
        knots=[1936, 1964],
        norm=f"quantile:q={q}",
        constraints="increasing",
    )
    assert (fit.status, fit.solver) == ("optimal", "native")
    assert fit.objective == pytest.approx(loss, rel=1e-7)


@pytest.mark.parametrize("norm", ["l2", "l1", "linf"])
def test_pins_are_met_at_the_cost_that_clarabel_finds(norm):
    t, points = arc()
    constraints = [
        "ends",
        "value:at=0.5,value=0.5,0.9,0.5",
        Value(0.2, 0.25, coordinate=2),
        Derivative(0.7, (0, 0, 0), order=2),
        Tangent(1, (-2, -1, 1)),
    ]
    options = {"t": t, "size": 10, "norm": norm, "constraints": constraints}
    fit, oracle = fit_curve(points, **options), fit_curve(points, solver="clarabel", **options)
    model = fit.model
    assert fit.status == "optimal"
    assert fit.solver in ("lstsq", "native")
    assert fit.objective == pytest.approx(oracle.objective, rel=2e-6)
    np.testing.assert_allclose(model([0, 0.5, 1]), [points[0], [0.5, 0.9, 0.5], points[-1]])
    np.testing.assert_allclose([model(0.2)[2] - 0.25, *model(0.7, 2)], 0, atol=1e-9)
    np.testing.assert_allclose(model(1, 1) / model(1, 1)[2], [-2, -1, 1])


def test_a_tangent_against_the_data_still_points_its_way():
    t, points = arc()
    fit = fit_curve(points[:, :2], t=t, size=8, constraints="tangent:at=0,direction=0,-1")
    across, along = fit.model(0, 1)
    assert abs(across) < 1e-9
    assert along < -0.01


def test_ends_go_by_parameter_and_skip_strays():
    class Marked:
        def parameters(self, points, closed):
            return Parameters(t, strays=t == 0)

    t, points = arc()
    order = np.random.default_rng(0).permutation(len(t))
    fit = fit_curve(points[order], t=t[order], size=6, constraints="ends:which=last")
    np.testing.assert_allclose(fit.model(1), points[-1])
    assert np.linalg.norm(fit.model(0) - points[0]) > 1e-3
    points[0] += 5
    fit = fit_curve(points, param=Marked(), size=6, norm="l1", constraints="ends")
    np.testing.assert_allclose(fit.model([0, 1]), points[[1, -1]])


def test_one_coordinate_of_a_closed_curve_can_be_bounded():
    t = np.linspace(0, 1, 50, endpoint=False)
    circle = np.column_stack([np.cos(2 * np.pi * t), np.sin(2 * np.pi * t)])
    constraint = "bounds:upper=0.8,coordinate=0"
    fit = fit_curve(circle, t=t, closed=True, size=11, constraints=constraint)
    np.testing.assert_allclose(fit.model(DENSE).max(axis=0), [0.8, 1], atol=1e-3)
    assert fit.model(DENSE)[:, 0].max() <= 0.8 + 1e-12


@pytest.mark.parametrize(
    ("constraint", "orders", "sign"),
    [("bounds:lower=0", (0, 0), 1), ("decreasing:along=v", (0, 1), -1)],
)
def test_shapes_hold_all_over_a_surface(constraint, orders, sign):
    rng = np.random.default_rng(1)
    sites = np.vstack([[0, 0], [1, 1], rng.random((400, 2))])
    z = (np.sin(5 * sites[:, 0]) * np.cos(3 * sites[:, 1])).clip(0) + 0.05 * rng.normal(size=402)
    fit = fit_function(sites, z, size=7, constraints=[constraint, "value:at=0.3,0.1,value=1"])
    grid = np.stack(np.meshgrid(DENSE[::50], DENSE[::50]), axis=-1)
    assert fit.status == "optimal"
    assert -1e-12 <= (sign * fit.model(grid, orders)).min() < 1e-4
    assert fit.model([0.3, 0.1]) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("norm", ["l2", "l1"])
@pytest.mark.parametrize(
    "culprits",
    [
        ["value:at=0.3,value=1", "value:at=0.3,value=0"],
        ["bounds:lower=2", "bounds:upper=1"],
        ["decreasing", "ends"],
        ["increasing", "value:at=0.3,value=1", "value:at=0.6,value=0"],
        ["derivative:at=0.5,value=1,order=4"],
    ],
)
def test_a_contradiction_names_its_culprits_and_no_others(norm, culprits):
    with pytest.raises(InputError) as caught:
        fit_function(*ramp(), size=8, norm=norm, constraints=["bounds:upper=7", *culprits])
    assert str(caught.value).split('"')[1::2] == culprits


@pytest.mark.parametrize(
    ("constraint", "options", "message"),
    [
        ("increasng", {}, "Did you mean 'increasing'"),
        ("bounds", {}, "sets no limit"),
        ("bounds:lower=2,upper=1", {}, "contradicts itself"),
        ("bounds:lower=nan", {}, "finite numbers"),
        ("bounds:lower=0,0", {}, "Give 1"),
        ("value:at=0.5", {}, "needs the option value"),
        ("value:at=0.5,value=1,2", {}, "2 numbers in value="),
        ("value:at=7,value=1", {}, "run from 0 to 1"),
        ("derivative:at=0,value=1,order=-1", {}, "order= takes 0 to"),
        ("tangent:at=0,direction=0,0", {}, "no direction"),
        ("tangent:at=0,direction=1,0", {}, "Fix a slope with derivative"),
        ("convex:coordinate=1", {}, "Give 0 to 0"),
        ("convex:along=u", {}, "is for a surface"),
        ("increasing", {"closed": True}, "contradicts closed=True"),
        ("ends", {"closed": True}, "is for open curves"),
    ],
)
def test_refusals_say_what_is_wrong(constraint, options, message):
    with pytest.raises(InputError, match=message):
        fit_function(*ramp(), size=8, constraints=[constraint], **options)


@pytest.mark.parametrize(("norm", "seed"), [("quantile", 0), ("l1", 1), ("linf", 1), ("linf", 2)])
@pytest.mark.parametrize(
    "culprits",
    [
        ["bounds:upper=0", "value:at=2,value=1"],
        ["bounds:upper=1", "value:at=2.03,value=1.001"],
        ["increasing", "derivative:at=2.2,value=-0.01"],
    ],
    ids=str,
)
def test_a_pin_that_breaks_a_limit_between_its_samples_is_named(norm, seed, culprits):
    x = np.sort(np.random.default_rng(seed).uniform(1, 4, 50))
    with pytest.raises(InputError, match="contradict each other") as caught:
        fit_function(x, x + np.sin(9 * x), size=5, norm=norm, constraints=culprits)
    assert set(str(caught.value).split('"')[1::2]) == set(culprits)


@pytest.mark.parametrize("first", [20, 2000, -1e6])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("basis", ["monomial", "bernstein"])
def test_a_polynomial_is_pinned_far_from_its_data(basis, degree, first):
    x = first + np.linspace(0, max(20, abs(first) / 500), 12)
    y = 3 + 2 * x + np.sin(x)
    options = {"basis": basis, "degree": degree, "size": degree + 1}
    fit = fit_function(x, y, constraints="value:at=0,value=3", **options)
    powers = (x[:, None] / first) ** np.arange(1, degree + 1)
    expected = 3 + powers @ np.linalg.lstsq(powers, y - 3)[0]
    assert fit.status == "optimal"
    assert fit.model(x) == pytest.approx(expected, abs=1e-5)
    assert fit.model(0) == pytest.approx(3, abs=1e-7 * abs(first))


def test_a_polynomial_is_not_pinned_where_rounding_would_lose_the_pin():
    with pytest.raises(InputError, match="or lower degree"):
        fit_function(*ramp(), basis="monomial", degree=9, constraints="value:at=-50,value=0")


@pytest.mark.parametrize("constraint", ["increasing", "bounds:lower=0,upper=1", "no-overshoot"])
@pytest.mark.parametrize("seed", [2, 6, 7, 18, 38])
def test_no_dip_hides_beside_a_tiny_nurbs_weight(constraint, seed):
    random, x = np.random.default_rng(seed), np.linspace(0, 1, 30)
    y = np.tanh(8 * x - 4) / 2 + 0.5
    y = y if constraint == "no-overshoot" else random.normal(y, 0.05)
    basis = "nurbs:weights=" + ",".join(map(str, 10 ** random.uniform(-3, 0, 8)))
    fit = fit_function(x, y, basis=basis, constraints=constraint, degree=random.integers(2, 6))
    ends = np.geomspace(1e-7, 0.01, 500)
    values = fit.model(np.unique(np.r_[DENSE, ends, 1 - ends]))
    assert fit.status == "optimal"
    assert ROOM.get(constraint, ROOM["increasing"])(values).min() > -1e-10
