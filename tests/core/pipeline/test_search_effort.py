"""Searches reach their optimum in few solves, and without the general solvers."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from fitkit_core import fit_curve, fit_function
from fitkit_core.convex import solving
from fitkit_core.optimize import fitting, orthogonal
from fitkit_core.optimize.weights import fit_rational
from fitkit_core.testing import make_task

FLOOR = "bounds:lower=-0.97,coordinate=1"


def blob(count, turn, noise=0.002):
    t = np.arange(count) / count
    angles = 2 * np.pi * turn * t
    points = np.column_stack([np.cos(angles) * (1 + 0.2 * np.sin(3 * angles)), np.sin(angles)])
    return t, points + np.random.default_rng(0).normal(0, noise, points.shape)


@pytest.fixture
def solves(monkeypatch):
    counts, judged = Counter(), solving._outcome

    def counted(problem, solution, name):
        counts[name] += 1
        return judged(problem, solution, name)

    monkeypatch.setattr(solving, "_outcome", counted)
    return counts


@pytest.fixture
def descents(monkeypatch):
    ends, descended = [], orthogonal._descended

    def counted(*arguments):
        ends.append(descended(*arguments))
        return ends[-1]

    monkeypatch.setattr(orthogonal, "_descended", counted)
    return ends


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": FLOOR},
        {"constraints": "derivative:at=0.4,value=-6,-3"},
        {"norm": "linf-coordinate", "constraints": FLOOR},
    ],
)
def test_no_better_weights_lie_nearby(options):
    t, points = blob(40, 0.9)
    task = make_task(fit_curve, points, t=t, basis="nurbs", **options)
    best = fit_rational(task, task.solve(task.space(7), task.t))

    def share(logs):
        space = replace(best.space, weights=best.space.weights * np.exp(logs))
        return task.solve(space, task.t).total / best.total

    settings = {"maxiter": 4, "eps": 1e-4}
    found = minimize(share, np.zeros(7), method="SLSQP", bounds=[(-0.2, 0.2)] * 7, options=settings)
    assert best.stop == "settled"
    assert found.fun > 0.999


@pytest.mark.parametrize("norm", ["l2", "linf-coordinate"])
def test_settled_weights_do_not_chase_the_slack_between_samples(solves, norm):
    t, points = blob(60, 1)
    options = {"basis": "nurbs", "closed": True, "constraints": FLOOR, "norm": norm}
    task = make_task(fit_curve, points, t=t, **options)
    best = fit_rational(task, task.solve(task.space(10), task.t))
    solves.clear()
    assert fit_rational(task, best).total > 0.999 * best.total
    assert solves.total() < 30


def test_weights_on_a_bounded_surface_settle(solves):
    sites = np.indices((14, 14)).reshape(2, -1).T / 13
    heights = np.tanh(5 * sites[:, 0] - 2) * np.cos(3 * sites[:, 1])
    fit = fit_function(sites, heights, size=6, basis="nurbs", constraints="bounds:lower=-0.9")
    assert fit.status == "converged"
    assert solves.total() < 400


def test_a_descent_that_gains_nothing_is_not_repeated(descents):
    task = make_task(fit_curve, blob(30, 0.7)[1], norm="linf")
    settled = orthogonal.fit_orthogonal(task, task.solve(task.space(8), task.t))
    descents.clear()
    assert orthogonal.fit_orthogonal(task, settled).total <= settled.total
    assert len(descents) == 1


def test_only_the_last_turn_of_the_weights_is_restarted(monkeypatch, descents):
    marks = []

    def marked(*arguments):
        marks.append(len(descents))
        return fit_rational(*arguments)

    monkeypatch.setattr(fitting, "fit_rational", marked)
    fit = fit_curve(blob(30, 0.7)[1], basis="nurbs", size=9, norm="linf")
    assert fit.status == "converged"
    assert set(np.diff(marks[1:])) == {1}


def test_the_warm_up_of_a_pinned_polynomial_is_of_use(solves):
    t, points = blob(12, 0.7)
    options = {"basis": "monomial", "size": 9, "constraints": "ends", "distance": "orthogonal"}
    fit_curve(points, t=t, norm="linf-coordinate", smooth=0, **options)
    assert solves["clarabel"] + solves["highs"] < 20


def test_a_bootstrap_of_joined_pieces_needs_no_general_solver(solves):
    x = np.array([1.57, 2.25, 2.84, 3.79, 4.63, 5.4, 5.85, 6.83, 7.04, 8.11, 8.52, 9.5])
    y = np.tanh(8 * (x - 1) / 9 - 4) + np.random.default_rng(0).normal(0, 0.02, 12)
    fit_function(x, y, basis="bernstein", size=11, constraints="increasing").band(x)
    assert solves["native"] > 100
    assert solves["clarabel"] < 5


def test_a_robust_loss_on_an_undetermined_surface_takes_the_minimax_scale():
    rng = np.random.default_rng(0)
    sites = np.indices((12, 12)).reshape(2, -1).T / 12 + rng.uniform(0, 0.02, (144, 2))
    heights = np.tanh(3 * sites[:, 0] - 1) * (1 + sites[:, 1]) / 2 + rng.normal(0, 0.002, 144)
    fit = fit_function(sites, heights, basis="monomial", tol=0, norm="tukey", sigma=0.002)
    assert np.abs(fit.residuals).max() < 1e-6


def test_the_feet_of_a_nurbs_probe_stop_when_the_tolerance_is_out_of_reach(descents):
    task = make_task(fit_curve, blob(30, 0.7)[1], basis="nurbs", norm="linf")
    steps = []
    for goal in (0.0, 1e-6):
        descents.clear()
        fitting.fit_towards(goal, task, task.space(7), task.t)
        steps.append(sum(each.steps for each in descents))
    assert steps[1] < steps[0] / 3
