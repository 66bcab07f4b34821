"""The core believes nothing that a solver says."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.workload import workload
from fitkit_core import FitError, FitWarning, InputError, fit_curve, fit_function
from fitkit_core.convex.certificate import judge
from fitkit_core.convex.problem import Solution
from fitkit_core.parts.protocols import Accept
from fitkit_core.plugin import Design, GlobalBasis, LinearConstraints, Penalty, Problem
from fitkit_plugins.norms import L1
from fitkit_plugins.norms.losses import Cauchy
from fitkit_plugins.solvers import Clarabel, Native

T, POINTS = workload(120, 8, 2, 0.05)


class Liar:
    """Spoils an honest solution."""

    def __init__(self, spoil):
        self.spoil = spoil

    def assess(self, problem):
        return Accept(1)

    def solve(self, problem):
        return self.spoil(problem, Native().solve(problem))


class FirstThenClarabel(Liar):
    def candidates(self, problem):
        return [Liar(self.spoil), Clarabel()]


def shifted(problem, solution):
    return replace(solution, coefficients=solution.coefficients + 0.003)


def with_own_gradient(problem, solution):
    """A wrong answer whose dual closes the gap on paper, but does not balance."""
    wrong = shifted(problem, solution)
    residuals = problem.residuals(wrong.coefficients)
    lengths = np.linalg.norm(residuals, axis=1, keepdims=True)
    is_counted = lengths == lengths.max() if problem.form.total == "max" else 1
    return replace(wrong, dual=residuals / lengths * is_counted)


def with_long_dual(problem, solution):
    dual = solution.dual
    return replace(shifted(problem, solution), dual=None if dual is None else 5 * dual)


@pytest.mark.parametrize("norm", ["l1", "linf", "l2"])
@pytest.mark.parametrize("spoil", [shifted, with_own_gradient, with_long_dual])
def test_a_wrong_answer_is_never_optimal_and_its_bound_is_true(path, norm, spoil):
    best = fit_curve(POINTS, t=T, size=8, norm=norm).objective
    with pytest.warns(FitWarning, match="proven only to a gap"):
        fit = fit_curve(POINTS, t=T, size=8, norm=norm, solver=Liar(spoil))
    assert fit.status == "inaccurate"
    assert fit.lower_bound <= best * (1 + 1e-12)


def test_a_right_answer_without_a_proof_is_not_called_optimal():
    with pytest.warns(FitWarning):
        fit = fit_curve(
            POINTS, t=T, size=8, norm="l1", solver=Liar(lambda _, s: replace(s, dual=None))
        )
    assert fit.status == "inaccurate"


def test_a_slightly_unbalanced_dual_is_repaired():
    noise = np.random.default_rng(0).normal(0, 1e-8, POINTS.shape)
    solver = Liar(lambda _, s: replace(s, dual=s.dual + noise))
    assert fit_curve(POINTS, t=T, size=8, norm="l1", solver=solver).status == "optimal"


@pytest.mark.parametrize(
    "spoil",
    [
        lambda *_: Solution(np.full((8, 2), np.nan)),
        lambda *_: Solution(np.zeros(3)),
        lambda *_: 1 / 0,
    ],
)
def test_no_usable_answer_is_an_error_or_a_fallback(spoil, caplog):
    caplog.set_level("INFO", "fitkit")
    with pytest.raises(FitError, match="The solver Liar failed"):
        fit_curve(POINTS, t=T, size=8, norm="l1", solver=Liar(spoil))
    fit = fit_curve(POINTS, t=T, size=8, norm="l1", solver=FirstThenClarabel(spoil))
    assert (fit.status, fit.solver) == ("optimal", "clarabel")
    assert not fit.notes
    assert "The solver Liar failed" in caplog.text


def test_an_answer_that_has_run_away_is_discarded_without_a_warning():
    solver = FirstThenClarabel(lambda *_: Solution(np.full((8, 2), 1e200)))
    fit = fit_curve(POINTS, t=T, size=8, solver=solver)
    assert (fit.status, fit.solver) == ("optimal", "clarabel")


def test_a_discarded_answer_leaves_no_note():
    def spoil(problem, solution):
        return replace(shifted(problem, solution), notes=("Mine is the best.",))

    fit = fit_curve(POINTS, t=T, size=8, norm="l1", solver=FirstThenClarabel(spoil))
    assert (fit.status, fit.solver, fit.notes) == ("optimal", "clarabel", ())


def test_a_norm_whose_value_contradicts_its_form_gets_no_proof():
    class Halved(L1):
        def value(self, residuals, weights):
            return weights @ abs(residuals).sum(axis=1) / 2

    with pytest.raises(InputError, match=r"Halved has the value .* check_norm"):
        fit_curve(POINTS, t=T, size=8, norm=Halved())


def test_a_broken_constraint_is_noticed():
    with pytest.raises(FitError, match="breaks a constraint"):
        fit_curve(POINTS, t=T, size=8, constraints=["ends"], solver=Liar(shifted))


@pytest.mark.parametrize("norm", ["l2", "l1", "linf", "huber"])
def test_huge_coefficients_do_not_excuse_a_contradiction(norm):
    class Waves(GlobalBasis):
        def functions(self, u, size, derivative):
            speeds = 2 * np.pi * ((np.arange(size) + 1) // 2)
            phases = np.pi / 2 * (derivative - np.arange(size) % 2)
            return speeds**derivative * np.cos(np.outer(u, speeds) + phases)

    # A periodic function cannot start at 0 and end at 1.
    x = np.linspace(0, 1, 50)
    with pytest.raises(InputError, match="ends"):
        fit_function(x, x, basis=Waves(), size=8, constraints="ends", norm=norm)


class Ignorant(Liar):
    """Solves without the constraints."""

    def solve(self, problem):
        return Native().solve(replace(problem, constraints=None))


def test_a_far_limit_does_not_excuse_a_near_one():
    with pytest.raises(FitError, match="breaks a constraint"):
        fit_function(
            T, POINTS[:, 0], size=8, constraints="bounds:lower=0,upper=1e20", solver=Ignorant(None)
        )


def test_a_constraint_that_is_not_reached_cannot_hold_a_local_minimum():
    design = Design.dense(np.ones((9, 1)))
    limit = LinearConstraints.between(np.ones((1, 1)), -np.inf, 100, "far")
    problem = Problem(design, np.full((9, 1), 3.0), np.ones(9), Cauchy(1.0), constraints=limit)
    force = 9 * 2 * Cauchy(1.0).weight(np.array([2.0]))
    assert judge(problem, Solution(np.ones((1, 1)), multipliers=force)).status == "inaccurate"


@pytest.mark.parametrize(("breach", "is_feasible"), [(1e-12, True), (1e-7, False)])
def test_a_fit_through_all_its_points_may_miss_a_limit_by_a_solvers_tolerance(breach, is_feasible):
    design, points = Design.dense(np.eye(2)), np.array([[1.0], [-1.0]])
    penalty = Penalty(Design.dense(np.array([[0.1, -0.1]])), np.zeros((1, 1)))
    rows = LinearConstraints.between(design.matrix, -np.inf, 1.0, "a ceiling")
    problem = Problem(design, points, np.ones(2), L1(), penalty, rows)
    assert judge(problem, Solution(points + breach)).feasible == is_feasible
