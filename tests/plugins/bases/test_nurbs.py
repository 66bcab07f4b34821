import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline
from scipy.optimize import linprog, nnls

from fitkit_core import InputError, fit_curve, fit_function, load
from fitkit_core.convex.problem import Problem
from fitkit_core.convex.solving import solve
from fitkit_core.linalg import Design
from fitkit_core.optimize.weight_model import _as_one_maximum
from fitkit_core.parts import registry
from fitkit_plugins.bases import Nurbs
from fitkit_plugins.norms import L2

T = np.linspace(0, 1, 60)
CORNER = [[1, 0], [1, 1], [0, 1]]


def design(size, degree):
    knots = np.r_[[0] * degree, np.linspace(0, 1, size - degree + 1), [1] * degree]
    return BSpline.design_matrix(T, knots, degree).toarray()


def sampled(points, weights, degree):
    weighted = design(len(weights), degree) * weights
    return weighted @ points / weighted.sum(axis=1, keepdims=True)


CIRCLE = sampled(CORNER, [1, 0.5**0.5, 1], 2)
RNG = np.random.default_rng(0)
CURVES = {
    "ellipse": (CIRCLE * [3, 1], 3, 2),
    "parabola": (sampled(CORNER, [1, 1, 1], 2), 3, 2),
    "hyperbola": (sampled(CORNER, [1, 3, 1], 2), 3, 2),
    "ellipse as a cubic spline": (CIRCLE * [3, 1], 8, 3),
    "nurbs": (sampled(RNG.normal(size=(9, 3)), RNG.uniform(0.3, 3, 9), 3), 9, 3),
}
NOISY = np.column_stack([np.cos(4 * T**2), np.sin(4 * T**2)]) + 0.01 * RNG.normal(size=(60, 2))


@pytest.mark.parametrize("offset", [0, 5e6])
@pytest.mark.parametrize("rule", ["l1", "linf", "l2"])
@pytest.mark.parametrize("name", CURVES)
def test_each_rule_alone_reproduces_rational_curves(name, rule, offset):
    points, size, degree = CURVES[name]
    basis = f"nurbs:weights={rule},refine=false"
    fit = fit_curve(points + offset, t=T, basis=basis, size=size, degree=degree, knots="uniform")
    assert fit.distances.max() < 1e-7
    assert fit.model.weights.min() > 0


@pytest.mark.parametrize("rule", ["l1", "linf", "l2"])
def test_each_rule_minimises_its_norm_of_the_papers_matrix(rule):
    b = design(6, 3)
    off_the_space = np.eye(60) - b @ np.linalg.pinv(b)
    matrix = sum((b.T * x) @ off_the_space @ (b.T * x).T for x in NOISY.T)
    weights = Nurbs(rule).first_weights(Problem(Design.dense(b), NOISY, np.ones(60), L2()))
    if rule == "l2":
        least = nnls(matrix, -matrix.sum(axis=1))[1]
    else:
        slack = np.eye(6) if rule == "l1" else np.ones((6, 1))
        count, rows = slack.shape[1], np.block([[matrix, -slack], [-matrix, -slack]])
        bounds = [(1, None)] * 6 + [(0, None)] * count
        least = linprog([0] * 6 + [1] * count, rows, np.zeros(12), bounds=bounds).fun
    order = {"l1": 1, "l2": 2, "linf": np.inf}[rule]
    assert weights.min() >= 1
    assert np.linalg.norm(matrix @ weights, order) == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize(("size", "degree", "reach"), [(3, 2, 1), (3, 2, 100), (6, 3, 10)])
def test_l1_recovers_a_quarter_circle_from_gross_outliers(size, degree, reach):
    rng, points = np.random.default_rng(size), CIRCLE.copy()
    points[rng.choice(60, 6, replace=False)] += reach * rng.normal(size=(6, 2))
    fit = fit_curve(points, t=T, basis="nurbs", norm="l1", size=size, degree=degree)
    assert fit.status == "converged"
    assert_allclose(fit.model(T), CIRCLE, atol=1e-5)


@pytest.mark.parametrize(
    "norm", ["l2", "l1", "linf", "linf-coordinate", "quantile:q=0.8", "cauchy:scale=0.02"]
)
def test_each_stage_improves_on_the_last(norm):
    plain, paper, refined = (
        fit_curve(NOISY[::2], t=T[::2], size=5, norm=norm, basis=basis)
        for basis in ("bspline", "nurbs:refine=false", "nurbs")
    )
    assert refined.objective < paper.objective <= plain.objective
    assert np.all(np.diff(refined.history) < 0)


def test_weights_that_outliers_spoil_give_way_to_equal_ones():
    points = CURVES["parabola"][0].copy()
    points[::5] = sampled(CORNER, [1, 1.1, 1], 2)[::5]
    first = Nurbs().first_weights(Problem(Design.dense(design(3, 2)), points, np.ones(60), L2()))
    assert np.ptp(first) > 1e-3
    fit = fit_curve(points, t=T, basis="nurbs:refine=false", norm="l1", size=3)
    assert_array_equal(fit.model.weights, 1)
    assert any("all are 1" in note for note in fit.notes)


def test_closed_curves_functions_and_surfaces():
    t = np.arange(60) / 60
    options = {"t": t, "closed": True, "period": 1, "size": 5, "knots": "uniform"}
    loop = fit_curve(NOISY, basis="nurbs:weights=1,2,0.5,3,1", **options).model(t)
    assert fit_curve(loop, basis="nurbs", **options).distances.max() < 1e-9
    assert fit_function(T, 1 / (1 + 9 * T**2), basis="nurbs", size=3).distances.max() < 1e-9
    xy = np.random.default_rng(0).random((100, 2))
    dome = 1 / (1 + (xy**2).sum(axis=1))
    assert fit_function(xy, dome, basis="nurbs", size=3).distances.max() < 1e-9


def test_listed_weights_are_kept_and_saved(tmp_path):
    fit = fit_curve(CIRCLE, t=T, basis=Nurbs(np.array([2, 9, 2])))
    assert fit.status == "optimal"
    fit.save(tmp_path / "fit.json")
    model = load(tmp_path / "fit.json")
    assert_array_equal(model.weights, [2, 9, 2])
    assert_array_equal(model(T), fit.model(T))
    refined = fit_curve(CIRCLE, t=T, basis="nurbs:weights=1,0.6,1,refine=true")
    assert_allclose(refined.model.weights, [1, 0.5**0.5, 1])


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        ("nurbs:weights=1,0,1", "above 0"),
        ("nurbs:weights=l3", "l1, linf, l2"),
        ("nurbs:weights=1,2,1", "3 weights for 5"),
    ],
)
def test_refusals(basis, message):
    with pytest.raises(InputError, match=message):
        fit_curve(CIRCLE, t=T, basis=basis, size=5)


@pytest.mark.parametrize("count", [2, 3])
def test_a_sum_of_maxima_as_one_maximum_has_the_optimum_of_its_linear_program(count):
    random, t = np.random.default_rng(count), np.linspace(0, 1, 40)
    design = fit_function(t, t, size=8).model.space.design(t)
    # The blocks share their unknowns, as those of a step share the weights.
    values = np.vstack([design.values * random.uniform(0.5, 2, (40, 1)) for _ in range(count)])
    cells = np.concatenate([design.cell + k * len(design.columns) for k in range(count)])
    blocks = Design(np.asfortranarray(values), cells, np.tile(design.columns, (count, 1)), 8)
    aims, matrix = random.normal(size=40 * count), blocks.matrix.toarray()
    norm = registry.create(registry.Kind.NORM, "linf")
    step = _as_one_maximum(Problem(blocks, aims[:, None], np.ones(len(aims)), norm), count)
    misses = np.abs(aims - matrix @ solve(step).coefficients[:8, 0]).reshape(count, -1)
    own = -np.eye(count).repeat(40, axis=0)
    rows, cost = np.block([[matrix, own], [-matrix, own]]), np.repeat([0, 1], [8, count])
    least = linprog(cost, rows, np.append(aims, -aims), bounds=(None, None)).fun
    assert misses.max(axis=1).sum() == pytest.approx(least, rel=1e-5)
