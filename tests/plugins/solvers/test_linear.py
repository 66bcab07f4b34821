import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from fitkit_core import FitError, InputError, fit_curve, fit_function
from fitkit_core.convex.problem import LinearConstraints, Problem
from fitkit_core.convex.solving import solve
from fitkit_core.parts import registry
from fitkit_core.splines.bending import BENDING
from fitkit_core.splines.space import Axis, Space
from fitkit_plugins.bases import BSpline
from fitkit_plugins.solvers.general import linear

NORMS = {
    "l2": 2,
    "l1": 1,
    "linf": 1,
    "quantile:q=0.8,tiebreak=true": 2,
    "l1-coordinate": 3,
    "linf-coordinate": 2,
    "l1-linearized:sides=5": 2,
    "linf-linearized": 2,
}
SPACE = Space(BSpline(), (Axis((0, 1), 7, 3, np.array([0.25, 0.5, 0.75])),))


def generated(norm, extras, seed=0):
    rng, count, dimension = np.random.default_rng(seed), 45, NORMS[norm]
    design, scale = SPACE.design(rng.random(count)), 10.0 ** rng.integers(-9, 10)
    points = design.apply(rng.normal(size=(7, dimension)))
    points = scale * (1e4 + points + 0.1 * rng.standard_t(2, points.shape))
    parts = {}
    if "penalty" in extras:
        parts["penalty"] = BENDING.penalty(SPACE, 1e-4 / (1 if norm == "l2" else scale), dimension)
    if "constraints" in extras:
        rows = sparse.eye_array(7 * dimension, format="csr")
        steps = rows[dimension:] - rows[:-dimension]
        parts["constraints"] = LinearConstraints.stack(
            [
                LinearConstraints.between(steps, -0.3 * scale, scale, "steps"),
                LinearConstraints.between(rows[:1], points[0, 0], points[0, 0], "start"),
            ]
        )
    if "frames" in extras:
        roots = rng.normal(size=(count, dimension, dimension))
        parts["frames"] = roots @ roots.transpose(0, 2, 1) + 0.1 * np.eye(dimension)
    part = registry.create(registry.Kind.NORM, norm)
    return Problem(design, points, rng.uniform(0.3, 3, count), part, **parts)


def assert_agrees_with_clarabel(problem, solver):
    ours, theirs = (solve(problem, each).verdict for each in (solver, "clarabel"))
    assert ours.status == "optimal"
    assert ours.objective + ours.penalty == pytest.approx(
        theirs.objective + theirs.penalty, rel=2e-6, abs=0
    )


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize(
    ("seed", "extras"), [(0, ""), (1, "constraints frames"), (2, "penalty constraints")]
)
def test_agrees_with_clarabel(norm, seed, extras):
    assert_agrees_with_clarabel(generated(norm, extras, seed), "highs")


@pytest.mark.parametrize(
    ("name", "size", "values"),
    [
        ("mcycle.csv", 12, (63284.1812, 2001.57049, 63.1367012)),
        ("co2-mm-mlo.csv", 200, (320.817531, 430.285735, 1.16023421)),
    ],
)
def test_reaches_the_reference_values(data, name, size, values):
    x, y = np.loadtxt(data / "functions" / name, delimiter=",", skiprows=1, usecols=(1, 2)).T
    for norm, value in zip(("l2", "l1", "linf"), values, strict=True):
        fit = fit_function(x, y, size=size, knots="uniform", norm=norm, solver="highs")
        assert (fit.status, fit.solver) == ("optimal", "highs")
        assert fit.objective == pytest.approx(value, rel=3e-6)


def test_finds_the_engel_line(data):
    x, y = np.loadtxt(data / "functions/engel.csv", delimiter=",", skiprows=1, usecols=(1, 2)).T
    fit = fit_function(x, y, basis="monomial", degree=1, norm="l1", solver="highs")
    assert fit.status == "optimal"
    assert_allclose(fit.model.coefficients, [81.4822474, 0.5601806], rtol=1e-7)


@pytest.mark.parametrize(
    ("y", "norm", "levels"),
    [
        ([0, 1, 2, 3, 0, 1, 3, 20], "l1:tiebreak=true", [1.5, 3]),
        ([0, 0, 0, 8, 0, 0, 0, 2], "linf", [4, 0.5]),
    ],
)
def test_ties_go_to_the_least_l2_error(y, norm, levels):
    fit = fit_function(range(8), y, degree=0, knots=[3.5], norm=norm, solver="highs")
    assert_allclose(fit.model.coefficients, levels, atol=1e-5)


@pytest.mark.parametrize("norm", ["l2", "l1-linearized:accuracy=0.9999", "linf-linearized"])
@pytest.mark.parametrize("solver", ["highs", "clarabel"])
@pytest.mark.parametrize("scale", [0, 1])
def test_exact_data(norm, solver, scale):
    t = np.arange(20)
    fit = fit_curve(np.column_stack([scale * t**2, 0 * t]), t=t, size=6, norm=norm, solver=solver)
    assert fit.status == "optimal"
    assert fit.distances.max() < 1e-11


def test_threads_take_turns_and_leave_the_output_alone(capfd):
    problems = [generated("linf", "", seed) for seed in range(3)]

    def objective(problem):
        return solve(problem, "highs").verdict.objective

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(objective, problems)) == list(map(objective, problems))
    print("still here")
    assert capfd.readouterr() == ("still here\n", "")


@pytest.fixture(params=[("glpk", "glpsol"), ("cbc", "cbc")], ids=["glpk", "cbc"])
def backend(request):
    if shutil.which(request.param[1]) is None:
        pytest.skip(f"{request.param[1]} is not installed")
    return f"pyomo:backend={request.param[0]}"


def test_other_backends(backend):
    for norm in ("l1", "linf", "l1-linearized:sides=5"):
        assert_agrees_with_clarabel(generated(norm, ""), backend)


def staircase(seed, solver):
    x = np.linspace(0, 1, 300)
    y = np.floor(5 * x) + np.random.default_rng(seed).normal(0, 0.1, 300)
    options = {"size": 20, "norm": "quantile:q=0.9", "constraints": ["increasing"]}
    return fit_function(x, y, solver=solver, **options)


def test_rough_answers_are_refined_until_they_keep_the_constraints(backend):
    fit = staircase(3, backend)
    assert fit.status == "optimal"
    assert fit.objective == pytest.approx(staircase(3, "native").objective, rel=2e-6)


def test_a_tie_break_keeps_the_constraints():
    x = np.sort((random := np.random.default_rng(1)).random(60))
    y, options = np.floor(5 * x) + random.normal(0, 0.1, 60), {"constraints": "increasing"}
    ours, theirs = (
        fit_function(x, y, size=35, norm="linf", solver=each, **options)
        for each in ("highs", "native")
    )
    assert ours.status == "optimal"
    assert ours.distances @ ours.distances == pytest.approx((theirs.distances**2).sum(), rel=1e-2)


def test_a_backend_refuses_an_option_that_it_would_ignore(backend):
    with pytest.raises(InputError, match=r"does not take noSuchOption=1: .*noSuchOption"):
        registry.create(registry.Kind.SOLVER, f"{backend},noSuchOption=1")


def test_a_backend_gets_its_own_options():
    with pytest.raises(FitError, match=r"\(backend highs\) failed: .*iterationLimit"):
        solve(generated("l1", ""), "pyomo:backend=highs,simplex_iteration_limit=3")


def test_a_rejected_answer_names_the_backend_the_amount_and_a_remedy():
    words = r'backend highs\) breaks a constraint, "st\w+", by \d.* tighter tolerances'
    with pytest.raises(FitError, match=words):
        solve(generated("l1", "constraints"), "pyomo:backend=highs,dual_feasibility_tolerance=1e9")


def test_the_time_limit_covers_all_programs_and_is_short_for_a_fallback():
    problem = generated("linf", "")
    with pytest.raises(FitError, match="time_limit of 1e-09 s"):
        solve(problem, "highs:time_limit=1e-9")
    auto = registry.create(registry.Kind.SOLVER, "auto")
    limits = {registry.name_of(each): vars(each) for each in auto.candidates(problem)}
    assert 1 < limits["highs"]["time_limit"] < 5


def test_as_a_fallback_highs_gets_no_quadratic_program_and_still_has_its_ties_broken(monkeypatch):
    auto, problem = registry.create(registry.Kind.SOLVER, "auto"), generated("linf", "")
    assert "highs" not in map(registry.name_of, auto.candidates(generated("l2", "")))
    hessians, run = [], linear.solve_program

    def watched(program, *rest):
        hessians.append(program.hessian)
        return run(program, *rest)

    monkeypatch.setattr(linear, "solve_program", watched)
    (highs,) = (each for each in auto.candidates(problem) if registry.name_of(each) == "highs")
    assert_allclose(highs.solve(problem).coefficients, solve(problem).coefficients, atol=1e-3)
    assert hessians
    assert all(each is None for each in hessians)


@pytest.mark.parametrize(
    ("solver", "norm", "message"),
    [
        ("highs", "l1", "cone program"),
        ("highs", "huber", "no form"),
        ("highs:time_limit=0", "l2", "above 0"),
        ("highs:time_limt=3", "l2", "no such option"),
        ("pyomo", "l2", "needs the option backend"),
        ("pyomo:backend=nonesuch", "l2", "use one of: .*highs"),
    ],
)
def test_refusals(solver, norm, message):
    with pytest.raises(InputError, match=message):
        fit_curve(np.eye(5)[:, :2], t=range(5), size=4, norm=norm, solver=solver)
