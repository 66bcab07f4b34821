"""The driver: one damped Gauss-Newton loop, for every unknown that enters a fit non-linearly.

A `Step` knows one kind of unknown, such as feet, knots or NURBS weights. It linearises the
residuals in them, solves the resulting Problem under a damping, and measures the true objective
where that leads. The `Driver` knows nothing of the unknowns. It keeps a move only if the objective
has fallen, adapts the damping, and decides when to stop.

This is the method of Levenberg (1944) and Marquardt (1963), with the smooth update of the damping
by the gain ratio that is due to Nielsen (1999).
"""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from fitkit_core import progress
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.optimize.task import Stop

# Near an optimum a step is still right when its gain is lost in this share of the objective.
UNRESOLVED = 1e-13
# Empirical: the factor on the damping after a refusal. That after a full success is Nielsen's.
_TIGHTENING, _EASING = 5.0, 1 / 3


class Measured(Protocol):
    """Values for all the unknowns, with the objective there."""

    @property
    def total(self) -> float:
        """The norm plus the penalty."""


State = TypeVar("State", bound=Measured)


@dataclass(frozen=True, eq=False)
class Damping:
    """The `first` damping, and its range. An array damps each part of a model by itself."""

    first: float | FloatArray
    least: float
    most: float


@dataclass(frozen=True, eq=False)
class Move(Generic[State]):
    """Where a step leads, or None if it broke down or led to a model that is not allowed.

    `promised` is the gain in the linearised problem, if that is known. `blame` says from 0 to 1
    how far each damped part has done harm; by default, all are to blame for a refusal and none
    for a success. A move `is_still` if it changes the model by nothing that matters.
    """

    state: State | None
    promised: float | None = None
    blame: float | FloatArray | None = None
    is_still: bool = False


class Step(Protocol[State]):
    """One kind of unknown."""

    @property
    def unknowns(self) -> str:
        """Their name, for reports of progress."""

    @property
    def damping(self) -> Damping:
        """The range of dampings that `propose` takes. More must mean a shorter, safer move."""

    def propose(self, here: State, damping: FloatArray) -> Move[State]:
        """The damped Gauss-Newton move. The damping has the shape of the first one."""

    def negligible(self, here: State, steps: int) -> float:
        """The gain that is not worth another step after so many; infinite at the goal."""


class Driver(Generic[State]):
    """A descent. Its `history` of objectives never rises, and `steps` counts refused moves too."""

    def __init__(self, step: Step[State], state: State) -> None:
        self.step, self.state = step, state
        self.damping = np.array(step.damping.first, dtype=np.float64)
        self.history, self.steps = [state.total], 0

    def run(self, most: int, patience: int = 1) -> Stop:
        """Step until `patience` gains in a row are negligible, or `steps` has reached `most`."""
        step, slow = self.step, 0
        while (negligible := step.negligible(self.state, self.steps + 1)) < self.state.total:
            if self.steps >= most:
                return Stop.BUDGET
            self.steps += 1
            progress.report(f"{step.unknowns}, step {self.steps}")
            move, before = step.propose(self.state, self.damping), self.state.total
            is_taken = move.state is not None and self.adopt(move.state)
            gain = before - self.state.total
            if move.is_still:
                break
            if is_taken or move.promised is not None:
                slow = slow + 1 if self._is_slow(move, gain, negligible) else 0
            if slow >= patience:
                break
            blame = float(not is_taken) if move.blame is None else move.blame
            if not is_taken and self.damping.min() >= step.damping.most and np.any(blame):
                return Stop.STALLED
            self._adapt(blame, _easing(gain, move.promised) if is_taken else 1.0)
        return Stop.SETTLED

    def adopt(self, state: State) -> bool:
        """Go on from another state, if it is no worse."""
        if not state.total <= self.state.total * (1 + UNRESOLVED):
            return False
        self.state = state
        self.history.append(min(state.total, self.history[-1]))
        return True

    def _is_slow(self, move: Move[State], gain: float, negligible: float) -> bool:
        if move.promised is None:
            return gain <= negligible
        # A heavily damped move that keeps its promise is short only because of the damping.
        is_curbed = gain > move.promised / 2 and np.any(self.damping > self.step.damping.first)
        return max(gain, move.promised) <= negligible and not is_curbed

    def _adapt(self, blame: float | FloatArray, easing: float) -> None:
        limits = self.step.damping
        damping = self.damping * np.where(blame > 0, _TIGHTENING**blame, easing)
        self.damping = np.asarray(np.minimum(np.maximum(damping, limits.least), limits.most))


def needed_gain(total: float, goal: float, moves: int) -> float:
    """The share that each of so many moves must gain to reach any goal; all if it is reached."""
    return goal and (1 - (goal / total) ** (1 / moves) if total > goal else 1.0)


def _easing(gain: float, promised: float | None) -> float:
    """Nielsen's factor on the damping: 2 if none of the promise was kept, and 1 if half of it."""
    ratio = min(max(gain / promised, 0.0), 1.0) if promised and promised > 0 else 1.0
    return max(_EASING, 1 - (2 * ratio - 1) ** 3)
