"""The compiled iterations against their NumPy twins, and against independent solvers."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import linprog

from benchmarks import peers
from benchmarks.workload import workload
from fitkit_core import InputError, fit_function, prepare
from fitkit_core.convex import solving
from fitkit_core.plugin import Design, LinearConstraints, Problem
from fitkit_plugins.norms import LInf
from fitkit_plugins.solvers.native import series
from fitkit_plugins.solvers.native.interior.iteration import InteriorPoint, mehrotra_step
from fitkit_plugins.solvers.native.interior.magnitudes import Magnitudes
from fitkit_plugins.solvers.native.interior.magnitudes_compiled import FusedMagnitudes
from fitkit_plugins.solvers.native.interior.own_bounds import SumOfLengths
from fitkit_plugins.solvers.native.interior.shared_bound import SharedBound, shared_bound
from fitkit_plugins.solvers.native.interior.system import BandedProgram, NewtonSystem
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rows import Rows
from fitkit_plugins.solvers.native.watch import Watch, distances_of


@pytest.fixture
def kernels(monkeypatch):
    monkeypatch.setenv("FITKIT_KERNEL_ROWS", "0")


def random_problem(count, size, width, dimension, framed=False):
    """A closed design, whose columns repeat within a row if it is wider than it is large."""
    random = np.random.default_rng(0)
    values, first = (
        random.dirichlet(np.ones(width), count),
        np.sort(random.integers(0, size, count)),
    )
    roots = random.normal(size=(count, dimension, dimension))
    return Problem(
        Design.banded(np.asfortranarray(values), first, size, wrap=True),
        np.asfortranarray(random.normal(size=(count, dimension))),
        random.uniform(0.8, 1, count),
        LInf(),
        frames=np.eye(dimension) + 0.05 * roots @ roots.transpose(0, 2, 1) if framed else None,
    )


@pytest.mark.parametrize(
    ("bound", "constrained"), [*product(["least", "fixed"], [False, True]), (None, True)]
)
@pytest.mark.parametrize(
    "shape", [(12, 4, 1), (12, 3, 2, True), (15, 6, 3), (3, 4, 2), (9, 1, 4, True)], ids=str
)
def test_a_compiled_step_is_that_of_numpy(monkeypatch, bound, constrained, shape):
    problem = random_problem(90, *shape)
    unknowns = problem.design.size * problem.dimension
    matrix = (sparse.eye_array(unknowns) + 0.5 * sparse.eye_array(unknowns, k=1)).tocsr()[:5]
    lower, upper = np.array([0.1, -np.inf, 0, -1, 0.2]), np.array([0.1, 0, np.inf, 1, 0.3])
    if constrained:
        problem = replace(problem, constraints=LinearConstraints(matrix, lower, upper, ("a",) * 5))
    zero = Quadratic.zero(problem)
    squares, systems, trail = zero.with_squares(problem, 0.01), [], []
    quadratic, anchor = (zero, squares) if bound == "least" else (squares, None)
    for rows in ("999999999", "0"):
        monkeypatch.setenv("FITKIT_KERNEL_ROWS", rows)
        program = BandedProgram(quadratic, Rows(problem.constraints), anchor)
        systems.append(NewtonSystem(program, bound and shared_bound(problem, bound == "fixed")))
    assert type(systems[0].norm) in (SharedBound, type(None))
    assert type(systems[1].norm) is not SharedBound
    InteriorPoint(systems[0], 0.0, 3, size=1.0, trail=trail).run()
    for iterate in trail:
        plain, compiled = (vars(system.measure(iterate)) for system in systems)
        assert_allclose(compiled.pop("descent"), plain.pop("descent"), atol=1e-9)
        assert compiled == pytest.approx(plain, abs=1e-9)
        twin, ours = map(mehrotra_step, systems)
        assert_allclose(ours.coefficients, twin.coefficients, atol=1e-8)
        assert_allclose(ours.border, twin.border, atol=1e-8)
        assert_allclose(ours.multipliers, twin.multipliers, atol=1e-7)
        for cone in twin.slacks:
            assert_allclose(ours.slacks[cone], twin.slacks[cone], atol=1e-8)
            assert_allclose(ours.duals[cone], twin.duals[cone], atol=1e-7)


@pytest.mark.parametrize("curvature", [None, 0.3])
@pytest.mark.parametrize("shape", [(12, 4), (3, 4)], ids=str)
def test_the_three_ways_to_sum_magnitudes_take_the_same_steps(shape, curvature):
    problem = random_problem(90, *shape, 1)
    quadratic = Quadratic.zero(problem).plus(np.full(problem.shape, 0.1))
    quadratic = quadratic.with_squares(problem, curvature) if curvature else quadratic
    program = BandedProgram(quadratic, Rows(None))
    fused = FusedMagnitudes(program, problem).run(
        np.zeros(problem.shape), problem.points[:, 0], 0, 4
    )
    for term in (Magnitudes, SumOfLengths):
        found = InteriorPoint(NewtonSystem(program, term(problem)), 0.0, 9).run(pause_after=4)
        assert_allclose(found.coefficients, fused.coefficients, atol=1e-9)
        assert_allclose(found.history, fused.history, rtol=1e-10)


@pytest.mark.parametrize("framed", [False, True])
def test_the_watched_points_hold_the_largest_distance_however_the_model_moves(framed):
    problem, random = random_problem(6000, 60, 4, 2, framed), np.random.default_rng(1)
    watch, coefficients = Watch(problem), np.zeros(problem.shape)
    assert len(watch.rows) < 1000
    for size in (0.1, 0.5, 2, 4, 8, 30):
        coefficients[random.integers(60)] += size * random.normal(size=2)
        expected = distances_of(problem, coefficients).max()
        assert watch.distances(coefficients).max() == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("options", [{"smooth": 1e-5}, {"closed": True, "period": 1.01}], ids=str)
def test_the_scalar_kernel_agrees_with_clarabel(kernels, options):
    t, points = workload(300, 14, 1, 0.05)
    ours, theirs = (
        fit_function(t, points[:, 0], size=14, norm="quantile:q=0.2", solver=solver, **options)
        for solver in ("native", "clarabel")
    )
    assert ours.status == "optimal"
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-5)


@pytest.fixture
def table():
    random = np.random.default_rng(0)
    x = random.random(150)
    units = np.array([[1], [1e-6], [1e6], [1], [1]])
    return x, units * (np.sin(6 * x) + 0.1 * random.standard_cauchy((5, 150))) + 100 * units


@pytest.mark.parametrize("q", [0.05, 0.5])
def test_series_that_are_solved_together_agree_with_highs(kernels, monkeypatch, table, q):
    (x, ys), weights = table, np.arange(150) % 4 * 3.0
    monkeypatch.setattr(solving, "_first_confirmed", None)  # None may be left to a single solve.
    fits = prepare(x, size=8, knots="uniform", norm=f"quantile:q={q}", weights=weights).fit_all(ys)
    used = weights > 0
    design, bounds = peers.design_matrix(x[used], 8), np.outer(weights[used], [q - 1, q])
    for y, fit in zip(ys, fits, strict=True):
        unit = np.median(y) / 100
        dual = linprog(100 - y[used] / unit, A_eq=design.T, b_eq=np.zeros(8), bounds=bounds)
        assert (fit.status, fit.solver) == ("optimal", "native")
        assert fit.lower_bound * (1 - 1e-8) <= -dual.fun * unit
        assert fit.objective == pytest.approx(-dual.fun * unit, rel=1e-6)
        assert_allclose(fit.residuals, y - fit.model(x), atol=1e-9 * unit)


def test_odd_sets_among_the_series_get_the_fit_that_they_would_alone(kernels, table):
    x, ys = table
    sets = [ys[0], np.full(150, 3.0), np.where(x < 0.02, np.nan, ys[3]), ys[:2].T, ys[4, :, None]]
    options = {"size": 8, "norm": "l1", "missing": "drop"}
    for y, fit in zip(sets, prepare(x, **options).fit_all(iter(sets)), strict=True):
        alone = fit_function(x, y, **options)
        assert (fit.status, fit.notes) == ("optimal", alone.notes)
        assert fit.objective == pytest.approx(alone.objective, rel=1e-6, abs=1e-10)
        assert fit.residuals.shape == alone.residuals.shape
        assert_allclose(fit.model(0.5), alone.model(0.5), rtol=1e-4)
    with pytest.raises(InputError, match="Row 2 of ys"):
        prepare(x, size=8, norm="l1").fit_all(sets)


def test_a_wrong_answer_among_the_series_is_caught_and_solved_again(kernels, monkeypatch, table):
    def spoiled(*given):
        first, *others = series.solve_series(*given)
        return [replace(first, coefficients=first.coefficients + 0.01), *others]

    monkeypatch.setattr("fitkit_plugins.solvers.native.solve_series", spoiled)
    x, ys = table
    fit, alone = (
        prepare(x, size=8, norm="l1").fit_all(ys)[0],
        fit_function(x, ys[0], size=8, norm="l1"),
    )
    assert fit.objective == pytest.approx(alone.objective, rel=1e-6)
