"""From pieces that fit one by one to a chain that keeps the tolerance.

Joining the pieces uses up some of their freedom. Where that is all that is wrong, halving an arc
gives it back. Where the pieces or their corners are wrong, they are sought again more strictly.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fitkit_core import progress
from fitkit_core.linalg.arrays import BoolArray, IntArray
from fitkit_core.optimize.driver import Driver
from fitkit_plugins.selectors.arcs.chain import Chain
from fitkit_plugins.selectors.arcs.circles import Circles
from fitkit_plugins.selectors.arcs.step import ChainStep, Scored, joined
from fitkit_plugins.selectors.arcs.targets import Placed, Targets
from fitkit_plugins.selectors.knot_editor import spread_out
from fitkit_plugins.selectors.rounding import coarse

# Empirical, all of these. The powers of a descent, and the most steps with each.
_SCHEDULE = ((2.0, 10), (8.0, 6), (24.0, 10))
# The damping with which pieces are first joined.
_JOINING = 1e-2
# So often, the search is repeated with errors that cost so many times more where it has failed.
_ROUNDS, _STRICTER = 16, 3.0
# Pieces are halved so often at most, while that takes this share off the errors' excess. One with
# fewer targets, or a length of fewer tolerances, would only round a corner.
_HALVINGS, _GAIN, _FEWEST, _SHORTEST = 6, 0.2, 3, 16.0

Faults = Callable[[Placed], IntArray]
"""The pieces of a chain that break the promise of the tolerance, although it keeps its targets."""


def fewest_arcs(targets: Targets, faults: Faults, most: int) -> Placed | None:
    """A chain of at most so many pieces that keeps the promise, if one is found."""
    circles, first = Circles(targets), 0
    if targets.closed and len(free := circles.fewest()) > 1:
        # A loop need not break at its first target, so it is begun again at its clearest joint.
        first = int(free.cuts[1 + circles.sharpness(free)[1:].argmax()])
        circles = Circles(targets.begun_at(first))
    for attempt in range(_ROUNDS):
        if len(free := circles.fewest()) > most:
            break
        progress.report(f"trying {len(free)} lines and arcs")
        placed = Placed.of(replace(free, cuts=free.cuts + first), targets)
        chain, is_open = joined(placed.chain, targets.closed, Scored(placed, 2).damped(_JOINING))
        wrong = np.flatnonzero(is_open | np.roll(is_open, -1))
        if not len(wrong):
            placed, origins = _fitted(chain, targets, _HALVINGS * bool(attempt), most)
            missed = placed.pieces[placed.errors > 1]
            if not len(wrong := origins[missed if len(missed) else faults(placed)]):
                return placed
        is_near = np.isin(np.arange(len(free)), wrong).repeat(
            np.diff(free.cuts, append=len(targets.points))
        )
        circles.strictness[is_near | np.roll(is_near, 1)] *= _STRICTER
    return None


def _fitted(chain: Chain, targets: Targets, halvings: int, most: int) -> tuple[Placed, IntArray]:
    """The closest chain that is found, and which of these pieces each of its own comes from."""
    placed, origins = _descended(chain, targets), np.arange(len(chain))
    for _ in range(halvings):
        errors, chain = np.zeros(len(origins)), placed.chain
        np.maximum.at(errors, placed.pieces, placed.errors)
        may_halve = (np.bincount(placed.pieces, minlength=len(chain)) > _FEWEST) & (
            chain.lengths > _SHORTEST
        )
        chosen = spread_out(np.where(may_halve & (errors > 1), -coarse(errors), np.inf), 1, None)
        if not 0 < len(chosen) <= most - len(chain):
            break
        is_chosen = np.isin(np.arange(len(chain)), chosen)
        finer = _descended(_halved(placed, is_chosen), targets)
        if _excess(finer) > (1 - _GAIN) * _excess(placed):
            break
        placed, origins = finer, origins.repeat(1 + is_chosen)
    return placed, origins


def _descended(chain: Chain, targets: Targets) -> Placed:
    """The least-squares chain, or if that misses a target, one nearer to the minimax chain."""
    placed = Placed.of(chain, targets)
    for power, steps in _SCHEDULE:
        driver = Driver(ChainStep(len(chain)), Scored(placed, power))
        driver.run(steps, patience=2)
        placed = driver.state.placed
    return placed


def _halved(placed: Placed, is_chosen: BoolArray) -> Chain:
    """The same curve, with two tangent arcs for each of these pieces."""
    pieces = np.repeat(np.arange(len(is_chosen)), 1 + is_chosen)
    is_second, is_half = np.diff(pieces, prepend=-1) == 0, is_chosen[pieces]
    own = slice(len(placed.targets.points))
    early = np.bincount(placed.pieces[own][placed.stations[own] < 0], minlength=len(is_chosen))
    chain = placed.chain.take(pieces)
    reach = chain.lengths / 2
    return replace(
        chain.between(-reach * ~is_second, reach * (is_second | ~is_half)),
        is_line=chain.is_line & ~is_half,
        is_sharp=chain.is_sharp & ~is_second,
        cuts=chain.cuts + is_second * early[pieces],
    )


def _excess(placed: Placed) -> float:
    return float(np.maximum(placed.errors - 1, 0).sum())
