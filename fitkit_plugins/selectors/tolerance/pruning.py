"""Chooses the knots to drop from a curve that keeps a tolerance, and learns from the misses."""

import numpy as np

from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_plugins.selectors.free_knots.search import PATIENCE, knot_costs, refitted
from fitkit_plugins.selectors.free_knots.state import State
from fitkit_plugins.selectors.knot_editor import pruned
from fitkit_plugins.selectors.rounding import coarse

# Empirical, all of these. The share of the knots that go at first, and its factor after a miss.
_FIRST_SHARE, _BACKING_OFF = 0.25, 0.6
# A knot counts so many times more for each time that it could not be spared.
_TABU = 4.0
# A cost below this share of the squared tolerance is rounding.
_NO_COST = 1e-8


class Pruning:
    """As in a tabu search (Glover 1989), the knots that were missed go to the back of the queue."""

    def __init__(self, tol: float) -> None:
        self._tol, self._share, self._setbacks = tol, _FIRST_SHARE, 0
        self._dropped, self._needed = np.zeros(0), np.zeros(0)

    def fewer(self, state: State) -> State | None:
        """The fit without the next batch of knots; None if there is no more to gain."""
        places, repeats = np.unique(state.axis.knots, return_counts=True)
        if self._setbacks >= PATIENCE or not len(places):
            return None
        # A knot is missed less where the errors leave room. Corners stay.
        used = np.convolve((state.span_errors() / self._tol) ** 2, np.ones(4) / 4)[2:-2]
        scores = (knot_costs(state) / self._tol**2 + _NO_COST) ** 0.25 * (0.5 + used)
        scores *= _TABU ** np.bincount(_nearest(places, self._needed), minlength=len(places))
        scores = np.where(repeats > 1, np.inf, coarse(scores))
        space = pruned(state.shape.space, scores, most=max(round(self._share * len(places)), 1))
        if space is not None:
            self._dropped = np.setdiff1d(places, space.axes[0].knots)
        return refitted(state, space)

    def learn(self, has_gained: bool, faults: FloatArray) -> None:
        """Take note of how the last batch fared, and of the parameters at which it was missed."""
        factor = _BACKING_OFF if len(faults) else 1 / _BACKING_OFF
        self._share = min(self._share * factor, _FIRST_SHARE)
        self._setbacks = 0 if has_gained else self._setbacks + 1
        if not has_gained:
            missed = np.unique(_nearest(self._dropped, faults)) if len(faults) else slice(None)
            self._needed = np.append(self._needed, self._dropped[missed])


def _nearest(rising: FloatArray, places: FloatArray) -> IntArray:
    return np.searchsorted((rising[:-1] + rising[1:]) / 2, places)
