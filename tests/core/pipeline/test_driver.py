"""The driver, with kinds of unknown that it has never seen."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import least_squares

from fitkit_core.optimize.driver import Damping, Driver, Move


@dataclass
class Guess:
    unknowns: np.ndarray
    total: float


class Decay:
    """The parameters of a exp(-b x), which is all that a new kind of unknown takes."""

    unknowns = "a and b"
    damping = Damping(1.0, 1e-12, 1e12)

    def __init__(self, seed):
        self.x = np.linspace(0, 4, 30)
        self.y = np.random.default_rng(seed).normal(2 * np.exp(-1.3 * self.x), 0.05)

    def residuals(self, unknowns):
        return self.y - unknowns[0] * np.exp(-unknowns[1] * self.x)

    def at(self, unknowns):
        with np.errstate(over="ignore"):
            return Guess(unknowns, np.sum(self.residuals(unknowns) ** 2))

    def negligible(self, here, steps):
        return 1e-14 * here.total

    def propose(self, here, damping):
        (a, b), residuals = here.unknowns, self.residuals(here.unknowns)
        slopes = np.exp(-b * self.x)[:, None] * np.c_[np.ones(30), -a * self.x]
        step = np.linalg.solve(slopes.T @ slopes + damping * np.eye(2), slopes.T @ residuals)
        promised = here.total - np.sum((residuals - slopes @ step) ** 2)
        return Move(self.at(here.unknowns + step), promised)


@pytest.mark.parametrize("seed", range(8))
def test_it_reaches_minpacks_minimum_and_the_objective_never_rises(seed):
    step = Decay(seed)
    driver = Driver(step, step.at(np.random.default_rng(seed).uniform(0.1, 9, 2)))
    assert driver.run(200) == "settled"
    peer = least_squares(step.residuals, [2, 1.3], method="lm", xtol=1e-15, ftol=1e-15)
    assert driver.state.unknowns == pytest.approx(peer.x, rel=1e-6)
    assert np.all(np.diff(driver.history) <= 0)


def test_it_says_when_its_steps_have_run_out_and_can_go_on():
    step = Decay(0)
    driver = Driver(step, step.at(np.array([9.0, 9.0])))
    assert (driver.run(2), driver.steps) == ("budget", 2)
    assert driver.run(200) == "settled"


class Scripted:
    unknowns = "nothing"

    def __init__(self, damping, move, negligible=0.0):
        self.damping = damping
        self.propose = lambda here, damping: move
        self.negligible = lambda here, steps: negligible


@pytest.mark.parametrize("found", [None, Guess(None, 2.0), Guess(None, np.nan)])
def test_moves_that_are_refused_up_to_the_most_damping_are_a_stall(found):
    driver = Driver(Scripted(Damping(1.0, 0.1, 100.0), Move(found)), Guess(None, 1.0))
    assert (driver.run(50), driver.history, driver.damping) == ("stalled", [1.0], 100.0)


def test_no_step_is_taken_at_the_goal():
    driver = Driver(Scripted(Damping(1.0, 0.1, 10.0), None, np.inf), Guess(None, 1.0))
    assert (driver.run(50), driver.steps) == ("settled", 0)


def test_only_the_parts_that_are_to_blame_are_damped_more():
    move = Move(Guess(None, 0.5), blame=np.array([1.0, 0.5, 0.0]))
    driver = Driver(Scripted(Damping(np.ones(3), 1e-3, 1e3), move), Guess(None, 1.0))
    driver.run(1)
    assert driver.damping[0] > driver.damping[1] > 1 > driver.damping[2]
