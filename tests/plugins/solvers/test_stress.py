"""A few problems of each family of the stress run, and that its checks can fail."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import stress
from benchmarks.workload import workload
from fitkit_core import FitWarning

FIRST_SEEDS = {family: 24 * number + 1 for number, family in enumerate(stress.FAMILIES)}


@pytest.mark.parametrize("seed", FIRST_SEEDS.values(), ids=FIRST_SEEDS)
def test_each_family_agrees_with_clarabel(path, seed):
    case = stress.problem(seed)[1]
    fit = case.fit()
    assert fit.status == "optimal"
    assert stress.faults(case, fit) == []


def bounded_case(count):
    t, points = workload(count, 12, 3, 0.05)
    case = stress.Case("", "l1", t, points, np.ones(count), 12, 3)
    rows = case.rows(case.in_spans(stress.oracle.NODES)[:, None])
    below = [stress.Condition("cubics", -rows, -0.8, axis) for axis in range(3)]
    return replace(case, constraints={"bounds:upper=0.8": below})


def test_newton_takes_an_active_bound_in_few_passes(path):
    case = bounded_case(800)
    fit = case.fit(solver="native")
    assert fit.status == "optimal"
    assert stress.faults(case, fit) == []
    assert fit.iterations < 40  # The interior-point method takes over 20 for each round of cuts.


def test_the_checks_catch_a_wrong_claim():
    case = bounded_case(100)
    fit, free = case.fit(), replace(case, constraints={})
    assert stress.faults(case, free.fit()) == ["broken constraint"]
    assert stress.faults(free, fit) == ["false bound", "false optimal"]
    assert stress.faults(case, replace(fit, lower_bound=fit.objective * 1.00001)) == ["false bound"]


def test_a_fit_is_not_called_optimal_after_rounding_in_a_constraint_has_moved_it():
    case = stress.problem(18335)[1]
    assert (case.kind, np.ptp(case.points)) == ("constant", 0)
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        assert stress.faults(case, case.fit()) == []


def test_a_border_that_becomes_singular_ends_the_iteration_and_not_the_fit():
    case = stress.problem(30335)[1]
    assert (case.norm, len(case.constraints)) == ("linf", 1)
    fit = case.fit(solver="native")
    assert stress.faults(case, fit) == []


@pytest.mark.parametrize("seed", [1160, 7754, 9452, 14119])
def test_a_step_keeps_its_limits_however_far_its_free_minimum_is(seed):
    case = stress.problem(seed)[1]
    fit = case.fit()
    assert fit.status == "optimal"
    assert stress.faults(case, fit) == []
