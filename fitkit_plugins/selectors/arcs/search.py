"""From pieces that fit one by one to a chain that keeps the tolerance."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fitkit_core import progress
from fitkit_core.linalg.arrays import BoolArray, IntArray
from fitkit_core.optimize.driver import Driver
from fitkit_plugins.selectors.arcs.circles import Circles
from fitkit_plugins.selectors.arcs.step import ChainStep, Scored, joined
from fitkit_plugins.selectors.arcs.targets import Placed, Targets

# Empirical, all of these. The powers of a descent, and the most steps with each.
_SCHEDULE = ((2.0, 10), (8.0, 6), (24.0, 10))
# The damping with which pieces are first joined.
_JOINING = 1e-2
# So often, the search is repeated with errors that cost so many times more where it has failed.
_ROUNDS, _STRICTER = 16, 3.0


def fewest_arcs(targets: Targets, faults: Callable[[Placed], IntArray]) -> Placed | None:
    """A chain that keeps its targets and has no pieces with other `faults`, if one is found."""
    circles, first, given = Circles(targets), 0, targets
    if targets.closed and len(chain := circles.fewest()) > 1:
        # A loop need not break at its first target, so it is begun again at its clearest joint.
        first = int(chain.cuts[1 + circles.sharpness(chain)[1:].argmax()])
        circles = Circles(targets := targets.begun_at(first))
    for _ in range(_ROUNDS):
        free = circles.fewest()
        progress.report(f"trying {len(free)} lines and arcs")
        placed, is_faulty = _fitted(Placed.of(replace(free, cuts=free.cuts + first), given))
        if not is_faulty.any():
            if not len(wrong := faults(placed)):
                return placed
            is_faulty[wrong] = True
        is_near = np.repeat(is_faulty, np.diff(free.cuts, append=len(targets.points)))
        circles.strictness[is_near | np.roll(is_near, 1)] *= _STRICTER
    return None


def _fitted(free: Placed) -> tuple[Placed, BoolArray]:
    """The least-squares chain, or one nearer to the minimax one; and the pieces that still fail."""
    closed = free.targets.closed
    chain, is_open = joined(free.chain, closed, Scored(free, 2).damped(_JOINING))
    if is_open.any():
        return free, is_open | np.roll(is_open, -1)
    placed = Placed.of(chain, free.targets)
    for power, steps in _SCHEDULE:
        driver = Driver(ChainStep(len(chain)), Scored(placed, power))
        driver.run(steps, patience=2)
        placed = driver.state.placed
    return placed, np.bincount(placed.pieces[placed.errors > 1], minlength=len(chain)) > 0
