"""From pieces that fit one by one to a chain that keeps the tolerance.

Joining the pieces uses up some of their freedom. Where that is all that is wrong, halving an arc
gives it back. Where the pieces or their corners are wrong, they are sought again more strictly.
Data that are rough at the scale of the tolerance may defeat both, and get straight edges there.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fitkit_core import progress
from fitkit_core.linalg.arrays import BoolArray, IntArray
from fitkit_core.optimize.driver import Driver
from fitkit_core.pipeline.tolerance.chords import Chords
from fitkit_plugins.selectors.arcs.chain import Chain
from fitkit_plugins.selectors.arcs.circles import Circles
from fitkit_plugins.selectors.arcs.step import ChainStep, Scored, joined
from fitkit_plugins.selectors.arcs.targets import Placed, Targets
from fitkit_plugins.selectors.knot_editor import lowest_apart
from fitkit_plugins.selectors.rounding import coarse

# Empirical, all of these. The powers of a descent, and the most steps with each.
_SCHEDULE = ((2.0, 10), (8.0, 6), (24.0, 10))
# The damping with which pieces are first joined.
_JOINING = 1e-2
# So often, the search is repeated with errors that cost so many times more where it has failed.
_ROUNDS, _STRICTER = 5, 4.0
# Pieces are halved so often at most, while that takes this share off the errors' excess. One with
# fewer targets, or a length of fewer tolerances, would only round a corner.
_HALVINGS, _GAIN, _FEWEST, _SHORTEST = 4, 0.3, 3, 16.0

Faults = Callable[[Placed], IntArray]
"""The pieces of a chain that break the promise of the tolerance, although it keeps its targets."""


def fewest_arcs(targets: Targets, faults: Faults) -> tuple[Placed, bool] | None:
    """A chain that keeps the promise, and whether it needed no patches; None if none is found."""

    def failing(placed: Placed) -> IntArray:
        missed = placed.pieces[placed.errors > 1]
        return np.unique(missed if len(missed) else faults(placed))

    circles, first, failures = Circles(targets), 0, list[tuple[Placed, IntArray]]()
    if targets.closed and len(free := circles.fewest()) > 1:
        # A loop need not break at its first target, so it is begun again at its clearest joint.
        first = int(free.cuts[1 + coarse(circles.sharpness(free)[1:]).argmax()])
        circles = Circles(targets.begun_at(first))
    for attempt in range(_ROUNDS):
        free = circles.fewest()
        if failures and len(free) > _edges(targets):  # Then straight edges would be fewer.
            break
        progress.report(f"trying {len(free)} lines and arcs")
        chain = _joined(Placed.of(replace(free, cuts=free.cuts + first), targets))
        if isinstance(chain, Chain):
            placed, origins = _fitted(chain, targets, _HALVINGS * bool(attempt))
            if not len(wrong := failing(placed)):
                return placed, True
            failures.append((placed, wrong))
        wrong = origins[wrong] if isinstance(chain, Chain) else chain
        sizes = np.diff(free.cuts, append=len(targets.points))
        is_near = np.isin(np.arange(len(free)), wrong).repeat(sizes)
        circles.strictness[is_near | np.roll(is_near, 1)] *= _STRICTER
    if not failures:
        return None
    placed, wrong = min(failures, key=lambda each: len(each[0].chain) + 2 * len(each[1]))
    for attempt in range(_ROUNDS):
        placed = Placed.of(_patched(placed, wrong, 0.9 / 2**attempt), targets)
        if not len(wrong := failing(placed)):
            return placed, False
    return None


def _edges(targets: Targets) -> int:
    """The fewest chords that pass the targets."""
    line = Chords(np.c_[targets.points.real, targets.points.imag], targets.allowances)
    return len(line.fewest())


def _joined(free: Placed) -> Chain | IntArray:
    """The nearest chain without gaps, with corners where it has none; else the pieces at fault."""
    chain, hessians = free.chain, Scored(free, 2).damped(_JOINING)
    for _ in range(2):
        found, is_open = joined(chain, free.targets.closed, hessians)
        if not is_open.any():
            return found
        chain = replace(chain, is_sharp=chain.is_sharp | is_open)
    return np.flatnonzero(is_open | np.roll(is_open, -1))


def _patched(placed: Placed, wrong: IntArray, share: float) -> Chain:
    """With chords for these pieces, which keep within this share of their targets' allowances."""
    chain, targets, count = placed.chain, placed.targets, len(placed.targets.points)
    is_wrong = np.isin(np.arange(len(chain)), wrong)
    # A joint that is off the corridor belongs to the piece after it, but spoils both.
    is_wrong[placed.pieces[count:][placed.errors[count:] > 1] - 1] = True
    cuts = np.append(chain.cuts, chain.cuts[0] + count - (not targets.closed))
    ends = chain.at(chain.lengths / 2)[0]
    is_loose = np.append(is_wrong, is_wrong[0] | (not targets.closed))
    is_loose &= np.append(is_wrong[-1] | (not targets.closed), is_wrong)
    joints = np.append(chain.at(-chain.lengths / 2)[0], ends[-1])
    joints = np.where(is_loose, targets.points.take(cuts, mode="wrap"), joints)
    parts = [chain.take(np.array([piece])) for piece in range(len(chain))]
    for piece in np.flatnonzero(is_wrong):
        rows = np.arange(cuts[piece] - 1, cuts[piece + 1] + 1).clip(cuts[piece])
        points = targets.points.take(rows, mode="wrap")
        points[[0, -1]] = joints[piece : piece + 2]
        allowances = share * targets.allowances.take(rows, mode="wrap")
        kept = Chords(np.c_[points.real, points.imag], allowances).fewest()
        parts[piece] = Chain.through(points[kept], rows[kept[:-1]])
    return Chain.of(parts)


def _fitted(chain: Chain, targets: Targets, halvings: int) -> tuple[Placed, IntArray]:
    """The closest chain that is found, and which of these pieces each of its own comes from."""
    placed, origins = _descended(chain, targets), np.arange(len(chain))
    for _ in range(halvings):
        errors, chain = np.zeros(len(origins)), placed.chain
        np.maximum.at(errors, placed.pieces, placed.errors)
        may_halve = (np.bincount(placed.pieces, minlength=len(chain)) > _FEWEST) & (
            chain.lengths > _SHORTEST
        )
        chosen = lowest_apart(np.where(may_halve & (errors > 1), -coarse(errors), np.inf), 1, None)
        if not len(chosen):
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
