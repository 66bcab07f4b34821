import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebvander
from scipy.interpolate import BSpline

from fitkit_core.optimize.driver import Driver
from fitkit_core.plugin import Axis, Space
from fitkit_core.registry import Kind, create
from fitkit_plugins.selectors.free_knots.model import linearised
from fitkit_plugins.selectors.free_knots.motion import Motion
from fitkit_plugins.selectors.free_knots.state import Targets, settle
from fitkit_plugins.selectors.free_knots.step import KnotStep, Normed

KNOTS = np.array([0.15, 0.3, 0.5, 0.5, 0.62, 0.8])
CASES = [(2, 3, False, True), (2, 3, True, True), (3, 5, False, True), (1, 2, False, False)]


def first_state(dimension, degree, closed, is_orthogonal):
    rng, basis = np.random.default_rng(0), create(Kind.BASIS, "bspline")
    t = np.linspace(0, 1, 700, endpoint=not closed)
    a = 2 * np.pi * t
    points = np.column_stack([np.cos(a), np.sin(a) + 0.2 * np.sin(3 * a), np.sin(2 * a)])
    points = np.asfortranarray(rng.normal(points[:, :dimension], 0.002))
    targets = Targets(points, rng.uniform(0.5, 1, len(t)), np.full(len(t), is_orthogonal))
    axis = Axis((0.0, 1.0), basis.size(len(KNOTS), degree, closed), degree, KNOTS, closed)
    return settle(targets, Space(basis, (axis,)), t, points)


@pytest.mark.usefixtures("path")
def test_the_series_say_how_scipys_spline_moves_with_a_repeated_knot():
    shape = first_state(*CASES[0]).shape
    motion, knots = Motion(shape), shape.space.axes[0].knot_vector
    jacobian, velocities = motion.series(shape)
    x, span = np.linspace(-0.9, 0.9, 7), 2
    t, series = 0.4 + 0.1 * x, chebvander(x, 3)
    low, plain, high = (
        BSpline(knots + by * (knots == 0.5), shape.coefficients, 3) for by in (-1e-6, 0, 1e-6)
    )
    slopes = jacobian[span] @ (motion.columns[span] == motion.knot_unknowns[2])
    assert series @ slopes == pytest.approx((high(t) - low(t)) / 2e-6, abs=1e-7)
    assert series @ velocities[span] == pytest.approx(plain(t, 1))
    assert shape.taylor()[span, :, 2] == pytest.approx(plain(0.3, 2) / 2)


@pytest.mark.usefixtures("path")
def test_the_moments_give_the_normal_equations_of_least_squares():
    state = first_state(*CASES[3])
    motion, design = Motion(state.shape), state.shape.space.design(state.t).matrix.toarray()
    jacobian, velocities = motion.series(state.shape)
    model = linearised(state, velocities, np.ones(len(jacobian)), 2.0)
    whole = np.zeros((motion.size, motion.size))
    places = (motion.columns[:, :, None], motion.columns[:, None])
    np.add.at(whole, places, model.normal_equations(jacobian)[0])
    points = np.setdiff1d(np.arange(motion.size), motion.knot_unknowns)
    expected = design.T * state.targets.scales**2 @ design
    assert whole[np.ix_(points, points)] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("case", CASES)
def test_kernels_and_numpy_take_the_same_steps(case, monkeypatch):
    found = []
    for rows in ("1000000", "0"):
        monkeypatch.setenv("FITKIT_KERNEL_ROWS", rows)
        first = first_state(*case)
        step = KnotStep(Motion(first.shape), None, np.ones(6), goal=0.0, share=0.0)
        driver = Driver(step, Normed(first, 6.0))
        driver.run(12)
        found.append(driver.state.state)
        assert found[-1].worst < 0.95 * first.worst
    assert found[0].axis.knots == pytest.approx(found[1].axis.knots, abs=1e-12)
    assert found[0].worst == pytest.approx(found[1].worst, rel=1e-9)
